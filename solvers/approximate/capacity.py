"""Keeps an approximation's utilizations at or below 1. Not for estimates that have margins."""

from solvers.numerics.arrays import Floats
from solvers.numerics.compiled import bare_kernel

_MOST_STEPS = 100


@bare_kernel
def respect_capacity(
    demands: Floats, population: Floats, tops: Floats, throughput: Floats, queue_length: Floats
) -> None:
    """Lengthen every visit to an overloaded station by the same multiple of its demand.

    That is how a real queue sheds load. Slowing all of its chains by the same fraction would
    turn a long think time into response time. `demands` and `tops` are those of one replica.
    """
    chains, stations = demands.shape
    for station in range(stations):
        for _ in range(_MOST_STEPS):
            excess, slope = -tops[station], 0.0
            for chain in range(chains):
                if population[chain] > 0:
                    work = throughput[chain] * demands[chain, station]
                    excess += work
                    slope += work * work / population[chain]
            if not excess > 1e-13 * tops[station]:
                break
            for chain in range(chains):
                if population[chain] > 0:
                    added = throughput[chain] * demands[chain, station] * excess / slope
                    queue_length[chain, station] += added
                    kept = population[chain] / (population[chain] + added)
                    throughput[chain] *= kept
                    for other in range(stations):
                        queue_length[chain, other] *= kept
