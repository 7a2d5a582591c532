"""`auto`: at each point, the most exact solver that takes the model and fits the budget."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from solvers import registry
from solvers.contract.interface import Answer, Cost, NoOptions, Request, Solver
from solvers.contract.measures import Status
from solvers.dispatch import affordable, batch_cost, in_turn, pieces, point_costs, solve_batch
from solvers.exact.cheapest import EXACT
from solvers.networks.batch import Batch

_BY_PREFERENCE = ("exact", "integral", "linearizer", "schweitzer")


def _candidates(batch: Batch, request: Request) -> Iterator[Solver[Any]]:
    for solver in map(registry.get, _BY_PREFERENCE):
        if registry.gives_requested(solver, request) and not registry.refusal(
            solver, batch, solver.options()
        ):
            yield solver


def _solve(batch: Batch, _options: NoOptions, request: Request) -> Answer:
    answer = Answer.filled(batch, Status.TOO_LARGE)
    for solver in _candidates(batch, request):
        unanswered = np.isin(answer.status, [Status.TOO_LARGE, Status.NOT_CONVERGED])
        for index, piece in pieces(batch, unanswered):
            part = solve_batch(solver, piece, solver.options(), request)
            part.values["method"] = np.full(
                piece.shape, registry.METHODS.index(solver.name), dtype=np.uint8
            )
            margin = 0.0 if solver.kind == "exact" and not piece.subsystems else np.nan
            part.values.setdefault(
                "throughput_margin", np.full((*piece.shape, piece.chain_count), margin)
            )
            answer.place(index, part)
        if (answer.status == Status.OK).all():
            break
    return answer


def _point_cost(batch: Batch, _options: NoOptions, request: Request) -> Cost:
    seconds, memory = np.full(batch.shape, np.inf), np.full(batch.shape, np.inf)
    for solver in _candidates(batch, request):
        beyond = (seconds > request.budget.seconds) | (memory > request.budget.memory)
        if beyond.any():
            own = point_costs(solver, batch, solver.options(), request)
            seconds, memory = np.where(beyond, own[0], seconds), np.where(beyond, own[1], memory)
    return Cost(seconds, memory)


def _batch_cost(batch: Batch, _options: NoOptions, request: Request) -> Cost:
    costs = []
    unanswered = np.ones(batch.shape, dtype=np.bool_)
    for solver in _candidates(batch, request):
        taken = unanswered & affordable(solver, batch, solver.options(), request)
        costs += [
            batch_cost(solver, piece, solver.options(), request)
            for _, piece in pieces(batch, taken)
        ]
        unanswered &= ~taken
        if not unanswered.any():
            break
    return in_turn(costs)


AUTO = Solver(
    name="auto",
    kind="default",
    summary="exact within the budget, else integral, else the best approximation",
    accuracy_rank=5,
    options=NoOptions,
    accepts=EXACT.accepts,
    solve=_solve,
    point_cost=_point_cost,
    batch_cost=_batch_cost,
    delegates=True,
    follows_budget=True,
    gives=EXACT.gives | {"method", "throughput_margin"},
)
