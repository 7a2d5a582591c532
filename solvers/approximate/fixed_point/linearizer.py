"""Linearizer (Chandy and Neuse), of which Schweitzer's approximation is the pass-free case.

Schweitzer takes each chain's spread over the stations to be unchanged when a customer leaves.
Linearizer measures the change by solving at each N - e[r], and takes that to be unchanged.
"""

from dataclasses import dataclass

import numpy as np

from solvers.approximate.capacity import respect_capacity
from solvers.approximate.collapse import in_likeliest_state, with_state_check
from solvers.approximate.fixed_point.iteration import Tolerance, fixed_point_cost
from solvers.approximate.fixed_point.newton import State, copy_state, forget, new_scratch, new_state
from solvers.approximate.fixed_point.queue_dependence import solve_with_rates, stretch
from solvers.contract.interface import Answer, Cost, Solver
from solvers.contract.measures import Status
from solvers.networks.batch import Batch
from solvers.networks.model import ANY_STATION
from solvers.numerics.arrays import AnyArray, Floats, Integers, require
from solvers.numerics.compiled import kernel
from solvers.reductions.closed import STRETCH, ClosedNetworks, solve_mixed

_NOT_CONVERGED = int(Status.NOT_CONVERGED)


@dataclass(frozen=True)
class LinearizerOptions(Tolerance):
    passes: int = 3
    """How often the changes are measured."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.passes in range(1, 1001), "passes must be a whole number from 1 to 1000")


def solve_in_passes(batch: Batch, passes: int, tolerance: float) -> Answer:
    def solve_closed(networks: ClosedNetworks) -> Answer:
        answer = networks.blank_answer()
        stretches: Floats = np.zeros((0, 0, 0))
        if batch.open_chains.any():
            stretches = answer.values[STRETCH] = np.zeros(
                networks.shape + networks.rate_counts.shape
            )
        _solve_points(
            networks.replica_demands,
            networks.replicas,
            networks.think_times,
            networks.populations,
            networks.rates,
            networks.rate_counts,
            int(passes),
            float(tolerance),
            answer.values["throughput"],
            answer.values["queue_length"],
            stretches,
            answer.status,
        )
        return answer

    return solve_mixed(batch, solve_closed)


@kernel
def _solve_points(
    demands: Floats,
    replicas: Floats,
    think_times: Floats,
    populations: Integers,
    rates: Floats,
    rate_counts: Integers,
    passes: int,
    tolerance: float,
    throughput: Floats,
    queue_length: Floats,
    stretches: Floats,
    status: AnyArray,
) -> None:
    chains, stations = demands.shape[1:]
    scratch, full = new_scratch(chains, stations), new_state(chains, stations)
    fewer = [new_state(chains, stations) for _ in range(chains if passes else 1)]
    population, corrections = np.zeros(chains), np.zeros((chains, stations))
    # changes[s, r, m]: in chain r's share at station m, when a customer of chain s leaves.
    changes = np.zeros((chains if passes else 0, chains, stations))
    totals, tops = np.zeros((chains, stations)), np.zeros(stations)
    for loading in range(status.shape[0]):
        own_demands, own_think, own_rates = demands[loading], think_times[loading], rates[loading]
        copies = replicas[loading]
        for point in range(status.shape[1]):
            for chain in range(chains):
                population[chain] = populations[min(loading, len(populations) - 1), point, chain]
            forget(full)
            totals[:], changes[:] = 0, 0
            converged = True
            for turn in range(passes + 1):
                converged &= solve_with_rates(
                    own_demands, copies, own_think, population, own_rates, rate_counts, totals,
                    tolerance, full, scratch,
                )  # fmt: skip
                if turn == passes or not converged:
                    break
                for chain in range(chains):
                    if population[chain] == 0:
                        continue
                    if turn == 0:
                        copy_state(full, fewer[chain])
                    for other in range(chains):
                        for station in range(stations):
                            change = totals[other, station] - changes[other, chain, station]
                            corrections[other, station] = change
                    population[chain] -= 1
                    converged &= solve_with_rates(
                        own_demands, copies, own_think, population, own_rates, rate_counts,
                        corrections, tolerance, fewer[chain], scratch,
                    )  # fmt: skip
                    population[chain] += 1
                _measure_changes(population, full, fewer, changes, totals)
            if not converged:
                status[loading, point] = _NOT_CONVERGED
                continue
            for station in range(stations):
                tops[station] = own_rates[station].max() if rate_counts[station] else 1.0
            respect_capacity(own_demands, population, tops, full.throughput, full.queue_length)
            for chain in range(chains):
                throughput[loading, point, chain] = full.throughput[chain]
                for station in range(stations):
                    queue_length[loading, point, chain, station] = full.queue_length[chain, station]
            for station in range(stretches.shape[2]):
                found = full.queue_length[:, station].sum() / copies[station]
                stretches[loading, point, station] = 1 + found
                if rate_counts[station]:
                    table = own_rates[station, : rate_counts[station]]
                    stretches[loading, point, station] = stretch(table, found, population.sum())[0]


@kernel
def _measure_changes(
    population: Floats, full: State, fewer: list[State], changes: Floats, totals: Floats
) -> None:
    """totals[s, m] sums over chains their customers, without one of s, times the change."""
    totals[:] = 0
    for left in range(len(population)):
        lengths = fewer[left].queue_length
        for chain in range(len(population)):
            remaining = population[chain] - (chain == left)
            if population[left] > 0 and remaining > 0:
                for station in range(totals.shape[1]):
                    share = full.queue_length[chain, station] / population[chain]
                    changes[left, chain, station] = lengths[chain, station] / remaining - share
                    totals[left, station] += remaining * changes[left, chain, station]


def _cost(batch: Batch, options: LinearizerOptions) -> Cost:
    chains = int((~batch.open_chains).sum())
    cost = fixed_point_cost(batch, warm_solves=options.passes * (chains + 1))
    return Cost(cost.seconds, cost.memory + 16.0 * chains * chains * batch.station_count)


LINEARIZER = Solver(
    name="linearizer",
    kind="approximate",
    summary="Chandy and Neuse's correction of Schweitzer's approximation",
    accuracy_rank=20,
    options=LinearizerOptions,
    accepts=ANY_STATION,
    solve=lambda batch, options, _: in_likeliest_state(
        batch, lambda own: solve_in_passes(own, options.passes, options.tolerance)
    ),
    point_cost=lambda batch, options, _: with_state_check(batch, _cost(batch, options)),
)
