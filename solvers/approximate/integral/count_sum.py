"""A direct sum over the count of one station whose rates fall.

Its working and collapsed states are modes that local moves do not pass between. So each count k is
sampled by itself. Given k, the rest of the network sends the station work at some rate, and that
rate over rate(k + 1) is the probability of k + 1 over that of k.
"""

import numpy as np

from solvers.approximate.integral.ensemble import WALKERS, Ensemble, Jackknife
from solvers.approximate.integral.tuning import COMMON
from solvers.numerics.arrays import Floats, Integers

_SETTLING_SWEEPS = 6
_LOG_NEGLIGIBLE = -25.0


def sum_over_counts(ensemble: Ensemble, sweeps_per_batch: int, least: float) -> Jackknife:
    """From the fewest that the station can hold, past `least`, until the rest is negligible."""
    density, fixed = ensemble.density, ensemble.density.fixed
    demands = density.demands[:, fixed]
    weights = density.weights[density.starts[fixed] : density.starts[fixed + 1]]
    most, present = (
        density.populations[demands > 0].sum(),
        int(ensemble.counts[0, :, fixed + 1].sum()),
    )
    sums, unmixed = _WeightedSums(), 0.0
    log_weight = np.zeros(WALKERS + 1)
    found = ensemble.measure(sweeps_per_batch)
    while True:
        unmixed = max(unmixed, found.unmixed)
        found.stretch[:, fixed] = weights[min(present, len(weights) - 1)]
        if present == most:
            sums.add(log_weight, found)
            break
        work, outside = (
            found.throughput * demands,
            density.populations - ensemble.typical.counts[:, fixed],
        )
        # A chain that is hardly ever elsewhere shows its flow by its share of the next count.
        seen = (demands > 0) & (outside >= min(COMMON, outside[demands > 0].max()))
        _admit_one(ensemble, np.maximum(work[0], 0))
        ensemble.warm_up(_SETTLING_SWEEPS)
        following = ensemble.measure(sweeps_per_batch)
        shares = following.queue_length[:, :, fixed] / (present + 1)
        flow = (work[:, seen].sum(axis=1) / (1 - shares[:, ~seen].sum(axis=1)))[:, None]
        unseen = (demands > 0) & ~seen
        found.throughput[:, unseen] = flow * shares[:, unseen] / demands[unseen]
        following.queue_length[:, seen, fixed] = (present + 1) * work[:, seen] / flow
        sums.add(log_weight, found)
        with np.errstate(invalid="ignore", divide="ignore"):
            step = np.log(flow[:, 0] * weights[present] / (present + 1))
        log_weight, found, present = log_weight + step, following, present + 1
        if not np.isfinite(step).all():
            unmixed = np.inf
            break
        if present > least and step[0] < 0 and log_weight[0] < sums.top[0] + _LOG_NEGLIGIBLE:
            break
    throughput, lengths, stretch = sums.means()
    # Every chain keeps all of its customers.
    kept = density.populations / (throughput * density.think_times + lengths.sum(axis=2))
    return Jackknife(throughput * kept, lengths * kept[..., None], stretch, unmixed)


def _admit_one(ensemble: Ensemble, work: Floats) -> None:
    """Each walker moves one customer to the station, about as the flow would."""
    counts, random, place = ensemble.counts, ensemble.random, ensemble.density.fixed + 1
    elsewhere = counts.astype(np.float64)
    elsewhere[:, :, place] = 0
    visits = ensemble.density.demands[:, place - 1] > 0
    chances = (work + 1e-9 * work.max() + 1e-300) * visits * elsewhere.any(axis=2)
    walkers = np.arange(WALKERS)

    def draw(weights: Floats) -> Integers:
        cumulative = np.cumsum(weights / weights.max(axis=1, keepdims=True), axis=1)
        return (cumulative <= random.random((WALKERS, 1)) * cumulative[:, -1:]).sum(axis=1)

    chains = draw(chances)
    counts[walkers, chains, draw(elsewhere[walkers, chains])] -= 1
    counts[walkers, chains, place] += 1


class _WeightedSums:
    """Running sums, each variant's kept relative to its largest weight so far."""

    def __init__(self) -> None:
        self.top = np.full(WALKERS + 1, -np.inf)
        self.sums: list[Floats] = []

    def add(self, log_weight: Floats, found: Jackknife) -> None:
        top = np.maximum(self.top, log_weight)
        parts = [found.throughput, found.queue_length, found.stretch, np.ones(WALKERS + 1)]
        terms = [part.T * np.exp(log_weight - top) for part in parts]
        kept = np.exp(self.top - top)
        self.sums = (
            [a * kept + b for a, b in zip(self.sums, terms, strict=True)] if self.sums else terms
        )
        self.top = top

    def means(self) -> list[Floats]:
        return [(each / self.sums[-1]).T for each in self.sums[:-1]]
