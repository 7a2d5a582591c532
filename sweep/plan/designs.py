"""What a block costs if its axes change only the speeds of a few stations."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from solvers.exact.cheapest import design_cost
from solvers.exact.designs.cost import DesignCost
from solvers.exact.designs.structure import changing
from solvers.networks.batch import Batch, Flattening
from solvers.reductions.pools import merge_pools
from sweep.study.grid.sampling import spread
from sweep.study.study import Study

_PROBED_VALUES = 4


@dataclass(frozen=True)
class Designs:
    cost: DesignCost
    """Over `vectors` population vectors."""
    vectors: int
    grouping: frozenset[int]
    """The axes that change some station that is not tabulated."""
    inner: frozenset[int]
    """Those that change the tabulated station with the fewer variants."""
    shared: tuple[bool, ...]

    @classmethod
    def of(cls, study: Study, shared: tuple[bool, ...], sample: Batch) -> "Designs | None":
        axes_by_station: dict[int, set[int]] = {}
        grouping, turning = set(), set()
        for axis in (i for i, own in enumerate(shared) if not own and study.shape[i] > 1):
            selection = [np.array([size - 1]) for size in study.shape]
            selection[axis] = spread([study.shape[axis]], _PROBED_VALUES)[0]
            network = study.network(selection)
            batch = merge_pools(Flattening.of(network).flatten(network))
            grouping |= {axis} if len(batch.populations) > 1 else set()
            for each in changing(batch):
                axes_by_station.setdefault(each.station, set()).add(axis)
                turning |= {each.station} if each.scales is None else set()
        able = sorted(
            axes_by_station.keys() - turning,
            key=lambda station: (
                -math.prod(study.shape[i] for i in axes_by_station[station]),
                station,
            ),
        )[:2]
        grouping = grouping.union(*(own for m, own in axes_by_station.items() if m not in able))
        cost = design_cost(merge_pools(sample), study.request, able) if able else None
        if cost is None or cost.memory > study.request.budget.memory:
            return None
        inner = axes_by_station[able[1]] if len(able) > 1 else set()
        return cls(cost, sample.shape[1], frozenset(grouping), frozenset(inner | grouping), shared)

    def block_seconds(self, chunk: Sequence[int]) -> float:
        groups, variants = (math.prod(chunk[i] for i in own) for own in (self.grouping, self.inner))
        vectors = math.prod(size for size, own in zip(chunk, self.shared, strict=True) if own)
        return (
            self.cost.seconds(groups, variants, math.prod(chunk) / vectors) * vectors / self.vectors
        )
