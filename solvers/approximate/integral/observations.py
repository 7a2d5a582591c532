"""What one sample says: estimates, and control variates whose true means are 0.

For the estimates, each customer in turn is taken out, and put back anywhere in proportion to the
time that it would stay. The controls of the counts are the changes that this makes on average.
Those of the stretches are A h = sum of u h'' + (shape + u dlog p) h', for h = u, log(u + its
typical value), each log cycle, and products of two log cycles.
"""

import math

import numpy as np

from solvers.approximate.integral.density import Density, count_weight
from solvers.approximate.integral.moves import Walker, refresh_spans, sweep, tilt
from solvers.approximate.integral.tuning import Tuning
from solvers.numerics.arrays import Floats, Integers
from solvers.numerics.compiled import bare_kernel, kernel
from solvers.numerics.linear import add_multiple

_BY_COUNT = 8


def column_counts(density: Density, tuning: Tuning) -> tuple[int, int]:
    """How many controls and estimates a sample has; controls that are not used stay 0.

    The estimates follow the controls: throughputs, queue lengths, stretches, and the weight.
    """
    chains, stations = density.demands.shape
    controls = 2 * len(density.scales) + 3 * chains + _BY_COUNT * stations + len(tuning.pairs)
    return controls, chains + chains * stations + stations + 1


@kernel
def walk(
    density: Density,
    tuning: Tuning,
    stretches: Floats,
    counts: Integers,
    sweeps: int,
    controls: int,
    random: np.random.Generator,
    batches: Floats,
    moments: Floats,
    occupancy: Floats,
) -> None:
    """Advance each walker by `sweeps` for each of its (walker, batch, column) `batches`.

    Adds weighted samples to those if they have columns. Adds each place's count and each stretch,
    less its typical value, and their squares, to the (walker, 2, variable) `moments`.
    """
    chains, stations = density.demands.shape
    size = len(density.scales)
    sample, work = np.zeros(batches.shape[2]), np.zeros((4, max(chains, stations)))
    by_count = sample[2 * size + chains + len(tuning.pairs) : controls]
    for own in range(len(stretches)):
        walker = Walker(
            stretches[own], counts[own], np.zeros(stations + 1, np.int64), np.zeros(chains)
        )
        for chain in range(chains):
            for place in range(stations + 1):
                walker.totals[place] += walker.counts[chain, place]
        refresh_spans(density, walker)
        for batch in range(batches.shape[1]):
            for _ in range(sweeps):
                sweep(density, tuning, walker, random)
                for index in range(size + stations):
                    offset = (
                        walker.stretches[index] - tuning.stretches[index]
                        if index < size
                        else walker.totals[index - size + 1] - tuning.totals[index - size]
                    )
                    moments[own, 0, index] += offset
                    moments[own, 1, index] += offset * offset
                for chain in range(chains):
                    for station in range(stations):
                        occupancy[chain, station] += walker.counts[chain, station + 1]
                if len(sample):
                    _leave_one_out(density, tuning, walker, work, by_count, sample[controls:])
                    _stretch_controls(density, tuning, walker, work, sample[controls:], sample)
                    add_multiple(batches[own, batch], 1 / tilt(tuning, walker), sample)


@bare_kernel
def _stretch_controls(
    density: Density, tuning: Tuning, walker: Walker, work: Floats, rates: Floats, controls: Floats
) -> None:
    """h depends on no count, so the estimated throughputs can stand for free / s in dlog p."""
    demands, position = density.demands, walker.stretches
    chains, size = len(demands), len(position)
    for station in range(size):
        controls[station] = density.shapes[station] - position[station]
        work[0, station] = position[station] * density.scales[station]
    for chain in range(chains):
        for station in range(size):
            controls[station] += rates[chain] * demands[chain, station] * work[0, station]
    for station in range(size):
        inverse = tuning.loaded[station] / (position[station] + tuning.stretches[station])
        controls[size + station] = inverse * (controls[station] - position[station] * inverse)
    for chain in range(chains):
        inverse, total = 1 / (walker.spans[chain] + tuning.offsets[chain]), 0.0
        for station in range(size):
            share = demands[chain, station] * density.scales[station] * inverse
            total += share * (controls[station] - position[station] * share)
        controls[2 * size + chain], work[1, chain] = total, inverse
        if len(tuning.pairs):
            work[2, chain] = -math.log(inverse * tuning.cycles[chain])
    for index in range(len(tuning.pairs)):
        one, other = tuning.pairs[index, 0], tuning.pairs[index, 1]
        overlap = 0.0
        for station in range(size):
            shared = demands[one, station] * demands[other, station] * density.scales[station]
            overlap += shared * work[0, station]
        controls[2 * size + chains + index] = (
            work[2, one] * controls[2 * size + other]
            + work[2, other] * controls[2 * size + one]
            + 2 * overlap * work[1, one] * work[1, other]
        )


@bare_kernel
def _leave_one_out(
    density: Density,
    tuning: Tuning,
    walker: Walker,
    work: Floats,
    controls: Floats,
    estimates: Floats,
) -> None:
    demands, counts, fixed = density.demands, walker.counts, density.fixed
    chains, stations = demands.shape
    stays = estimates[chains + chains * stations : -1]
    adding, last, rates = work[0], work[1], work[2]
    for station in range(stations):
        present = walker.totals[station + 1]
        adding[station] = 0.0 if station == fixed else count_weight(density, station, present)
        last[station] = count_weight(density, station, max(present - 1, 0))
        stays[station] = adding[station]
        if station < len(walker.stretches):
            stays[station] += walker.stretches[station] * density.scales[station]
        for kind in range(_BY_COUNT):
            controls[kind * stations + station] = 0.0
    for chain in range(chains):
        cycle = density.think_times[chain]
        for station in range(stations):
            cycle += demands[chain, station] * stays[station]
        throughput = counts[chain, 0] / cycle if counts[chain, 0] else 0.0
        for station in range(stations):
            rates[station] = 0.0
            if counts[chain, station + 1] and station != fixed:
                without = cycle + demands[chain, station] * (last[station] - adding[station])
                rates[station] = counts[chain, station + 1] / without
                throughput += rates[station]
        estimates[chain], balance = throughput, 0.0
        for station in range(stations):
            demand, here = demands[chain, station], counts[chain, station + 1]
            returning = rates[station] * demand * last[station]
            joining = (throughput - rates[station]) * demand * adding[station]
            queued = throughput * demand * (stays[station] - adding[station]) + returning + joining
            estimates[chains + chain * stations + station] = here if station == fixed else queued
            if tuning.common[chain, station]:
                leaving = here - returning
                balance += joining - leaving
                controls[station] += joining - leaving
                if tuning.curved[station]:
                    offset = walker.totals[station + 1] - tuning.totals[station]
                    controls[stations + station] += joining * offset - leaving * (offset - 1)
                    controls[2 * stations + station] += (
                        joining * adding[station] - leaving * last[station]
                    )
        controls[_BY_COUNT * stations + chain] = balance
    for station in range(len(walker.stretches)):
        if tuning.loaded[station] and tuning.curved[station]:
            # Each kind of control keeps its mean, times any function of the other's variable.
            offset = walker.totals[station + 1] - tuning.totals[station]
            relative = walker.stretches[station] / tuning.stretches[station] - 1
            drift = density.shapes[station] - walker.stretches[station]
            for chain in range(chains):
                if counts[chain, 0]:
                    own = demands[chain, station] * density.scales[station] / walker.spans[chain]
                    drift += counts[chain, 0] * own * walker.stretches[station]
            controls[7 * stations + station] = drift
            controls[3 * stations + station] = drift * offset
            controls[4 * stations + station] = drift * adding[station]
            controls[5 * stations + station] = controls[station] * relative
            controls[6 * stations + station] = controls[2 * stations + station] * relative
    estimates[-1] = 1.0
    if fixed >= 0:
        work_in = present_in = 0.0
        for chain in range(chains):
            if tuning.swapping[chain]:
                work_in += estimates[chain] * demands[chain, fixed]
                present_in += counts[chain, fixed + 1]
        for chain in range(chains):
            if tuning.swapping[chain]:
                gained = estimates[chain] * demands[chain, fixed] * present_in
                controls[_BY_COUNT * stations + chains + chain] = (
                    gained - counts[chain, fixed + 1] * work_in
                )
