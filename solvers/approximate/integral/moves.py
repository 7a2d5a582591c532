"""One sweep of a Markov chain: slice steps in the stretches, then moves of the counts."""

import math
from typing import NamedTuple

import numpy as np

from solvers.approximate.integral.density import Density, count_weight
from solvers.approximate.integral.tuning import Tuning
from solvers.numerics.arrays import Floats, Integers
from solvers.numerics.compiled import bare_kernel, bare_step

# In standard deviations. A slice sampler is exact at any width.
_SLICE_WIDTH = 7.0
# Below this relative change of every s, six terms give log(1 + x) to rounding in the result.
_SERIES_REACH = 0.03
_COUNT_PASSES = 2


class Walker(NamedTuple):
    stretches: Floats
    counts: Integers
    """(chain, place). Place 0 is the free customers, and m + 1 station m."""
    totals: Integers
    """(place,)"""
    spans: Floats
    """(chain,): s."""


@bare_kernel
def refresh_spans(density: Density, walker: Walker) -> None:
    for chain in range(len(walker.spans)):
        span = density.think_times[chain]
        for station in range(len(walker.stretches)):
            own = density.demands[chain, station] * density.scales[station]
            span += own * walker.stretches[station]
        walker.spans[chain] = span


@bare_kernel
def tilt(tuning: Tuning, walker: Walker) -> float:
    total = 1.0
    for chain in range(len(walker.spans)):
        if tuning.defence[chain] > 0:
            total += tuning.defence[chain] * walker.counts[chain, 0] / walker.spans[chain]
    return total


@bare_kernel
def sweep(density: Density, tuning: Tuning, walker: Walker, random: np.random.Generator) -> None:
    # Each term of the tilt is the network with one free customer fewer, so one term is drawn.
    absent, draw = -1, random.random() * tilt(tuning, walker) - 1
    while draw > 0 and absent + 1 < len(walker.spans):
        absent += 1
        if tuning.defence[absent] > 0:
            draw -= tuning.defence[absent] * walker.counts[absent, 0] / walker.spans[absent]
    if draw > 0:
        absent = -1
    if absent >= 0:
        walker.counts[absent, 0] -= 1
    for index in range(len(walker.stretches)):
        _slice_step(density, tuning, walker, index, random)
    refresh_spans(density, walker)
    for _ in range(_COUNT_PASSES):
        _move_counts(density, tuning, walker, random)
        if density.fixed >= 0:
            _swap_counts(density, tuning, walker, random)
    if absent >= 0:
        walker.counts[absent, 0] += 1


@bare_step
def _slice_step(
    density: Density, tuning: Tuning, walker: Walker, index: int, random: np.random.Generator
) -> None:
    position, spans, size = walker.stretches, walker.spans, len(walker.stretches)
    low = -_SLICE_WIDTH * random.random()
    high, drift = low + _SLICE_WIDTH, 0.0
    for station in range(index, size):
        direction = tuning.directions[index, station]
        drift += direction
        if position[station] + low * direction < 0:
            low = -position[station] / direction
        elif position[station] + high * direction < 0:
            high = -position[station] / direction
    # The chains that barely feel the step are summed once, as a polynomial in it.
    first = second = third = fourth = fifth = sixth = 0.0
    reach = _SERIES_REACH / _SLICE_WIDTH
    for chain in range(len(spans)):
        slope = tuning.slopes[index, chain]
        if abs(slope) < reach * spans[chain]:
            relative = slope / spans[chain]
            term, square = walker.counts[chain, 0] * relative, relative * relative
            first, second, third = first + term, second + term * relative, third + term * square
            term *= square * relative
            fourth, fifth, sixth = fourth + term, fifth + term * relative, sixth + term * square
    level = math.log(1 - random.random())
    for _ in range(100):
        step = low + (high - low) * random.random()
        gain = third / 3 - step * (fourth / 4 - step * (fifth / 5 - step * sixth / 6))
        gain = step * (first - drift - step * (second / 2 - step * gain))
        for chain in range(len(spans)):
            slope, free = tuning.slopes[index, chain], walker.counts[chain, 0]
            if free and abs(slope) >= reach * spans[chain]:
                gain += free * math.log1p(step * slope / spans[chain])
        for station in range(index, size):
            if density.shapes[station] > 1:
                change = step * tuning.directions[index, station] / position[station]
                gain += (density.shapes[station] - 1) * math.log1p(change)
        if gain >= level:
            for station in range(index, size):
                moved = position[station] + step * tuning.directions[index, station]
                position[station] = max(moved, 1e-300)
            for chain in range(len(spans)):
                spans[chain] += step * tuning.slopes[index, chain]
            return
        low, high = (step, high) if step < 0 else (low, step)


@bare_step
def _place_weight(density: Density, walker: Walker, chain: int, place: int, present: int) -> float:
    if place == 0:
        return walker.spans[chain]
    weight = 1.0 if place - 1 == density.fixed else count_weight(density, place - 1, present)
    return density.demands[chain, place - 1] * weight


@bare_step
def _odds(
    density: Density, walker: Walker, chain: int, source: int, target: int, size: int
) -> float:
    """The probability of the state with so many moved, over that of this one."""
    leaving, staying = walker.counts[chain, source], walker.counts[chain, target]
    odds = 1.0 if size <= leaving else 0.0
    for moved in range(min(size, leaving)):
        gained = _place_weight(density, walker, chain, target, walker.totals[target] + moved)
        lost = _place_weight(density, walker, chain, source, walker.totals[source] - moved - 1)
        odds *= (leaving - moved) * gained / ((staying + moved + 1) * lost)
    return odds


@bare_step
def _shift(walker: Walker, chain: int, source: int, target: int, size: int) -> None:
    walker.counts[chain, source] -= size
    walker.counts[chain, target] += size
    walker.totals[source] -= size
    walker.totals[target] += size


@bare_step
def _partner(tuning: Tuning, chain: int, draw: float) -> int:
    place = 0
    while place + 1 < tuning.partners.shape[1] and tuning.partners[chain, place] <= draw:
        place += 1
    return place


@bare_step
def _signed_size(inverse_variance: float, draw: float) -> int:
    widest = 1 + int(1.5 / math.sqrt(inverse_variance))
    size = int(draw * 2 * widest) - widest
    return size + (size >= 0)


@bare_step
def _inverse_variance(tuning: Tuning, chain: int, place: int, other: int) -> float:
    return 1 / (tuning.occupancy[chain, place] + 0.1) + 1 / (tuning.occupancy[chain, other] + 0.1)


@bare_kernel
def _move_counts(
    density: Density, tuning: Tuning, walker: Walker, random: np.random.Generator
) -> None:
    for chain in range(len(walker.spans)):
        for place in range(1, len(walker.totals)):
            if tuning.partners[chain, place] == tuning.partners[chain, place - 1]:
                continue
            other = _partner(tuning, chain, random.random())
            other = 0 if other == place else other
            size = _signed_size(_inverse_variance(tuning, chain, place, other), random.random())
            source, target = (other, place) if size > 0 else (place, other)
            if abs(size) <= walker.counts[chain, source]:
                odds = _odds(density, walker, chain, source, target, abs(size))
                if odds >= 1 or random.random() < odds:
                    _shift(walker, chain, source, target, abs(size))


@bare_kernel
def _swap_counts(
    density: Density, tuning: Tuning, walker: Walker, random: np.random.Generator
) -> None:
    """At the fixed station, some of one chain take the places of as many of another."""
    chains, fixed = len(walker.spans), density.fixed + 1
    for one in range(chains):
        other = int(random.random() * chains)
        visit = density.demands[one, density.fixed] * density.demands[other, density.fixed] > 0
        if one == other or not visit or tuning.partners[one, -1] * tuning.partners[other, -1] == 0:
            continue
        first, second = (
            _partner(tuning, one, random.random()),
            _partner(tuning, other, random.random()),
        )
        inverse = _inverse_variance(tuning, one, fixed, first)
        size = _signed_size(
            inverse + _inverse_variance(tuning, other, fixed, second), random.random()
        )
        joining, source, leaving, target = (
            (one, first, other, second) if size > 0 else (other, second, one, first)
        )
        # Joining comes first in both directions, so that a full count is no bar to either.
        odds = _odds(density, walker, joining, source, fixed, abs(size))
        if odds > 0:
            _shift(walker, joining, source, fixed, abs(size))
            odds *= _odds(density, walker, leaving, fixed, target, abs(size))
            if random.random() < odds:
                _shift(walker, leaving, fixed, target, abs(size))
            else:
                _shift(walker, joining, fixed, source, abs(size))
