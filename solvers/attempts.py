"""Which method answers each point, when the first choice cannot.

A point that is too dear with every requested measure is tried again with fewer, and `auto` then
tries its next candidate. So asking for one more measure never loses the others.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from solvers import registry
from solvers.contract.interface import Answer, Cost, Request, Solver
from solvers.contract.measures import MARGINS, MEASURES, SATURATION, Status
from solvers.dispatch import batch_cost, in_turn, pieces, point_costs, solve_batch, within
from solvers.networks.batch import Batch
from solvers.networks.top_rates import falls_within_reach
from solvers.numerics.arrays import Flags, Floats

BEYOND_BUDGET = "it needs an exact solution, which is beyond the budget there; raise `budget`"

_UNANSWERED = (Status.TOO_LARGE, Status.NOT_CONVERGED, Status.UNSUPPORTED)


@dataclass(frozen=True)
class Attempt:
    solver: Solver[Any]
    options: Any
    request: Request


@dataclass(frozen=True)
class Forecast:
    """What `solve_points` will do, if every attempt that is within the budget succeeds."""

    seconds: Floats
    memory: Floats
    """(L, P): of each point if solved alone; beyond the budget where nothing is affordable."""
    whole: Cost
    taken: list[tuple[Attempt, Flags]]
    """Each attempt, with the (L, P) points that it answers."""


def attempts(
    solver: Solver[Any], batch: Batch, options: Any, request: Request
) -> Iterator[Attempt]:
    for method in map(registry.get, solver.candidates or [solver.name]):
        own = method.options() if solver.candidates else options
        if solver.candidates and registry.refusal(method, batch, own):
            continue
        optional = {name for name in request.measures if MEASURES[name].on_request}
        given = optional & method.gives
        # Distributions cost far more than the other optional measures, so they go first.
        single = {name for name in given if not MEASURES[name].dimensions}
        for kept in dict.fromkeys(map(frozenset, (given, single, ()))):
            yield Attempt(
                method, own, replace(request, measures=request.measures - optional | kept)
            )


def solve_points(solver: Solver[Any], batch: Batch, options: Any, request: Request) -> Answer:
    answer = Answer.filled(batch, Status.TOO_LARGE)
    unanswered = np.ones(batch.shape, dtype=np.bool_)
    for attempt in attempts(solver, batch, options, request):
        for index, piece in pieces(batch, unanswered):
            part = solve_batch(attempt.solver, piece, attempt.options, attempt.request)
            if SATURATION in request.measures - attempt.solver.gives:
                _borrow_saturation(part, piece, attempt)
            answer.place(index, _signed(part, piece, attempt.solver) if solver.candidates else part)
        unanswered = np.isin(answer.status, _UNANSWERED)
        if not unanswered.any():
            break
    return answer


def _borrow_saturation(answer: Answer, batch: Batch, attempt: Attempt) -> None:
    """Where rates fall, means do not tell it. It comes from a method of the same kind."""
    wanted = falls_within_reach(batch).any(axis=2) & (answer.status == Status.OK)
    if attempt.solver.kind == "bound" or not wanted.any():
        return
    lender = registry.get("exact" if attempt.solver.kind == "exact" else "cavity")
    request = Request(frozenset({SATURATION}), attempt.request.budget)
    found = answer.values[SATURATION] = np.full((*batch.shape, batch.station_count), np.nan)
    for index, piece in pieces(batch, wanted):
        lent = solve_batch(lender, piece, lender.options(), request)
        solved = (lent.status == Status.OK)[..., None]
        found[index] = np.where(solved, lent.values.get(SATURATION, np.nan), np.nan)


def why_missing(solver: str) -> str:
    """Why a point that has its means lacks a measure that is given on request."""
    if solver == "precise":
        return "precise gives none for pools, for replicas or beyond the budget; use exact"
    return BEYOND_BUDGET


def _signed(answer: Answer, batch: Batch, method: Solver[Any]) -> Answer:
    """With the method's name, and margins that say how far it can be trusted."""
    number = registry.METHODS.index(method.name)
    answer.values["method"] = np.full(batch.shape, number, dtype=np.uint8)
    capped = any(np.isfinite(subsystem.cap).any() for subsystem in batch.subsystems)
    margin = 0.0 if method.kind == "exact" and not capped else np.nan
    for name in MARGINS:
        answer.values.setdefault(name, np.full((*batch.shape, batch.chain_count), margin))
    return answer


def forecast(solver: Solver[Any], batch: Batch, options: Any, request: Request) -> Forecast:
    seconds, memory = np.full(batch.shape, np.inf), np.full(batch.shape, np.inf)
    unanswered = np.ones(batch.shape, dtype=np.bool_)
    costs, taken = [], []
    for attempt in attempts(solver, batch, options, request):
        own = point_costs(attempt.solver, batch, attempt.options, attempt.request)
        seconds, memory = (
            np.where(unanswered, own[0], seconds),
            np.where(unanswered, own[1], memory),
        )
        taken.append((attempt, unanswered & within(request.budget, *own)))
        costs += [
            batch_cost(attempt.solver, piece, attempt.options, attempt.request)
            for _, piece in pieces(batch, taken[-1][1])
        ]
        unanswered &= ~taken[-1][1]
        if not unanswered.any():
            break
    return Forecast(seconds, memory, in_turn(costs), taken)
