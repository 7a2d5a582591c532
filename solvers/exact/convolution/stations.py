"""The factors of single stations and of pools."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from solvers import scaled
from solvers.arrays import Floats
from solvers.exact.convolution.factor import Mean
from solvers.exact.convolution.series import Series
from solvers.exact.lattice import Lattice
from solvers.parts import Curve
from solvers.rates import EffectiveRates


@dataclass(frozen=True)
class Station:
    lattice: Lattice
    index: int
    demands: Floats
    """(L, chain)"""
    curve: Curve
    load: Floats
    """(L,): of the open chains that are no dimension of the lattice."""
    effective: EffectiveRates

    @property
    def has_fixed_rate(self) -> bool:
        return bool(self.effective.rates.shape[1] == 1)

    def times(self, rest: Floats) -> Floats:
        rates = self.effective.rates
        if self.has_fixed_rate:
            return _geometric(rates[:, 0], 1.0).times(self.lattice, self.demands, rest)
        series = Series.weighted(
            scaled.inverse_products(rates[:, :-1]), np.ones_like(rates), 0, rates[:, -1]
        )
        return series.times(self.lattice, self.demands, rest)

    def means(self, rest: Floats) -> Iterator[Mean]:
        rates = self.effective.rates
        present = np.broadcast_to(np.arange(1.0, rates.shape[1] + 1), rates.shape)
        derivative = Series.weighted(
            scaled.inverse_products(rates)[:, 1:], present, 1, rates[:, -1]
        )
        function = derivative.times(self.lattice, self.demands, rest)
        yield Mean("queue_length", self.index, self.demands, function)

    def mean_from_whole(self, whole: Floats) -> Mean:
        """At a fixed rate the derivative is the square, so no complement is needed."""
        rate = self.effective.rates[:, 0]
        function = _geometric(rate, 1 / rate).times(self.lattice, self.demands, whole)
        return Mean("queue_length", self.index, self.demands, function)

    def occupancies(self, rest: Floats) -> Iterator[tuple[int, Iterator[Floats]]]:
        yield self.index, self._occupancy(rest)

    def _occupancy(self, rest: Floats) -> Iterator[Floats]:
        part = scaled.product(rest, scaled.from_log(-self.effective.log_weight)[:, None])
        for present in itertools.count():
            yield part
            if present >= self.lattice.total and not self.load.any():
                return
            rate = self.curve.at(np.array([present]))[:, 0]
            part = _linear(self.load / rate, 1 / rate).times(self.lattice, self.demands, part)


@dataclass(frozen=True)
class PooledStations:
    """The factor 1 / (1 - sum of the members' u), with demands over the number of processors."""

    lattice: Lattice
    members: tuple[int, ...]
    demands: Floats
    """(L, chain, member)"""
    load: Floats
    """(L, member)"""

    def times(self, rest: Floats) -> Floats:
        spare = 1 - self.load.sum(axis=1)
        return _geometric(spare, 1.0).times(self.lattice, self.demands.sum(axis=2), rest)

    def means(self, rest: Floats) -> Iterator[Mean]:
        squared = self.times(self.times(rest))
        spare = 1 - self.load.sum(axis=1, keepdims=True)
        for position, station in enumerate(self.members):
            yield Mean("queue_length", station, self.demands[:, :, position] / spare, squared)

    def occupancies(self, rest: Floats) -> Iterator[tuple[int, Iterator[Floats]]]:
        for position, station in enumerate(self.members):
            yield station, self._occupancy(position, rest)

    def _occupancy(self, position: int, rest: Floats) -> Iterator[Floats]:
        """With n present, the factor is u^n / (1 - the others' u)^(n + 1)."""
        others = np.delete(self.demands, position, axis=2).sum(axis=2)
        spare = 1 - np.delete(self.load, position, axis=1).sum(axis=1)
        one_more = _linear(self.load[:, position], np.ones_like(spare))
        part = scaled.product(rest, scaled.from_plain(1 - self.load.sum(axis=1))[:, None])
        for present in itertools.count():
            part = _geometric(spare, 1 / spare).times(self.lattice, others, part)
            yield part
            if present >= self.lattice.total and not self.load.any():
                return
            part = one_more.times(self.lattice, self.demands[:, :, position], part)


def _geometric(rate: Floats, weight: Floats | float) -> Series:
    tail = np.zeros((len(rate), 2))
    tail[:, 0] = weight
    return Series(np.zeros((len(rate), 0, 2)), scaled.from_plain(tail), rate)


def _linear(constant: Floats, slope: Floats) -> Series:
    return Series.polynomial(scaled.from_plain(np.stack([constant, slope], axis=1)))
