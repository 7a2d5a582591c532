"""One point of a batch as the cavity method takes it, and its solution."""

import math
from typing import NamedTuple

import numpy as np

from solvers.approximate.capacity import respect_capacity
from solvers.approximate.cavity.rounds import Problem, converge, first_estimate, least_slowness
from solvers.numerics.arrays import Floats, Integers
from solvers.numerics.compiled import kernel

# Effective and joint rates wobble by about this much where they should be level.
_LEVEL = 1e-9
# No load can make a trough deeper than this in the logarithm of a count's probability.
_SHALLOW = 1.0


class Means(NamedTuple):
    throughput: Floats
    queue_length: Floats
    """(chain, station): over all replicas."""
    stretch: Floats


@kernel
def pose(
    demands: Floats,
    replicas: Floats,
    think_times: Floats,
    population: Integers,
    rates: Floats,
    rate_counts: Integers,
    has_open: bool,
) -> tuple[Problem, Integers, Integers]:
    """The problem, with its chains and its stations. `demands` are totals over replicas.

    It reads no rate that the point cannot reach, so it does not depend on the point's batch.
    """
    visitors = np.zeros(len(replicas), dtype=np.int64)
    queues = np.zeros(len(population), dtype=np.bool_)
    for chain, station in np.ndindex(demands.shape):
        if population[chain] > 0 and demands[chain, station] > 0:
            visitors[station] += population[chain]
            queues[chain] = True
    chains, stations = np.flatnonzero(queues), np.flatnonzero(visitors)
    size = len(stations)
    own, copies = np.zeros((len(chains), size)), np.zeros(size)
    shortest, collapses = np.zeros(size), np.zeros(size, dtype=np.bool_)
    think, counts = np.zeros(len(chains)), np.zeros(len(chains))
    slowness = np.ones((size, max(rates.shape[1], 1)))
    lengths, most = np.ones(size, dtype=np.int64), np.zeros(size, dtype=np.int64)
    known, falls = np.zeros(size, dtype=np.int64), np.zeros(size, dtype=np.bool_)
    for column, station in enumerate(stations):
        copies[column], most[column] = replicas[station], visitors[station]
        known[column] = visitors[station] + has_open
        for row, chain in enumerate(chains):
            own[row, column] = demands[chain, station] / replicas[station]
            think[row], counts[row] = think_times[chain], population[chain]
        peak, shortest[column] = 0.0, np.inf if rate_counts[station] else 1.0
        for index in range(min(rate_counts[station], known[column])):
            rate = rates[station, index]
            slowness[column, index], peak = 1 / rate, max(peak, rate)
            shortest[column] = min(shortest[column], (index + 1) / rate)
            falls[column] |= rate < peak * (1 - _LEVEL)
            if index and rate != rates[station, index - 1]:
                lengths[column] = index + 1
        depth = worst = 0.0
        for index in range(lengths[column] - 1, -1, -1):
            worst = max(worst, slowness[column, index])
            depth += math.log(worst / slowness[column, index]) if falls[column] else 0.0
        collapses[column] = depth > _SHALLOW
    problem = Problem(
        own, copies, think, counts, slowness, lengths, most, known, shortest, falls, collapses
    )
    return problem, chains, stations


@kernel
def solve_problem(problem: Problem, tolerance: float) -> tuple[Means, bool]:
    """With whether it converged. No station may be one that `collapses`."""
    estimate = first_estimate(problem)
    # Where no load yields, the estimate drifts rather than cycles, and short steps only delay it.
    for leeway in (1.0, 1.1, 1.1, 1.0):
        converged = converge(problem, estimate, tolerance, leeway) > 0
        if converged:
            break
    chains, stations = problem.demands.shape
    lengths, tops = np.zeros((chains, stations)), np.zeros(stations)
    for station in range(stations):
        tops[station] = 1 / least_slowness(problem, station)
        for chain in range(chains):
            work = estimate.throughput[chain] * problem.demands[chain, station]
            lengths[chain, station] = (
                work * problem.replicas[station] * estimate.stays[chain, station]
            )
    respect_capacity(problem.demands, problem.populations, tops, estimate.throughput, lengths)
    return Means(estimate.throughput, lengths, estimate.stretch), converged
