"""A study's plan: its blocks, their costs, and the tasks that bundle them."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from solvers.numerics.arrays import Floats
from sweep.plan.blocks import Blocks
from sweep.plan.chunks import choose_chunk
from sweep.plan.estimates import (
    Estimate,
    estimate,
    loading_bytes,
    shared_axes,
    stored_bytes,
    working_bytes,
)
from sweep.study.study import Study

_TASK_SECONDS = 0.2
# A large sweep bundles more, so that one scheduler can feed a large cluster.
_LONGEST_BUNDLE_SECONDS, _WANTED_TASKS = 10.0, 4096
# The libraries and compiled kernels of a worker.
_PROCESS_BYTES = 250e6
# Inputs, results, derived measures and the copies that writing makes.
_COPIES = 5


@dataclass(frozen=True)
class SolverPlan:
    label: str
    block_seconds: float
    """Of a whole chunk of average cost."""
    weights: tuple[Floats, ...]
    """For each axis, by chunk: the cost relative to that."""
    blocks_per_task: int
    memory: float
    store_bytes: int
    affordable: float
    methods: dict[str, float]
    missing: dict[str, float]
    cavity_seconds: float | None

    @property
    def seconds(self) -> float:
        return self.block_seconds * math.prod(float(each.sum()) for each in self.weights)


@dataclass(frozen=True)
class Plan:
    blocks: Blocks
    solvers: tuple[SolverPlan, ...]

    @property
    def seconds(self) -> float:
        """Of one core."""
        return sum(solver.seconds for solver in self.solvers)

    @property
    def store_bytes(self) -> int:
        return sum(solver.store_bytes for solver in self.solvers)

    def block_seconds(self, block: int) -> float:
        solver, *position = self.blocks.position(block)
        own = self.solvers[solver]
        weights = (float(each[index]) for each, index in zip(own.weights, position, strict=True))
        return own.block_seconds * math.prod(weights)

    def tasks(self, is_done: Callable[[int], bool]) -> Iterator[tuple[int, ...]]:
        """The blocks still to solve. The dearest solver goes first, so that the end is even."""
        order = sorted(enumerate(self.solvers), key=lambda pair: -pair[1].block_seconds)
        for index, solver in order:
            first, bundle = index * self.blocks.per_solver, []
            for block in range(first, first + self.blocks.per_solver):
                if not is_done(block):
                    bundle.append(block)
                if len(bundle) == solver.blocks_per_task:
                    yield tuple(bundle)
                    bundle = []
            if bundle:
                yield tuple(bundle)

    def summary(self) -> dict[str, Any]:
        """As `qnsweep plan --json` and the service give it."""
        solvers: list[dict[str, Any]] = [
            {
                "solver": each.label,
                "tasks": -(-self.blocks.per_solver // each.blocks_per_task),
                "core_seconds": each.seconds,
                "peak_memory_bytes": round(each.memory),
                "store_bytes": each.store_bytes,
                "too_large_share": 1 - each.affordable,
                "methods": each.methods,
                "missing": each.missing,
                "cavity_core_seconds": each.cavity_seconds,
            }
            for each in self.solvers
        ]
        return {
            "points": math.prod(self.blocks.shape),
            "blocks": self.blocks.count,
            "tasks": sum(each["tasks"] for each in solvers),
            "chunk": list(self.blocks.chunk),
            "core_seconds": self.seconds,
            "peak_memory_bytes": max(each["peak_memory_bytes"] for each in solvers),
            "store_bytes": self.store_bytes,
            "solvers": solvers,
        }


def make_plan(study: Study, chunk: tuple[int, ...] | None = None) -> Plan:
    """`chunk` is that of a store that exists already."""
    shared = shared_axes(study)
    estimates, point_bytes = estimate(study, shared), working_bytes(study)
    if chunk is None:
        chunk = choose_chunk(study.shape, shared, estimates, point_bytes, loading_bytes(study))
    blocks = Blocks(len(study.solvers), study.shape, chunk)
    costs = [each.block_seconds(chunk, shared) for each in estimates]
    bundle = min(sum(costs) * blocks.per_solver / _WANTED_TASKS, _LONGEST_BUNDLE_SECONDS)
    solvers = []
    for choice, own, seconds in zip(study.solvers, estimates, costs, strict=True):
        solvers.append(
            SolverPlan(
                label=choice.label,
                block_seconds=seconds,
                weights=_weights(blocks, own),
                blocks_per_task=max(round(max(bundle, _TASK_SECONDS) / seconds), 1),
                memory=_PROCESS_BYTES + own.memory + _COPIES * point_bytes * math.prod(chunk),
                store_bytes=stored_bytes(study, choice) * math.prod(chunk) * blocks.per_solver,
                affordable=own.affordable,
                methods=own.methods,
                missing=own.missing,
                cavity_seconds=own.cavity_seconds and own.cavity_seconds * math.prod(study.shape),
            )
        )
    return Plan(blocks, tuple(solvers))


def _weights(blocks: Blocks, estimate: Estimate) -> tuple[Floats, ...]:
    weights = []
    for size, chunk, profile in zip(blocks.shape, blocks.chunk, estimate.profiles, strict=True):
        starts = np.arange(0, size, chunk)
        lengths = np.minimum(chunk, size - starts)
        relative = np.interp(starts + (lengths - 1) / 2, *profile) * lengths
        weights.append(relative * (size / chunk / relative.sum()))
    return tuple(weights)
