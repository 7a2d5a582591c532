"""`exact`: for each independent part of a network, the cheapest method that takes it.

Both candidates add only positive terms, so either is stable wherever it applies.
"""

from dataclasses import replace
from typing import Any

from solvers import registry
from solvers.batch import Batch
from solvers.exact.convolution.solver import CONVOLUTION
from solvers.exact.mva import MVA
from solvers.interface import Answer, Cost, NoOptions, Request, Solver


def _candidates(batch: Batch, request: Request) -> list[Solver[Any]]:
    simple = batch.features <= MVA.accepts and registry.gives_requested(MVA, request)
    return [MVA, CONVOLUTION] if simple else [CONVOLUTION]


def _cheapest(batch: Batch, request: Request) -> tuple[Solver[Any], Cost]:
    costs = [
        (solver, solver.batch_cost(batch, NoOptions(), request))
        for solver in _candidates(batch, request)
        if solver.batch_cost
    ]
    return min(costs, key=lambda pair: (pair[1].memory > request.budget.memory, pair[1].seconds))


def _solve(batch: Batch, options: NoOptions, request: Request) -> Answer:
    return _cheapest(batch, request)[0].solve(batch, options, request)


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
    batch_cost=lambda batch, _options, request: _cheapest(batch, request)[1],
)
