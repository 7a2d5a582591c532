"""The factors of stations whose occupancies are coupled: balancers and general tables.

Each is a polynomial in its members' u. A measure at one member reweights that member's terms.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from solvers.exact.convolution.factor import Mean
from solvers.exact.convolution.reading import Reading
from solvers.exact.convolution.series import Series, convolve, delays
from solvers.exact.lattice import Lattice
from solvers.networks.batch import Batch
from solvers.networks.joint_tables import TableChoice
from solvers.networks.parts import Balancer
from solvers.networks.top_rates import table_reach
from solvers.numerics import scaled
from solvers.numerics.arrays import Floats
from solvers.reductions.replicas import joint_curve


class _Coupled(ABC):
    def __init__(
        self, lattice: Lattice, batch: Batch, members: tuple[int, ...], most: list[int]
    ) -> None:
        self.lattice, self.members = lattice, members
        self.demands = [batch.demands[:, :, station] for station in members]
        self.rates = [
            joint_curve(batch, station).table(min(count, lattice.total))
            for station, count in zip(members, most, strict=True)
        ]
        self.terms = [scaled.inverse_products(rates) for rates in self.rates]
        self.splits_flow = True

    @abstractmethod
    def _product(self, terms: list[Floats], lowered: int | None, rest: Floats) -> Floats:
        """With these terms for each member, and the power of member `lowered` one less."""

    def _reweighted(self, position: int, weights: Floats) -> list[Floats]:
        terms = list(self.terms)
        terms[position] = scaled.product(terms[position], scaled.from_plain(weights))
        return terms

    def times(self, rest: Floats) -> Floats:
        return self._product(self.terms, None, rest)

    def means(self, rest: Floats) -> Iterator[Mean]:
        for position, (station, rates) in enumerate(zip(self.members, self.rates, strict=True)):
            weights = {"queue_length": np.arange(rates.shape[1] + 1.0)}
            if self.splits_flow:
                weights["work"] = np.pad(rates, ((0, 0), (1, 0)))
            for measure, weight in weights.items():
                function = self._product(self._reweighted(position, weight), position, rest)
                yield Mean(measure, station, self.demands[position], function)

    def occupancies(self, rest: Floats) -> Iterator[tuple[int, Iterator[Floats]]]:
        for position, station in enumerate(self.members):
            yield station, self._occupancy(position, rest)

    def _occupancy(self, position: int, rest: Floats) -> Iterator[Floats]:
        counts = np.arange(self.terms[position].shape[1])
        for count in counts:
            yield self._product(self._reweighted(position, 1.0 * (counts == count)), None, rest)


class BalancedStations(_Coupled):
    """Weights n by the product of B[i]! / (B[i] - n[i])!, over B! / (B - |n|)! (Noetzel, 9)."""

    def __init__(self, lattice: Lattice, batch: Batch, balancer: Balancer) -> None:
        places = balancer.places
        super().__init__(lattice, batch, balancer.stations, [int(n) for n in places.max(axis=0)])
        for position, rates in enumerate(self.rates):
            free = np.maximum(places[:, position, None] - np.arange(rates.shape[1]), 0)
            self.terms[position] = scaled.product(self.terms[position], scaled.products(free))
        free = np.maximum(places.sum(axis=1, keepdims=True) - np.arange(lattice.total + 1), 1)
        self.by_total = scaled.inverse_products(free)
        self.levels = lattice.vectors.sum(axis=1)

    def _product(self, terms: list[Floats], lowered: int | None, rest: Floats) -> Floats:
        own = delays(self.lattice, np.zeros_like(self.demands[0]))
        for position, (head, demands) in enumerate(zip(terms, self.demands, strict=True)):
            series = Series.polynomial(head[:, int(position == lowered) :])
            own = series.times(self.lattice, demands, own)
        own = scaled.product(own, self.by_total.take(self.levels + (lowered is not None), axis=1))
        return convolve(self.lattice, own, rest)


class TabledStations(_Coupled):
    """Any table of weights by occupancy, by Horner's rule nested over the members."""

    def __init__(self, lattice: Lattice, batch: Batch, table: TableChoice) -> None:
        log_weights = table.log_weights(lattice.total)
        super().__init__(lattice, batch, table.stations, [n - 1 for n in log_weights.shape[1:]])
        self.weights, self.splits_flow = scaled.from_log(log_weights), table.is_branching
        self.table = table

    def saturation(self, batch: Batch, rest: Floats, reading: Reading, constant: Floats) -> Floats:
        """(L, P, member), of a rate table."""
        found, reach = np.zeros((*batch.shape, len(self.members))), table_reach(batch, self.table)
        for most in np.unique(reach):
            count = int(min(max(most, 1), self.lattice.total))
            shares = self.table.saturations(count, most)
            kept = self.weights[:, *map(slice, shares.shape[2:])]
            terms = [own[:, :n] for own, n in zip(self.terms, shares.shape[2:], strict=True)]
            for position in range(len(self.members)):
                weights = scaled.product(kept, scaled.from_plain(shares[:, position]))
                sums = reading.sums(self._weighted(weights, terms, None, rest))
                found[reach == most, position] = scaled.ratio(sums, constant)[reach == most, 0]
        return found

    def _product(self, terms: list[Floats], lowered: int | None, rest: Floats) -> Floats:
        return self._weighted(self.weights, terms, lowered, rest)

    def _weighted(
        self, table: Floats, terms: list[Floats], lowered: int | None, rest: Floats
    ) -> Floats:
        def nested(position: int, weights: Floats, scale: Floats) -> Floats:
            own, demands = scaled.product(terms[position], scale[:, None]), self.demands[position]
            first = int(position == lowered)
            if position == len(terms) - 1:
                series = Series.polynomial(scaled.product(own, weights)[:, first:])
                return series.times(self.lattice, demands, rest)
            times_u = Series.polynomial(scaled.from_plain(np.tile([0.0, 1.0], (len(rest), 1))))
            result = scaled.from_plain(np.zeros(rest.shape[:2]))
            for count in range(weights.shape[1] - 1, first - 1, -1):
                inner = nested(position + 1, weights[:, count], own[:, count])
                result = scaled.total(times_u.times(self.lattice, demands, result), inner)
            return result

        return nested(0, table, scaled.from_plain(np.ones(len(rest))))
