"""What the rest of a network sends one station, for every count there (Norton's theorem).

In the station's place stands a delay of x times its demands. That network has one state, so the
rounds solve it reliably, and its mean count there runs from none to everybody as x grows.
"""

from dataclasses import dataclass

import numpy as np

from solvers.approximate.cavity.problem import Means, solve_problem
from solvers.approximate.cavity.rounds import Problem
from solvers.numerics.arrays import Floats

_NODES = 40
_FINE_POINTS = 2000
# How near the delay's count comes to none and to everybody.
_EDGE = 0.05


class NotSolvedError(ArithmeticError):
    """The rounds did not converge at some x."""


def solve_with_delay(problem: Problem, station: int, delay: float, tolerance: float) -> Means:
    demands, added = problem.demands.copy(), delay * problem.demands[:, station]
    others = np.arange(demands.shape[1]) != station
    rest = Problem(
        np.array(demands[:, others], order="C"),
        problem.replicas[others],
        problem.think_times + added,
        problem.populations,
        *(field[others] for field in problem[4:]),
    )
    found, converged = solve_problem(rest, tolerance)
    if not converged:
        raise NotSolvedError
    lengths, stretch = np.empty_like(demands), np.full(len(others), delay)
    lengths[:, others], lengths[:, station] = found.queue_length, found.throughput * added
    stretch[others] = found.stretch
    return Means(found.throughput, lengths, stretch)


@dataclass(frozen=True)
class NortonFlow:
    log_delays: Floats
    """(node,), ascending."""
    counts: Floats
    """(node,): the mean number at the delay."""
    means: Means
    """Each with the nodes as its first dimension."""
    least: int
    """The customers that can be nowhere else."""
    log_flows: Floats
    """With `least`, `least` + 1, ... present, short of everybody: the work that arrives."""

    @classmethod
    def of(cls, problem: Problem, station: int, tolerance: float) -> "NortonFlow":
        demands, populations = problem.demands[:, station], problem.populations
        elsewhere = np.delete(problem.demands * problem.replicas, station, axis=1)
        alone = np.delete(problem.shortest, station)
        quickest = problem.think_times + (elsewhere * alone).sum(axis=1)
        movers = (demands > 0) & (quickest > 0)
        least, moving = int(populations[quickest == 0].sum()), populations[movers].sum()
        nodes: dict[float, tuple[float, Means]] = {}

        def logit(log_delay: float) -> float:
            found = solve_with_delay(problem, station, float(np.exp(log_delay)), tolerance)
            away = np.delete(found.queue_length, station, axis=1).sum(axis=1)
            away += found.throughput * problem.think_times
            here, away = found.queue_length[movers, station].sum(), away[movers].sum()
            nodes[log_delay] = float(np.log(here / away)) if moving else 0.0, found
            return nodes[log_delay][0]

        if not moving:
            logit(0.0)
            return cls(np.zeros(1), np.full(1, least), _stacked(nodes), least, np.zeros(0))
        reach = np.log(moving / _EDGE)
        log_delay = float(
            np.log(_EDGE / (populations * demands / np.where(movers, quickest, np.inf)).sum())
        )
        while (short := reach - logit(log_delay)) > 0:
            log_delay += max(short / 2, 1.0)
        while len(nodes) < _NODES:
            at = np.array(sorted(nodes))
            logits = np.array([nodes[each][0] for each in at])
            # Even in the count's own standard deviations, with some for the flat stretches.
            widths = np.diff(np.arctan(np.exp(logits / 2))) + 0.015 * np.diff(at)
            logit(float(at[widths.argmax() :][:2].mean()) if len(widths) else at[0] - 1)
        at = np.array(sorted(nodes))
        logits = np.array([nodes[each][0] for each in at])
        counts = least + moving / (1 + np.exp(-logits))
        log_flows = np.log(least + np.arange(1, moving + 1)) + _log_ratios(at, logits, moving)
        return cls(at, counts, _stacked(nodes), least, log_flows)

    def weighted(self, chances: Floats) -> Floats:
        """(node,): the weights that interpolate a mean over the counts from `least` on."""
        counts = self.least + np.arange(len(chances))
        if len(self.counts) == 1:
            return chances.sum(keepdims=True)
        ascending = np.maximum.accumulate(self.counts)
        right = np.searchsorted(ascending, counts).clip(1, len(ascending) - 1)
        gaps = np.maximum(ascending[right] - ascending[right - 1], _EDGE / 100)
        along = ((counts - ascending[right - 1]) / gaps).clip(0, 1)
        size = len(ascending)
        nodes, parts = np.append(right, right - 1), np.append(along, 1 - along)
        return np.bincount(nodes, np.tile(chances, 2) * parts, size).astype(np.float64)


def _stacked(nodes: dict[float, tuple[float, Means]]) -> Means:
    return Means(*map(np.stack, zip(*(nodes[at][1] for at in sorted(nodes)), strict=True)))


def _log_ratios(log_delays: Floats, logits: Floats, moving: float) -> Floats:
    """The weight of k + 1 over that of k at a delay of 1, for each k.

    It is 1 / x at the x whose mean count is k + (1 + third cumulant / variance) / 2. That is exact
    for a binomial count, and right to second order for any.
    """
    from scipy.interpolate import CubicSpline

    spline = CubicSpline(log_delays, logits, bc_type="natural")
    fine = np.interp(
        np.linspace(0, len(logits) - 1, _FINE_POINTS), np.arange(len(logits)), log_delays
    )
    share = 1 / (1 + np.exp(-spline(fine)))
    slope = np.maximum(spline(fine, 1), 1e-9)
    skew = ((1 - 2 * share) * slope + spline(fine, 2) / slope).clip(-1, 1)
    above = np.minimum.accumulate((moving * share + (1 - skew) / 2)[::-1])[::-1]
    above = above.clip(1e-9, moving + 1 - 1e-9)
    wanted = np.arange(1, moving + 1)

    def odds(count: Floats) -> Floats:
        return np.log(count / (moving + 1 - count))

    return -np.interp(odds(wanted), odds(above), fine)
