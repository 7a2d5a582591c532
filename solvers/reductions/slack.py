"""A station's slack: the share of its speed that more customers could still bring out.

With n present it is 1 - rate(n) / the largest rate at n or beyond. Saturation is 1 less its mean.
It vanishes after the rates' last rise, so only the first counts' probabilities are needed.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from solvers.networks.batch import Batch
from solvers.networks.top_rates import is_unbounded, reach
from solvers.numerics.arrays import Floats
from solvers.reductions.rates import convergent_table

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
