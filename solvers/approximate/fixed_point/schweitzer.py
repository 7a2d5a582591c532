"""The Bard-Schweitzer approximation: an arrival finds the mean queue, less its own share."""

from solvers.approximate.fixed_point.iteration import Tolerance, fixed_point_cost
from solvers.approximate.fixed_point.linearizer import LINEARIZER, solve_in_passes
from solvers.contract.interface import Solver

SCHWEITZER = Solver(
    name="schweitzer",
    kind="approximate",
    summary="the Bard-Schweitzer fixed point",
    accuracy_rank=40,
    options=Tolerance,
    accepts=LINEARIZER.accepts,
    solve=lambda batch, options, _: solve_in_passes(batch, 0, options.tolerance),
    point_cost=lambda batch, _options, _request: fixed_point_cost(batch),
)
