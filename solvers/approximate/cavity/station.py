"""One station whose arrival rate falls linearly with its count: the machine repairman model.

With k present, one more customer would stay y(k) = (k + 1) / rate(k + 1) per unit of demand. That
is the stretch. Its mean and variance here are those of u in the integral form of the network.
"""

import math
from typing import NamedTuple

import numpy as np

from solvers.numerics.arrays import Floats
from solvers.numerics.compiled import bare_kernel, bare_step, kernel

_NEGLIGIBLE = 1e-12
_LOG_NEGLIGIBLE = 28.0
# Past this many states at one rate, their sum is an integral to eight digits.
_MOST_TERMS = 30_000
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


class Station(NamedTuple):
    slowness: Floats
    """1 / rate with 1, 2, ... present; the last repeats."""
    most: int
    """The customers that can come."""
    known: int
    """How many rates mean anything. The stretch is continued smoothly beyond them."""


class Flow(NamedTuple):
    """Work arrives at `load` with `usual` present, and `slope` slower for each one more."""

    load: float
    usual: float
    slope: float


class Moments(NamedTuple):
    mode: int
    load: float
    stretch: float
    variance: float
    covariance: float
    """Of the stretch and the arrival rate."""


@bare_step
def arrival_rate(flow: Flow, most: int, present: int) -> float:
    return max(flow.load - (present - flow.usual) * flow.slope, 0.0) if present < most else 0.0


@bare_step
def slowness_at(station: Station, present: int) -> float:
    """With one more than `present`."""
    return station.slowness[np.uint64(min(present, len(station.slowness) - 1))]


@bare_step
def stretch_at(station: Station, present: int) -> float:
    last = station.known - 1
    if present <= last:
        return (present + 1) * slowness_at(station, present)
    final = (last + 1) * slowness_at(station, last)
    before = last * slowness_at(station, last - 1) if last else final
    if final < before:
        return final / (1 + (present - last) * (before / final - 1))
    return final + (present - last) * (final - before)


@bare_step
def odds(station: Station, flow: Flow, present: int) -> float:
    """The probability of one more than `present`, over that of `present`."""
    return arrival_rate(flow, station.most, present) * slowness_at(station, present)


@bare_kernel
def _climb(station: Station, flow: Flow, present: int) -> int:
    """The nearest mode uphill. Rates that fall a little can make others, as shallow."""
    steady = len(station.slowness) - 1
    if present < steady:
        while present < steady and odds(station, flow, present) > 1:
            present += 1
    if present >= steady:
        crossing = flow.usual + (flow.load - 1 / station.slowness[-1]) / flow.slope
        present = int(np.ceil(min(max(crossing, steady), station.most)))
    while present > 0 and odds(station, flow, present - 1) < 1:
        present -= 1
    return present


@bare_kernel
def solve_station(station: Station, flow: Flow, start: int) -> Moments:
    """Sum over the states around the mode, until they are negligible. `start` is a guess at it."""
    mode = _climb(station, flow, min(start, station.most))
    rate, stretch = arrival_rate(flow, station.most, mode), stretch_at(station, mode)
    steady = len(station.slowness) - 1
    edge = max(steady, mode)
    low, high = _steady_range(station, flow, edge)
    is_wide = high - low > _MOST_TERMS
    sums = (0.0, 0.0, 0.0, 0.0, 0.0)

    weight, present, own = 1.0, mode, stretch
    while weight > _NEGLIGIBLE:
        if is_wide and present == edge:
            sums = _add_steady(station, flow, edge, low, high, weight, rate, stretch, sums)
            break
        arriving, following = (
            arrival_rate(flow, station.most, present),
            stretch_at(station, present + 1),
        )
        sums = _add(sums, weight, arriving - rate, own - stretch, own * (following - own))
        weight *= arriving * slowness_at(station, present)
        present, own = present + 1, following

    weight, present = 1.0, mode
    if is_wide and mode > steady:
        weight, present = math.exp(_log_weight(station, flow, edge, float(low - edge))), low
    following = stretch_at(station, present)
    while present > 0 and weight > _NEGLIGIBLE:
        present -= 1
        arriving, slowness = (
            arrival_rate(flow, station.most, present),
            slowness_at(station, present),
        )
        weight /= arriving * slowness
        own = (present + 1) * slowness
        sums = _add(sums, weight, arriving - rate, own - stretch, own * (following - own))
        following = own

    total, more, longer, square, product = sums
    more, longer = more / total, longer / total
    return Moments(
        mode,
        rate + more,
        stretch + longer,
        square / total - longer * longer,
        product / total - more * longer,
    )


Sums = tuple[float, float, float, float, float]


@bare_step
def _add(sums: Sums, weight: float, more: float, longer: float, step: float) -> Sums:
    """Relative to the mode, so that nothing large is subtracted. E[u^2] is E[y(k) y(k + 1)]."""
    return (
        sums[0] + weight,
        sums[1] + weight * more,
        sums[2] + weight * longer,
        sums[3] + weight * (longer * longer + step),
        sums[4] + weight * more * longer,
    )


@bare_kernel
def _steady_range(station: Station, flow: Flow, edge: int) -> tuple[int, int]:
    """The states that matter among those at the last rate, of which `edge` is the likeliest."""
    rate = flow.load - (edge - flow.usual) * flow.slope
    steady = len(station.slowness) - 1
    if station.most - steady <= _MOST_TERMS or rate <= 0:
        return edge, edge
    curvature, drift = flow.slope / rate, math.log(rate * station.slowness[-1])
    reach = (
        2 * _LOG_NEGLIGIBLE / (abs(drift) + math.sqrt(drift**2 + 2 * _LOG_NEGLIGIBLE * curvature))
    )
    return int(max(edge - reach, steady)), int(min(edge + reach, station.most))


@bare_kernel
def _log_weight(station: Station, flow: Flow, edge: int, offset: float) -> float:
    rate = flow.load - (edge - 0.5 - flow.usual) * flow.slope
    bend = offset * flow.slope / rate
    return offset * (
        math.log(rate * station.slowness[-1]) - bend / 2 * (1 + bend / 3 + bend**2 / 6)
    )


@bare_kernel
def _add_steady(
    station: Station,
    flow: Flow,
    edge: int,
    low: int,
    high: int,
    weight: float,
    rate: float,
    stretch: float,
    sums: Sums,
) -> Sums:
    slowness, half = station.slowness[-1], (high - low + 1) / 2
    for node in range(len(_NODES)):
        offset = low - edge - 0.5 + half * (1 + _NODES[node])
        share = weight * half * _WEIGHTS[node] * math.exp(_log_weight(station, flow, edge, offset))
        own = (edge + offset + 1) * slowness
        more = flow.load - rate - (edge - flow.usual + offset) * flow.slope
        sums = _add(sums, share, more, own - stretch, own * slowness)
    if high == station.most:
        # With everybody here, nobody arrives.
        share = weight * math.exp(_log_weight(station, flow, edge, float(high - edge)))
        lost = share * (flow.load - (high - flow.usual) * flow.slope)
        longer = (high + 1) * slowness - stretch
        sums = sums[0], sums[1] - lost, sums[2], sums[3], sums[4] - lost * longer
    return sums


@kernel
def steady_stretch(station: Station, load: float) -> tuple[float, float]:
    """The stretch's mean and variance under a load that does not yield."""
    found = solve_station(station, Flow(load, 0.0, 1e-200), len(station.slowness) - 1)
    return found.stretch, found.variance
