"""A station's slack: the share of its speed that more customers could still bring out.

With n present it is 1 - rate(n) / the largest rate at n or beyond. Saturation is 1 less its mean.
It vanishes after the rates' last rise, so only the first counts' probabilities are needed.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from solvers.networks.batch import Batch
from solvers.networks.top_rates import is_unbounded, reach, top_rates
from solvers.numerics.arrays import Floats
from solvers.reductions.rates import convergent_table, effective_rates
from solvers.reductions.replicas import joint_rates

_ALL = 1 - 1e-13


@dataclass(frozen=True)
class Slack:
    rates: Floats
    """(L, n): one replica's, up to their last rise."""
    beyond: Floats
    """(L, 1): the largest rate after those."""
    reach: Floats
    """(L, 1 or P)"""

    @classmethod
    def of(cls, batch: Batch, station: int, open_rates: Floats, most: int) -> "Slack":
        """`open_rates` (L, chain) are those of the Poisson streams, beside `most` customers."""
        curve, own = batch.rates[station], reach(batch, station)
        if curve.length or np.isfinite(own).all():
            rates = curve.table(curve.length or int(own.max()))
            beyond = np.zeros(len(rates))
        else:
            load = (open_rates * batch.demands[:, :, station]).sum(axis=1)
            count = convergent_table(curve, load / batch.replicas[:, station], max(most, 1))[0]
            rates = curve.table(max(count.shape[1], int(own[np.isfinite(own)].max(initial=1))))
            beyond = np.fmax.reduce(curve.beyond(rates.shape[1]), axis=1)
            beyond = np.where(is_unbounded(curve), np.inf, beyond)
        if (beyond <= rates[:, -1]).all():
            rises = np.flatnonzero((np.diff(rates) > 0).any(axis=0))
            rates, beyond = rates[:, : rises.max(initial=-1) + 2], np.zeros(len(rates))
        return cls(rates, beyond[:, None], own)

    def at(self, present: int) -> Floats:
        """(L, 1 or P). Past the table it stays as it is."""
        if not present:
            return np.ones_like(self.reach)
        later = self.rates[:, min(present, self.rates.shape[1]) - 1 :]
        within = np.clip(self.reach - present, 0, later.shape[1] - 1).astype(np.int64)
        top = np.take_along_axis(np.fmax.accumulate(later, axis=1), within, axis=1)
        return 1 - later[:, :1] / np.where(np.isinf(self.reach), np.fmax(top, self.beyond), top)

    def mean(self, chances: Iterable[Floats]) -> Floats:
        """(L, P), given the probabilities of 0, 1, ... present."""
        total = covered = np.zeros(())
        for present, chance in enumerate(chances):
            total, covered = total + chance * self.at(present), covered + chance
            if present >= self.rates.shape[1] or (covered > _ALL).all():
                break
        return total + np.maximum(1 - covered, 0) * self.at(self.rates.shape[1])


def saturation_gains(point: Batch, station: int, most: int) -> Floats:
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
