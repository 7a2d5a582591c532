"""A performance bound hierarchy (after Eager and Sevcik; Bahadori, 3.3.4).

Level i runs the MVA recursion on intervals, from simple bounds at i customers fewer. Every step
is kept within those simple bounds, so the levels nest, and the level of the population is exact.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from solvers.bounds.bjb import BJB, queueing_share, response_bounds, throughput_bounds
from solvers.bounds.cbm import composite
from solvers.bounds.front import Interval, solve_bounds
from solvers.contract.interface import Cost, Request, Solver
from solvers.networks.batch import Batch
from solvers.numerics.arrays import Floats, require
from solvers.reductions.closed import ClosedNetworks

_VALUES_PER_STEP = 2**22


@dataclass(frozen=True)
class HierarchyOptions:
    level: int = 2

    def __post_init__(self) -> None:
        require(self.level in range(10**6), "level must be a whole number, at least 0")


class _Queues(NamedTuple):
    """Bounds on each station's queue (..., station), and on their sum (..., 1)."""

    least: Floats
    most: Floats
    least_sum: Floats
    most_sum: Floats


def _step(
    networks: ClosedNetworks, populations: Floats, found: _Queues | None
) -> tuple[Interval, _Queues]:
    """Bounds at these populations, given (L, P, chain, ...) bounds on what each chain finds."""
    demands, think_times = networks.replica_demands[:, None], networks.think_times[:, None]
    replicas = networks.replicas[:, None, None]
    shortest, longest = response_bounds(networks, populations)
    if found is None:
        others = np.maximum(populations.sum(axis=2) - 1, 0)[..., None, None]
        found = _Queues(0 * others * demands, others + 0 * demands, 0 * others, others)
    shortest = np.maximum(shortest, _extreme_response(demands, replicas, found, found.least_sum, 1))
    longest = np.minimum(longest, _extreme_response(demands, replicas, found, found.most_sum, -1))
    lower, upper = composite(
        networks, *throughput_bounds(networks, populations, (shortest, longest))
    )

    # A station's share of the cycle is largest when its stay is longest and the others' shortest.
    short, long = demands * (replicas + found.least), demands * (replicas + found.most)

    def lengths(own: Floats, others: Floats) -> Floats:
        rest = think_times[..., None] + np.maximum(others.sum(axis=3, keepdims=True) - others, 0)
        return populations[..., None] * queueing_share(own, rest)

    least = np.maximum(lengths(short, long), lower[..., None] * short).sum(axis=2)
    most = np.minimum(lengths(long, short), upper[..., None] * long).sum(axis=2)
    least_sum, most_sum = (
        (populations * queueing_share(time, think_times)).sum(axis=2, keepdims=True)
        for time in (shortest, longest)
    )
    return (lower, upper), _Queues(least, np.maximum(most, least), least_sum, most_sum)


def _extreme_response(
    demands: Floats, replicas: Floats, found: _Queues, total: Floats, order: int
) -> Floats:
    """With `total` customers found, those not yet placed at the lightest (1) or heaviest (-1)."""
    ranking = np.argsort(order * demands, axis=3)
    room = np.take_along_axis(found.most - found.least, ranking, axis=3)
    unplaced = total - found.least.sum(axis=3, keepdims=True)
    placed = np.clip(unplaced - (np.cumsum(room, axis=3) - room), 0, room)
    extra = placed * np.take_along_axis(demands, ranking, axis=3)
    return np.asarray((demands * (replicas + found.least) + extra).sum(axis=3))


def _hierarchy(networks: ClosedNetworks, populations: Floats, level: int) -> Interval:
    loadings, points, chains = populations.shape
    extents = populations.max(axis=(0, 1))
    # Each level's distinct numbers of customers removed, and where one more of each chain leads.
    removed, links = [np.zeros((1, chains))], []
    for _ in range(int(min(level, extents.sum()))):
        further = (removed[-1][:, None] + np.eye(chains)).reshape(-1, chains)
        # A chain with nobody left reads nothing, so its link may lead anywhere.
        possible = (further <= extents).all(axis=1)
        further[~possible] = further[possible.argmax()]
        distinct, link = np.unique(further, axis=0, return_inverse=True)
        removed.append(distinct)
        links.append(link.reshape(-1, chains))
    found = None
    while True:
        fewer = np.maximum(populations[:, :, None] - removed.pop(), 0)
        bounds, queues = _step(networks, fewer.reshape(loadings, -1, chains), found)
        if not links:
            return bounds
        link = links.pop()
        by_vector = [each.reshape(*fewer.shape[:3], each.shape[2])[:, :, link] for each in queues]
        found = _Queues(*(a.reshape(loadings, points * len(link), *a.shape[3:]) for a in by_vector))


def _bounds(networks: ClosedNetworks, populations: Floats, level: int) -> Interval:
    """In runs of points, as a level holds many vectors for each."""
    loadings, points, chains = populations.shape
    lower, upper = np.zeros_like(populations), np.zeros_like(populations)
    widest = min(math.comb(chains + level, level), np.prod(populations.max(axis=(0, 1)) + 1))
    run = max(int(_VALUES_PER_STEP / (8 * widest * max(networks.demands[0].size, 1))), 1)
    rows = max(run // points, 1)
    for first in range(0, loadings if chains else 0, rows):
        some = slice(first, first + rows)
        part = replace(
            networks,
            demands=networks.demands[some],
            replicas=networks.replicas[some],
            think_times=networks.think_times[some],
        )
        for start in range(0, points, run):
            index = some, slice(start, start + run)
            lower[index], upper[index] = _hierarchy(part, populations[index], level)
    return lower, upper


def _cost(batch: Batch, options: HierarchyOptions, _request: Request) -> Cost:
    chains = np.arange(1, (~batch.open_chains).sum() + 1)
    with np.errstate(over="ignore"):
        vectors = np.minimum(
            np.prod(1 + options.level / chains), np.prod(batch.populations + 1.0, axis=2)
        )
    size = batch.chain_count * (batch.station_count + 4)
    return Cost(
        1e-7 * size * vectors,
        200.0 * size * vectors * len(chains) / (len(chains) + options.level + 1),
    )


PBH = Solver(
    name="pbh",
    kind="bound",
    summary="a hierarchy of bounds that tighten with each level",
    accuracy_rank=90,
    options=HierarchyOptions,
    accepts=BJB.accepts,
    solve=lambda batch, options, _: solve_bounds(
        batch, partial(_bounds, level=int(options.level)), options.level + 1
    ),
    point_cost=_cost,
    gives=BJB.gives,
)
