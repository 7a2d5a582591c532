"""The saturation of stations whose rates fall, from the weights of their closed customers' counts.

It passes the utilization only at counts past a peak, so only those weights matter.
"""

import numpy as np

from solvers.approximate.cavity.falling import (
    Excess,
    Mixture,
    held_at_peaks,
    with_joint_falling_rates,
)
from solvers.approximate.cavity.norton_flow import NotSolvedError
from solvers.approximate.cavity.rounds import Problem
from solvers.networks.batch import Batch
from solvers.networks.top_rates import top_rates
from solvers.numerics.arrays import Floats
from solvers.reductions.rates import effective_rates
from solvers.reductions.replicas import joint_rates
from solvers.reductions.slack import Slack


def count_chances(
    problem: Problem, mixture: Mixture | None, station: int, tolerance: float
) -> Floats | None:
    """Of 0, 1, ... closed customers there while no other station has collapsed."""
    excess = next((e for e in mixture.excesses if e.station == station), None) if mixture else None
    try:
        held = held_at_peaks(problem)
        excess = excess or _alone(problem, held, station, tolerance)
    except NotSolvedError:
        return None
    own = np.logaddexp.reduce(excess.log_weights)
    others = mixture.log_total if mixture else 0.0
    total = others if problem.collapses[station] else own + others
    return np.append(np.zeros(excess.flow.least), np.exp(excess.log_weights - total))


def _alone(problem: Problem, held: Problem, station: int, tolerance: float) -> Excess:
    """Replicas are seen as one station, with their joint rates."""
    joined = np.arange(len(problem.replicas)) == station
    if problem.replicas[station] == 1:
        return Excess.of(problem, held, station, tolerance)
    problem = with_joint_falling_rates(problem._replace(collapses=joined))._replace(
        collapses=problem.collapses
    )
    return Excess.of(problem, held_at_peaks(problem), station, tolerance)


def saturation_gain(point: Batch, station: int, chances: Floats | None) -> float:
    """Saturation less utilization, given `count_chances`; NaN without them."""
    if chances is None:
        return np.nan
    return float(chances @ _gains(point, station, max(len(chances) - 1, 1))[: len(chances)])


def _gains(point: Batch, station: int, most: int) -> Floats:
    """Saturation less utilization, given 0 to `most` closed customers at a station's replicas."""
    from scipy.special import gammaln

    curve, replicas = point.rates[station], point.replicas[:, station]
    load = point.open_load()[:, station] / replicas
    slack, effective = (
        Slack.of(point, station, point.arrival_rates, most),
        effective_rates(curve, load, most),
    )
    closed_rates = effective.rates[0].take(np.arange(most), mode="clip")
    log_weights = _log_weights(closed_rates)
    last = slack.rates.shape[1]
    settled = slack.at(last).item()
    # The mean slack with k closed customers at one replica, over the open ones beside them.
    own = np.array([slack.at(present).item() for present in range(last)]) - settled
    own = own[: most + 1] if not load[0] else own
    if load[0]:
        present, log_terms = np.arange(last), _log_weights(slack.rates[0])[:last]
        beside = np.zeros(min(last, most + 1))
        for closed in range(len(beside)):
            opened = present[closed:] - closed
            orders = gammaln(present[closed:] + 1) - gammaln(opened + 1) - gammaln(closed + 1)
            logs = log_terms[closed:] + orders + opened * np.log(load[0])
            beside[closed] = (
                np.exp(logs - effective.log_weight[0] - log_weights[closed]) @ own[closed:]
            )
        own = beside
    given = np.zeros(most + 1)
    if replicas[0] == 1:
        given[: len(own)], flows = own, closed_rates
    else:
        flows = joint_rates(closed_rates[None], replicas, most)[0]
        rest = joint_rates(closed_rates[None], replicas - 1, most)[0]
        log_rest = _log_weights(rest / (replicas[0] - 1))
        log_all = _log_weights(flows / replicas[0])
        for closed, value in enumerate(own):
            logs = log_weights[closed] + log_rest[: most + 1 - closed] - log_all[closed:]
            given[closed:] += value * np.exp(logs)
    work = np.append(0, flows) + load[0] * replicas[0]
    return 1 - settled - given - work / top_rates(point)[0, 0, station]


def _log_weights(rates: Floats) -> Floats:
    return np.append(0, -np.cumsum(np.log(rates)))
