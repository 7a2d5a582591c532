"""Solves a batch whose loadings differ mostly in the speeds of one or two stations."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from solvers.contract.derived import utilization
from solvers.contract.interface import Answer, Request
from solvers.contract.measures import SATURATION, Status
from solvers.exact.designs.structure import Structure, Variation, numbered
from solvers.exact.designs.sums import LANES, solve_designs, tabulate
from solvers.exact.lattice import Lattice
from solvers.networks.batch import Batch
from solvers.networks.parts import Curve
from solvers.networks.top_rates import falls_within_reach, reach
from solvers.numerics import scaled
from solvers.numerics.arrays import Flags, Floats, Integers
from solvers.reductions.rates import effective_rates, rate_curve
from solvers.reductions.replicas import joint_rates
from solvers.reductions.slack import saturation_gains

SolveWhole = Callable[[Batch, Request], Answer]

# Every chain thinks for this share of its cycle more, so that the other stations can hold it.
_VANISHING = 1e-60
# Terms so many bits below the largest are dropped. The second is near the range of a double.
_DEPTH, _MOST_DEPTH = 90.0, 1000.0
_SAFE_SHARE = 2.0**-30


@dataclass(frozen=True)
class _Station:
    """A tabulated station, as the closed chains see it."""

    direction: Floats
    """(chain,)"""
    scales: Floats
    shapes: Integers
    """(L,): rows of the next two."""
    slowness: Floats
    """(shape, k): of all replicas together, with k + 1 present."""
    is_sound: Flags

    @classmethod
    def of(cls, batch: Batch, variation: Variation | None) -> "_Station":
        most, count = int(batch.populations.sum(axis=2).max()), batch.shape[0]
        present = np.arange(most + 1)
        direction, scales, shapes = (
            np.zeros(batch.chain_count),
            np.ones(count),
            np.zeros(count, np.int64),
        )
        if variation and variation.scales is not None:
            direction, scales = variation.demands[0] * ~batch.open_chains, variation.scales
        if not variation or np.append(batch.delay_stations, True)[variation.station]:
            return cls(direction, scales, shapes, 1 / (present[None] + 1), np.ones(1, np.bool_))
        first, shapes = numbered(variation.shapes)
        own, station = batch.take_loadings(first), variation.station
        replicas, needed = own.replicas[:, station], max(most + int(batch.open_chains.any()), 1)
        load = own.open_load()[:, station] / replicas
        effective = effective_rates(rate_curve(own, station), load, needed)
        is_sound = effective.summed & ((effective.rates > 0) & (effective.rates < np.inf)).all(
            axis=1
        )
        rates = np.where(is_sound[:, None], effective.rates, 1).take(present, axis=1, mode="clip")
        if (several := replicas > 1).any():
            rates[several] = joint_rates(rates[several], replicas[several], most + 1)
        return cls(direction, scales, shapes, 1 / rates, is_sound)


def _padded(count: int) -> int:
    return -(-count // LANES) * LANES


class _Designs:
    """Rows of means hold the throughputs and a 1, then the queue lengths and saturations."""

    def __init__(self, batch: Batch, structure: Structure, *, with_saturation: bool) -> None:
        self.batch, self.structure = batch, structure
        self.variations = structure.outer, structure.inner
        self.stations = [_Station.of(batch, each) for each in self.variations]
        self.marked = _padded(batch.chain_count + 1)
        self.queues = slice(self.marked, self.marked + batch.chain_count * batch.station_count)
        self.loads = slice(
            self.queues.stop, self.queues.stop + with_saturation * batch.station_count
        )
        self.columns = _padded(self.loads.stop)
        self.out = np.empty((batch.shape[0], self.columns + 2 * self.marked))
        self.gained = np.zeros_like(self.out[: batch.shape[0] * with_saturation])
        stretches = [s.slowness * np.arange(1, s.slowness.shape[1] + 1) for s in self.stations]
        self.depth = _DEPTH + max(float(np.ptp(np.log2(each), axis=1).max()) for each in stretches)
        self.pairs: Any = [
            tuple(map(np.ascontiguousarray, pair))
            for pair in (
                [scaled.from_plain(each.slowness) for each in self.stations],
                stretches,
                [each.shapes for each in self.stations],
                [each.scales for each in self.stations],
            )
        ]

    def saturation_gains(self, point: int) -> list[Floats]:
        """For each tabulated station, by shape and closed count: saturation less utilization."""
        found = [np.zeros_like(each.slowness) for each in self.stations]
        batch = self.batch.take_populations(np.array([point]))
        most = max(int(batch.populations.sum()), 1)
        for variation, station, gains in zip(self.variations, self.stations, found, strict=True):
            if variation and variation.station in batch.rates:
                for shape, first in enumerate(np.unique(station.shapes, return_index=True)[1]):
                    one = batch.take_loadings(np.array([first]))
                    if station.is_sound[shape] and falls_within_reach(one)[0, 0, variation.station]:
                        gains[shape, : most + 1] = saturation_gains(one, variation.station, most)
        return found

    def solve(
        self, lattice: Lattice, loadings: Integers, rest: Answer, gains: list[Floats] | None
    ) -> None:
        """Fill in these rows of `out`, given the other stations' means with each cell away.

        With `gains`, the same rows of `gained` too, in which they take the stretches' place.
        """
        chains, counts = self.batch.chain_count, lattice.total + 1
        means = np.zeros((lattice.size, self.columns))
        means[1:, :chains], means[1:, chains] = rest.values["throughput"][0], 1
        means[1:, self.queues] = rest.values["queue_length"].reshape(lattice.size - 1, -1)
        if gains and SATURATION in rest.values:
            means[1:, self.loads] = np.nan_to_num(rest.values[SATURATION][0])
        rates = means.take(lattice.chains, axis=1)
        directions = scaled.from_plain(
            np.stack([s.direction[lattice.chains] for s in self.stations])
        )
        rows = counts * (counts if self.structure.inner else 1)
        constants, table = np.empty((rows, 2)), np.empty((rows, self.columns))
        for depth in (min(self.depth, _MOST_DEPTH), _MOST_DEPTH):
            tabulate(
                lattice.below, lattice.level_ends, directions, rates, means, depth, constants, table
            )
            slowness, stretches, shapes, scales = self.pairs
            solve_designs(
                constants, table, depth, counts, loadings, self.structure.variants,
                slowness, stretches, shapes, scales, self.out,
            )  # fmt: skip
            # A mean far below its largest term may lie in the terms that were dropped.
            found = self.out if len(loadings) == len(self.out) else self.out[loadings]
            if (found.min(axis=0)[: self.columns] >= _SAFE_SHARE * means.max(axis=0)).all():
                break
        if gains:
            solve_designs(
                constants, table, depth, counts, loadings, self.structure.variants,
                slowness, (gains[0], gains[1]), shapes, scales, self.gained,
            )  # fmt: skip

    def read_saturation(self, busy: Floats) -> Floats:
        """(L, station), given the utilizations. It means nothing where rates do not fall."""
        found, starts = self.out[:, self.loads].copy(), (self.columns + self.marked, self.columns)
        for variation, start in zip(self.variations, starts, strict=True):
            if variation and variation.station in self.batch.rates:
                gained = self.gained[:, start + self.batch.chain_count]
                found[:, variation.station] = np.minimum(busy[:, variation.station] + gained, 1)
        return found

    def read(self, throughput: Floats, lengths: Floats) -> None:
        """Into (L, chain) and (L, chain, station)."""
        batch, out, chains = self.batch, self.out, self.batch.chain_count
        throughput[...] = np.where(batch.open_chains, batch.arrival_rates, out[:, :chains])
        lengths[...] = out[:, self.queues].reshape(lengths.shape)
        starts = self.columns + self.marked, self.columns
        for variation, start in zip(self.variations, starts, strict=True):
            if variation and variation.station < batch.station_count:
                opened = batch.arrival_rates * out[:, start + chains, None]
                flows = np.where(batch.open_chains, opened, out[:, start : start + chains])
                lengths[:, :, variation.station] = variation.demands * flows


def solve_by_structure(
    batch: Batch, request: Request, structure: Structure, solve_whole: SolveWhole
) -> Answer:
    """`solve_whole` solves the stations that are not tabulated, once for each group."""
    falls = SATURATION in request.measures and bool(falls_within_reach(batch).any())
    designs = _Designs(batch, structure, with_saturation=falls)
    answer, saturation = Answer.filled(batch, Status.OK), []
    throughput = np.empty((*batch.shape, batch.chain_count))
    lengths = np.empty((*throughput.shape, batch.station_count))
    order = np.lexsort((structure.variants, structure.groups))
    groups = np.split(order, np.flatnonzero(np.diff(structure.groups[order])) + 1)
    rests = [_rest(batch, loadings, designs.variations) for loadings in groups]
    for point, population in enumerate(batch.populations[0]):
        lattice = Lattice.under(population[None])
        left = np.tile(population, (1, lattice.size - 1, 1))
        left[0][:, lattice.chains] -= lattice.vectors[1:]
        gains = designs.saturation_gains(point) if falls else None
        for loadings, rest in zip(groups, rests, strict=True):
            solved = solve_whole(_with_fewer(rest, left), request)
            answer.status[loadings, point] = solved.status.max()
            if solved.status.max() == Status.OK:
                designs.solve(lattice, loadings, solved, gains)
            else:
                designs.out[loadings] = np.nan
        designs.read(throughput[:, point], lengths[:, point])
        if falls:
            own = batch.take_populations(np.array([point]))
            busy = utilization(own, throughput[:, point, None]).sum(axis=2)
            saturation.append(designs.read_saturation(busy[:, 0]))
    for station in designs.stations:
        answer.status[~station.is_sound[station.shapes]] = Status.NOT_CONVERGED
    answer.values = {"throughput": throughput, "queue_length": lengths}
    if falls:
        answer.values[SATURATION] = np.stack(saturation, axis=1)
    return answer


def _with_fewer(rest: Batch, populations: Integers) -> Batch:
    """A formula becomes a table, so that its top rate stays that of the whole population."""
    fewer, most = replace(rest, populations=populations), max(int(populations[0, 0].sum()), 1)
    tables = {
        station: Curve.of(curve.table(most), 1)
        for station, curve in rest.rates.items()
        if np.isfinite(reach(fewer, station)).all()
    }
    return replace(fewer, rates=rest.rates | tables)


def _rest(batch: Batch, loadings: Integers, variations: tuple[Variation | None, ...]) -> Batch:
    """A group's one loading, with no work at the tabulated stations."""
    one = batch.take_loadings(loadings[:1])
    times = np.concatenate([one.demands, one.think_times[..., None]], axis=2)
    taken = [each for each in variations if each]
    plain = ~np.isin(np.arange(batch.station_count), [each.station for each in taken])
    times[..., [each.station for each in taken]] = 0
    shortest = np.sum([each.demands[loadings].min(axis=0) for each in taken], axis=0)
    times[0, :, -1] += _VANISHING * shortest * ~batch.open_chains
    return replace(
        one,
        demands=times[..., :-1].copy(),
        think_times=times[..., -1].copy(),
        servers=np.where(plain, one.servers, 1),
        replicas=np.where(plain, one.replicas, 1),
        rates={station: curve for station, curve in one.rates.items() if plain[station]},
    )
