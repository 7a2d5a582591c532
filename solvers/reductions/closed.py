"""Mixed networks reduced to their closed chains, exactly (Bahadori, section 2.4).

Open chains slow the stations that they load, and delay stations add to think time. So a method
for closed networks is all that a solver needs.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from solvers.contract.interface import Answer
from solvers.contract.measures import MARGINS, Status
from solvers.networks.batch import Batch
from solvers.numerics.arrays import Flags, Floats, Integers
from solvers.reductions.rates import effective_rates, load_dependent, rate_curve

# (L, P, station): the time that one more customer would spend there, per unit of demand. A solver
# for load-dependent stations gives it for the open chains' sake; at a fixed rate it is 1 + queue.
STRETCH = "stretch"
STRETCH_MARGIN = "stretch_margin"

_THROUGHPUTS = ("throughput", "throughput_lower", "throughput_upper")


@dataclass(frozen=True)
class ClosedNetworks:
    """Closed chains at queueing stations. There may be empty chains, and no chain or station."""

    demands: Floats
    """(L, chain, station): over all of its replicas."""
    think_times: Floats
    """(L, chain)"""
    populations: Integers
    """(1 or L, P, chain)"""
    replicas: Floats
    """(L, station)"""
    rates: Floats
    """(L, station, n): one replica's speeds with 1, 2, ... present, the last repeating."""
    rate_counts: Integers
    """(station,): how many of `rates` differ; 0 at a fixed-rate station."""
    summed: Flags
    """(L,): false where the effective rates could not be found."""

    @classmethod
    def of(cls, batch: Batch) -> "ClosedNetworks":
        closed, queues = ~batch.open_chains, ~batch.delay_stations
        demands, think_times, populations = batch.demands, batch.think_times, batch.populations
        if not (closed.all() and queues.all()):
            demands = demands.compress(closed, axis=1)
            think_times = think_times.compress(closed, axis=1) + demands[:, :, ~queues].sum(axis=2)
            demands = demands.compress(queues, axis=2) / _spare_capacity(batch)[:, None]
            populations = populations.compress(closed, axis=2)

        dependent = np.flatnonzero(load_dependent(batch))
        load = batch.open_load() / batch.replicas if len(dependent) else np.empty((0, 0))
        most = int(populations.sum(axis=2).max()) + int(batch.open_chains.any())
        tables = [effective_rates(rate_curve(batch, int(m)), load[:, m], most) for m in dependent]
        longest = max((table.rates.shape[1] for table in tables), default=0)
        rates = np.ones((len(demands), demands.shape[2], longest))
        counts = np.zeros(demands.shape[2], dtype=np.int64)
        summed = np.ones(len(demands), dtype=np.bool_)
        for position, table in zip((np.cumsum(queues) - 1)[dependent], tables, strict=True):
            rates[:, position] = table.rates.take(np.arange(longest), axis=1, mode="clip")
            counts[position] = table.rates.shape[1]
            summed &= table.summed
        replicas = batch.replicas.compress(queues, axis=1)
        return cls(demands, think_times, populations, replicas, rates, counts, summed)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.demands), self.populations.shape[1]

    @property
    def replica_demands(self) -> Floats:
        """(L, chain, station): at one replica."""
        return self.demands / self.replicas[:, None]

    def take_loadings(self, part: slice) -> "ClosedNetworks":
        """They must share their population vectors."""
        names = ("demands", "think_times", "replicas", "rates", "summed")
        return replace(self, **{name: getattr(self, name)[part] for name in names})

    def blank_answer(self) -> Answer:
        """OK everywhere, with zero throughputs and queue lengths for a kernel to fill."""
        values = {
            "throughput": np.zeros(self.shape + self.demands.shape[1:2]),
            "queue_length": np.zeros(self.shape + self.demands.shape[1:]),
        }
        return Answer(np.full(self.shape, Status.OK, dtype=np.uint8), values)

    def point_populations(self) -> Integers:
        """(L, P, chain), as a read-only view."""
        return np.broadcast_to(self.populations, self.shape + self.populations.shape[2:])


def solve_mixed(batch: Batch, solve_closed: Callable[[ClosedNetworks], Answer]) -> Answer:
    """Solve the closed chains with `solve_closed`, then restore the open chains and delays.

    `solve_closed` gives `throughput` with `queue_length`, bounds, or both, and perhaps margins.
    """
    networks = ClosedNetworks.of(batch)
    inner = solve_closed(networks)
    inner.status[~networks.summed] = Status.NOT_CONVERGED
    stretch, stretch_margin = (inner.values.pop(name, None) for name in (STRETCH, STRETCH_MARGIN))
    closed, queues = ~batch.open_chains, ~batch.delay_stations
    if closed.all() and queues.all():
        return inner

    values = dict(inner.values)
    for name in values.keys() & {*_THROUGHPUTS, *MARGINS}:
        values[name] = np.zeros((*batch.shape, batch.chain_count))
        if name in _THROUGHPUTS:
            values[name] += batch.arrival_rates[:, None]
        values[name][:, :, closed] = inner.values[name]
    if "queue_length" in values:
        closed_lengths = inner.values["queue_length"]
        lengths = values["throughput"][..., None] * batch.demands[:, None]
        if batch.open_chains.any():
            if stretch is None:
                stretch = 1 + closed_lengths.sum(axis=2) / networks.replicas[:, None]
            spare = _spare_capacity(batch)[:, None]
            lengths[..., queues] *= (stretch / spare)[:, :, None]
            if stretch_margin is not None:
                demands = batch.demands[:, batch.open_chains][:, :, queues]
                margins = np.einsum("lrm,lpm->lpr", demands, stretch_margin / spare)
                values["response_time_margin"][:, :, batch.open_chains] = margins
        lengths[:, :, np.flatnonzero(closed)[:, None], np.flatnonzero(queues)] = closed_lengths
        values["queue_length"] = lengths
    return Answer(inner.status, values)


def _spare_capacity(batch: Batch) -> Floats:
    """(L, queueing station): what open chains leave of a fixed rate; 1 where rates say it."""
    spare = np.where(load_dependent(batch), 1.0, 1 - batch.open_load() / batch.replicas)
    return spare.compress(~batch.delay_stations, axis=1)
