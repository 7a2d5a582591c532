"""The distribution that is sampled: a stretch u at each station, and counts by chain.

A station with the top rate c has the generating function P(x) / (1 - x / c), and no term of P is
negative. The second factor is one server of demand D / c, which the integral form replaces by an
exponential u. P is kept as counts: with k there, one more is added with the weight D y(k). The
customers in no count are free, and each has the weight s = Z + sum of D u / c.

Replicas make u a gamma variable and P a power. A station whose rates fall has counts alone.
"""

from typing import NamedTuple

import numpy as np

from solvers.approximate.cavity.rounds import Problem, station_of
from solvers.approximate.cavity.station import steady_stretch
from solvers.numerics.arrays import Floats, Integers
from solvers.numerics.compiled import bare_step
from solvers.reductions.replicas import power_steps

# A rate this near the top is the top.
_AT_TOP = 1e-12
# A station that queues less than this is a delay, at a load this much above the estimate.
_NO_QUEUE, _LOAD_SAFETY = 1e-9, 1.1


class Density(NamedTuple):
    """The stations that have a stretch come first."""

    demands: Floats
    """(chain, station): over all replicas."""
    think_times: Floats
    populations: Integers
    scales: Floats
    """(station with a stretch,): 1 / c, over all replicas."""
    shapes: Floats
    """(station with a stretch,): its replicas."""
    weights: Floats
    """Every station's y(0), y(1), ... in turn. Its last repeats, and is 0 where counts end."""
    starts: Integers
    """(station + 1,): into `weights`."""
    fixed: int
    """A station whose total count is held as it is; -1 for none."""


@bare_step
def count_weight(density: Density, station: int, present: int) -> float:
    last = density.starts[station + 1] - 1
    return density.weights[np.uint64(min(density.starts[station] + present, last))]


def delay_stretches(problem: Problem, loads: Floats) -> Floats:
    """(station,): the constant stretch of those that never queue at this load; else NaN."""
    stretches = np.full(len(problem.replicas), np.nan)
    for index in np.flatnonzero(~problem.falls).tolist():
        load, alone = (
            _LOAD_SAFETY * loads[index] / problem.replicas[index],
            problem.slowness[index, 0],
        )
        stretch, variance = steady_stretch(station_of(problem, index), load)
        if max(abs(stretch / alone - 1), abs(variance) / alone**2) < _NO_QUEUE:
            stretches[index] = alone
    return stretches


def make_density(problem: Problem, stations: Integers, think_times: Floats, fixed: int) -> Density:
    """Of these of the problem's stations, in this order."""
    tables = [_count_weights(problem, station) for station in stations]
    stretched = stations[~problem.falls[stations]]
    quickest = np.array([problem.slowness[m, : problem.lengths[m]].min() for m in stretched])
    return Density(
        np.array((problem.demands * problem.replicas)[:, stations], order="C"),
        think_times,
        problem.populations.astype(np.int64),
        quickest / problem.replicas[stretched],
        problem.replicas[stretched],
        np.concatenate([np.zeros(0), *tables]),
        np.cumsum([0, *map(len, tables)]),
        stations.tolist().index(fixed) if fixed >= 0 else -1,
    )


def _count_weights(problem: Problem, station: int) -> Floats:
    slowness = problem.slowness[station, : problem.lengths[station]]
    if problem.falls[station]:
        present = np.arange(problem.known[station])
        steps = slowness.take(present, mode="clip") / problem.replicas[station]
        if problem.replicas[station] > 1:
            steps = power_steps(steps, int(problem.replicas[station]), len(steps))
        return (present + 1) * steps
    slowness = np.minimum.accumulate(slowness)
    gaps = np.append(1, 1 - slowness[-1] / slowness)
    count = int((gaps > _AT_TOP).sum()) - 1
    steps = slowness[:count] * gaps[1 : count + 1] / gaps[:count] / problem.replicas[station]
    if problem.replicas[station] > 1 and count:
        steps = power_steps(steps, int(problem.replicas[station]), int(problem.known[station]))
    return np.append(steps * np.arange(1, len(steps) + 1), 0)
