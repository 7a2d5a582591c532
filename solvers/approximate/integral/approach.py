"""Where to start sampling a network, and whether one station's counts must be summed over.

The cavity method decides. It shows which counts of a station with falling rates matter, and
whether a walker that starts at the likeliest would reach them.
"""

from dataclasses import dataclass

import numpy as np

from solvers.approximate.cavity.falling import Excess, solve_falling
from solvers.approximate.cavity.problem import Means, solve_problem
from solvers.approximate.cavity.rounds import Problem
from solvers.approximate.integral.density import delay_stretches
from solvers.numerics.arrays import Floats

# The weights of far counts are taken to be this much larger than the cavity method says.
_LOG_SAFETY, _ERRORS = 2.0, 3.0
_LOG_TROUGH = -9.0
_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Approach:
    start: Means
    delays: Floats
    """(station,): the stretch of those that are taken as delays; else NaN."""
    summed: int = -1
    """The station whose counts are summed over, if any."""
    least: float = 0.0
    """How far that sum must go."""
    is_rough: bool = False
    """Whether walkers must cross shallow troughs by themselves."""
    unreached: float = 0.0
    """The share of the results that lies in states which the walkers may never visit."""


def choose_approach(problem: Problem, negligible: float) -> Approach | None:
    """None if the cavity method gives no guidance where that is needed."""
    no_delays = np.full(len(problem.replicas), np.nan)

    def plain(start: Means) -> Approach:
        loads = (start.throughput[:, None] * problem.demands).sum(axis=0) * problem.replicas
        return Approach(start, delay_stretches(problem, loads))

    if not problem.collapses.any():
        start, converged = solve_problem(problem, 1e-3)
        if converged:
            return plain(start)
        start = solve_problem(problem, np.inf)[0]
        return Approach(start, no_delays) if np.isfinite(start.queue_length).all() else None
    mixture = solve_falling(problem, _TOLERANCE)
    if mixture is None:
        return None
    if not mixture.excesses:
        return plain(mixture.means)
    first, *others = mixture.excesses
    rough, _, furthest = _rough_shares(first, mixture.log_total, negligible)
    shares = np.array([_rough_shares(each, mixture.log_total, negligible)[:2] for each in others])
    shallow, remote = shares.reshape(-1, 2).sum(axis=0)
    # Beside a collapse, another station's states are all far away.
    if mixture.log_total > np.log(2):
        remote = sum(_share(each, mixture.log_total) for each in others)
    is_rough = shallow + mixture.joint > negligible
    unreached = remote + mixture.joint * (mixture.log_total > np.log(2))
    if rough > 10 * negligible:
        return Approach(mixture.held, no_delays, first.station, furthest, is_rough, unreached)
    return Approach(mixture.means, plain(mixture.means).delays, -1, 0, is_rough, unreached + rough)


def _share(excess: Excess, log_total: float) -> float:
    logs = excess.log_excess + _ERRORS * excess.log_errors + _LOG_SAFETY
    return float(np.exp(min(np.logaddexp.reduce(logs) - log_total, 0)))


def _rough_shares(excess: Excess, log_total: float, negligible: float) -> tuple[float, float, int]:
    """Of the results: the share from counts past an upward turn of the odds, and from those that
    are behind a deep trough too. Then the largest count that matters."""
    logs, counts = excess.log_weights, excess.flow.least + np.arange(len(excess.log_weights))
    mode = int(logs.argmax())
    stretches = (counts + 1) * excess.slowness[1:]
    errors = _ERRORS * abs(excess.log_errors - excess.log_errors[mode]) + _LOG_SAFETY
    effects = np.maximum(stretches / stretches[mode], 1)
    flows = np.append(excess.flow.log_flows, -np.inf)
    effects = (
        np.maximum(effects, np.exp(flows - flows[max(mode - 1, 0)])) if len(logs) > 1 else effects
    )
    shares = np.exp(np.minimum(logs + errors - log_total, 0)) * effects
    turns = np.zeros(len(logs), dtype=np.bool_)
    turns[1:-1] = (np.diff(logs, 2) > 0) & (np.diff(excess.slowness)[1:-1] > 0)
    rough = remote = 0.0
    for side in (slice(mode, None), slice(mode, None, -1)):
        turned = np.logical_or.accumulate(turns[side])
        behind = np.minimum.accumulate(logs[side]) < logs[mode] + _LOG_TROUGH
        rough, remote = (
            rough + shares[side][turned].sum(),
            remote + shares[side][turned & behind].sum(),
        )
    return rough, remote, int(counts[shares >= min(1e-3 * negligible, shares.max())].max())
