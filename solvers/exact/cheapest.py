"""`exact`: for each independent part of a network, the cheapest method that takes it.

Both candidates add only positive terms, so either is stable wherever it applies.
"""

from dataclasses import replace
from typing import Any

from solvers import registry
from solvers.contract.interface import Answer, Cost, NoOptions, Request, Solver
from solvers.exact.convolution.solver import CONVOLUTION
from solvers.exact.mva import MVA
from solvers.networks.batch import Batch


def _candidates(batch: Batch, request: Request) -> list[Solver[Any]]:
    simple = batch.features <= MVA.accepts and registry.gives_requested(MVA, request)
    return [MVA, CONVOLUTION] if simple else [CONVOLUTION]


def _batch_cost(batch: Batch, options: NoOptions, request: Request) -> Cost:
    costs = [
        replace(solver.batch_cost(batch, options, request), chosen=solver)
        for solver in _candidates(batch, request)
        if solver.batch_cost
    ]
    return min(costs, key=lambda cost: (cost.memory > request.budget.memory, cost.seconds))


def _solve(batch: Batch, options: NoOptions, request: Request) -> Answer:
    """For passes that the dispatcher had no need to cost."""
    chosen, *rivals = _candidates(batch, request)
    if rivals:
        chosen = _batch_cost(batch, options, request).chosen or chosen
    return chosen.solve(batch, options, request)


def _point_cost(batch: Batch, options: NoOptions, request: Request) -> Cost:
    """Alone, a point is never dearer by MVA, in time or in memory."""
    return _candidates(batch, request)[0].point_cost(batch, options, request)


EXACT = replace(
    CONVOLUTION,
    name="exact",
    summary="the cheapest exact method that is stable for the model",
    accuracy_rank=1,
    solve=_solve,
    point_cost=_point_cost,
    batch_cost=_batch_cost,
)
