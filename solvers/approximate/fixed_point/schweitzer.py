"""The Bard-Schweitzer approximation: an arrival finds the mean queue, less its own share."""

from solvers.approximate.collapse import in_likeliest_state, with_state_check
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
    solve=lambda batch, options, _: in_likeliest_state(
        batch, lambda own: solve_in_passes(own, 0, options.tolerance)
    ),
    point_cost=lambda batch, _options, _request: with_state_check(batch, fixed_point_cost(batch)),
)
