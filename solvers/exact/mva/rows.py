"""MVA on normalising constants, a row of the lattice at a time: no division, and few loads.

With H[m] = G x (replicas + queue length at m), the arrival theorem reads
    n[s] G(n) = Z[s] G(n - e[s]) + sum over m of D[s, m] H[m](n - e[s]), for any one chain s,
    H[m](n) = replicas[m] G(n) + sum over r of D[r, m] H[m](n - e[r]).
Both are kept over the product of each chain's own constant. G then lies between 1 and
chains ** customers, whatever the demands, so doubles hold it up to a known population.
"""

import math

import numpy as np

from solvers.numerics.arrays import Floats, Integers
from solvers.numerics.compiled import bare_kernel, kernel
from solvers.numerics.lanes import WIDE, lane, load, multiply_add, spread, store

_START = 2.0**-600
_MOST_BITS = 1500
_SHORTEST_ROW = 12


def suits(vectors: Integers) -> bool:
    """Whether it is safe, and quicker than plain MVA, for these (P, chain) vectors."""
    extents = np.sort(vectors.max(axis=0))
    chains = int(np.count_nonzero(extents))
    bits = int(vectors.sum(axis=1).max()) * math.log2(max(chains, 1))
    return bool(chains > 1 and extents[-2] >= _SHORTEST_ROW and bits <= _MOST_BITS)


@kernel
def solve_rows(
    times: Floats,
    replicas: Floats,
    chains: Integers,
    extents: Integers,
    lengths: Integers,
    starts: Integers,
    targets: Integers,
    slab: Floats,
    work: Floats,
    throughput: Floats,
    queue_length: Floats,
) -> None:
    """One set of lanes. `times` (chain, plane, lane) are a replica's demands, then the think time.

    `slab` holds the rows with one value of the first chain, each from its entry of `starts`: a
    plane of H for each station, and then one of G. `work` has room for `chains` + 1 rows.
    """
    count, planes = len(chains), times.shape[1]
    last, longest = count - 1, len(work) // len(WIDE) // (count + 1)
    for chain in range(count):
        _own_throughputs(times, replicas, chain, extents[chain], slab, work, (chain + 1) * longest)
    present, strides = np.zeros(count, dtype=np.int64), np.zeros(count, dtype=np.int64)
    stride = 1
    for chain in range(last - 1, 0, -1):
        strides[chain] = stride
        stride *= extents[chain] + 1
    target = 0
    for row in range(len(lengths)):
        own, length, first = row % stride, lengths[row], target
        while target < len(targets) and targets[target, 0] == row:
            target += 1
        if length:
            _constants(times, present, strides, starts, lengths, own, length, slab, work, longest)
        for chain in range(count * (length > 0)):
            # The row itself is that of the first chain's neighbour until it is overwritten.
            if chain == last:
                _queues(
                    times,
                    replicas,
                    present,
                    strides,
                    starts,
                    lengths,
                    own,
                    length,
                    slab,
                    work,
                    longest,
                )
            for each in range(first, target):
                position, fewer = targets[each, 1], own - strides[chain]
                number = position if chain == last else present[chain]
                if number:
                    cell = starts[fewer] + position - (chain == last)
                    rate = load(WIDE, work, (chain + 1) * longest + number)
                    rate = rate / load(WIDE, work, position)
                    for plane in range(planes):
                        value = rate * load(WIDE, slab, cell + plane * lengths[fewer])
                        queued = value * load(WIDE, times, chain * planes + plane)
                        for index in range(len(throughput)):
                            if plane == planes - 1:
                                throughput[index, targets[each, 2], chains[chain]] = lane(
                                    value, index
                                )
                            else:
                                queue_length[index, targets[each, 2], chains[chain], plane] = lane(
                                    queued, index
                                )
        for chain in range(last - 1, -1, -1):
            present[chain] += 1
            if present[chain] <= extents[chain]:
                break
            present[chain] = 0


@bare_kernel
def _own_throughputs(
    times: Floats, replicas: Floats, chain: int, extent: int, seen: Floats, out: Floats, at: int
) -> None:
    """Of the chain alone in the network, with 0 to `extent` customers."""
    planes = times.shape[1]
    for station in range(planes - 1):
        store(seen, station, load(WIDE, replicas, station))
    store(out, at, spread(WIDE, 0.0))
    for number in range(1, extent + 1):
        cycle = load(WIDE, times, (chain + 1) * planes - 1)
        for station in range(planes - 1):
            stay = load(WIDE, times, chain * planes + station) * load(WIDE, seen, station)
            store(seen, station, stay)
            cycle += stay
        rate = number / cycle
        store(out, at + number, rate)
        for station in range(planes - 1):
            store(
                seen,
                station,
                multiply_add(rate, load(WIDE, seen, station), load(WIDE, replicas, station)),
            )


@bare_kernel
def _constants(
    times: Floats,
    present: Integers,
    strides: Integers,
    starts: Integers,
    widths: Integers,
    own: int,
    length: int,
    slab: Floats,
    work: Floats,
    longest: int,
) -> None:
    """The row's G, into the start of `work`."""
    chain, planes = 0, times.shape[1]
    while chain < len(present) and not present[chain]:
        chain += 1
    if chain == len(present):
        for position in range(length):
            store(work, position, spread(WIDE, _START))
        return
    rate = load(WIDE, work, (chain + 1) * longest + present[chain]) / present[chain]
    start, width = starts[own - strides[chain]], widths[own - strides[chain]]
    # Two planes at a time; an odd one out is paired with nothing.
    for plane in range(0, planes, 2):
        other = min(plane + 1, planes - 1)
        one = rate * load(WIDE, times, chain * planes + plane)
        two = rate * load(WIDE, times, chain * planes + other) * (other - plane)
        for position in range(length):
            total = load(WIDE, work, position) if plane else spread(WIDE, 0.0)
            total = multiply_add(one, load(WIDE, slab, start + plane * width + position), total)
            store(
                work,
                position,
                multiply_add(two, load(WIDE, slab, start + other * width + position), total),
            )


@bare_kernel
def _queues(
    times: Floats,
    replicas: Floats,
    present: Integers,
    strides: Integers,
    starts: Integers,
    widths: Integers,
    own: int,
    length: int,
    slab: Floats,
    work: Floats,
    longest: int,
) -> None:
    """Overwrite the row's planes, given its G."""
    last, planes = len(present) - 1, times.shape[1]
    for station in range(planes - 1):
        here = starts[own] + station * widths[own]
        kept = load(WIDE, work, longest + present[0]) * load(WIDE, times, station)
        beside, weight = here, spread(WIDE, 0.0)
        for chain in range(1, last):
            if present[chain]:
                # The final sweep takes two neighbours, so any others are folded in first.
                for position in range(length * (beside != here)):
                    value = kept * load(WIDE, slab, here + position)
                    store(
                        slab,
                        here + position,
                        multiply_add(weight, load(WIDE, slab, beside + position), value),
                    )
                kept = spread(WIDE, 1.0) if beside != here else kept
                fewer = own - strides[chain]
                beside = starts[fewer] + station * widths[fewer]
                weight = load(WIDE, work, (chain + 1) * longest + present[chain])
                weight *= load(WIDE, times, chain * planes + station)
        copies, demand = load(WIDE, replicas, station), load(WIDE, times, last * planes + station)
        before = spread(WIDE, 0.0)
        for position in range(length):
            value = copies * load(WIDE, work, position)
            value = multiply_add(kept, load(WIDE, slab, here + position), value)
            value = multiply_add(weight, load(WIDE, slab, beside + position), value)
            step = demand * load(WIDE, work, (last + 1) * longest + position)
            before = multiply_add(step, before, value)
            store(slab, here + position, before)
    for position in range(length):
        store(slab, starts[own] + (planes - 1) * widths[own] + position, load(WIDE, work, position))
