"""What users would do without qnsweep: a plain compiled MVA, and LINE driven by xyzpy."""

import time
from typing import Any

import numba
import numpy as np

import solvers
import sweep
from benchmarks.measuring import WORKLOADS, best_seconds
from solvers.numerics.arrays import Floats, Integers


@numba.njit(nogil=True, error_model="numpy")
def plain_mva(demands: Floats, populations: Integers, think_times: Floats) -> Floats:
    """One point's throughputs, over its whole box of population vectors.

    Only the vectors still needed are kept, in a ring, so that it stays in cache.
    """
    chains, stations = demands.shape
    strides, size = np.ones(chains, dtype=np.int64), 1
    for chain in range(chains):
        strides[chain] = size
        size *= populations[chain] + 1
    ring = 2
    while ring <= strides[-1]:
        ring *= 2
    queues, stays = np.zeros((ring, stations)), np.zeros((chains, stations))
    present, throughput = np.zeros(chains, dtype=np.int64), np.zeros(chains)
    for cell in range(1, size):
        chain = 0
        while present[chain] == populations[chain]:
            present[chain] = 0
            chain += 1
        present[chain] += 1
        for chain in range(chains):
            cycle, fewer = think_times[chain], np.uint64((cell - strides[chain]) & (ring - 1))
            for station in range(stations):
                stay = demands[chain, station] * (1 + queues[fewer, station])
                stays[chain, station] = stay
                cycle += stay
            throughput[chain] = present[chain] / cycle
        own = np.uint64(cell & (ring - 1))
        for station in range(stations):
            length = 0.0
            for chain in range(chains):
                length += throughput[chain] * stays[chain, station]
            queues[own, station] = length
    return throughput


def point(study: sweep.Study, index: tuple[int, ...]) -> tuple[Floats, Integers, Floats]:
    network, first = study.network([slice(i, i + 1) for i in index]), (0,) * len(index)
    return network.demands[first], network.populations[first], network.think_times[first]


def sample(study: sweep.Study, count: int) -> list[tuple[int, ...]]:
    return list(
        map(
            tuple,
            np.random.default_rng(0).integers(study.shape, size=(count, len(study.shape))).tolist(),
        )
    )


def best_seconds_per_vector() -> float:
    """Of the plain loop at 3 chains and 10 stations: alone on the machine, at its quickest."""
    study = sweep.load(WORKLOADS / "loadings.yaml")
    given = point(study, (0, 0))
    truth = solvers.solve(study.network([slice(1)] * 2), "convolution").throughput
    np.testing.assert_allclose(plain_mva(*given), truth.ravel(), rtol=1e-9)
    return best_seconds(lambda: plain_mva(*given), 300) / float(np.prod(given[1] + 1))


def line_seconds(study: sweep.Study, stored: Any, method: str, count: int) -> tuple[float, float]:
    """LINE's seconds per point on a sample, and its largest difference from stored throughputs."""
    import xyzpy
    from line_solver.api.pfqn.linearizer import pfqn_linearizer
    from line_solver.api.pfqn.mva import pfqn_mva

    def solve(position: int) -> Floats:
        demands, populations, think_times = point(study, indices[position])
        if method == "mva":
            return np.ravel(pfqn_mva(demands.T, populations, think_times)[0])
        found = pfqn_linearizer(
            demands.T, populations, think_times, ["PS"] * demands.shape[1], tol=1e-8
        )
        return (populations - np.sum(found[0], axis=0)) / think_times

    indices = sample(study, count)
    started = time.perf_counter()
    found = xyzpy.combo_runner(solve, {"position": range(count)}, verbosity=0)
    seconds = (time.perf_counter() - started) / count
    return seconds, float(abs(np.array(found) / stored[tuple(np.transpose(indices))] - 1).max())
