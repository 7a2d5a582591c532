"""The population vectors of one pass, numbered in order of their total population."""

from dataclasses import dataclass

import numpy as np

from solvers.exact.downset import row_lengths, row_strides
from solvers.numerics.arrays import AnyArray, Integers
from solvers.numerics.compiled import kernel


@dataclass(frozen=True)
class Lattice:
    """Cell 1 is the empty network. Cell 0 stands for every vector with a negative entry."""

    chains: Integers
    """(dimension,): the network's chains that have customers, the longest last."""
    vectors: AnyArray
    """(cell, dimension)"""
    below: AnyArray
    """(cell, dimension): the cell with one customer fewer."""
    level_ends: Integers
    """(total + 1,): one past the last cell with each total population."""
    strides: Integers
    row_starts: Integers
    ranks: AnyArray
    """The cell of each vector, in lexicographic order."""

    @classmethod
    def under(cls, wanted: Integers) -> "Lattice":
        """Every vector at or below one of the (vector, chain) wanted."""
        extents = wanted.max(axis=0)
        chains = np.argsort(extents, kind="stable")[-max(int(np.count_nonzero(extents)), 1) :]
        lengths = row_lengths(wanted[:, chains])
        strides = row_strides(tuple(extents[chains[:-1]] + 1))
        starts = np.cumsum(lengths) - lengths
        count = int(lengths.sum())
        vectors = np.zeros((count + 1, len(chains)), dtype=np.int32)
        below = np.zeros((count + 1, len(chains)), dtype=np.uint32)
        ends = np.zeros(int(wanted.sum(axis=1).max()) + 1, dtype=np.int64)
        ranks = np.zeros(count, dtype=np.uint32)
        _number_cells(lengths, starts, strides, vectors, below, ends, ranks)
        return cls(chains, vectors, below, ends, strides, starts, ranks)

    @property
    def size(self) -> int:
        return len(self.vectors)

    @property
    def total(self) -> int:
        return len(self.level_ends) - 1

    def cells(self, vectors: Integers) -> Integers:
        """The cells of (..., chain) vectors."""
        own = vectors[..., self.chains]
        positions = self.row_starts[own[..., :-1] @ self.strides] + own[..., -1]
        return np.array(self.ranks[positions], dtype=np.int64, order="C")


@kernel
def _number_cells(
    lengths: Integers,
    starts: Integers,
    strides: Integers,
    vectors: AnyArray,
    below: AnyArray,
    level_ends: Integers,
    ranks: AnyArray,
) -> None:
    last = len(strides)
    present = np.zeros(last, dtype=np.int64)
    for placing in (False, True):
        for row in range(len(lengths)):
            if lengths[row] == 0:
                continue
            remainder, level = row, 0
            for chain in range(last):
                present[chain], remainder = divmod(remainder, strides[chain])
                level += present[chain]
            for position in range(lengths[row]):
                cell = level_ends[level + position]
                level_ends[level + position] += 1
                if placing:
                    ranks[starts[row] + position] = cell
                    vectors[cell, last] = position
                    below[cell, last] = ranks[starts[row] + position - 1] if position else 0
                    for chain in range(last):
                        vectors[cell, chain] = present[chain]
                        if present[chain]:
                            below[cell, chain] = ranks[starts[row - strides[chain]] + position]
        if not placing:
            # From each level's count to its first cell; placing then advances it to its end.
            first = 1
            for level in range(len(level_ends)):
                level_ends[level], first = first, first + level_ends[level]
