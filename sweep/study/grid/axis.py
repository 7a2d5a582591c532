"""One dimension of a study's grid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from solvers.numerics.arrays import AnyArray, Integers

# For each axis, in the study's order: which of its values.
Selection = Sequence[slice | Integers]


@dataclass(frozen=True, eq=False)
class Axis:
    """One dimension of the grid. The `opened` axis is none: it becomes solver labels."""

    name: str
    labels: AnyArray
    """(size,): the store's coordinate. Values; 0, 1, ... for `mix` and samples; names of cases."""
    settings: Mapping[str, AnyArray]
    """What each position sets: (size,) by parameter name, or `population`; or under `mix`,
    (size, chain) whole-number weights, 0 for open chains."""

    @property
    def size(self) -> int:
        return len(self.labels)
