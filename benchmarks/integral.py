"""`integral`: its cost on ten chains, and its errors and margins on models solved exactly."""

from functools import partial
from pathlib import Path

import numpy as np

import sweep
from benchmarks.baselines import plain_mva
from benchmarks.measuring import WORKLOADS, best_seconds, show
from solvers import solve
from tests.support.models import reference_model


def run(_scratch: Path) -> None:
    network = sweep.load(WORKLOADS / "ten-chains.yaml").base_network()
    found = solve(network, "integral")
    seconds = best_seconds(partial(solve, network, "integral"))
    plain = (
        best_seconds(
            partial(plain_mva, network.demands[:3], np.full(3, 30), network.think_times[:3]), 20
        )
        / 31**3
    )
    errors, covered = [], []
    for model in map(reference_model, range(200)):
        estimate, exact = solve(model, "integral"), solve(model, "mva").throughput
        errors.append(abs(estimate.throughput / exact - 1).max())
        covered += list(abs(estimate.throughput - exact) <= estimate.throughput_margin)
    show(
        "integral, with its defaults",
        ["figure", "value"],
        [
            [
                "ten-chains: widest margin, %",
                float(100 * (found.throughput_margin / found.throughput).max()),
            ],
            ["ten-chains: seconds", seconds],
            ["the same, in millions of the plain loop's vectors", seconds / plain / 1e6],
            ["200 models: worst throughput error, %", float(100 * np.max(errors))],
            ["200 models: margins that cover the truth, %", float(100 * np.mean(covered))],
        ],
    )
