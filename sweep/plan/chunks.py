"""The shape of a chunk. It depends on the study alone, so results do not depend on the cluster."""

import math
from collections.abc import Sequence

from sweep.plan.estimates import LANES, Estimate, loadings_and_vectors

_MOST_BYTES = 32 * 2**20
# Long enough to dwarf scheduling; short enough that a lost block is no loss.
_SHORTEST_SECONDS, _LONGEST_SECONDS = 0.25, 30.0
_WANTED_BLOCKS = 256
# A cut for time's sake is not made if it adds more than this to the total work.
_MOST_WASTE = 1.25
_MOST_WASTE_WHEN_LONG = 1.7


def choose_chunk(
    shape: tuple[int, ...],
    shared: Sequence[bool],
    estimates: Sequence[Estimate],
    point_bytes: int,
    loading_bytes: int,
) -> tuple[int, ...]:
    """Halve whichever axis adds the least work, until a block is small and quick enough."""

    def seconds(chunk: Sequence[int]) -> list[float]:
        return [each.block_seconds(chunk, shared) for each in estimates]

    def work(chunk: Sequence[int]) -> float:
        return sum(seconds(chunk)) * math.prod(shape) / math.prod(chunk)

    target = min(max(work(shape) / _WANTED_BLOCKS, _SHORTEST_SECONDS), _LONGEST_SECONDS)
    chunk = shape
    while math.prod(chunk) > 1:
        held = (
            math.prod(chunk) * point_bytes + loadings_and_vectors(chunk, shared)[0] * loading_bytes
        )
        too_big, longest = held > _MOST_BYTES, max(seconds(chunk))
        if not too_big and longest <= target:
            break
        halves = [
            (*chunk[:axis], half, *chunk[axis + 1 :])
            for axis, size in enumerate(chunk)
            if size > 1
            for half in {-(-size // 2), min(-(-size // (2 * LANES)) * LANES, size - 1)}
        ]
        # Among equals, loadings go first, and chunks stay as square as they can.
        best = min(
            halves,
            key=lambda c: (
                round(math.log(work(c) / work(chunk)), 2),
                -loadings_and_vectors(c, shared)[1],
                math.prod(c),
                max(c),
            ),
        )
        allowed = _MOST_WASTE_WHEN_LONG if longest > _LONGEST_SECONDS else _MOST_WASTE
        if not too_big and work(best) > allowed * work(chunk):
            break
        chunk = best
    return chunk
