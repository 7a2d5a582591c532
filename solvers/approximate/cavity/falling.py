"""Networks with a station whose rates fall enough for it to collapse.

The network is first solved with such rates held at their peak. The true rates then give the counts
past the peak more weight, and that excess is summed over every count, one station at a time.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from solvers.approximate.cavity.norton_flow import NortonFlow, NotSolvedError
from solvers.approximate.cavity.problem import Means, solve_problem
from solvers.approximate.cavity.rounds import Problem
from solvers.numerics.arrays import Floats
from solvers.reductions.replicas import joint_rates

# How far the logarithm of a count's weight may be off: anywhere, and for each count on the way
# there, times the share of the cycle that the rounds have to estimate.
_LOG_ERROR, _LOG_ERROR_PER_COUNT = 0.02, 3e-3
_RARE = 1e-7


def with_joint_falling_rates(problem: Problem) -> Problem:
    """Replicas whose rates fall as one station, since one may collapse while the others work."""
    joined = np.flatnonzero(problem.collapses & (problem.replicas > 1))
    if not len(joined):
        return problem
    width = max(problem.slowness.shape[1], problem.known[joined].max())
    slowness = np.ones((len(problem.replicas), width))
    slowness[:, : problem.slowness.shape[1]] = problem.slowness
    demands, replicas = problem.demands.copy(), problem.replicas.copy()
    lengths = problem.lengths.copy()
    for station in joined:
        rates = 1 / problem.slowness[station, None, : lengths[station]]
        lengths[station] = count = problem.known[station]
        slowness[station, :count] = 1 / joint_rates(rates, replicas[station, None], count)[0]
        demands[:, station] *= replicas[station]
        replicas[station] = 1
    return problem._replace(demands=demands, replicas=replicas, slowness=slowness, lengths=lengths)


@dataclass(frozen=True)
class Excess:
    """One station's counts, from `flow.least` on, against a total weight of 1 at peak rates."""

    station: int
    flow: NortonFlow
    slowness: Floats
    """1 / rate, for one count more at the end."""
    log_weights: Floats
    log_gains: Floats
    """Of the weights over those at peak rates, for one count more at each end."""
    log_errors: Floats

    @classmethod
    def of(cls, problem: Problem, held: Problem, station: int, tolerance: float) -> "Excess":
        flow = NortonFlow.of(held, station, tolerance)
        counts = np.arange(flow.least + len(flow.log_flows) + 1)
        own = problem.slowness[station, : problem.lengths[station]].take(counts, mode="clip")
        at_peak = np.minimum.accumulate(own)
        gains = np.concatenate([[0, 0], np.cumsum(np.log(own / at_peak))])[flow.least :]
        level = np.append(0, np.cumsum(flow.log_flows + np.log(at_peak[flow.least : -1])))
        level -= np.logaddexp.reduce(level)
        visits = problem.demands[:, station] > 0
        queued = np.delete(flow.means.queue_length[:, visits], station, axis=2).sum(axis=(1, 2))
        estimated = queued / np.maximum(problem.most[station] - flow.counts, 1e-9)
        per_count = np.interp(counts[flow.least :], flow.counts, estimated.clip(0, 1))
        walked = np.cumsum(per_count) * _LOG_ERROR_PER_COUNT
        errors = _LOG_ERROR + abs(walked - walked[level.argmax()])
        return cls(
            station, flow, np.append(1, own)[flow.least :], level + gains[1:-1], gains, errors
        )

    @cached_property
    def log_excess(self) -> Floats:
        return self._log_excess(self.log_gains[1:-1])

    def _log_excess(self, log_gains: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return self.log_weights + np.log(-np.expm1(-log_gains))

    def summed(self, problem: Problem, shift: float) -> tuple[float, Means]:
        """The logarithm of the excess, and its means, with its weights `shift` errors higher."""
        station, flow = self.station, self.flow
        total = float(np.logaddexp.reduce(self.log_excess + shift * self.log_errors))
        # The excess of a count's weight; and of that times the rate there, or the next stretch.
        chances, leaving, arriving = (
            np.exp(self._log_excess(gains) + shift * self.log_errors - total)
            for gains in (self.log_gains[1:-1], self.log_gains[:-2], self.log_gains[2:])
        )
        weights = flow.weighted(chances)
        throughput, lengths, stretch = (np.einsum("n,n...->...", weights, a) for a in flow.means)
        counts = flow.least + np.arange(len(chances))
        stays = arriving * (counts + 1) * self.slowness[1:]
        stretch[station] = stays.sum()
        # Of a chain's throughput and its count here, the nodes give the larger part well.
        demands, here = problem.demands[:, station], flow.means.queue_length[:, :, station]
        inside = lengths[:, station] > problem.populations / 2
        served = flow.weighted(leaving / self.slowness[:-1] / np.maximum(counts, 1) * (counts > 0))
        throughput[inside] = np.einsum("n,nr->r", served, here)[inside] / demands[inside]
        queued = demands * np.einsum("n,nr->r", flow.weighted(stays), flow.means.throughput)
        lengths[~inside, station] = queued[~inside]
        return total, Means(throughput, lengths, stretch)


@dataclass(frozen=True)
class Mixture:
    means: Means
    doubt: float
    """How far a throughput or a response time could be off, through the weights alone."""
    held: Means
    """With every rate held at its peak."""
    excesses: list[Excess]
    """The heaviest first."""
    log_total: float
    joint: float
    """The probability that it leaves out: that of two stations past their peaks at once."""


def solve_falling(problem: Problem, tolerance: float) -> Mixture | None:
    """None if the rounds did not converge. Replicas that collapse must be one station."""
    held = held_at_peaks(problem)
    base, converged = solve_problem(held, tolerance)
    try:
        found = [
            Excess.of(problem, held, m, tolerance)
            for m in np.flatnonzero(problem.collapses).tolist()
        ]
        found = [each for each in found if each.log_excess.max() > -np.inf]
        found.sort(key=lambda each: -np.logaddexp.reduce(each.log_excess))
        log_total, means = _mixed(problem, base, found, 0)
        joint = _joint(problem, held, found, log_total, tolerance)
    except NotSolvedError:
        return None
    doubt = joint
    for each in found:
        for shift in (-1, 1):
            doubt = max(
                doubt, joint + _difference(_mixed(problem, base, found, shift, each)[1], means)
            )
    return Mixture(means, doubt, base, found, log_total, joint) if converged else None


def held_at_peaks(problem: Problem) -> Problem:
    level = np.minimum.accumulate(problem.slowness, axis=1)
    return problem._replace(
        slowness=np.where(problem.collapses[:, None], level, problem.slowness),
        shortest=np.where(problem.collapses, _least_stretches(problem, level), problem.shortest),
    )


def _least_stretches(problem: Problem, slowness: Floats) -> Floats:
    present = np.arange(slowness.shape[1])
    return np.where(present < problem.lengths[:, None], (present + 1) * slowness, np.inf).min(
        axis=1
    )


def _mixed(
    problem: Problem, base: Means, found: list[Excess], shift: float, shifted: Excess | None = None
) -> tuple[float, Means]:
    parts = [(0.0, base), *(each.summed(problem, shift * (each is shifted)) for each in found)]
    total = float(np.logaddexp.reduce([log for log, _ in parts]))
    throughput, lengths, stretch = (
        sum(np.exp(log - total) * means[field] for log, means in parts) for field in range(3)
    )
    kept = problem.populations / (throughput * problem.think_times + np.sum(lengths, axis=1))
    return total, Means(throughput * kept, lengths * kept[:, None], np.asarray(stretch))


def _joint(
    problem: Problem, held: Problem, found: list[Excess], log_total: float, tolerance: float
) -> float:
    """With the heaviest excess as the delay that holds as many, how heavy the others still are."""
    if len(found) < 2:
        return 0.0
    first, log_first = found[0], float(np.logaddexp.reduce(found[0].log_excess))
    if log_first - log_total < np.log(_RARE):
        return 0.0
    weights = first.flow.weighted(np.exp(first.log_excess - log_first))
    delay = float(np.exp((weights * first.flow.log_delays).sum()))
    demands = problem.demands.copy()
    think_times = problem.think_times + delay * demands[:, first.station]
    # A trace of demand keeps the station in place.
    demands[:, first.station] *= 1e-30
    beside = [each._replace(demands=demands, think_times=think_times) for each in (problem, held)]
    logs = [
        Excess.of(beside[0], beside[1], each.station, tolerance).log_excess for each in found[1:]
    ]
    return float(np.exp(min(np.logaddexp.reduce(np.concatenate(logs)) + log_first - log_total, 0)))


def _difference(one: Means, other: Means) -> float:
    rates = one.throughput / other.throughput
    times = one.queue_length.sum(axis=1) / other.queue_length.sum(axis=1) / rates
    return float(max(abs(rates - 1).max(), abs(times - 1).max()))
