"""Hands a solver only what it can take: stable loadings, within budget, in passes that fit.

Solvers that build on others (`exact`, `auto`, `opened`) call them through here too.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from solvers.arrays import Flags, Floats, Integers, equal_rows
from solvers.batch import Batch
from solvers.components import components, join
from solvers.interface import Answer, Cost, Request, Solver
from solvers.measures import DISTRIBUTION, Status
from solvers.pools import merge_pools, split_pools

_SECONDS_PER_PASS = 5e-4


def solve_batch(solver: Solver[Any], batch: Batch, options: Any, request: Request) -> Answer:
    """Solve a batch whose features the solver accepts."""
    if _merges_pools(solver, batch, request):
        return split_pools(batch, solve_batch(solver, merge_pools(batch), options, request))
    if solver.delegates:
        return solver.solve(batch, options, request)
    answer = Answer.filled(batch, Status.TOO_LARGE)
    stable = ~batch.overloaded()
    answer.status[~stable] = Status.UNSTABLE
    for index, piece in _affordable_pieces(solver, batch, stable, options, request):
        parts = components(piece, request) if solver.separable else []
        if parts:
            answers = [solve_batch(solver, part.batch, options, request) for part in parts]
            answer.place(index, join(piece, parts, answers))
        else:
            answer.place(index, _solve_in_passes(solver, piece, options, request))
    return answer


def batch_cost(solver: Solver[Any], batch: Batch, options: Any, request: Request) -> Cost:
    """What `solve_batch` costs, taking every loading as stable."""
    batch = merge_pools(batch) if _merges_pools(solver, batch, request) else batch
    if solver.delegates and solver.batch_cost:
        return solver.batch_cost(batch, options, request)
    seconds = memory = unshared = 0.0
    every = np.ones(batch.shape[0], dtype=np.bool_)
    for _, piece in _affordable_pieces(solver, batch, every, options, request):
        for part in _parts(solver, piece, request):
            for _, one_pass in _passes(solver, part, options, request):
                cost = (solver.batch_cost or solver.point_cost)(one_pass, options, request)
                shape = () if solver.batch_cost else one_pass.shape
                own = float(np.broadcast_to(cost.seconds, shape).sum())
                seconds += own + _SECONDS_PER_PASS
                unshared += cost.unshared_seconds if solver.batch_cost else own
                memory = max(memory, float(np.max(cost.memory)))
    return Cost(seconds, memory, unshared)


def point_costs(
    solver: Solver[Any], batch: Batch, options: Any, request: Request
) -> tuple[Floats, Floats]:
    """(L, P) seconds and bytes of each point if it were solved alone."""
    batch = merge_pools(batch) if _merges_pools(solver, batch, request) else batch
    seconds, memory = np.zeros(batch.shape), np.zeros(batch.shape)
    for loadings in _alike_loadings(solver, batch):
        for part in _parts(solver, batch.take_loadings(loadings), request):
            cost = solver.point_cost(part, options, request)
            seconds[loadings] += cost.seconds
            memory[loadings] = np.maximum(memory[loadings], cost.memory)
    return seconds, memory


def affordable(solver: Solver[Any], batch: Batch, options: Any, request: Request) -> Flags:
    """(L, P): the points that are within the budget."""
    seconds, memory = point_costs(solver, batch, options, request)
    return (seconds <= request.budget.seconds) & (memory <= request.budget.memory)


def pieces(batch: Batch, chosen: Flags) -> Iterator[tuple[Any, Batch]]:
    """Cover the (L, P) chosen points with batches, each with its index for `Answer.place`."""
    for loadings in equal_rows(chosen):
        vectors = np.flatnonzero(chosen[loadings[0]])
        if len(vectors):
            yield np.ix_(loadings, vectors), batch.take_loadings(loadings).take_populations(vectors)


def _merges_pools(solver: Solver[Any], batch: Batch, request: Request) -> bool:
    """A merged pool gives every measure but its members' distributions."""
    return bool(batch.pools) and DISTRIBUTION not in request.measures & solver.gives


def _affordable_pieces(
    solver: Solver[Any], batch: Batch, wanted: Flags, options: Any, request: Request
) -> Iterator[tuple[Any, Batch]]:
    for alike in _alike_loadings(solver, batch):
        loadings = alike[wanted[alike]]
        if len(loadings):
            group = batch.take_loadings(loadings)
            for index, piece in pieces(group, affordable(solver, group, options, request)):
                yield (loadings[index[0]], index[1]), piece


def _alike_loadings(solver: Solver[Any], batch: Batch) -> Iterator[Integers]:
    if solver.batch_cost is None:
        return iter([np.arange(batch.shape[0])])
    return equal_rows(batch.populations, batch.demands > 0, batch.servers > 1)


def _parts(solver: Solver[Any], batch: Batch, request: Request) -> list[Batch]:
    parts = components(batch, request) if solver.separable else []
    return [part.batch for part in parts] or [batch]


def _passes(
    solver: Solver[Any], batch: Batch, options: Any, request: Request
) -> Iterator[tuple[Integers, Batch]]:
    """Halve the vectors until one pass over them fits in memory and beats solving them apart."""
    vectors = np.arange(batch.shape[1])
    if len(vectors) == 1 or _is_one_pass(solver, batch, options, request):
        yield vectors, batch
        return
    populations = batch.populations[0]
    by_widest_chain = np.argsort(populations[:, np.ptp(populations, axis=0).argmax()])
    for half in np.array_split(by_widest_chain, 2):
        for inner, part in _passes(solver, batch.take_populations(half), options, request):
            yield half[inner], part


def _is_one_pass(solver: Solver[Any], batch: Batch, options: Any, request: Request) -> bool:
    if solver.batch_cost is None:
        return True
    together = solver.batch_cost(batch, options, request)
    apart = np.broadcast_to(solver.point_cost(batch, options, request).seconds, batch.shape).sum()
    setting_up = _SECONDS_PER_PASS * batch.shape[1]
    return bool(together.memory <= request.budget.memory and together.seconds <= apart + setting_up)


def _solve_in_passes(solver: Solver[Any], batch: Batch, options: Any, request: Request) -> Answer:
    answer = Answer.filled(batch, Status.PENDING)
    for vectors, one_pass in _passes(solver, batch, options, request):
        answer.place((slice(None), vectors), solver.solve(one_pass, options, request))
    return answer
