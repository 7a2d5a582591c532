"""The grid cut into blocks. A block is one solver on one chunk, and is known by its number."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass


@dataclass(frozen=True)
class Blocks:
    solvers: int
    shape: tuple[int, ...]
    chunk: tuple[int, ...]

    @property
    def counts(self) -> tuple[int, ...]:
        """Along the solvers, and then along each axis."""
        along = (-(-size // chunk) for size, chunk in zip(self.shape, self.chunk, strict=True))
        return (self.solvers, *along)

    @property
    def count(self) -> int:
        return math.prod(self.counts)

    @property
    def per_solver(self) -> int:
        return self.count // self.solvers

    @property
    def points(self) -> int:
        """Of the grid, counted once for each solver."""
        return self.solvers * math.prod(self.shape)

    def position(self, block: int) -> tuple[int, ...]:
        position = []
        for count in reversed(self.counts):
            block, index = divmod(block, count)
            position.append(index)
        return tuple(reversed(position))

    def number(self, position: tuple[int, ...]) -> int:
        block = 0
        for index, count in zip(position, self.counts, strict=True):
            block = block * count + index
        return block

    def solver(self, block: int) -> int:
        return block // self.per_solver

    def selection(self, block: int) -> tuple[slice, ...]:
        cuts = zip(self.position(block)[1:], self.chunk, self.shape, strict=True)
        return tuple(slice(i * chunk, min((i + 1) * chunk, size)) for i, chunk, size in cuts)

    def extent(self, block: int) -> tuple[int, ...]:
        return tuple(part.stop - part.start for part in self.selection(block))


def slabs(
    shape: tuple[int, ...], chunk: tuple[int, ...], most: float
) -> Iterator[tuple[slice, ...]]:
    """Cover a grid with boxes of whole chunks, each of about `most` points or one chunk."""
    box = list(chunk)
    for axis in reversed(range(len(shape))):
        box[axis] = min(box[axis] * max(int(most // math.prod(box)), 1), shape[axis])
    cuts = [
        [slice(start, min(start + step, size)) for start in range(0, size, step)]
        for size, step in zip(shape, box, strict=True)
    ]
    return itertools.product(*cuts)
