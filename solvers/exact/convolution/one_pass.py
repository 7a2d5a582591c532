"""One lattice pass: multiply the factors, and read every measure off their products."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from functools import reduce

import numpy as np

from solvers.contract.interface import Answer, Request
from solvers.contract.measures import DISTRIBUTION, SATURATION, Status
from solvers.exact.complements import complements
from solvers.exact.convolution.arrivals import Arrivals, Reach, controlled_chains, distinct_networks
from solvers.exact.convolution.coupled import BalancedStations, TabledStations
from solvers.exact.convolution.factor import Factor, Mean
from solvers.exact.convolution.reading import Reading
from solvers.exact.convolution.series import delays, delays_and_replicas
from solvers.exact.convolution.stations import PooledStations, Station
from solvers.exact.convolution.subsystem import FlowEquivalent
from solvers.exact.lattice import Lattice
from solvers.networks.batch import Batch
from solvers.networks.top_rates import falls_within_reach, top_rates
from solvers.numerics import scaled
from solvers.numerics.arrays import Flags, Floats
from solvers.reductions.pools import merge_pools
from solvers.reductions.rates import EffectiveRates, effective_rates, rate_curve
from solvers.reductions.replicas import joint_curve, joint_rates
from solvers.reductions.slack import Slack

# (L, P, chain): the probability that a truncated chain is in the upper half of its range.
UPPER_HALF = "upper_half"


def lattice_for(batch: Batch, arrivals: Arrivals) -> Lattice:
    wanted = batch.populations[0][:, None] + arrivals.vectors
    return Lattice.under(wanted.reshape(-1, batch.chain_count))


def solve_pass(
    batch: Batch, reach: Reach, arrivals: Arrivals, lattice: Lattice, request: Request
) -> Answer:
    """Solve stable loadings that share their population vectors."""
    controlled = controlled_chains(batch, request)
    open_rates = np.where(controlled, 0.0, batch.arrival_rates)
    networks, which = distinct_networks(batch, controlled, lattice.total)
    product = _Product(networks, lattice, request)
    cells = lattice.cells(batch.populations[0][:, None] + arrivals.vectors)
    reading = Reading(lattice, cells, arrivals.weights, which)
    constant = reading.sums(product.whole)

    answer = Answer.filled(batch, Status.OK)
    answer.status[~product.summed[which]] = Status.NOT_CONVERGED
    answer.status[~arrivals.sound] = Status.FAILED
    values = answer.values
    values["throughput"] = reading.per_chain(product.whole, constant, open_rates)
    work = values["throughput"][..., None] * batch.demands[:, None]
    means = {"work": work, "queue_length": work.copy()}
    if DISTRIBUTION in request.measures:
        for name in (DISTRIBUTION, "queue_length_percentile"):
            shape = request.shape(name, batch.chain_count, batch.station_count)
            values[name] = np.zeros(batch.shape + shape)

    def read_mean(mean: Mean) -> None:
        ratios = reading.per_chain(mean.function, constant, open_rates)
        means[mean.measure][..., mean.station] = mean.per_chain[which, None] * ratios

    def read_distributions(factor: Factor, rest: Floats) -> None:
        for station, parts in factor.occupancies(rest):
            distribution, levels = reading.distribution(parts, constant, request)
            values[DISTRIBUTION][:, :, station] = distribution
            values["queue_length_percentile"][:, :, station] = levels

    falls: Flags = np.zeros(batch.station_count, dtype=np.bool_)
    if SATURATION in request.measures and batch.rates:
        falls = np.asarray(falls_within_reach(batch).any(axis=(0, 1)))
        values[SATURATION] = np.full((*batch.shape, batch.station_count), np.nan)

    for station in product.fixed:
        read_mean(station.mean_from_whole(product.whole))
    for factor, rest in product.complements:
        for mean in factor.means(rest):
            read_mean(mean)
        if DISTRIBUTION in request.measures:
            read_distributions(factor, rest)
        if isinstance(factor, Station) and falls[factor.index]:
            parts = product.replica_occupancy(factor.index, rest)
            chances = (scaled.ratio(reading.sums(part), constant)[:, :, 0] for part in parts)
            slack = Slack.of(batch, factor.index, open_rates, lattice.total)
            values[SATURATION][:, :, factor.index] = 1 - slack.mean(chances)
    for station in product.delay_stations if DISTRIBUTION in request.measures else []:
        read_distributions(station, product.without_delay(station.index))

    values["queue_length"] = means["queue_length"]
    if batch.balancers or batch.tables or batch.subsystems:
        values["utilization"] = _utilization(batch, work, values["queue_length"])
    if "log_normalising_constant" in request.measures:
        values["log_normalising_constant"] = (
            scaled.logarithm(constant[:, :, 0]) + product.log_open_weight[which, None]
        )
    if batch.controls_arrivals or "population_distribution" in request.measures:
        probabilities = reading.probabilities(product.whole, constant)
        values |= _population_measures(batch, reach, arrivals, probabilities, request)
    return answer


def _include(rest: Floats, factor: Factor) -> Floats:
    return factor.times(rest)


def _station(batch: Batch, index: int, lattice: Lattice, *, in_base: bool) -> Station:
    """`in_base`: whether a fixed rate's replicas can all be included at once."""
    demands, copies = batch.demands[:, :, index], batch.replicas[:, index]
    load = (batch.arrival_rates * demands).sum(axis=1)
    if batch.delay_stations[index]:
        effective = EffectiveRates(np.ones((len(load), 0)), load, load >= 0)
    else:
        most = max(lattice.total + int(load.any()), 1)
        one = effective_rates(rate_curve(batch, index), load / copies, most)
        effective, length = replace(one, log_weight=one.log_weight * copies), one.rates.shape[1]
        if copies.max() > 1 and copies.max() * length > most and (length > 1 or not in_base):
            effective = replace(effective, rates=joint_rates(one.rates, copies, most))
            copies = np.ones_like(copies)
    return Station(lattice, index, demands, joint_curve(batch, index), load, effective, copies)


class _Product:
    """The factors of a batch with no controlled arrivals, and their product."""

    def __init__(self, batch: Batch, lattice: Lattice, request: Request) -> None:
        self.batch, self.lattice = batch, lattice
        merged, needs_complement = merge_pools(batch), DISTRIBUTION in request.measures
        alone = [
            _station(merged, m, lattice, in_base=not needs_complement and m not in batch.rates)
            for m in range(batch.station_count)
            if m not in batch.coupled
        ]
        pooled = [
            _station(merged, pool.stations[0], lattice, in_base=False) for pool in batch.pools
        ]
        self.delay_stations = [each for each in alone if batch.delay_stations[each.index]]
        queues = [each for each in alone if not batch.delay_stations[each.index]]
        self.summed: Flags = np.ones(batch.shape[0], dtype=np.bool_)
        self.log_open_weight: Floats = np.zeros(batch.shape[0])
        for station in alone + pooled:
            rates = station.effective.rates
            self.summed &= station.effective.summed & ((rates > 0) & (rates < np.inf)).all(axis=1)
            self.log_open_weight += station.effective.log_weight

        whole = [
            each.has_fixed_rate
            and not needs_complement
            and not (SATURATION in request.measures and each.index in batch.rates)
            for each in queues
        ]
        self.fixed = list(itertools.compress(queues, whole))
        self.others: list[Factor] = [s for s, own in zip(queues, whole, strict=True) if not own]
        for pool, station in zip(batch.pools, pooled, strict=True):
            members = list(pool.stations)
            demands, load = batch.demands[:, :, members], batch.open_load()[:, members]
            self.others.append(PooledStations(station, pool.stations, demands, load))
        self.others += [BalancedStations(lattice, batch, each) for each in batch.balancers]
        self.others += [TabledStations(lattice, batch, each) for each in batch.tables]
        self.others += [
            FlowEquivalent(lattice, batch, each, lambda inside: _solve_inside(inside, request))
            for each in batch.subsystems
        ]
        single = [each for each in self.fixed if (each.copies == 1).all()]
        self.base = reduce(_include, single, self._delays_but(None))
        # The first complement is one factor short of the whole, and is not computed twice.
        pairs = complements(self.others, self.base, _include)
        first = next(pairs, None)
        self.whole = first[0].times(first[1]) if first else self.base
        self.complements = itertools.chain([first] if first else [], pairs)

    def replica_occupancy(self, index: int, rest: Floats) -> Iterator[Floats]:
        """The parts of G with 0, 1, ... present at one of a station's replicas."""
        batch, replicas = self.batch, self.batch.replicas

        def some(count: Floats) -> Station:
            demands = batch.demands * (count / replicas)[:, None]
            part = replace(batch, demands=demands, replicas=np.maximum(count, 1))
            return _station(part, index, self.lattice, in_base=False)

        if (replicas[:, index] > 1).any():
            rest = some(replicas - 1).times(rest)
        return next(some(np.ones_like(replicas)).occupancies(rest))[1]

    def without_delay(self, index: int) -> Floats:
        return reduce(_include, self.others, self._delays_but(index))

    def _delays_but(self, index: int | None) -> Floats:
        """With the replicated stations of a fixed rate, which cost no more than one each there."""
        times = [station.demands for station in self.delay_stations if station.index != index]
        think_times = sum(times, self.batch.think_times)
        replicated = [each for each in self.fixed if (each.copies > 1).any()]
        if not replicated:
            return delays(self.lattice, think_times)
        demands = np.stack([s.copy_demands / s.effective.rates for s in replicated], axis=1)
        copies = np.stack([each.copies for each in replicated], axis=1)
        return delays_and_replicas(self.lattice, think_times, demands, copies)


def _solve_inside(batch: Batch, outer: Request) -> Answer:
    measures = outer.measures & {DISTRIBUTION}
    request = replace(outer, measures=measures, max_count=int(batch.populations.max()))
    reach = Reach.of(batch, batch.open_chains)
    arrivals = Arrivals.of(batch, reach)
    return solve_pass(batch, reach, arrivals, lattice_for(batch, arrivals), request)


def _utilization(batch: Batch, work: Floats, queue_length: Floats) -> Floats:
    """A subsystem's gate reports the share of the cap that is in use."""
    utilization = work / top_rates(batch)[:, :, None]
    for subsystem in batch.subsystems:
        inside = queue_length[..., list(subsystem.stations)].sum(axis=3)
        utilization[..., subsystem.gate] = inside / subsystem.cap[:, None, None]
    return utilization


def _population_measures(
    batch: Batch, reach: Reach, arrivals: Arrivals, probabilities: Floats, request: Request
) -> dict[str, Floats]:
    values = {"loss_probability": arrivals.loss_probability(batch, probabilities)}
    if reach.truncated.any():
        upper = (2 * arrivals.vectors > reach.most[:, None]) & reach.truncated[:, None]
        values[UPPER_HALF] = np.einsum("lpy,lyr->lpr", probabilities, upper)
    if "population_distribution" in request.measures:
        counts = np.arange(request.max_count + 1)
        closed = 1.0 * (batch.populations[..., None] == counts)
        distribution = np.broadcast_to(closed, batch.shape + closed.shape[2:]).copy()
        for chain in np.flatnonzero(batch.open_chains):
            present = arrivals.vectors[:, chain]
            kept = present <= request.max_count
            distribution[:, :, chain] = 0
            np.add.at(distribution[:, :, chain].T, present[kept], probabilities.T[kept])
        values["population_distribution"] = distribution
    return values
