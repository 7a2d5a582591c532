"""An even sample of a grid."""

import math
from collections.abc import Sequence

import numpy as np

from solvers.numerics.arrays import Integers


def spread(sizes: Sequence[int], most: float) -> list[Integers]:
    """At most about `most` points, evenly over each axis and with its ends while there is room."""
    counts = list(sizes)
    while math.prod(counts) > max(most, 1):
        longest = counts.index(max(counts))
        counts[longest] = (counts[longest] + 1) // 2
    return [
        np.linspace(size - 1, 0, count).round().astype(np.int64)[::-1]
        for size, count in zip(sizes, counts, strict=True)
    ]
