"""What a convolution pass costs."""

import math

import numpy as np

from solvers.arrays import Floats
from solvers.batch import Batch
from solvers.exact.convolution.arrivals import Reach, controlled_chains
from solvers.exact.downset import Extent
from solvers.interface import Cost, NoOptions, Request
from solvers.rates import load_dependent, table_lengths

_SECONDS_PER_TERM = 1.6e-9
_SECONDS_PER_CALL = 6e-5


def point_cost(batch: Batch, _options: NoOptions, request: Request) -> Cost:
    reach = Reach.of(batch, controlled_chains(batch, request))
    return pass_cost(batch, Extent.of_each(batch.populations), reach, request)


def batch_cost(batch: Batch, _options: NoOptions, request: Request) -> Cost:
    reach = Reach.of(batch, controlled_chains(batch, request))
    cost = pass_cost(batch, Extent.of_all(batch.populations[0]), reach, request)
    loadings, points = batch.shape
    per_point = 3e-8 * batch.chain_count * batch.station_count
    seconds = np.broadcast_to(cost.seconds, (loadings, 1)).sum() + per_point * loadings * points
    return Cost(seconds + 3 * _SECONDS_PER_CALL * batch.station_count, np.max(cost.memory))


def pass_cost(batch: Batch, closed: Extent, reach: Reach, request: Request) -> Cost:
    """(L, 1 or P): of each loading alone, with the closed chains to this extent."""
    controlled = Extent.of_each(reach.most[:, None])
    between = np.minimum(controlled.total, reach.total[:, None])
    with np.errstate(over="ignore"):
        simplex = np.prod(
            1 + between[..., None] / np.arange(1, controlled.chains.max() + 1), axis=2
        )
        cells = np.minimum(closed.vectors * np.minimum(controlled.vectors, simplex), 1e100)
        rows = np.minimum(closed.rows * controlled.rows, 1e100)
    rows = rows * np.minimum(closed.longest, controlled.longest)
    chains, total = closed.chains + controlled.chains, closed.total + between

    sweeps, factors = _sweeps(batch, total, cells, request)
    seconds = cells * (chains + 1) * (sweeps + 8) * _SECONDS_PER_TERM + 1e-8 * rows
    held = 4 + math.log2(factors + 1) + 8 * bool(batch.coupled or reach.most.any())
    return Cost(seconds, cells * (16 * held + 8 * chains + 4) + 24 * rows)


def _sweeps(batch: Batch, total: Floats, cells: Floats, request: Request) -> tuple[Floats, int]:
    """How often the lattice is swept, and how many factors need a complement."""
    distributions = "queue_length_distribution" in request.measures
    dependent = load_dependent(batch) | distributions
    factors = int(dependent.sum()) + len(batch.coupled)
    repeats = 2 + math.log2(max(factors, 1))
    lengths = table_lengths(batch, total)[..., dependent]
    # Term n sweeps only the levels n below the top.
    terms = (lengths * (1 - lengths / (2 * total[..., None] + 2)) + 1).sum(axis=2)
    sweeps = 3 * batch.station_count + repeats * terms
    for balancer in batch.balancers:
        products = repeats + len(balancer.stations) * (2 + distributions * total)
        sweeps = sweeps + products * (cells / 2 + len(balancer.stations) * total)
    for table in batch.tables:
        products = repeats + len(table.stations) * (2 + distributions * total)
        sweeps = sweeps + products * table.log_weights.size * 4
    for subsystem in batch.subsystems:
        products = repeats + len(subsystem.stations) * (1 + distributions * total)
        sweeps = sweeps + products * np.minimum(subsystem.cap[:, None], total)
    if distributions:
        sweeps = sweeps + 3 * batch.station_count * (
            total + request.max_count * batch.open_chains.any()
        )
    return sweeps, factors
