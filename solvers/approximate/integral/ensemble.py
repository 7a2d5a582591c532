"""Independent Markov chains on one density, and the jackknife that their spread gives."""

from dataclasses import dataclass

import numpy as np

from solvers.approximate.integral.density import Density
from solvers.approximate.integral.observations import column_counts, walk
from solvers.approximate.integral.regression import corrected_sums
from solvers.approximate.integral.tuning import Typical, tune
from solvers.numerics.arrays import Floats

WALKERS = 32
_LEAST_BATCHES = 32
_BATCHES_PER_CONTROL = 10
# The walkers' means may hold this share of a variable's variance; more, and they have not mixed.
_UNMIXED = 0.15


@dataclass(frozen=True)
class Jackknife:
    """Estimates from all walkers, and then from all but each one in turn."""

    throughput: Floats
    """(1 + walker, chain)"""
    queue_length: Floats
    """(1 + walker, chain, station)"""
    stretch: Floats
    """(1 + walker, station)"""
    unmixed: float
    """Above 1, the walkers have not yet forgotten where they started."""


def standard_errors(variants: Floats) -> Floats:
    return np.asarray(variants[1:].std(axis=0) * np.sqrt(WALKERS - 1))


class Ensemble:
    def __init__(self, density: Density, lengths: Floats, loads: Floats, seed: int) -> None:
        """Start near these (chain, station) queue lengths and (station,) loads."""
        self.density, self.random = density, np.random.default_rng(seed)
        self.typical = _typical(density, lengths, loads)
        self.tuning = tune(density, self.typical)
        size = len(density.scales)
        spread = np.einsum(
            "wd,dm->wm", self.random.normal(size=(WALKERS, size)), self.tuning.directions
        )
        self.stretches = abs(self.typical.stretches + spread)
        counts = np.floor(self.typical.counts).astype(np.int64)
        rest = density.populations - counts.sum(axis=1)
        counts = np.column_stack([np.zeros_like(rest), counts])
        # A chain with no think time and no stretch has no free customers, and counts with no end.
        movable = np.diff(self.tuning.partners, prepend=0) > 0
        places = np.where(movable.any(axis=1), movable.argmax(axis=1), density.fixed + 1)
        counts[np.arange(len(rest)), places] += rest
        self.counts = np.tile(counts, (WALKERS, 1, 1))
        self.sweeps = 0

    @property
    def batch_count(self) -> int:
        return max(_LEAST_BATCHES, -(-_BATCHES_PER_CONTROL * self.tuning.control_count // WALKERS))

    def warm_up(self, sweeps: int) -> None:
        self._walk(sweeps, np.zeros((WALKERS, 1, 0)))

    def measure(self, sweeps_per_batch: int) -> Jackknife:
        controls, estimates = column_counts(self.density, self.tuning)
        batches = np.zeros((WALKERS, self.batch_count, controls + estimates))
        unmixed = self._walk(sweeps_per_batch, batches)
        sums = corrected_sums(batches, controls)
        variants = sums.sum(axis=0) - np.vstack([np.zeros(estimates), sums])
        means = variants[:, :-1] / variants[:, -1:]
        chains, stations = self.density.demands.shape
        throughput, lengths, stretch = np.split(means, [chains, chains + chains * stations], axis=1)
        return Jackknife(
            throughput, lengths.reshape(len(means), chains, stations), stretch, unmixed
        )

    def _walk(self, sweeps: int, batches: Floats) -> float:
        """Afterwards, tune for the values that were seen. Returns `Jackknife.unmixed`."""
        size, stations = len(self.density.scales), self.density.demands.shape[1]
        moments, occupancy = (
            np.zeros((WALKERS, 2, size + stations)),
            np.zeros_like(self.density.demands),
        )
        walk(
            self.density, self.tuning, self.stretches, self.counts, sweeps,
            column_counts(self.density, self.tuning)[0], self.random, batches,
            moments, occupancy,
        )  # fmt: skip
        each = sweeps * batches.shape[1]
        self.sweeps += each * WALKERS
        means, squares = moments[:, 0] / each, moments[:, 1] / each
        between, whole = means.var(axis=0), squares.mean(axis=0) - means.mean(axis=0) ** 2
        stretches = self.typical.stretches + means[:, :size].mean(axis=0)
        self.typical = Typical(stretches, occupancy / (each * WALKERS))
        self.tuning = tune(self.density, self.typical)
        # A count that is nearly always the same says nothing about mixing.
        return float((between / np.maximum(whole, 0.05)).max(initial=0) / _UNMIXED)


def _typical(density: Density, lengths: Floats, loads: Floats) -> Typical:
    """Each station's queue, divided between its count and its stretch as under a steady load."""
    totals, size = lengths.sum(axis=0), len(density.scales)
    counted = totals.copy()
    for station in range(size):
        weights = density.weights[density.starts[station] : density.starts[station + 1] - 1]
        logs = np.cumsum(np.log(loads[station] * weights / np.arange(1, len(weights) + 1)))
        chances = np.exp(np.append(0, logs) - logs.max(initial=0))
        mean = (chances * np.arange(len(chances))).sum() / chances.sum()
        counted[station] = min(mean, totals[station])
    if density.fixed >= 0:
        counted[density.fixed] = 0
    shares = counted / np.where(totals > 0, totals, 1) * (1 - 1e-9)
    return Typical(density.shapes + (totals - counted)[:size], lengths * shares)
