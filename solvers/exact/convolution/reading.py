"""Results from functions on the lattice: weighted sums over cells, divided by that of G."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from solvers.contract.interface import Request
from solvers.exact.lattice import Lattice
from solvers.numerics import scaled
from solvers.numerics.arrays import AnyArray, Floats, Integers
from solvers.numerics.compiled import kernel
from solvers.numerics.percentiles import MOST_OPEN_COUNT, percentiles
from solvers.numerics.scaled import ZERO, get, plus, put, times


@dataclass(frozen=True)
class Reading:
    lattice: Lattice
    cells: Integers
    """(P, Y): each point's closed populations, with each vector of the controlled chains."""
    weights: Floats
    """(L, Y, 2)"""
    networks: Integers
    """(L,): which of the pass's distinct networks each loading is."""

    def sums(self, function: Floats, *, with_fewer: bool = False) -> Floats:
        """(L, P, 1, 2) scaled sums at N; if asked, followed by those at each N - e[r]."""
        width = 1 + with_fewer * len(self.lattice.chains)
        result = np.empty((len(self.weights), len(self.cells), width, 2))
        _sum_cells(function, self.lattice.below, self.cells, self.weights, self.networks, result)
        return result

    def per_chain(self, function: Floats, constant: Floats, open_rates: Floats) -> Floats:
        """(L, P, chain): function(N - e[r]) / G; for a Poisson stream, rate x function(N) / G."""
        ratios = scaled.ratio(self.sums(function, with_fewer=True), constant)
        result = open_rates[:, None] * ratios[:, :, :1]
        result[:, :, self.lattice.chains] += ratios[:, :, 1:]
        return result

    def probabilities(self, whole: Floats, constant: Floats) -> Floats:
        """(L, P, Y): of each vector of the controlled chains."""
        at_cells = whole[self.networks[:, None, None], self.cells]
        return scaled.ratio(scaled.product(at_cells, self.weights[:, None]), constant)

    def distribution(
        self, parts: Iterator[Floats], constant: Floats, request: Request
    ) -> tuple[Floats, Floats]:
        """(L, P, count) and (L, P, percentile), from the parts of G with 0, 1, ... present."""
        highest = max(request.percentiles, default=0) / 100
        columns, covered = [], np.zeros(1)
        for count, part in enumerate(parts):
            columns.append(scaled.ratio(self.sums(part), constant))
            covered = covered + columns[-1]
            finished = not np.any(covered < highest) or count > self.lattice.total + MOST_OPEN_COUNT
            if count >= request.max_count and finished:
                break
        found = np.concatenate(columns, axis=2)
        padded = np.pad(found, ((0, 0), (0, 0), (0, max(request.max_count - count, 0))))
        return padded[:, :, : request.max_count + 1], percentiles(found, request.percentiles)


@kernel
def _sum_cells(
    function: Floats,
    below: AnyArray,
    cells: Integers,
    weights: Floats,
    networks: Integers,
    result: Floats,
) -> None:
    for loading in range(len(result)):
        values, own = function[networks[loading]], weights[loading]
        for point in range(len(cells)):
            for column in range(result.shape[2]):
                total = ZERO
                for vector in range(cells.shape[1]):
                    cell = cells[point, vector]
                    value = get(values, below[cell, column - 1] if column else cell)
                    total = plus(total, times(get(own, vector), value))
                put(result[loading, point], column, total)
