"""`cavity` beside LINE's approximations for multi-server networks, on the same large models."""

import signal
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.large import FIRST_SEED, mean_and_worst, response_time_error
from benchmarks.measuring import show
from solvers import Network, solve
from tests.support.families import family_model

_PATIENCE = 4


def _methods() -> dict[str, Callable[[Network], Any]]:
    """Each gives the response times."""
    from line_solver.api.pfqn.linearizerms import pfqn_conwayms, pfqn_linearizerms
    from line_solver.api.pfqn.qdamva import pfqn_qdamva
    from line_solver.api.pfqn.qdlin import pfqn_qdlin

    def given(network: Network) -> tuple[Any, ...]:
        return network.demands.T, network.populations * 1.0, network.think_times

    def speeds(network: Network) -> Any:
        return np.minimum(np.arange(1, network.populations.sum() + 2), network.servers[:, None])

    def servers(network: Network) -> Any:
        return network.servers.astype(int)

    return {
        "cavity": lambda n: solve(n, "cavity").response_time,
        "LINE qdlin": lambda n: pfqn_qdlin(*given(n), nservers=servers(n))[2].sum(axis=0),
        "LINE qdamva": lambda n: pfqn_qdamva(*given(n), mu=speeds(n))[4].sum(axis=0),
        "LINE linearizerms": lambda n: pfqn_linearizerms(*given(n), servers(n), tol=1e-5)[2].sum(
            axis=0
        ),
        "LINE conwayms": lambda n: pfqn_conwayms(*given(n), servers(n), tol=1e-5)[2].sum(axis=0),
    }


def _give_up(*_: object) -> None:
    raise TimeoutError


def run(_scratch: Path) -> None:
    families = ("knee", "tied", "crowded", "batch", "few")
    models = [family_model(family, FIRST_SEED + seed) for family in families for seed in range(2)]
    solve(models[0][0], "cavity")
    signal.signal(signal.SIGALRM, _give_up)
    rows = []
    for name, method in _methods().items():
        errors, seconds = [], []
        for network, truth in models:
            started = time.perf_counter()
            signal.alarm(_PATIENCE)
            try:
                errors.append(response_time_error(method(network), truth.response_time))
                seconds.append(time.perf_counter() - started)
            except (TimeoutError, MemoryError):
                continue
            finally:
                signal.alarm(0)
        rows.append(
            [
                name,
                len(errors),
                mean_and_worst(errors),
                float(np.median(seconds)) if seconds else None,
            ]
        )
    show(
        f"{len(models)} models, {_PATIENCE} s for each",
        ["method", "finished", "response-time error", "median seconds"],
        rows,
    )
