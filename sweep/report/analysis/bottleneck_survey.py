"""The bottlenecks of a whole store, summed slab by slab."""

import math
import tempfile
from typing import Any

import numpy as np

from sweep.plan.blocks import slabs
from sweep.report.analysis import asymptotes
from sweep.report.analysis.bottlenecks import Candidates, saturated
from sweep.report.analysis.slab import Slab
from sweep.report.results import Results

_POINTS_IN_MEMORY = 2**24
_MOST_MOVES = 5
_TIED = -2


class BottleneckSurvey:
    def __init__(self, results: Results, candidates: Candidates, threshold: float) -> None:
        self.results, self.candidates, self.threshold = results, candidates, threshold
        count = len(candidates.names)
        self.leads, self.ties, self.saturated, self.seconds = np.zeros((4, count), dtype=np.int64)
        self.peaks = np.zeros(count)
        self.points = self.tied_points = self.saturated_points = 0
        self.headroom, self.knee = [np.inf, -np.inf], [np.inf, -np.inf]
        self.study = results.study
        self.has_limit = asymptotes.has_limit_analysis(self.study)
        # Each point's bottleneck, for finding moves between slabs. A large grid's goes to disk.
        shape = results.shape or (1,)
        self.codes: Any
        if math.prod(shape) <= _POINTS_IN_MEMORY:
            self.codes = np.zeros(shape, dtype=np.int32)
        else:
            with tempfile.TemporaryFile() as file:
                kind = np.int8 if count < 2**7 else np.int32
                self.codes = np.memmap(file, kind, "w+", shape=shape)

    def add(self, slab: Slab) -> None:
        if slab.loads is None or slab.ranking is None or not self.candidates.names:
            return
        count, ranking = len(self.candidates.names), slab.ranking
        loads, tied = slab.loads.reshape(-1, count), ranking.tied.reshape(-1, count)
        is_tie = tied.any(axis=1)
        busiest, full = np.ravel(ranking.busiest), saturated(loads, self.threshold)
        self.codes[slab.box] = np.where(is_tie, _TIED, busiest).reshape(np.shape(ranking.busiest))
        self.points += int((busiest >= 0).sum())
        self.tied_points += int(is_tie.sum())
        self.saturated_points += int(full.any(axis=1).sum())
        self.leads += np.bincount(busiest[~is_tie] + 1, minlength=count + 1)[1:]
        self.seconds += np.bincount(np.ravel(ranking.runner_up) + 1, minlength=count + 1)[1:]
        self.ties += tied.sum(axis=0)
        self.saturated += full.sum(axis=0)
        self.peaks = np.fmax(self.peaks, np.fmax.reduce(loads, axis=0))
        _widen(self.headroom, np.ravel(ranking.headroom)[full.any(axis=1)])
        if self.has_limit:
            names = asymptotes.swept_parameters(self.study, self.results.description)
            values = {name: self.results.coordinate(name, slab.box) for name in names}
            populations = self.results.coordinate("chain_population", slab.box)
            _widen(
                self.knee,
                asymptotes.knees(*asymptotes.unloaded_at(self.study, values), populations),
            )

    def summary(self) -> dict[str, Any]:
        order = np.lexsort((-self.peaks, -(self.leads + self.ties)))
        return {
            "solver": self.results.solvers[self.results.main_solver],
            "threshold": self.threshold,
            "points": self.points,
            "tied_points": self.tied_points,
            "saturated_points": self.saturated_points,
            "stations": [
                {
                    "station": self.candidates.names[own],
                    "bottleneck_points": int(self.leads[own]),
                    "tied_points": int(self.ties[own]),
                    "runner_up_points": int(self.seconds[own]),
                    "saturated_points": int(self.saturated[own]),
                    "peak_utilization": float(self.peaks[own]),
                }
                for own in order
            ],
            "headroom_when_saturated": self.headroom if np.isfinite(self.headroom[0]) else None,
            "knee_population": self.knee if np.isfinite(self.knee[0]) else None,
            "moves": {axis: self._moves(i) for i, axis in enumerate(self.results.axes)}
            if self.points
            else {},
        }

    def _moves(self, axis: int) -> list[dict[str, Any]]:
        """Changes of bottleneck along the axis. A tie between two leaders is passed over."""
        shape, count = self.results.shape, len(self.candidates.names)
        line = tuple(size if other == axis else 1 for other, size in enumerate(shape))
        found: dict[int, list[int]] = {}
        for box in slabs(shape, line, 2**20):
            codes = np.moveaxis(np.asarray(self.codes[box]), axis, -1).reshape(-1, shape[axis])
            last = np.maximum.accumulate(
                np.where(codes == _TIED, 0, np.arange(shape[axis])), axis=1
            )
            before, after = np.take_along_axis(codes, last, axis=1)[:, :-1], codes[:, 1:]
            rows, steps = np.nonzero((before != after) & (before >= 0) & (after >= 0))
            pairs = before[rows, steps].astype(np.int64) * count + after[rows, steps]
            for pair in np.unique(pairs).tolist():
                own = steps[pairs == pair] + 1
                times, first, final = found.get(pair, [0, shape[axis], 0])
                found[pair] = [
                    times + len(own),
                    min(first, int(own.min())),
                    max(final, int(own.max())),
                ]
        name = self.results.axes[axis]
        return [
            {
                "from": self.candidates.names[pair // count],
                "to": self.candidates.names[pair % count],
                "times": times,
                "earliest": self.results.label(name, first),
                "latest": self.results.label(name, final),
            }
            for pair, (times, first, final) in sorted(found.items(), key=lambda item: -item[1][0])[
                :_MOST_MOVES
            ]
        ]


def _widen(extent: list[float], values: Any) -> None:
    finite = np.ravel(values)[np.isfinite(np.ravel(values))]
    if len(finite):
        extent[:] = min(extent[0], float(finite.min())), max(extent[1], float(finite.max()))
