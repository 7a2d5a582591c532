"""One point as the engine's records."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from solvers.networks.batch import Batch
from solvers.networks.detail import Discipline
from solvers.networks.parts import Curve
from solvers.networks.top_rates import chain_reach
from solvers.numerics.arrays import AnyArray, Flags, Floats, Integers
from solvers.simulation.admission import limit_rows, rule_moves, starting_populations
from solvers.simulation.engine import records
from solvers.simulation.engine.records import AT_ONCE, DELAY, NOBODY, SOURCE, State
from solvers.simulation.engine.streams import gamma_constants
from solvers.simulation.itineraries import Links, Stop, itinerary
from solvers.simulation.stations import pools, station_records

# Times of this many shortest services still have seven digits for one.
_HORIZON = 2.0**28
# A histogram begins this far below the time that it is about.
_BELOW = 2.0**16
_FIRST_JOBS = 256

Part = tuple[int, int | None]
"""A station, and a chain if the station has rates by chain."""


class BadCurveError(ValueError):
    """A rate or an arrival factor is no usable number at a count that the run came near."""


def waits_in_turn(batch: Batch) -> Flags:
    """(L, chain, station): where a visit has a wait, and so percentiles of it."""
    visited = batch.demands > 0
    waits = visited & batch.detail_or_default().ordered
    for subsystem in batch.subsystems:
        waits[:, :, subsystem.gate] = visited[:, :, list(subsystem.stations)].any(axis=2)
    return waits


def has_customers(batch: Batch) -> Flags:
    """(L, P, chain)"""
    present = (batch.populations > 0) | (batch.arrival_rates > 0)[:, None]
    return present | (batch.limits.needed() > 0)[..., None, :] if batch.limits else present


def _table(kind: np.dtype[Any], rows: list[dict[str, Any]]) -> AnyArray:
    array = np.zeros(len(rows), dtype=kind)
    for name in {name for row in rows for name in row}:
        array[name] = [row.get(name, 0) for row in rows]
    return array


@dataclass
class Layout:
    """`point` has one loading and one population vector."""

    point: Batch
    seed: int
    series: list[tuple[int, int | None]] = field(default_factory=list)
    """The histograms: a chain's waits at a station, or with None its response times."""

    def __post_init__(self) -> None:
        point = self.point
        self.itineraries = [itinerary(point, chain) for chain in range(point.chain_count)]
        self.stops = [stop for each in self.itineraries for stop in each.stops]
        self.stops += [branch for stop in self.stops for branch in stop.branches]
        self.cycle_cells = len(self.stops) + np.arange(point.chain_count)
        self.arrival_cells = self.cycle_cells + point.chain_count
        self.gate_cells = {
            each.gate: len(self.stops) + 2 * point.chain_count * (number + 1)
            for number, each in enumerate(point.subsystems)
        }
        self.cell_count = len(self.stops) + 2 * point.chain_count * (len(point.subsystems) + 1)
        visited = point.demands[0].any(axis=0)
        self.replicas = np.where(visited, point.replicas[0], 1).astype(np.int64)
        self.node_counts = self.replicas.copy()
        self.node_counts[point.chain_rate_stations] = point.chain_count
        self.first_nodes = point.chain_count + self.node_counts.cumsum() - self.node_counts
        self.curves: dict[Part, Curve] = {(m, None): own for m, own in point.rates.items()}
        self.curves.update(point.chain_rates.items())
        self.tabled = [m for each in point.rate_tables for m in each.stations]
        self.paced = {*point.rates, *point.chain_rate_stations, *self.tabled}
        """The stations where a visit may take less than its service time."""
        self.levels = self._levels()
        alone = point.lone_times()[0]
        self.typical = np.array(
            [alone[r].sum() if m is None else self._visit_time(r, m) for r, m in self.series]
        )
        self.scales = _BELOW / np.where(self.typical > 0, self.typical, 1)

    def nodes_of(self, station: int, chain: int | None = None) -> range:
        first = self.first_nodes[station] + (chain or 0)
        return range(first, first + (self.node_counts[station] if chain is None else 1))

    def _visit_time(self, chain: int, station: int) -> float:
        inside = next((s.stations for s in self.point.subsystems if s.gate == station), [station])
        own = [s for s in self.stops if s.chain == chain and s.station in inside and s.time]
        return sum(s.time * s.visits for s in own) / sum(s.visits for s in own)

    def _levels(self) -> Integers:
        """(chain, station): the rank of its priority among the station's visitors."""
        point, detail = self.point, self.point.detail_or_default()
        levels = np.zeros(point.demands.shape[1:], dtype=np.int64)
        priorities = detail.chain_priorities(point.demands)[0]
        for station in np.flatnonzero(detail.disciplines >= Discipline.PRIORITY):
            visitors = point.demands[0, :, station] > 0
            levels[visitors, station] = np.unique(priorities[visitors], return_inverse=True)[1]
        return levels

    def state(self) -> State:
        """Everybody is about to think, or to start."""
        point = self.point
        nodes, (stops, links, chains) = self._nodes(), self._routes()
        lines = np.full(2 * nodes["levels"].sum(), NOBODY, dtype=records.LINE)
        leaves = 1 << int(len(nodes) - 1).bit_length()
        members: list[int] = []
        pool_rows: list[dict[str, Any]] = []
        for together, fields in pools(point):
            own = [node for station in together for node in self.nodes_of(station)]
            nodes["pool"][own] = len(pool_rows)
            pool_rows.append(fields | {"first": len(members), "last": len(members) + len(own)})
            members += own
        stations, joint = station_records(point, self.gate_cells)
        shortest = min((stop.time for stop in self.stops if stop.time), default=np.inf)
        clock = {
            "horizon": _HORIZON * shortest,
            "free": NOBODY,
            "open_present": chains["present"].sum(),
        }
        state = State(
            clock=_table(records.CLOCK, [clock]),
            jobs=np.zeros(0, dtype=records.JOB),
            nodes=nodes,
            lines=lines,
            stops=stops,
            links=links,
            chains=chains,
            stations=stations,
            pools=_table(records.POOL, pool_rows),
            members=np.array(members, dtype=np.int64),
            cells=self._cells(),
            tables=np.zeros(0),
            limits=limit_rows(point),
            moves=rule_moves(point),
            joint=joint,
            times=np.full(2 * leaves, np.inf),
            winners=np.arange(-leaves, leaves).clip(0).astype(np.uint32),
            marks=np.zeros(point.station_count + point.chain_count),
        )
        return self.grown(state)

    def grown(self, state: State) -> State:
        """With room for twice the jobs, and tables that reach as far."""
        point, clock, old = self.point, state.clock, len(state.jobs)
        jobs = np.concatenate([state.jobs, np.zeros(max(old, _FIRST_JOBS), dtype=records.JOB)])
        jobs["after"][old:] = np.append(np.arange(old + 1, len(jobs)), clock["free"])
        clock["free"] = old
        tables: list[Floats] = [np.zeros(0)]

        def add(curve: Curve, *, is_rate: bool, most: float = np.inf) -> tuple[int, int]:
            reach = len(jobs) + int(state.chains["ready"][point.open_chains].sum()) + 1
            table = curve.table(min(curve.length or reach, reach))[0]
            usable = np.logical_and.accumulate(
                (table >= 0) & (table < np.inf) & (table >= is_rate * 1e-300)
            )
            is_enough = usable.all() or usable.sum() >= most
            if not (is_enough or self._is_bounded(table, usable.sum(), is_rate=is_rate)):
                raise BadCurveError
            tables.append(np.append(np.zeros(int(is_rate)), table[usable]))
            return sum(map(len, tables[:-1])), len(tables[-1])

        for (station, whose), curve in self.curves.items():
            most = np.inf if whose is None else chain_reach(point, station, whose).item()
            own, nodes = self.nodes_of(station, whose), state.nodes
            nodes["rates"][own], nodes["rate_count"][own] = add(curve, is_rate=True, most=most)
        for chain, curve in point.arrival_factors.items():
            record = state.chains[chain]
            record["factors"], record["factor_count"] = add(curve, is_rate=False)
        if point.total_arrival_factor:
            clock["factors"], clock["factor_count"] = add(point.total_arrival_factor, is_rate=False)
        return state._replace(jobs=jobs, tables=np.concatenate(tables))

    def _is_bounded(self, table: Floats, usable: int, *, is_rate: bool) -> bool:
        """Whether no count lies past the usable values, as the network's checks made sure."""
        point = self.point
        if not is_rate and (table[:usable] == 0).any():
            return True
        opened = np.inf if point.open_chains.any() else 0
        opened = point.limits.most_between(point.open_chains).max() if point.limits else opened
        return bool(opened + is_rate * point.populations.sum() <= usable)

    def _nodes(self) -> AnyArray:
        point, rows = self.point, []
        for station, discipline in enumerate(point.detail_or_default().disciplines):
            kind = DELAY if point.delay_stations[station] else discipline
            servers = np.inf if kind == DELAY else point.servers[0, station]
            rows.append(
                {
                    "kind": kind,
                    "station": station,
                    "servers": servers,
                    "places": np.inf if kind == Discipline.SHARING else servers,
                    "levels": self.levels[:, station].max() + 1,
                }
            )
        nowhere = {"station": NOBODY, "servers": np.inf, "places": np.inf}
        rows = [nowhere | {"kind": SOURCE}, *rows, nowhere | {"kind": DELAY}]
        nodes = _table(records.NODE, rows).repeat([point.chain_count, *self.node_counts, 1])
        nodes["pool"], nodes["share"], nodes["pace"] = NOBODY, 1, 1
        nodes["joint"] = NOBODY
        nodes["first"], nodes["lines"] = NOBODY, 2 * (nodes["levels"].cumsum() - nodes["levels"])
        nodes["due"] = np.random.default_rng(self.seed).exponential(size=len(nodes))
        return nodes

    def _routes(self) -> tuple[AnyArray, AnyArray, AnyArray]:
        point = self.point
        links: list[dict[str, Any]] = []
        stops: list[dict[str, Any]] = []

        def linked(given: Links, first: int) -> dict[str, int]:
            below = np.cumsum([chance for _, chance in given])
            for (target, _), own in zip(given, np.where(below > 1 - 1e-9, 1, below), strict=True):
                links.append({"below": own, "target": NOBODY if target is None else first + target})
            return {"links": len(links) - len(given), "link_count": len(given)}

        chains, start = [], starting_populations(point)
        branches = sum(len(each.stops) for each in self.itineraries)
        for chain, own in enumerate(self.itineraries):
            first, is_open = len(stops), point.open_chains[chain]
            for stop in own.stops:
                forks = {"branches": branches, "branch_count": len(stop.branches)}
                stops.append(self._stop(stop) | linked(stop.links, first) | forks)
                branches += len(stop.branches)
            thinking = 1 / own.think_time if own.think_time else AT_ONCE
            streams = np.random.SeedSequence([self.seed, chain]).generate_state(2, np.uint64)
            chains.append(
                {
                    "rate": point.arrival_rates[0, chain] if is_open else thinking,
                    "ready": start[chain],
                    "present": start[chain] * is_open,
                    "rounds": np.ceil(max((stop.visits for stop in own.stops), default=0)),
                    "is_open": is_open,
                    "is_routed": own.entry is not None,
                    "first": first,
                    "last": len(stops),
                    "arrivals": streams[0],
                    "cycles": streams[1],
                }
                | linked(own.entry or [], first)
            )
        stops += map(self._stop, self.stops[len(stops) :])
        return (
            _table(records.STOP, stops),
            _table(records.LINK, links),
            _table(records.CHAIN, chains),
        )

    def _stop(self, stop: Stop) -> dict[str, Any]:
        row = {"time": stop.time, "scv": stop.scv, "visits": stop.visits, "replicas": 1, "alone": 1}
        row["centre"], row["spread"] = gamma_constants(stop.scv)
        if stop.station is None:
            thinking = self.nodes_of(self.point.station_count - 1).stop
            return row | {"station": NOBODY, "node": thinking, "gate": NOBODY}
        gates = (each.gate for each in self.point.subsystems if stop.station in each.stations)
        is_by_chain = stop.station in self.point.chain_rate_stations
        return row | {
            "station": stop.station,
            "node": self.first_nodes[stop.station] + stop.chain * is_by_chain,
            "replicas": self.replicas[stop.station],
            "level": self.levels[stop.chain, stop.station],
            "gate": next(gates, NOBODY),
            "alone": stop.station not in self.paced,
        }

    def _cells(self) -> AnyArray:
        numbers = {key: number for number, key in enumerate(self.series)}
        series = np.full(self.cell_count, NOBODY)
        for cell, stop in enumerate(self.stops):
            if stop.station is not None:
                series[cell] = numbers.get((stop.chain, stop.station), NOBODY)
        for chain, cell in enumerate(self.cycle_cells.tolist()):
            series[cell] = numbers.get((chain, None), NOBODY)
            for gate, first in self.gate_cells.items():
                series[first + 2 * chain] = numbers.get((chain, gate), NOBODY)
        cells = np.zeros(self.cell_count, dtype=records.CELL)
        cells["series"], cells["scale"] = (
            series,
            np.append(self.scales, 0).take(series, mode="clip"),
        )
        return cells
