"""The factor of a capped subsystem: its flow-equivalent server (Norton's theorem)."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from solvers.contract.interface import Answer
from solvers.exact.convolution.factor import Mean
from solvers.exact.convolution.series import Series
from solvers.exact.lattice import Lattice
from solvers.networks.batch import Batch
from solvers.networks.parts import Subsystem
from solvers.numerics import scaled
from solvers.numerics.arrays import AnyArray, Floats
from solvers.reductions.components import restrict


class FlowEquivalent:
    """With n present, min(n, cap) circulate inside as if alone, and the rest wait at the gate."""

    def __init__(
        self,
        lattice: Lattice,
        batch: Batch,
        subsystem: Subsystem,
        solve_inside: Callable[[Batch], Answer],
    ) -> None:
        self.lattice, self.subsystem = lattice, subsystem
        members = np.array(subsystem.stations)
        self.demands = np.array(batch.demands[:, :, members].any(axis=2), dtype=np.float64)
        chain = self.demands.sum(axis=0).argmax(keepdims=True)
        self.most = max(int(batch.populations[:, :, chain].max()), 1)
        count = int(min(subsystem.cap.max(), self.most))
        self.cap = np.minimum(subsystem.cap, count).astype(np.int64)[:, None]
        inside = restrict(batch, chain, members)
        # A loading that skips the subsystem still needs rates, which nothing reads.
        demands = np.where(inside.demands.any(axis=2, keepdims=True), inside.demands, 1.0)
        self.inside = solve_inside(
            replace(
                inside,
                demands=demands,
                think_times=np.zeros_like(inside.think_times),
                populations=np.arange(count + 1).reshape(1, -1, 1),
            )
        ).values
        self.present = np.arange(1, count + 2)
        self.rates = self._admitted(self.inside["throughput"][:, :, 0], self.present)

    def _admitted(self, values: Floats, present: AnyArray) -> Floats:
        return np.take_along_axis(values, np.minimum(present, self.cap), axis=1)

    def _times(self, terms: Floats, weights: Floats, slope: float, rest: Floats) -> Floats:
        series = Series.weighted(terms, weights, slope, self.rates[:, -1])
        return series.times(self.lattice, self.demands, rest)

    def times(self, rest: Floats) -> Floats:
        terms = scaled.inverse_products(self.rates)
        return self._times(terms, np.ones(terms.shape[:2]), 0, rest)

    def means(self, rest: Floats) -> Iterator[Mean]:
        terms = scaled.inverse_products(self.rates)[:, 1:]
        for position, station in enumerate(self.subsystem.stations):
            lengths = self._admitted(self.inside["queue_length"][:, :, 0, position], self.present)
            yield Mean("queue_length", station, self.demands, self._times(terms, lengths, 0, rest))
        waiting = self._times(terms, np.maximum(self.present - self.cap, 0.0), 1, rest)
        yield Mean("queue_length", self.subsystem.gate, self.demands, waiting)

    def occupancies(self, rest: Floats) -> Iterator[tuple[int, Iterator[Floats]]]:
        present = np.arange(self.most + 1)
        terms = scaled.inverse_products(
            self._admitted(self.inside["throughput"][:, :, 0], present[1:])
        )
        waiting = np.maximum(present - self.cap, 0)
        yield (
            self.subsystem.gate,
            (self._times(terms, 1.0 * (waiting == n), 0, rest) for n in present),
        )
        for position, station in enumerate(self.subsystem.stations):
            by_count = np.moveaxis(self.inside["queue_length_distribution"][:, :, position], 2, 0)
            yield (
                station,
                (self._times(terms, self._admitted(p, present), 0, rest) for p in by_count),
            )
