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
from solvers.numerics.arrays import Floats
from solvers.reductions.slack import saturation_gains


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
    return float(
        chances @ saturation_gains(point, station, max(len(chances) - 1, 1))[: len(chances)]
    )
