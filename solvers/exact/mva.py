"""Exact mean value analysis (Reiser and Lavenberg) at single-server and delay stations.

One pass answers every requested population, and loadings share SIMD lanes. Only a slab of the
lattice is kept: the vectors with one value of the longest chain, overwritten as it advances.
"""

from dataclasses import replace

import numpy as np
from numba import carray

from solvers.contract.interface import Answer, Cost, NoOptions, Request, Solver
from solvers.exact.downset import Extent, row_lengths, row_of
from solvers.networks.batch import Batch
from solvers.networks.model import FIXED_RATE
from solvers.numerics.arrays import Floats, Integers, equal_rows
from solvers.numerics.compiled import kernel
from solvers.numerics.lanes import (
    NARROW,
    WIDE,
    Width,
    aligned_zeros,
    interleave,
    lane,
    load,
    multiply_add,
    registers,
    store,
)
from solvers.reductions.closed import ClosedNetworks, solve_mixed

# A wider slab than this is slower than its lanes are worth, and may not fit.
_WIDEST_SLAB = 256e6
# From this many vectors on, a kernel compiled for the number of chains repays its compilation.
_VECTORS_TO_SPECIALISE = 200_000

Chains = Integers | tuple[int, ...]


def _solve(batch: Batch, _options: NoOptions, request: Request) -> Answer:
    return solve_mixed(batch, lambda networks: solve_single_servers(networks, request))


def solve_single_servers(networks: ClosedNetworks, request: Request) -> Answer:
    answer = networks.blank_answer()
    vectors = networks.populations[0]
    extents = vectors.max(axis=0)
    chains = _chain_order(extents)
    if len(chains):
        vectors = vectors[:, chains]
        rows = row_of(vectors, tuple(extents[chains[:-1]] + 1))
        order = np.lexsort((vectors[:, -1], rows))
        loadings, stations = networks.demands.shape[::2]
        slab = int(np.prod(extents[chains[1:]] + 1)) * stations
        width = _width(loadings, slab * 8.0, request)
        lengths = row_lengths(vectors)
        specialise = lengths.sum() * loadings >= _VECTORS_TO_SPECIALISE
        _solve_groups(
            width,
            interleave(networks.replica_demands[:, chains], width),
            interleave(networks.replicas, width),
            interleave(networks.think_times[:, chains], width),
            tuple(chains.tolist()) if specialise else chains,
            extents[chains],
            lengths,
            np.stack([rows[order], vectors[order, -1], order], axis=1),
            aligned_zeros(slab * len(width)),
            answer.values["throughput"],
            answer.values["queue_length"],
        )
    return answer


def _solve_apart(batch: Batch, _options: NoOptions, request: Request) -> Answer:
    return solve_mixed(batch, lambda networks: _solve_each_population(networks, request))


def _solve_each_population(networks: ClosedNetworks, request: Request) -> Answer:
    answer = networks.blank_answer()
    populations = networks.point_populations()[:, 0]
    if populations.any():
        groups = list(equal_rows(populations))
        slab = int(Extent.of_each(populations).rows.max()) * networks.demands.shape[2]
        width = _width(len(populations) // len(groups), slab * 8.0, request)
        _solve_boxes(
            width,
            networks.replica_demands,
            networks.replicas,
            networks.think_times,
            populations.copy(),
            np.concatenate(groups),
            np.cumsum([0, *map(len, groups)]),
            aligned_zeros(slab * len(width)),
            answer.values["throughput"],
            answer.values["queue_length"],
        )
    return answer


def _width(loadings: int, slab_bytes: float, request: Request) -> Width:
    fits = slab_bytes * len(WIDE) <= min(_WIDEST_SLAB, request.budget.memory / 2)
    return WIDE if loadings > 1 and fits else NARROW


def _chain_order(extents: Integers) -> Integers:
    """The chains with customers: the longest first, to be sliced, and the next last, as rows."""
    ascending = np.argsort(extents, kind="stable")[np.count_nonzero(extents == 0) :]
    return np.roll(ascending, 1)


@kernel
def _solve_boxes(
    width: Width,
    demands: Floats,
    replicas: Floats,
    think_times: Floats,
    populations: Integers,
    members: Integers,
    bounds: Integers,
    slab: Floats,
    throughput: Floats,
    queue_length: Floats,
) -> None:
    """Solve each set of loadings members[bounds[i] : bounds[i + 1]] at its one population."""
    lanes, stations = len(width), demands.shape[2]
    for group in range(len(bounds) - 1):
        population = populations[members[bounds[group]]]
        count = int(np.count_nonzero(population))
        if count == 0:
            continue
        chains = np.zeros(count, dtype=np.int64)
        count, rows = 0, 1
        for chain in range(len(population)):
            if population[chain] > 0:
                chains[count] = chain
                if population[chain] > population[chains[0]]:
                    chains[0], chains[count] = chain, chains[0]
                count += 1
        extents = population[chains]
        for position in range(count - 1):
            rows *= extents[position] + 1
        lengths = np.full(rows, extents[-1] + 1)
        target = np.array([[rows - 1, extents[-1], 0]])
        own_demands, own_think = np.empty((count, stations, lanes)), np.empty((count, lanes))
        own_replicas = np.empty((stations, lanes))
        for first in range(bounds[group], bounds[group + 1], lanes):
            loadings = members[first : min(first + lanes, bounds[group + 1])]
            for position in range(count):
                for each in range(lanes):
                    loading = loadings[min(each, len(loadings) - 1)]
                    own_think[position, each] = think_times[loading, chains[position]]
                    for station in range(stations):
                        demand = demands[loading, chains[position], station]
                        own_demands[position, station, each] = demand
                        own_replicas[station, each] = replicas[loading, station]
            _one_pass(
                width, own_demands, own_replicas, own_think, chains, extents, lengths, target, slab,
                loadings, throughput, queue_length,
            )  # fmt: skip


@kernel
def _solve_groups(
    width: Width,
    demands: Floats,
    replicas: Floats,
    think_times: Floats,
    chains: Chains,
    extents: Integers,
    lengths: Integers,
    targets: Integers,
    slab: Floats,
    throughput: Floats,
    queue_length: Floats,
) -> None:
    for group in range(len(demands)):
        loadings = np.arange(group * len(width), min((group + 1) * len(width), len(throughput)))
        _one_pass(
            width, demands[group], replicas[group], think_times[group], chains, extents, lengths,
            targets, slab, loadings, throughput, queue_length,
        )  # fmt: skip


@kernel
def _one_pass(
    width: Width,
    demands: Floats,
    replicas: Floats,
    think_times: Floats,
    chains: Chains,
    extents: Integers,
    lengths: Integers,
    targets: Integers,
    slab: Floats,
    loadings: Integers,
    throughput: Floats,
    queue_length: Floats,
) -> None:
    """The recursion for one set of lanes. `demands` are those of one replica.

    `slab` holds replicas + queue length, by vector and station.
    `targets` lists (row, position in the row, index in the results) in the order of the visit.
    """
    count, stations = len(chains), demands.shape[1]
    last = count - 1
    strides = np.zeros(count, dtype=np.int64)
    size = stations
    for chain in range(last, 0, -1):
        strides[chain] = size
        size *= extents[chain] + 1
    spare = np.zeros(count * stations * len(width) + 8)
    residences = spare[(-spare.ctypes.data % 64) // 8 :]
    rates = carray(registers(width, chains), count * len(width))
    present = np.zeros(count, dtype=np.int64)
    back = np.zeros(count, dtype=np.int64)
    target = 0
    for row in range(len(lengths)):
        cell = 0
        for chain in range(last):
            cell += present[chain] * strides[chain]
            back[chain] = strides[chain] if present[chain] else 0
        for position in range(lengths[row]):
            present[last], back[last] = position, strides[last] if position else 0
            for chain in range(count):
                # An absent chain reads its own cell, and its rate of 0 discards what it finds.
                store(rates, chain, load(width, think_times, chain) + (present[chain] == 0))
            for station in range(stations):
                for chain in range(count):
                    stay = load(width, demands, chain * stations + station)
                    stay *= load(width, slab, cell - back[chain] + station)
                    store(residences, station * count + chain, stay)
                    store(rates, chain, load(width, rates, chain) + stay)
            for chain in range(count):
                store(rates, chain, present[chain] / load(width, rates, chain))
            for station in range(stations):
                seen = load(width, replicas, station)
                for chain in range(count):
                    stay = load(width, residences, station * count + chain)
                    seen = multiply_add(load(width, rates, chain), stay, seen)
                store(slab, cell + station, seen)
            cell += strides[last]

            while (
                target < len(targets)
                and targets[target, 0] == row
                and targets[target, 1] == position
            ):
                point = targets[target, 2]
                for chain in range(count):
                    rate = load(width, rates, chain)
                    for each in range(len(loadings)):
                        throughput[loadings[each], point, chains[chain]] = lane(rate, each)
                    for station in range(stations):
                        queued = rate * load(width, residences, station * count + chain)
                        for each in range(len(loadings)):
                            length = lane(queued, each)
                            queue_length[loadings[each], point, chains[chain], station] = length
                target += 1
        for chain in range(last - 1, -1, -1):
            present[chain] += 1
            if present[chain] <= extents[chain]:
                break
            present[chain] = 0


def _point_cost(batch: Batch, _options: NoOptions, _request: Request) -> Cost:
    return _cost(Extent.of_each(batch.populations), batch)


def _cost(extent: Extent, batch: Batch) -> Cost:
    """Of one loading, alone in its lanes."""
    stations = int((~batch.delay_stations).sum())
    per_vector = 8e-9 + 0.5e-9 * extent.chains * (stations + 2)
    # A row length is kept for each value of all chains but the second longest.
    rows = extent.rows * np.where(extent.chains > 1, extent.longest / extent.second, 1)
    return Cost(extent.vectors * per_vector + 1e-8 * rows, 8 * (extent.rows * stations + rows))


def _batch_cost(batch: Batch, _options: NoOptions, request: Request) -> Cost:
    alone = _cost(Extent.of_all(batch.populations[0]), batch)
    loadings = batch.shape[0]
    lanes = len(_width(loadings, float(alone.memory), request))
    # A full set of lanes takes about as long as two loadings alone.
    passes = -(-loadings // lanes) * (2 if lanes > 1 else 1)
    return Cost(alone.seconds * passes, alone.memory * lanes)


MVA = Solver(
    name="mva",
    kind="exact",
    summary="mean value analysis; single-server and delay stations",
    accuracy_rank=2,
    options=NoOptions,
    accepts=FIXED_RATE,
    solve=_solve,
    point_cost=_point_cost,
    batch_cost=_batch_cost,
    separable=True,
    merges_chains=True,
)

# For callers whose loadings each have their own population: it loops over them in compiled code.
MVA_BY_POINT = replace(
    MVA, solve=_solve_apart, batch_cost=None, separable=False, merges_chains=False
)
MVA = replace(MVA, for_small_points=MVA_BY_POINT)
