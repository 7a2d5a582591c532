"""The best designs of a store: those that meet constraints at the least cost, or a Pareto front."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from solvers import Status
from solvers.contract.accuracy import Accuracy
from solvers.numerics.arrays import AnyArray, Floats, Integers
from sweep.bad_input import BadInputError
from sweep.plan.blocks import slabs
from sweep.report.designs.criteria import Constraint, Formula
from sweep.report.results import Results
from sweep.store.location import Location
from sweep.study.text.mistakes import match, unknown

_SLAB_VALUES = 2**22


@dataclass(frozen=True)
class Question:
    constraints: Sequence[str] = ()
    objectives: Sequence[tuple[str, bool]] = ()
    """Expressions, each with whether to maximise it. Two give a Pareto front."""
    for_all: Sequence[str] = ()
    """Axes over which a design must meet the constraints, and is judged by its worst."""
    select: Sequence[str] = ()
    solver: str | None = None
    top: int = 10


class _Verdicts(NamedTuple):
    """By design."""

    feasible: AnyArray
    unknown: AnyArray
    scores: Floats
    accuracy: AnyArray
    """That of its least trustworthy point."""
    is_borderline: AnyArray
    """Whether values within their margins could reverse the verdict."""


def best_designs(location: Location, question: Question) -> dict[str, Any]:
    """As `qnsweep best --json` gives it. A design with a point that is not `ok` is not feasible."""
    search = _Search(Results(location), question)
    results, across = search.results, search.across
    chunk = tuple(results.manifest.chunk)
    design_shape = tuple(1 if i in across else size for i, size in enumerate(results.shape))
    design_chunk = tuple(1 if i in across else size for i, size in enumerate(chunk))
    most = _SLAB_VALUES / (len(results.chains) * len(results.stations))
    scores, indices = np.zeros((0, len(search.formulas))), np.zeros((0, len(chunk)), dtype=np.int64)
    designs = feasible = unknown_designs = borderline = approximate = 0
    marks = np.zeros((0, 2), dtype=np.int64)
    for outer in slabs(
        design_shape, design_chunk, most / math.prod(results.shape[i] for i in across)
    ):
        box = [
            search.positions[i]
            if i in across
            else np.intersect1d(search.positions[i], range(part.start, part.stop))
            for i, part in enumerate(outer)
        ]
        if not math.prod(map(len, box)):
            continue
        meets, unsolved, worst, accuracy, is_borderline = search.judge(box, most)
        borderline += int(is_borderline.sum())
        approximate += int((accuracy == Accuracy.APPROXIMATE).sum())
        designs, feasible = designs + meets.size, feasible + int(meets.sum())
        unknown_designs += int(unsolved.sum())
        found = np.argwhere(meets)
        own = np.array(
            [positions[column] for positions, column in zip(box, found.T, strict=True)],
            dtype=np.int64,
        ).T
        scores = np.concatenate([scores, worst[meets].reshape(len(found), len(search.formulas))])
        indices = np.concatenate([indices, own.reshape(len(found), len(box))])
        marks = np.concatenate([marks, np.stack([accuracy[meets], is_borderline[meets]], axis=1)])
        kept = _leading(scores, indices, question.top)
        scores, indices, marks = scores[kept], indices[kept], marks[kept]
    hidden = {
        name
        for i in across
        for name in [results.axes[i], *results.description.axes[results.axes[i]]]
    }
    return {
        "solver": results.solvers[search.solver],
        "designs": designs,
        "feasible": feasible,
        "unsolved": unknown_designs,
        "approximate": approximate,
        "within_margin": borderline,
        "objectives": [text for text, _ in question.objectives],
        "best": [
            {
                "design": {
                    name: value
                    for name, value in results.point(index.tolist()).items()
                    if name not in hidden
                },
                "objectives": (score * search.signs + 0.0).tolist(),
                "accuracy": Accuracy(mark[0]).name.lower(),
                "within_margin": bool(mark[1]),
            }
            for score, index, mark in zip(scores, indices, marks, strict=True)
        ],
    }


def _leading(scores: Floats, indices: Integers, top: int) -> Integers:
    """The least few; with two objectives, all that nothing beats. Ties keep the grid's order."""
    order = np.lexsort([np.zeros(len(scores)), *indices.T[::-1], *scores.T[::-1]])
    if scores.shape[1] < 2:
        return order[:top]
    second = scores[order, 1]
    return order[second < np.minimum.accumulate(np.concatenate([[np.inf], second]))[:-1]]


class _Search:
    def __init__(self, results: Results, question: Question) -> None:
        if len(question.objectives) > 2 or not (question.objectives or question.constraints):
            raise BadInputError(
                "give --where, or one or two objectives with --minimize and --maximize"
            )
        self.results = results
        self.constraints = [Constraint(text, results) for text in question.constraints]
        self.formulas = [Formula(text, results) for text, _ in question.objectives]
        self.signs = np.array([-1.0 if maximise else 1.0 for _, maximise in question.objectives])
        self.across = tuple(
            sorted({_index("--for-all", "axis", name, results.axes) for name in question.for_all})
        )
        self.solver = (
            _index("--solver", "solver", question.solver, results.solvers)
            if question.solver
            else results.main_solver
        )
        chosen = results.select(question.select)
        for name in chosen.keys() - set(results.axes):
            raise BadInputError(
                f"--select: {name} is no axis; use --solver, or name it in brackets"
            )
        self.positions = [
            chosen.get(axis, np.arange(size))
            for axis, size in zip(results.axes, results.shape, strict=True)
        ]

    def judge(self, box: list[Integers], most: float) -> _Verdicts:
        shape = tuple(1 if i in self.across else len(own) for i, own in enumerate(box))
        meets, unsolved = np.ones(shape, dtype=np.bool_), np.zeros(shape, dtype=np.bool_)
        accuracy, close = np.zeros(shape, dtype=np.uint8), np.zeros(shape, dtype=np.bool_)
        possible = meets.copy()
        worst = np.full((*shape, len(self.formulas)), -np.inf)
        steps = tuple(
            min(self.results.manifest.chunk[i], len(own)) if i in self.across else len(own)
            for i, own in enumerate(box)
        )
        for part in slabs(tuple(map(len, box)), steps, most):
            inner = [own[cut] for own, cut in zip(box, part, strict=True)]
            read = functools.cache(functools.partial(self._read, box=inner))
            status = read("status")
            ok, holds = status == Status.OK, status != Status.UNSTABLE
            may_hold, own = holds, self.results.accuracy(self.solver, inner)
            accuracy = np.maximum(accuracy, own.max(axis=self.across, keepdims=True))
            for constraint in self.constraints:
                passes = constraint.holds(read, inner) | ~ok
                near = own == Accuracy.WITHIN_MARGIN
                near = near & constraint.is_borderline(read, inner) if near.any() else near
                holds, may_hold = holds & passes, may_hold & (passes | near)
                close |= np.any(near, axis=self.across, keepdims=True)
            possible &= np.all(may_hold, axis=self.across, keepdims=True)
            for position, formula in enumerate(self.formulas):
                value, empty = formula.evaluate(read, inner)
                holds = holds & (np.isfinite(value) | empty | ~ok)
                score = np.where(empty | ~ok, -np.inf, value * self.signs[position])
                worst[..., position] = np.fmax(
                    worst[..., position], score.max(axis=self.across, keepdims=True)
                )
            meets &= np.all(holds, axis=self.across, keepdims=True)
            unsolved |= np.any(~ok, axis=self.across, keepdims=True)
        return _Verdicts(
            np.asarray(meets & ~unsolved & np.isfinite(worst).all(axis=-1)),
            meets & unsolved,
            worst,
            np.asarray(accuracy),
            np.asarray(possible & close & ~unsolved),
        )

    def _read(self, name: str, box: list[Integers]) -> AnyArray:
        if name == "chain_population":
            return self.results.coordinate(name, box).astype(np.float64)
        return self.results.read(name, self.solver, box)


def _index(flag: str, kind: str, name: str, known: list[str]) -> int:
    meant = match(name, known)
    if meant is None:
        raise BadInputError(f"{flag}: {unknown(kind, name, known)}")
    return known.index(meant)
