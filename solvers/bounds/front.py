"""What the bounding solvers share: from a formula on closed networks to a registry entry."""

from collections.abc import Callable

import numpy as np

from solvers.contract.bounds import widened
from solvers.contract.interface import Answer, Cost
from solvers.contract.measures import Status
from solvers.networks.batch import Batch
from solvers.numerics.arrays import Floats
from solvers.reductions.closed import ClosedNetworks, solve_mixed

# The lower and the upper bound.
Interval = tuple[Floats, Floats]


def solve_bounds(
    batch: Batch, formula: Callable[[ClosedNetworks, Floats], Interval], steps: int = 1
) -> Answer:
    """`formula` takes (L, P, chain) populations; it need not mind the empty chains."""

    def solve_closed(networks: ClosedNetworks) -> Answer:
        populations = networks.point_populations().astype(np.float64)
        with np.errstate(all="ignore"):
            lower, upper = (np.where(populations > 0, b, 0) for b in formula(networks, populations))
        rounding = 1e-15 * steps * populations.sum(axis=2, keepdims=True)
        return Answer(
            np.full(networks.shape, Status.OK, dtype=np.uint8), widened(lower, upper, rounding)
        )

    return solve_mixed(batch, solve_closed)


def formula_cost(batch: Batch, *_: object) -> Cost:
    size = batch.chain_count * batch.station_count
    return Cost(1e-7 * batch.chain_count + 1e-8 * size, 64.0 * size)
