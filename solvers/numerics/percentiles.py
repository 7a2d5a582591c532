"""Percentiles of a distribution over counts."""

from collections.abc import Sequence

import numpy as np

from solvers.numerics.arrays import Floats

# How far past the population an open queue's percentiles are sought. Beyond it they are NaN.
MOST_OPEN_COUNT = 20_000
# A sum that should be exactly one half may come out a rounding error short.
_SLACK = 1e-12


def percentiles(distribution: Floats, levels: Sequence[float]) -> Floats:
    """(..., level): the least count whose cumulative probability reaches each, in per cent.

    NaN where the (..., count) probabilities end too soon.
    """
    cumulative = np.cumsum(distribution, axis=-1)[..., None, :]
    reached = cumulative >= np.array(levels)[:, None] / 100 - _SLACK
    return np.where(reached.any(axis=-1), reached.argmax(axis=-1), np.nan)
