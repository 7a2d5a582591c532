"""What can be a bottleneck: each queueing station, and each pool as one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from solvers.numerics.arrays import AnyArray, Floats


class Structure(Protocol):
    @property
    def pools(self) -> list[list[str]]: ...

    @property
    def delay_stations(self) -> list[str]: ...


@dataclass(frozen=True)
class Candidates:
    names: list[str]
    members: list[list[int]]
    of_station: list[int]
    """Each station's candidate; -1 for a delay."""

    @classmethod
    def of(cls, stations: Sequence[str], structure: Structure) -> "Candidates":
        pooled = {name: "+".join(pool) for pool in structure.pools for name in pool}
        groups: dict[tuple[str, bool], list[int]] = {}
        for index, name in enumerate(stations):
            if name not in structure.delay_stations:
                groups.setdefault((pooled.get(name, name), name in pooled), []).append(index)
        owner = {index: own for own, members in enumerate(groups.values()) for index in members}
        of_station = [owner.get(index, -1) for index in range(len(stations))]
        return cls([name for name, _ in groups], list(groups.values()), of_station)

    def loads(self, utilization: Floats) -> Floats:
        """(..., candidate), from (..., chain, station)."""
        return self.totals(np.einsum("...rm->...m", utilization))

    def totals(self, by_station: Floats) -> Floats:
        """(..., candidate), from (..., station)."""
        totals = by_station[..., [members[0] for members in self.members]]
        for own, members in enumerate(self.members):
            if len(members) > 1:
                totals[..., own] = by_station[..., members].sum(axis=-1)
        return totals

    def by_station(self, values: AnyArray) -> AnyArray:
        """(..., station), from (..., candidate); 0 at a delay."""
        return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, 1)])[..., self.of_station]
