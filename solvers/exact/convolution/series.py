"""Products of generating functions on a lattice.

A function of the population vector is an array (L, cell, 2) of scaled numbers. A station is a
power series in u = sum of D[r] z[r]. Multiplying by u costs one term per chain, so Horner's rule
includes a station in O(rates x chains x cells), and adds only positive terms.
"""

from dataclasses import dataclass

import numpy as np

from solvers.exact.lattice import Lattice
from solvers.numerics import scaled
from solvers.numerics.arrays import AnyArray, Floats, Integers
from solvers.numerics.compiled import kernel
from solvers.numerics.lanes import load_pairs, store_pairs
from solvers.numerics.scaled import (
    ONE,
    ZERO,
    Scaled,
    get,
    normal_lanes,
    over,
    plus,
    plus_lanes,
    put,
    times,
)


@dataclass(frozen=True)
class Series:
    """The sum of head[n] u^n over n < K, plus u^K (tail[0] T + tail[1] T^2).

    T = 1 / (1 - u / rate). Coefficients are scaled numbers.
    """

    head: Floats
    """(L, K, 2)"""
    tail: Floats
    """(L, 2, 2)"""
    rate: Floats
    """(L,)"""

    @classmethod
    def polynomial(cls, head: Floats) -> "Series":
        return cls(head, scaled.from_plain(np.zeros((len(head), 2))), np.ones(len(head)))

    @classmethod
    def weighted(cls, terms: Floats, weights: Floats, slope: float, rate: Floats) -> "Series":
        """The sum of weights[n] terms[n] u^n, both (L, K + 1).

        Past K, each term is the one before over `rate`, and each weight is `slope` more.
        """
        last = np.stack([np.maximum(weights[:, -1] - slope, 0), np.full(len(rate), slope)], axis=1)
        return cls(
            scaled.product(terms[:, :-1], scaled.from_plain(weights[:, :-1])),
            scaled.product(terms[:, -1:], scaled.from_plain(last)),
            rate,
        )

    def times(self, lattice: Lattice, demands: Floats, other: Floats) -> Floats:
        """The product with `other`, given the (L, chain) demands that make up u."""
        result = np.empty_like(other)
        head, tail, rate = (np.array(part, order="C") for part in (self.head, self.tail, self.rate))
        own = demands.take(lattice.chains, axis=1)
        _multiply(lattice.below, lattice.level_ends, own, head, tail, rate, other, result)
        return result


def delays(lattice: Lattice, think_times: Floats) -> Floats:
    """The product over chains of Z^n / n!, for (L, chain) think times. With none, it is 1."""
    result = np.empty((len(think_times), lattice.size, 2))
    _fill_delays(lattice.vectors, lattice.below, think_times.take(lattice.chains, axis=1), result)
    return result


def delays_and_replicas(
    lattice: Lattice, think_times: Floats, demands: Floats, replicas: Floats
) -> Floats:
    """`delays`, times (L, station) single servers, each with the (L, station, chain) demands."""
    result = np.empty((len(think_times), lattice.size, 2))
    think_times, demands = (a.take(lattice.chains, axis=-1) for a in (think_times, demands))
    _fill_replicas(lattice.vectors, lattice.below, think_times, demands, replicas, result)
    return result


def convolve(lattice: Lattice, sparse: Floats, other: Floats) -> Floats:
    """The product of any two functions. It costs the cells of `sparse` that are not 0 x cells."""
    result = scaled.from_plain(np.zeros(other.shape[:2]))
    _convolve(
        lattice.vectors, lattice.strides, lattice.row_starts, lattice.ranks, sparse, other, result
    )
    return result


@kernel
def _multiply(
    below: AnyArray,
    level_ends: Integers,
    demands: Floats,
    head: Floats,
    tail: Floats,
    rate: Floats,
    source: Floats,
    result: Floats,
) -> None:
    total, terms = len(level_ends) - 1, head.shape[1]
    visiting = np.zeros(demands.shape[1], dtype=np.uint64)
    plain, slowed = np.zeros((len(visiting), 2)), np.zeros((len(visiting), 2))
    for loading in range(len(source)):
        count = 0
        for chain in range(len(visiting)):
            if demands[loading, chain] > 0:
                demand = scaled.scaled(demands[loading, chain])
                visiting[count] = chain
                put(plain, count, demand)
                put(slowed, count, over(demand, scaled.scaled(rate[loading])))
                count += 1
        chains, given, sums = visiting[:count], source[loading], result[loading]
        for cell in range(len(sums)):
            sums[cell, 0], sums[cell, 1] = ZERO
        first, second = get(tail[loading], 0), get(tail[loading], 1)
        # What is still to be multiplied by u^n is needed only n levels below the top.
        if terms <= total and first[0] + second[0] > 0:
            end = level_ends[total - terms]
            if second[0] > 0:
                _divide(below, end, chains, slowed, ONE, given, ZERO, sums)
            _divide(below, end, chains, slowed, first, given, second, sums)
        for term in range(min(terms - 1, total), -1, -1):
            end, own = level_ends[total - term], get(head[loading], term)
            _horner_step(below, end, chains, plain, own, given, sums)


@kernel
def _divide(
    below: AnyArray,
    end: int,
    chains: AnyArray,
    demands: Floats,
    own: Scaled,
    given: Floats,
    kept: Scaled,
    sums: Floats,
) -> None:
    """sums = (own x given + kept x sums) / (1 - u), from the lowest cell up."""
    for cell in range(1, end):
        value = times(own, get(given, cell))
        if kept[0] > 0:
            value = plus(value, times(kept, get(sums, cell)))
        for position in range(len(chains)):
            fewer = below[np.uint64(cell), chains[position]]
            value = plus(value, times(get(demands, position), get(sums, fewer)))
        put(sums, cell, value)


@kernel
def _horner_step(
    below: AnyArray,
    end: int,
    chains: AnyArray,
    demands: Floats,
    own: Scaled,
    given: Floats,
    sums: Floats,
) -> None:
    """sums = own x given + u x sums, from the highest cell down, four cells at a time.

    The last four may run into cell 0, which stays 0.
    """
    for top in range(end - 1, 0, -4):
        cells = (
            np.uint64(top),
            np.uint64(max(top - 1, 0)),
            np.uint64(max(top - 2, 0)),
            np.uint64(max(top - 3, 0)),
        )
        mantissa, exponent = load_pairs(given, cells)
        mantissa, exponent = mantissa * own[0], exponent + own[1]
        for position in range(len(chains)):
            chain, demand = chains[position], get(demands, position)
            fewer = (
                below[cells[0], chain],
                below[cells[1], chain],
                below[cells[2], chain],
                below[cells[3], chain],
            )
            other, other_exponent = load_pairs(sums, fewer)
            mantissa, exponent = plus_lanes(
                mantissa, exponent, other * demand[0], other_exponent + demand[1]
            )
        mantissa, exponent = normal_lanes(mantissa, exponent)
        store_pairs(sums, cells, mantissa, exponent)


@kernel
def _fill_delays(vectors: AnyArray, below: AnyArray, think_times: Floats, result: Floats) -> None:
    for loading in range(len(result)):
        values = result[loading]
        think = [scaled.scaled(time) for time in think_times[loading]]
        put(values, 0, ZERO)
        put(values, 1, ONE)
        for cell in range(2, len(values)):
            chain = 0
            while vectors[cell, chain] == 0:
                chain += 1
            value = times(get(values, below[cell, chain]), think[chain])
            put(values, cell, (value[0] / vectors[cell, chain], value[1]))


@kernel
def _fill_replicas(
    vectors: AnyArray,
    below: AnyArray,
    think_times: Floats,
    demands: Floats,
    replicas: Floats,
    result: Floats,
) -> None:
    """The arrival theorem on constants. `more` holds those with one more replica of a station."""
    stations, chains = demands.shape[1:]
    more = np.zeros((stations, result.shape[1], 2))
    for loading in range(len(result)):
        values = result[loading]
        for cell in range(len(values)):
            value = ONE if cell == 1 else ZERO
            if cell > 1:
                chain = 0
                while vectors[cell, chain] == 0:
                    chain += 1
                fewer = below[cell, chain]
                value = times(get(values, fewer), scaled.scaled(think_times[loading, chain]))
                for station in range(stations):
                    whole = replicas[loading, station] * demands[loading, station, chain]
                    value = plus(value, times(scaled.scaled(whole), get(more[station], fewer)))
                value = value[0] / vectors[cell, chain], value[1]
            put(values, cell, value)
            for station in range(stations):
                total = value
                for chain in range(chains if cell else 0):
                    demand = scaled.scaled(demands[loading, station, chain])
                    total = plus(total, times(demand, get(more[station], below[cell, chain])))
                put(more[station], cell, total)


@kernel
def _convolve(
    vectors: AnyArray,
    strides: Integers,
    row_starts: Integers,
    ranks: AnyArray,
    sparse: Floats,
    other: Floats,
    result: Floats,
) -> None:
    last = len(strides)
    for loading in range(len(result)):
        sums, given = result[loading], other[loading]
        for part in range(1, len(vectors)):
            weight = get(sparse[loading], part)
            if weight[0] == 0:
                continue
            for cell in range(part, len(vectors)):
                row, position = 0, vectors[cell, last] - vectors[part, last]
                fits = position >= 0
                for chain in range(last):
                    fits &= vectors[cell, chain] >= vectors[part, chain]
                    row += (vectors[cell, chain] - vectors[part, chain]) * strides[chain]
                if fits:
                    rest = get(given, ranks[row_starts[row] + position])
                    put(sums, cell, plus(get(sums, cell), times(weight, rest)))
