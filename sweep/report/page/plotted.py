"""The values that a report's page plots: the whole grid if it is small, else an even part of it."""

import base64
import math
from typing import Any

import numpy as np

from solvers.numerics.arrays import AnyArray
from sweep.report.analysis import asymptotes
from sweep.report.analysis.bottlenecks import Candidates, saturated
from sweep.report.analysis.sectors import map_sectors
from sweep.report.analysis.slab import Slab
from sweep.report.results import Results
from sweep.study.study import Study

_MOST_VALUES = 1_300_000
_MOST_AXIS_VALUES = 400
_MOST_SECTOR_LOADINGS = 400
# Up to here values keep every bit; beyond, seven digits, which is more than a plot shows.
_FULL_PRECISION_VALUES = 200_000
# The map's axes are thinned last.
_FAVOUR = {"mix": 24, "population": 8}


class Plotted:
    def __init__(
        self, results: Results, candidates: Candidates, study: Study, threshold: float
    ) -> None:
        self.results, self.candidates, self.study = results, candidates, study
        self.threshold = threshold
        self.arrays: dict[tuple[int | None, str], AnyArray] = {}
        self.has_sectors = (
            "mix" in results.axes
            and len(results.closed) in (2, 3)
            and asymptotes.has_limit_analysis(study)
        )
        by_chain = sum(results.dataset[name].dims[-1:] == ("chain",) for name in results.dataset)
        per_point = (
            len(results.solvers) * (by_chain * len(results.chains) + 7) + len(candidates.names) + 3
        )
        counts = [
            min(size, _MOST_AXIS_VALUES * (3 if a == "mix" else 1))
            for a, size in zip(results.axes, results.shape, strict=True)
        ]
        self._thin(counts, range(len(counts)), _MOST_VALUES / per_point)
        if self.has_sectors:
            used = [
                i
                for i, axis in enumerate(results.axes)
                if study.model.names & set(results.description.axes[axis])
            ]
            self._thin(counts, used, _MOST_SECTOR_LOADINGS)
        self.selection = [
            np.linspace(0, size - 1, count).round().astype(np.int64)
            for size, count in zip(results.shape, counts, strict=True)
        ]

    def _thin(self, counts: list[int], axes: Any, most: float) -> None:
        while math.prod(counts[i] for i in axes) > max(most, 1):
            longest = max(
                axes,
                key=lambda i: (
                    counts[i] > 2,
                    counts[i] > 1,
                    counts[i] / _FAVOUR.get(self.results.axes[i], 1),
                ),
            )
            counts[longest] -= max(counts[longest] // 8, 1)

    def add(self, slab: Slab) -> None:
        inside = [
            (own >= part.start) & (own < part.stop)
            for own, part in zip(self.selection, slab.box, strict=True)
        ]
        if not all(each.any() for each in inside):
            return
        target = np.ix_(*map(np.flatnonzero, inside))
        source = np.ix_(
            *(
                own[kept] - part.start
                for own, kept, part in zip(self.selection, inside, slab.box, strict=True)
            )
        )
        found: dict[tuple[int | None, str], Any] = {
            (solver, name): values
            for solver, own in enumerate(slab.by_solver)
            for name, values in own.items()
        }
        if slab.ranking and slab.loads is not None:
            # Rounded loads could not tell the leader from a station that is nearly as busy.
            found[None, "loads"], found[None, "busiest"] = slab.loads, slab.ranking.busiest
            found[None, "tie"] = slab.ranking.tied.any(axis=-1)
            found[None, "saturated"] = saturated(slab.loads, self.threshold).any(axis=-1)
        for key, values in found.items():
            shape = (*map(len, self.selection), *np.shape(values)[len(self.selection) :])
            self.arrays.setdefault(key, np.full(shape, np.nan))[target] = np.asarray(values)[source]

    def data(self) -> dict[str, Any]:
        results = self.results
        kept = {
            key: a for key, a in self.arrays.items() if key[1] != "method" and not np.isnan(a).all()
        }
        exact = sum(each.size for each in kept.values()) <= _FULL_PRECISION_VALUES
        axes = []
        for axis, size, own in zip(results.axes, results.shape, self.selection, strict=True):
            values = results.dataset[axis].values[own]
            default = results.description.parameters.get(axis)
            numeric = values.dtype.kind in "if"
            axes.append(
                {
                    "name": axis,
                    "size": size,
                    "labels": [results.label(axis, position) for position in own],
                    "values": values.tolist() if numeric else None,
                    "start": int(abs(values - default).argmin())
                    if numeric and default is not None
                    else len(own) // 2,
                }
            )
        mix = self.selection[results.axes.index("mix")] if "mix" in results.axes else None
        return {
            "axes": axes,
            "chains": results.chains,
            "closed": results.closed,
            "candidates": self.candidates.names,
            "main": results.main_solver,
            "shares": None
            if mix is None
            else results.dataset["share"].values[mix][:, results.closed].tolist(),
            "sectors": map_sectors(results, self.candidates, self.study, self.selection)
            if self.has_sectors
            else None,
            "arrays": {
                f"{'' if solver is None else solver}/{name}": _encoded(a, exact)
                for (solver, name), a in kept.items()
            },
        }


def _encoded(values: AnyArray, exact: bool) -> dict[str, Any]:
    sizes = abs(values[np.isfinite(values) & (values != 0)])
    width = 8 if exact or (len(sizes) and sizes.max() > 1e38) else 4
    return {
        "width": width,
        "data": base64.b64encode(values.astype(f"<f{width}").tobytes()).decode(),
    }
