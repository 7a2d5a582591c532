"""What solving by structure costs."""

from dataclasses import dataclass

import numpy as np

from solvers.exact.designs.sums import LANES
from solvers.exact.downset import Extent
from solvers.networks.batch import Batch


@dataclass(frozen=True)
class DesignCost:
    """Seconds, summed over a batch's population vectors."""

    per_group: float
    per_variant: float
    """For each variant of the inner station within a group."""
    per_loading: float
    memory: float

    @classmethod
    def of(cls, batch: Batch, seconds_per_vector: float, *, has_inner: bool) -> "DesignCost":
        """`seconds_per_vector` is that of a pass over the stations that are not tabulated."""
        extent, chains = Extent.of_each(batch.populations[0]), batch.chain_count
        counts, means = extent.total + 1, chains * (batch.station_count + 1)
        inner, adding = counts if has_inner else 1.0, 0.5e-9 * (means / LANES + 2)
        solving = seconds_per_vector + 1.2e-8 * means
        terms = (inner + 1) / 2 * (4e-9 * extent.chains + 5e-9 + adding)
        with np.errstate(over="ignore"):
            held = 8 * (means + 2 * LANES) * (4 * extent.vectors + counts * inner)
            return cls(
                float(np.sum(1.5e-3 + extent.vectors * (solving + terms))),
                float(np.sum(counts * (inner + 1) / 2 * (4e-9 + adding) + 3e-8 * counts)),
                float(np.sum(counts * (1.4e-8 + adding) + 5e-8 * means)),
                float(np.max(held + 32 * extent.rows * inner)),
            )

    def seconds(self, groups: float, variants: float, loadings: float) -> float:
        return groups * self.per_group + variants * self.per_variant + loadings * self.per_loading
