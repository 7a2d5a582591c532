"""One network, sampled until its margins meet the tolerances or its budget is spent."""

from dataclasses import dataclass

import numpy as np

from solvers.approximate.cavity.rounds import Problem
from solvers.approximate.integral.approach import choose_approach
from solvers.approximate.integral.count_sum import sum_over_counts
from solvers.approximate.integral.density import Density, make_density
from solvers.approximate.integral.ensemble import WALKERS, Ensemble, Jackknife, standard_errors
from solvers.approximate.integral.options import IntegralOptions
from solvers.numerics.arrays import Floats

# Student's 97.5% point at 31 degrees of freedom, widened because a run stops when its spread looks
# small. benchmarks/large.py measures how many truths the margins cover.
_STANDARD_ERRORS = 2.04 * 1.25
# A margin of this share of the tolerance puts the tolerance five standard errors out.
_MARGIN_SHARE = 0.5
# No margin is less than this share of its tolerance: events too rare to be seen lie below it.
_LEAST_SHARE = 1e-3
_WARM_UP = 12
_MOST_GROWTH = 8
LEAST_SECONDS = 0.03
# Sweeps in a batch, if a station's count must pass a shallow trough without help.
_CROSSING_SWEEPS = 64


@dataclass(frozen=True)
class Integrated:
    """By the problem's chains and stations."""

    throughput: Floats
    queue_length: Floats
    stretch: Floats
    throughput_margin: Floats
    response_time_margin: Floats
    stretch_margin: Floats


def integrate(
    problem: Problem, options: IntegralOptions, seconds: float, *, has_open: bool
) -> Integrated | None:
    approach = choose_approach(problem, _LEAST_SHARE * options.tolerance)
    if approach is None:
        return None
    start, is_delay = approach.start, np.isfinite(approach.delays)
    demands = problem.demands * problem.replicas
    queueing = start.stretch / problem.slowness.min(axis=1)
    stations = np.lexsort((queueing, problem.falls))
    stations = stations[~is_delay[stations]]
    think_times = problem.think_times + (demands * np.nan_to_num(approach.delays)).sum(axis=1)
    density = make_density(problem, stations, think_times, approach.summed)
    loads = (start.throughput[:, None] * demands).sum(axis=0)

    def begin() -> Ensemble:
        ensemble = Ensemble(
            density, start.queue_length[:, stations], loads[stations], int(options.seed)
        )
        for _ in range(6 if density.fixed >= 0 else 2):
            ensemble.warm_up(_WARM_UP)
        return ensemble

    ensemble, affordable = begin(), seconds / _seconds_per_sweep(density)
    # Few samples understate a skewed error, and in a small network more cost next to nothing.
    ample = min(LEAST_SECONDS, seconds / 4) / _seconds_per_sweep(density) / WALKERS
    length = 1 if density.fixed >= 0 else max(int(ample / ensemble.batch_count), 2)
    length = max(length, _CROSSING_SWEEPS * approach.is_rough)
    strata = max(approach.least, 1)
    while length * ensemble.batch_count * WALKERS * strata <= affordable:
        before = ensemble.sweeps
        if density.fixed >= 0:
            found = sum_over_counts(ensemble, length, approach.least)
        else:
            found = ensemble.measure(length)
        stretch = np.tile(approach.delays, (WALKERS + 1, 1))
        stretch[:, stations] = found.stretch
        lengths = found.throughput[..., None] * demands * stretch[:, None]
        lengths[:, :, stations] = found.queue_length
        whole = Jackknife(found.throughput, lengths, stretch, found.unmixed)
        result, excess = _judge(problem, whole, options, approach.unreached, has_open=has_open)
        if excess <= 1 and found.unmixed <= 1:
            return result
        spent = ensemble.sweeps - before
        affordable -= spent
        # The control variates improve as the batches grow, so the first guess is too gloomy.
        if not excess**2 * spent < (30 if before < spent else 3) * affordable:
            return None
        growth = min(max(1.3 * excess**2, 2 * found.unmixed, 2), _MOST_GROWTH, affordable / spent)
        length = max(int(length * growth), length + 1)
        ensemble = begin() if density.fixed >= 0 else ensemble
    return None


def _judge(
    problem: Problem,
    found: Jackknife,
    options: IntegralOptions,
    unreached: float,
    *,
    has_open: bool,
) -> tuple[Integrated, float]:
    """The result, and its largest margin over what is allowed."""

    def margin(variants: Floats, tolerance: float) -> Floats:
        floor = (_LEAST_SHARE * tolerance + unreached) * abs(variants[0])
        return _STANDARD_ERRORS * standard_errors(variants) + floor

    throughput, lengths, stretch = found.throughput[0], found.queue_length[0], found.stretch[0]
    times = found.queue_length.sum(axis=2) / found.throughput
    rate_margin, time_margin = (
        margin(found.throughput, options.tolerance),
        margin(times, options.time_tolerance),
    )
    stretch_margin = margin(found.stretch, options.time_tolerance)
    # The estimate stays as it is. If it overloads a station, its margin was too narrow.
    tops = np.array(
        [1 / row[:n].min() for row, n in zip(problem.slowness, problem.lengths, strict=True)]
    )
    overload = (throughput[:, None] * problem.demands).sum(axis=0) - tops
    widening = max((overload / (rate_margin[:, None] * problem.demands).sum(axis=0)).max(), 1)
    rate_margin, time_margin = widening * rate_margin, widening * time_margin

    scale = np.maximum(lengths, problem.populations[:, None] / 100)
    excesses = [
        rate_margin / (_MARGIN_SHARE * options.tolerance * abs(throughput)),
        time_margin / (_MARGIN_SHARE * options.time_tolerance * abs(times[0])),
        has_open * stretch_margin / (_MARGIN_SHARE * options.time_tolerance * abs(stretch)),
        margin(found.queue_length, 0) / (options.length_tolerance * scale),
    ]
    result = Integrated(
        throughput, np.maximum(lengths, 0), stretch, rate_margin, time_margin, stretch_margin
    )
    return result, float(np.max([each.max() for each in excesses]))


def seconds_per_sweep(
    chains: Floats | int, stations: Floats | int, counted: Floats | int
) -> Floats:
    """`counted` is how many pairs of a chain and a station have counts."""
    return np.asarray(5e-7 + stations * (1.2e-7 + 2e-8 * chains + 2e-9 * stations) + 9e-8 * counted)


def _seconds_per_sweep(density: Density) -> float:
    counted = (density.demands > 0) & (density.weights[density.starts[:-1]] > 0)
    return float(seconds_per_sweep(len(counted), counted.shape[1], int(counted.sum())))
