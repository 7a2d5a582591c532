"""Closed chains whose demands and think times are proportional, as one chain.

Such chains' customers are found at each station equally often; only their clocks differ. So the
first of them takes all their customers, and the others stay in the network, empty.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from solvers.contract.interface import Answer
from solvers.networks.batch import Batch
from solvers.numerics.arrays import Floats, Integers, equal_rows

# What typing 0.3 for three times 0.1 loses, with room to spare.
_ROUNDING = 16 * np.finfo(np.float64).eps


@dataclass(frozen=True)
class Merger:
    batch: Batch
    leaders: Integers
    """(chain,): the chain that each one joins; itself if none."""

    def merged(self) -> Batch:
        joins = self.leaders[:, None] == np.arange(len(self.leaders))
        return replace(self.batch, populations=self.batch.populations @ joins.astype(np.int64))

    def split(self, merged: Answer) -> Answer:
        """The answer for the batch, given the answer for the merged one."""
        batch, leaders, values = self.batch, self.leaders, merged.values
        together = self.merged().populations[..., leaders]
        shares = np.where(batch.open_chains, 1.0, batch.populations / np.maximum(together, 1))
        cycles = _cycles(batch)
        slower = np.divide(
            cycles, cycles[:, leaders], out=np.ones_like(cycles), where=cycles[:, leaders] > 0
        )[:, None]
        factors = {
            "throughput": shares / slower,
            "throughput_margin": shares / slower,
            "response_time_margin": slower,
            "queue_length": shares[..., None],
            "utilization": shares[..., None],
        }
        for name in factors.keys() & values.keys():
            values[name] = values[name][:, :, leaders] * factors[name]
        if "log_normalising_constant" in values:
            from scipy.special import gammaln

            orders = gammaln(self.merged().populations + 1) - gammaln(batch.populations + 1)
            values["log_normalising_constant"] += (orders + batch.populations * np.log(slower)).sum(
                axis=2
            )
        if "population_distribution" in values:
            closed, distribution = ~batch.open_chains, values["population_distribution"]
            counts = np.arange(distribution.shape[3])
            distribution[:, :, closed] = batch.populations[:, :, closed, None] == counts
        return merged


def mergers(batch: Batch) -> Iterator[tuple[Integers, Merger | None]]:
    """The loadings, grouped by which chains merge; with None where none do."""
    leaders = _leaders(batch)
    for loadings in equal_rows(leaders):
        own = leaders[loadings[0]]
        merges = (own != np.arange(len(own))).any()
        yield loadings, Merger(batch.take_loadings(loadings), own) if merges else None


def _cycles(batch: Batch) -> Floats:
    return batch.think_times + batch.demands @ np.ones(batch.station_count)


def _leaders(batch: Batch) -> Integers:
    """(L, chain). Each loading is judged alone, so that no point depends on its batch."""
    leaders = np.tile(np.arange(batch.chain_count), (batch.shape[0], 1))
    closed = np.flatnonzero(~batch.open_chains)
    if len(closed) < 2:
        return leaders
    cycles = _cycles(batch)[:, closed]
    # Proportional chains have equal marks, so only neighbours in their order need comparing.
    weights = np.sqrt(np.arange(2.0, batch.station_count + 2))
    with np.errstate(invalid="ignore"):
        marks = (batch.demands @ weights)[:, closed] / cycles
    ordered = np.sort(marks, axis=1)
    close = np.diff(ordered, axis=1) <= 1e-12 * ordered[:, 1:]
    some = np.flatnonzero(close.any(axis=1))
    if len(some):
        times = np.concatenate([batch.demands[some], batch.think_times[some, :, None]], axis=2)
        with np.errstate(invalid="ignore"):
            shares = times[:, closed] / cycles[some, :, None]
        for position, chain in enumerate(closed[1:], start=1):
            own, earlier = shares[:, position, None], shares[:, :position]
            alike = np.asarray((abs(earlier - own) <= _ROUNDING * own).all(axis=2))
            found = leaders[some, closed[alike.argmax(axis=1)]]
            leaders[some, chain] = np.where(alike.any(axis=1), found, chain)
    return leaders
