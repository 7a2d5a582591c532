"""From a model's expressions to the solvers' arrays, for any part of the grid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from solvers import Balancer, Limits, Network, Pool, Subsystem
from solvers.networks.part_checks import PartError
from solvers.numerics.arrays import AnyArray, Floats, Integers
from sweep.bad_input import BadInputError
from sweep.study.grid.axis import Axis, Selection
from sweep.study.grid.values import Grid
from sweep.study.grid.visits import visits
from sweep.study.model.spec import (
    PRESENT,
    ChainSpec,
    ModelSpec,
    Quantity,
    Service,
    names_in,
    quantities,
)


def split_population(total: AnyArray, weights: AnyArray) -> Integers:
    """(..., chain) whole customers by largest remainder, exactly. Ties go to the earlier chain."""
    exact = np.int64 if int(total.max()) * int(weights.sum(axis=-1).max()) < 2**62 else object
    total, weights = total.astype(np.int64).astype(exact)[..., None], weights.astype(exact)
    whole = np.maximum(weights.sum(axis=-1, keepdims=True), 1)
    floors, remainders = total * weights // whole, total * weights % whole
    ranks = np.argsort(np.argsort(-remainders, axis=-1, kind="stable"), axis=-1)
    return (floors + (ranks < total - floors.sum(axis=-1, keepdims=True))).astype(np.int64)


def chain_visits(chain: ChainSpec, grid: Grid) -> list[tuple[Service, Any]]:
    if chain.routing:
        return list(zip(chain.services, np.moveaxis(visits(chain, grid), -1, 0), strict=True))
    return [(each, grid.value(each.visits) if each.visits else 1.0) for each in chain.services]


def chain_times(chain: ChainSpec, grid: Grid) -> dict[int | None, Any]:
    """The time per cycle by station; under None, the think time."""
    times: dict[int | None, Any] = {None: grid.value(chain.think_time) if chain.think_time else 0.0}
    for service, count in chain_visits(chain, grid):
        times[service.station] = times.get(service.station, 0.0) + count * grid.value(service.time)
    return times


def require_equal_service(model: ModelSpec, index: int, grid: Grid) -> None:
    """First come, first served has a product form only if all are served alike."""
    shortest: Any = np.inf
    longest: Any = 0.0
    for chain in model.chains:
        for service, count in (
            chain_visits(chain, grid) if any(s.station == index for s in chain.services) else []
        ):
            if service.station == index:
                time = grid.value(service.time)
                served = (count > 0) & (time > 0)
                shortest = np.minimum(shortest, np.where(served, time, np.inf))
                longest = np.maximum(longest, np.where(served, time, 0))
    grid.require(
        longest <= shortest * (1 + 1e-12),
        model.stations[index].place,
        "fcfs with unequal service times is not product form; use ps or lcfs-pr, or give equal "
        "service_times with visits (a demand counts as one visit). They differ by a factor of {}",
        longest / shortest,
    )


@dataclass(frozen=True)
class Resources:
    """What a report must know of the model's structure, by name."""

    delay_stations: list[str]
    pools: list[list[str]]
    open_chains: list[str]


@dataclass(frozen=True)
class ParametricModel:
    spec: ModelSpec
    parameters: Mapping[str, float]

    @cached_property
    def names(self) -> set[str]:
        """The parameters that it uses."""
        return names_in(self.spec) - {PRESENT}

    @cached_property
    def resources(self) -> Resources:
        stations = self.spec.stations
        return Resources(
            delay_stations=[station.name for station in stations if station.delay],
            pools=[[stations[index].name for index in pool.stations] for pool in self.spec.pools],
            open_chains=[chain.name for chain in self.spec.chains if chain.arrival_rate],
        )

    @property
    def has_populations(self) -> bool:
        """Whether it needs no population axis."""
        given = all(chain.population or chain.arrival_rate for chain in self.spec.chains)
        return given and "population" not in self.names

    def populations(self, axes: Sequence[Axis], selection: Selection) -> Integers:
        return self._populations(Grid(self.parameters, axes, selection))

    def _populations(self, grid: Grid) -> Integers:
        chains, swept = self.spec.chains, grid.swept
        if "population" in swept and "mix" in swept:
            return split_population(swept["population"], swept["mix"])
        given = grid.stack([grid.value(c.population) if c.population else 0.0 for c in chains])
        own = given.astype(np.int64)
        if "mix" in swept:
            return split_population(own.sum(axis=-1), swept["mix"])
        if "population" not in swept:
            return own
        closed = np.array([chain.arrival_rate is None for chain in chains])
        if closed.sum() == 1:
            return split_population(swept["population"], closed)
        grid.require(
            own.any(axis=-1),
            self.spec.place,
            "the population axis needs a mix, or populations above 0 to take proportions from",
        )
        return split_population(swept["population"], own)

    def visits(self, axes: Sequence[Axis], selection: Selection) -> Floats:
        grid, rows = Grid(self.parameters, axes, selection), []
        for chain in self.spec.chains:
            counts: list[Any] = [0.0] * len(self.spec.stations)
            for service, count in chain_visits(chain, grid):
                if service.station is not None:
                    is_made = bool(chain.routing or service.visits) or grid.value(service.time) > 0
                    counts[service.station] = counts[service.station] + count * is_made
            rows.append(grid.stack(counts))
        return grid.stack(rows, 1)

    def network(self, axes: Sequence[Axis], selection: Selection) -> Network:
        spec, grid = self.spec, Grid(self.parameters, axes, selection)

        def each(given: Sequence[Quantity | None], default: float) -> AnyArray:
            return grid.stack([grid.value(q) if q else default for q in given])

        for index, station in enumerate(spec.stations):
            if station.first_come:
                require_equal_service(spec, index, grid)
        times = [chain_times(chain, grid) for chain in spec.chains]
        shape = np.broadcast_shapes(
            (1,) * len(axes),
            *{np.shape(time) for own in times for m, time in own.items() if m is not None},
        )
        demands = np.zeros((*shape, len(spec.chains), len(spec.stations)))
        for chain, own in enumerate(times):
            for visited in own.keys() - {None}:
                demands[..., chain, visited] = own[visited]
        limits = None
        if spec.limits:
            chains = range(len(spec.chains))
            limits = Limits(
                grid.stack(
                    [
                        each([dict(limit.weights).get(r) for r in chains], 0)
                        for limit in spec.limits
                    ],
                    1,
                ),
                each([limit.minimum for limit in spec.limits], 0),
                each([limit.maximum for limit in spec.limits], np.inf),
            )
        try:
            return Network(
                demands,
                self._populations(grid),
                grid.stack([own[None] for own in times]),
                arrival_rates=each([chain.arrival_rate for chain in spec.chains], 0),
                open_chains=np.array([chain.arrival_rate is not None for chain in spec.chains]),
                delay_stations=np.array([station.delay for station in spec.stations]),
                servers=each([station.servers for station in spec.stations], 1),
                replicas=each([station.replicas for station in spec.stations], 1),
                rates={m: grid.curve(s.rates, 1) for m, s in enumerate(spec.stations) if s.rates},
                limits=limits,
                arrival_factors={
                    r: grid.curve(chain.arrival_factor, 0)
                    for r, chain in enumerate(spec.chains)
                    if chain.arrival_factor
                },
                total_arrival_factor=grid.curve(spec.arrival_factor, 0)
                if spec.arrival_factor
                else None,
                pools=[Pool(pool.stations, grid.value(pool.processors)) for pool in spec.pools],
                balancers=[
                    Balancer(part.stations, each(part.places, 0)) for part in spec.balancers
                ],
                subsystems=[
                    Subsystem(part.gate, part.stations, each([part.cap], np.inf)[..., 0])
                    for part in spec.subsystems
                ],
            )
        except PartError as error:
            raise BadInputError(f"{self._place(error)}: {error}") from None
        except BadInputError:
            raise
        except ValueError as error:
            raise BadInputError(f"{spec.place}: {error}") from None

    def _place(self, error: PartError) -> str:
        parts: dict[str, Sequence[object]] = {
            "rates": [station.rates for station in self.spec.stations],
            "limits": [self.spec.limits],
            "pools": self.spec.pools,
            "balancers": self.spec.balancers,
            "subsystems": self.spec.subsystems,
        }
        found = next(quantities(parts[error.part][error.index]), None)
        return found.place if found else self.spec.place
