"""The population vectors that one pass must visit: those at or below some requested vector.

They are laid out in rows along the last chain. For a sweep over mixes they form a simplex, which
is a sixth of the enclosing box at three chains.
"""

import math
from dataclasses import dataclass

import numpy as np

from solvers.numerics.arrays import Floats, Integers


def row_lengths(vectors: Integers) -> Integers:
    """For each value of all chains but the last, flattened: how many vectors its row holds."""
    shape = tuple(vectors[:, :-1].max(axis=0) + 1)
    lengths = np.zeros(math.prod(shape), dtype=np.int64)
    np.maximum.at(lengths, row_of(vectors, shape), vectors[:, -1] + 1)
    for chain, size in enumerate(shape):
        downward = lengths.reshape(math.prod(shape[:chain]), size, -1)[:, ::-1]
        np.maximum.accumulate(downward, axis=1, out=downward)
    return lengths


def row_strides(shape: tuple[int, ...]) -> Integers:
    return np.array([math.prod(shape[i + 1 :]) for i in range(len(shape))], dtype=np.int64)


def row_of(vectors: Integers, shape: tuple[int, ...]) -> Integers:
    return vectors[:, :-1] @ row_strides(shape)


@dataclass(frozen=True)
class Extent:
    """The size of a pass, for costs. Floats, as it may be astronomical."""

    vectors: Floats
    rows: Floats
    """Of the enclosing box, if rows run along the longest chain."""
    longest: Floats
    second: Floats
    """The two longest sides of the box."""
    chains: Floats
    """Those with customers."""
    total: Floats
    """The largest total population."""

    @classmethod
    def of_each(cls, populations: Integers | Floats) -> "Extent":
        """Of each vector in (..., chain) alone."""
        sides = populations + 1.0
        with np.errstate(over="ignore"):
            box = np.minimum(sides.prod(axis=-1), 1e200)
        padded = np.sort(np.concatenate([np.ones((*sides.shape[:-1], 2)), sides], axis=-1))
        longest, second = padded[..., -1], padded[..., -2]
        chains, total = (sides > 1).sum(axis=-1), populations.sum(axis=-1, dtype=np.float64)
        return cls(box, box / longest, longest, second, chains, total)

    @classmethod
    def of_all(cls, vectors: Integers | Floats) -> "Extent":
        """Of one pass over all of the (P, chain) vectors. Its count is an upper estimate."""
        each, box = cls.of_each(vectors), cls.of_each(vectors.max(axis=0))
        total = each.total.max()
        with np.errstate(over="ignore"):
            simplex = np.prod(1 + total / np.arange(1, int(box.chains) + 1))
        count = np.minimum(min(simplex, each.vectors.sum()), box.vectors)
        return cls(count, box.rows, box.longest, box.second, box.chains, total)
