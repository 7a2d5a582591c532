"""Kerola's composite bound (Bahadori, 3.3.3): a chain gets at most what the others must leave."""

from dataclasses import replace

import numpy as np

from solvers.bounds.bjb import BJB, balanced_bounds
from solvers.bounds.front import Interval, solve_bounds
from solvers.numerics.arrays import Floats
from solvers.reductions.closed import ClosedNetworks


def composite(networks: ClosedNetworks, lower: Floats, upper: Floats) -> Interval:
    demands = networks.replica_demands[:, None]
    load = lower[..., None] * demands
    # The addend covers what the subtraction may have lost.
    left = 1 - (load.sum(axis=2, keepdims=True) - load) + 1e-15 * (demands.shape[2] + 4)
    return lower, np.minimum(upper, (left / demands).min(axis=3, initial=np.inf))


def _bounds(networks: ClosedNetworks, populations: Floats) -> Interval:
    return composite(networks, *balanced_bounds(networks, populations))


CBM = replace(
    BJB,
    name="cbm",
    summary="composite upper bound, with the balanced job lower bound",
    accuracy_rank=91,
    solve=lambda batch, _options, _request: solve_bounds(batch, _bounds),
)
