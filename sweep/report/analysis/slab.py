"""What a report needs at each point of one slab, read or derived once."""

from dataclasses import dataclass, field

import numpy as np

from solvers import Status, registry
from solvers.contract.derived import lacking_measures
from solvers.contract.measures import MEASURES
from solvers.numerics.arrays import AnyArray, Flags, Floats
from sweep.report.analysis import errors
from sweep.report.analysis.bottlenecks import Candidates, Ranking, rank
from sweep.report.results import Box, Results

_BY_CHAIN = (
    "throughput",
    "response_time",
    "throughput_lower",
    "throughput_upper",
    "loss_probability",
)
_OPTIONAL = [name for name, each in MEASURES.items() if each.on_request and not each.follows]
_COMPARED = {
    "throughput": (errors.throughput_error, "unresolved"),
    "response_time": (errors.response_time_error, "response_time_unresolved"),
}


@dataclass
class Slab:
    box: Box
    by_solver: list[dict[str, AnyArray]] = field(default_factory=list)
    """`status`, the measures by chain, and the errors."""
    lacking: list[dict[str, Flags]] = field(default_factory=list)
    """By solver and measure: the points that have their means, but not that."""
    loads: Floats | None = None
    """The main solver's utilization by candidate."""
    ranking: Ranking | None = None

    def index(self, flat: int) -> tuple[int, ...]:
        """The grid position of a point of the slab."""
        own = np.unravel_index(flat, [part.stop - part.start for part in self.box])
        return tuple(int(i) + part.start for i, part in zip(own, self.box, strict=True))


def read_slab(results: Results, candidates: Candidates, box: Box) -> Slab:
    slab, stored = Slab(box), results.dataset
    main = results.main_solver

    def read(name: str, solver: int) -> AnyArray:
        values = results.read(name, solver, box)
        # A block that was being written when its run died has values but no status yet.
        unsound = slab.by_solver[solver]["status"] != Status.OK
        return (
            np.where(
                unsound.reshape(unsound.shape + (1,) * (values.ndim - unsound.ndim)), np.nan, values
            )
            if unsound.any()
            else values
        )

    for solver, label in enumerate(results.solvers):
        own = {"status": results.read("status", solver, box)}
        slab.by_solver.append(own)
        for name in filter(stored.__contains__, _BY_CHAIN):
            if results.description.kind(label) != "bound" or name.startswith("throughput_"):
                own[name] = read(name, solver)
        if "method" in stored:
            own["method"] = results.read("method", solver, box)
        own["accuracy"] = results.accuracy(solver, box)
        given = registry.get(results.description.solvers[solver]["name"]).gives
        optional = {
            n: results.read(n, solver, box, first_count=True)
            for n in _OPTIONAL
            if n in stored and n in given
        }
        slab.lacking.append(lacking_measures(optional | {"status": own["status"]}))
    if "utilization" in stored and results.description.kind(results.solvers[main]) != "bound":
        slab.loads = candidates.loads(read("utilization", main))
        slab.ranking = rank(slab.loads)

    rivals = [
        solver
        for solver, label in enumerate(results.solvers)
        if results.reference and solver != main and results.description.kind(label) != "bound"
    ]
    for name, (error, flag) in _COMPARED.items():
        if rivals and name in stored:
            truth = slab.by_solver[main][name]
            margin = read(f"{name}_margin", main) if f"{name}_margin" in stored else None
            for own in (slab.by_solver[solver] for solver in rivals):
                own[f"{name}_error"] = error(own[name], truth)
                if margin is not None:
                    own[flag] = errors.unresolved(own[name], truth, margin)
    if rivals and "queue_length" in stored:
        truth, populations = read("queue_length", main), results.coordinate("chain_population", box)
        for solver in rivals:
            own, lengths = slab.by_solver[solver], read("queue_length", solver)
            own["queue_length_error"] = errors.queue_length_error(lengths, truth)
            own["queue_length_tolerance"] = errors.queue_length_tolerance(
                lengths, truth, populations
            )
    return slab
