"""Keeps an estimate's utilizations at or below 1."""

from solvers.numerics.arrays import Floats
from solvers.numerics.compiled import kernel


@kernel
def respect_capacity(
    demands: Floats, think_times: Floats, rates: Floats, throughput: Floats, queue_length: Floats
) -> None:
    """Slow the chains of a station that is loaded past 1. Those who stop thinking queue there."""
    chains, stations = demands.shape
    for station in range(stations):
        load = 0.0
        for chain in range(chains):
            load += throughput[chain] * demands[chain, station]
        load /= rates[station].max() if rates.shape[1] else 1.0
        if load > 1:
            for chain in range(chains):
                if demands[chain, station] > 0:
                    excess = throughput[chain] * (1 - 1 / load)
                    throughput[chain] -= excess
                    queue_length[chain, station] += excess * think_times[chain]
