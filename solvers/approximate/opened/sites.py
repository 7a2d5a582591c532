"""What remains once chains are opened: sites of closed chains, each under an open load.

Open chains do not couple stations, so the sites are solved apart and their costs add.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from solvers import registry
from solvers.contract.interface import Budget, Request, Solver
from solvers.contract.measures import Status
from solvers.dispatch import point_costs, solve_batch
from solvers.exact.mva.solver import MVA_BY_POINT
from solvers.networks.batch import Batch
from solvers.numerics.arrays import Flags, Floats, Integers
from solvers.reductions.components import linked_chains, restrict

# The whole was held against the budget already.
_UNLIMITED = Request(budget=Budget(np.inf, np.inf))
# A stream this thin changes nothing, and still shows what an arrival would meet.
_THIN = 1e-150
_STEP = 1e-6
_SECONDS_PER_EXACT_CALL = 1.5e-3


@dataclass(frozen=True)
class Mixed:
    """The mixed networks' results at some open loads. NaN where a solver failed."""

    throughput: Floats
    """(point, chain), of the closed chains."""
    queue_length: Floats
    """(point, chain, station), of the closed chains."""
    stretch: Floats
    """(point, station): an open customer's time there per unit of demand."""


@dataclass(frozen=True)
class _Site:
    chains: Integers
    stations: Integers
    template: Batch
    """Its closed chains, then one open chain of rate 1 whose demands will be the loads."""
    solver: Solver[Any]


class Sites:
    def __init__(self, points: Batch, opened: Flags, remainder: str | None) -> None:
        self.points, self.opened, self.remainder = points, opened, remainder
        self.capacity = points.capacities()
        closed = np.flatnonzero(~points.open_chains & ~opened)
        visits = np.asarray(points.demands.any(axis=0))[closed]
        queues = ~points.delay_stations
        self.sites = []
        # Stations with one label affect each other's stretch; no others do.
        self.labels = np.arange(points.station_count)
        for members in linked_chains(visits & queues):
            stations = np.flatnonzero(visits[members].any(axis=0))
            self.sites.append(self._site(closed[members], stations))
            own = stations[queues[stations]]
            self.labels[own] = own[:1]
        alone = np.flatnonzero(queues & ~visits.any(axis=0))
        if len(alone):
            self.sites.append(self._site(closed[:0], alone))
        same = self.labels[:, None] == self.labels
        self.positions = np.tril(same, -1).sum(axis=1)
        self.coupling = same & queues

    def _site(self, chains: Integers, stations: Integers) -> _Site:
        stations = stations if len(stations) else np.zeros(1, dtype=np.int64)
        part = restrict(self.points, np.append(chains, 0), stations)
        stream = np.arange(len(chains) + 1) == len(chains)
        template = replace(
            part,
            populations=part.populations * ~stream,
            arrival_rates=np.zeros_like(part.arrival_rates) + stream,
            open_chains=stream,
        )
        solver = (
            MVA_BY_POINT if template.features <= MVA_BY_POINT.accepts else registry.get("exact")
        )
        if self.remainder and len(chains):
            solver = registry.get(self.remainder)
        return _Site(chains, stations, template, solver)

    @property
    def directions(self) -> int:
        """How many further solutions a Jacobian takes."""
        return int(min(self.opened.sum(), self.positions.max() + 1))

    def cost(self) -> tuple[Floats, Floats]:
        """(point,) seconds and bytes of one solution."""
        seconds, memory = np.zeros(self.points.shape[0]), np.zeros(self.points.shape[0])
        for site in self.sites:
            # The costs do not depend on the loads, but do on which stations are visited.
            batch = self._loaded(site, np.arange(len(seconds)), np.zeros_like(self.capacity))
            own_seconds, own_memory = point_costs(
                site.solver, batch, site.solver.options(), _UNLIMITED
            )
            if site.solver.batch_cost:
                own_seconds = own_seconds + _SECONDS_PER_EXACT_CALL / (self.directions + 1)
            seconds, memory = seconds + own_seconds[:, 0], np.maximum(memory, own_memory[:, 0])
        return seconds, memory

    def load(self, which: Integers, rates: Floats) -> Floats:
        """(point, station), given the (point, opened chain) rates."""
        demands = self.points.demands[which]
        every = self.points.arrival_rates[which]
        every[:, self.opened] = rates
        load: Floats = np.einsum("pr,prm->pm", every, demands)
        return load

    def _loaded(self, site: _Site, which: Integers, load: Floats) -> Batch:
        batch = site.template.take_loadings(which)
        demands = batch.demands.copy()
        demands[:, -1] = np.maximum(load[:, site.stations], _THIN)
        return replace(batch, demands=demands)

    def solve(self, which: Integers, load: Floats) -> Mixed:
        shape = len(which), self.points.chain_count, self.points.station_count
        result = Mixed(np.zeros(shape[:2]), np.zeros(shape), np.ones(shape[::2]))
        for site in self.sites:
            batch = self._loaded(site, which, load)
            answer = solve_batch(site.solver, batch, site.solver.options(), _UNLIMITED)
            if answer.values:
                lengths = answer.values["queue_length"][:, 0]
                result.throughput[:, site.chains] = answer.values["throughput"][:, 0, :-1]
                result.queue_length[:, site.chains[:, None], site.stations] = lengths[:, :-1]
                result.stretch[:, site.stations] = lengths[:, -1] / batch.demands[:, -1]
            result.stretch[answer.status[:, 0] != Status.OK] = np.nan
        return result

    def sensitivity(self, which: Integers, load: Floats, stretch: Floats, work: Floats) -> Floats:
        """(point, opened chain, station): d stretch / d log rate, by finite differences.

        `work` is each opened chain's load. Either each chain is nudged in turn, or one station
        of every site at once, whichever takes fewer solutions.
        """
        room = _STEP * np.minimum(self.capacity[which] - load, np.maximum(load, 1))
        by_chain = self.directions == work.shape[1]
        if by_chain:
            sizes = 1 / np.maximum((work / room[:, None]).max(axis=2, keepdims=True), 1)
            nudges = work * sizes
        else:
            nudges = room[:, None] * (np.arange(self.directions)[:, None] == self.positions)
        nudged = (load[:, None] + nudges).reshape(-1, load.shape[1])
        changes = self.solve(which.repeat(self.directions), nudged).stretch.reshape(nudges.shape)
        changes -= stretch[:, None]
        if by_chain:
            return np.asarray(changes / sizes)
        return np.asarray((work / room[:, None]) @ (changes[:, self.positions] * self.coupling))
