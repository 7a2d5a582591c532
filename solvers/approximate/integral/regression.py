"""Takes out of each walker's estimates what its control variates explain.

The coefficients for one half of the walkers are fitted on the other half, so that no walker's
error is fitted away, and their spread stays an honest measure of it.
"""

import math

import numpy as np

from solvers.numerics.arrays import Floats
from solvers.numerics.compiled import kernel
from solvers.numerics.linear import add_multiple, dot

_DEPENDENT = 1e-11
# A control this many standard errors from 0 rests on events that the sample has missed.
_IMPLAUSIBLE = 8.0


def corrected_sums(batches: Floats, controls: int) -> Floats:
    """(walker, estimate), from (walker, batch, column) sums with the controls first."""
    sums = batches.sum(axis=1)
    halves, result = np.split(np.arange(len(sums)), 2), sums[:, controls:].copy()
    for fitted, corrected in (halves, halves[::-1]):
        rows = batches[fitted[0] : fitted[-1] + 1].reshape(-1, sums.shape[1])
        means = sums[fitted].sum(axis=0) / len(rows)
        basis = np.array((rows[:, :controls] - means[:controls]).T, order="C")
        carried = np.vstack([sums[corrected, :controls], means[:controls] * len(rows)])
        explained = np.zeros((len(corrected), result.shape[1]))
        _explain(
            basis, np.array(carried.T, order="C"), rows[:, controls:] - means[controls:], explained
        )
        result[corrected] -= explained
    return result


@kernel
def _explain(basis: Floats, carried: Floats, estimates: Floats, explained: Floats) -> None:
    """Make the (control, batch) `basis` orthonormal, as Gram and Schmidt do, and project onto it.

    `carried` (control, walker + 1) goes through the same steps: the other walkers' sums, then ours.
    """
    weights, kept = np.zeros((len(explained), len(estimates))), np.zeros(len(basis), np.bool_)
    for control in range(len(basis)):
        vector, own = basis[control], carried[control]
        before = dot(vector, vector)
        for earlier in range(control):
            if kept[earlier] and before > 0:
                overlap = dot(vector, basis[earlier])
                add_multiple(vector, -overlap, basis[earlier])
                add_multiple(own, -overlap, carried[earlier])
        after = dot(vector, vector)
        if after > _DEPENDENT * before and abs(own[-1]) < _IMPLAUSIBLE * math.sqrt(after):
            kept[control], inverse = True, 1 / math.sqrt(after)
            for row in range(len(vector)):
                vector[row] *= inverse
            for walker in range(len(own)):
                own[walker] *= inverse
            for walker in range(len(explained)):
                add_multiple(weights[walker], own[walker], vector)
    for row in range(len(estimates)):
        for walker in range(len(explained)):
            add_multiple(explained[walker], weights[walker, row], estimates[row])
