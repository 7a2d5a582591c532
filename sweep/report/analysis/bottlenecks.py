"""Which station limits each point."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from solvers.numerics.arrays import AnyArray, Flags, Floats
from sweep.bad_input import BadInputError
from sweep.report.analysis.asymptotes import knee_population
from sweep.store.dataset import Description

THRESHOLD = 0.95
# Utilizations this close, relatively, are equal to the accuracy of the exact solvers.
_TIE = 1e-9


class Ranking(NamedTuple):
    """Indices are of `Candidates.names`, and -1 where there is none."""

    busiest: AnyArray
    utilization: Floats
    runner_up: AnyArray
    headroom: Floats
    tied: Flags
    """(..., candidate): those that share the lead with another."""


@dataclass(frozen=True)
class Candidates:
    """What can be a bottleneck: each queueing station, and each pool as one."""

    names: list[str]
    members: list[list[int]]
    of_station: list[int]
    """Each station's candidate; -1 for a delay."""

    @classmethod
    def of(cls, stations: Sequence[str], description: Description) -> "Candidates":
        pooled = {name: "+".join(pool) for pool in description.pools for name in pool}
        groups: dict[tuple[str, bool], list[int]] = {}
        for index, name in enumerate(stations):
            if name not in description.delay_stations:
                groups.setdefault((pooled.get(name, name), name in pooled), []).append(index)
        owner = {index: own for own, members in enumerate(groups.values()) for index in members}
        of_station = [owner.get(index, -1) for index in range(len(stations))]
        return cls([name for name, _ in groups], list(groups.values()), of_station)

    def loads(self, utilization: Floats) -> Floats:
        """(..., candidate), from (..., chain, station)."""
        by_station = np.einsum("...rm->...m", utilization)
        loads = by_station[..., [members[0] for members in self.members]]
        for own, members in enumerate(self.members):
            if len(members) > 1:
                loads[..., own] = by_station[..., members].sum(axis=-1)
        return loads


def saturated(loads: Floats, threshold: float) -> Flags:
    """A station that is always busy may come out a rounding error short of 1."""
    return loads >= threshold * (1 - _TIE)


def rank(loads: Floats) -> Ranking:
    """A tie goes to the earlier station, with the later as its runner-up."""
    # The added column is the "none" that wins where nothing is loaded or known.
    padded = np.concatenate([np.full((*loads.shape[:-1], 1), 0.0), np.nan_to_num(loads)], axis=-1)
    top = padded.max(axis=-1, keepdims=True)
    leading = padded >= top * (1 - _TIE)
    busiest = leading.argmax(axis=-1)
    np.put_along_axis(padded, busiest[..., None], 0, axis=-1)
    second = padded.max(axis=-1, keepdims=True)
    runner_up = (padded >= second * (1 - _TIE)).argmax(axis=-1)
    return Ranking(
        busiest - 1,
        np.where(np.isnan(loads).any(axis=-1), np.nan, top[..., 0]),
        runner_up - 1,
        np.where(runner_up > 0, 1 - second[..., 0], np.nan),
        leading[..., 1:] & (top > 0) & (second >= top * (1 - _TIE)),
    )


def bottlenecks(
    dataset: xr.Dataset, *, threshold: float = THRESHOLD, along: str | None = None
) -> xr.Dataset:
    """The bottlenecks of a store's Dataset, by solver and axes. Lazy if the Dataset is.

    A pool counts as one station, named like "s1+s2". A delay is never a bottleneck. Names are ""
    where no station is loaded or the point is not `ok`.

    Returns
    -------
    bottleneck, bottleneck_utilization
        The most utilized queueing station; the first, if several are tied.
    tied, saturated
        By station: whether it shares the lead, and whether it is utilized to `threshold` or more.
    runner_up, headroom
        The next station, and 1 minus its utilization.
    knee_population
        The total population, at the point's mix, at which a station would saturate if nobody
        ever queued.
    moves
        With `along`, the name of an axis: whether the bottleneck differs from the one before.
    """
    if "utilization" not in dataset or not {"chain", "station"} <= set(dataset.dims):
        raise BadInputError("bottlenecks need utilization, with its chain and station dimensions")
    if not 0 < threshold <= 1:
        raise BadInputError(f"the threshold is a utilization from 0 to 1, but is {threshold}")
    candidates = Candidates.of(dataset["station"].values.tolist(), Description.of(dataset.attrs))
    names = np.array([*candidates.names, ""], dtype=object)

    def find(utilization: Floats) -> tuple[AnyArray, ...]:
        loads = candidates.loads(utilization)
        ranking = rank(loads)

        def by_station(flags: Flags) -> Flags:
            return np.pad(flags, [(0, 0)] * (flags.ndim - 1) + [(0, 1)])[..., candidates.of_station]

        return (
            np.asarray(names[ranking.busiest], dtype=object),
            by_station(saturated(loads, threshold)),
            by_station(ranking.tied),
            ranking.utilization,
            np.asarray(names[ranking.runner_up], dtype=object),
            ranking.headroom,
        )

    found = xr.apply_ufunc(
        find,
        dataset["utilization"],
        input_core_dims=[["chain", "station"]],
        output_core_dims=[[], ["station"], ["station"], [], [], []],
        dask="parallelized",
        output_dtypes=[object, bool, bool, float, object, float],
        dask_gufunc_kwargs={"allow_rechunk": True},
        keep_attrs=False,
    )
    variables = (
        "bottleneck",
        "saturated",
        "tied",
        "bottleneck_utilization",
        "runner_up",
        "headroom",
    )
    result = xr.Dataset(dict(zip(variables, found, strict=True)), attrs={"threshold": threshold})
    result["knee_population"] = knee_population(dataset)
    if along is not None:
        if along not in result["bottleneck"].dims:
            raise BadInputError(
                f"there is no axis {along!r}; choose from {', '.join(map(str, found[0].dims))}"
            )
        now = result["bottleneck"]
        before = now.variable.isel({along: np.maximum(np.arange(now.sizes[along]) - 1, 0)})
        result["moves"] = (now != before) & (now != "") & (before != "")
    return result
