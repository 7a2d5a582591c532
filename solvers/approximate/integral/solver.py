"""The `integral` solver: throughputs and queue lengths with error bars, at any population.

A pilot run fits the control variates. Independent Markov chains then run until their spread meets
the tolerance. Every point starts from the same seed, so its result depends on nothing else.
"""

from dataclasses import dataclass

import numpy as np

from solvers.approximate.capacity import respect_capacity
from solvers.approximate.fixed_point.bahadori import solve_chow
from solvers.approximate.integral.sampler import Density, advance, feature_count
from solvers.contract.interface import Answer, Cost, Request, Solver
from solvers.contract.measures import Status
from solvers.networks.batch import Batch
from solvers.networks.model import Feature
from solvers.numerics.arrays import Floats, require
from solvers.numerics.linear import solve_in_place
from solvers.reductions.closed import ClosedNetworks, solve_mixed

_MARKOV_CHAINS = 32
# Student's 97.5% point at 31 degrees of freedom, widened because a run stops when its spread looks
# small. Without that, margins cover about 92% of the truths; see benchmarks/integral.py.
_STANDARD_ERRORS = 2.04 * 1.25
# A margin of this share of the tolerance puts the tolerance five standard errors out.
_MARGIN_SHARE = 0.5
_WARM_UP = 40
_FIRST_SWEEPS = 128
_PILOT_SWEEPS_PER_CONTROL = 100
_MOST_PAIRED_CHAINS = 12
_FEW_CUSTOMERS = 3
_TYPICAL_SWEEPS = 30_000


@dataclass(frozen=True)
class IntegralOptions:
    tolerance: float = 1e-3
    """Relative, on every throughput. The 95% margin is brought to half of it."""
    queue_tolerance: float | None = None
    """On the 95% margin of every queue length, relative to it or to 1% of its chain's population.
    By default 10 x `tolerance`."""
    seed: int = 0

    def __post_init__(self) -> None:
        require(1e-9 <= self.tolerance <= 0.5, "tolerance must be from 1e-9 to 0.5")
        require(
            self.queue_tolerance is None or self.queue_tolerance > 0,
            "queue_tolerance must be above 0",
        )
        require(self.seed in range(2**63), "seed must be a whole number, at least 0")


def _solve_closed(networks: ClosedNetworks, options: IntegralOptions, request: Request) -> Answer:
    answer = solve_chow(networks)
    throughput, lengths = answer.values["throughput"], answer.values["queue_length"]
    margins = answer.values["throughput_margin"] = np.zeros_like(throughput)
    for index in np.ndindex(networks.shape):
        population, demands = networks.point_populations()[index], networks.demands[index[0]]
        chains = np.flatnonzero((population > 0) & demands.any(axis=1))
        if answer.status[index] != Status.OK or not len(chains):
            continue
        # Chow's solution is the mode of the density in log u.
        mode = 1 + lengths[index].sum(axis=0)
        stations = np.flatnonzero(demands[chains].any(axis=0))
        stations = stations[np.argsort(mode[stations], kind="stable")]
        think_times = networks.think_times[index[0]]
        own = np.ix_(chains, stations)
        density = _density(
            demands[own], think_times[chains], population[chains].astype(np.float64), mode[stations]
        )
        found = _integrate(density, mode[stations], options, request.budget.seconds)
        if found is None:
            answer.status[index] = Status.NOT_CONVERGED
            continue
        throughput[index][chains], lengths[index][own], margins[index][chains] = found
        respect_capacity(
            demands, think_times, networks.rates[index[0]], throughput[index], lengths[index]
        )
    return answer


def _density(demands: Floats, think_times: Floats, populations: Floats, mode: Floats) -> Density:
    chains = len(demands)
    cycle = think_times + (demands * mode).sum(axis=1)
    few = populations <= _FEW_CUSTOMERS
    pairs = np.triu_indices(chains) if chains <= _MOST_PAIRED_CHAINS else np.diag_indices(chains)
    shares = demands * mode / cycle[:, None]
    precision = np.eye(len(mode)) + np.einsum("r,rm,rj->mj", populations, shares, shares)
    return Density(
        np.array(demands, order="C"),
        think_times,
        populations,
        cycle,
        few * cycle / max(few.sum(), 1),
        _conjugate_directions(precision) * mode,
        np.stack(pairs, axis=1),
    )


def _conjugate_directions(precision: Floats) -> Floats:
    """Row m moves station m and the busier ones after it, which are far from their bound of 0."""
    directions, images = np.eye(len(precision)), precision.copy()
    for last in reversed(range(len(precision))):
        pivot = max(images[last, last], 1.0)
        factors = images[:last, last, None] / pivot
        directions[:last] -= factors * directions[last]
        images[:last] -= factors * images[last]
        directions[last] /= np.sqrt(pivot)
    return directions


def _integrate(
    density: Density, mode: Floats, options: IntegralOptions, seconds: float
) -> tuple[Floats, Floats, Floats] | None:
    """Throughputs, queue lengths and throughput margins; None if the budget does not suffice."""
    generator = np.random.default_rng(int(options.seed))
    chains, stations = density.demands.shape
    controls, estimates = feature_count(density)
    positions = np.tile(mode, (_MARKOV_CHAINS, 1))
    sums = np.zeros((_MARKOV_CHAINS, controls + estimates + 1))

    def run(sweeps: int, products: Floats | None = None) -> None:
        products = np.zeros((0, 0)) if products is None else products
        for position, own in zip(positions, sums, strict=True):
            advance(density, position, sweeps, generator, own, products)

    run(_WARM_UP)
    sums[:] = 0
    products = np.zeros((controls, sums.shape[1]))
    run(_FIRST_SWEEPS + _PILOT_SWEEPS_PER_CONTROL * controls // _MARKOV_CHAINS, products)
    coefficients = _fit(products, sums[:, controls:-1].sum(axis=0) / sums[:, -1].sum())
    sums[:] = 0

    affordable = seconds / _seconds_per_sweep(chains, stations) / _MARKOV_CHAINS
    floor = np.concatenate([np.zeros(chains), density.populations.repeat(stations) / 100])
    tolerances = np.full(estimates, options.queue_tolerance or 10 * options.tolerance)
    tolerances[:chains] = _MARGIN_SHARE * options.tolerance
    done, wanted = 0, _FIRST_SWEEPS
    while True:
        run(wanted - done)
        done = wanted
        corrected = sums[:, controls:-1] - np.einsum("ck,ke->ce", sums[:, :controls], coefficients)
        means = corrected.sum(axis=0) / sums[:, -1].sum()
        spread = (corrected - means * sums[:, -1:]).std(axis=0, ddof=1) / sums[:, -1].mean()
        margins = _STANDARD_ERRORS * spread / np.sqrt(_MARKOV_CHAINS) + 1e-12 * abs(means)
        excess = np.max(margins / (tolerances * np.maximum(abs(means), floor)))
        if excess <= 1:
            lengths = np.maximum(means[chains:], 0).reshape(chains, stations)
            return means[:chains], lengths, margins[:chains]
        if done + 1 > affordable or not done * excess**2 < 20 * affordable:
            return None
        wanted = int(min(done * min(1.3 * excess**2, 8), affordable))


def _fit(products: Floats, means: Floats) -> Floats:
    """(control, estimate): least-squares coefficients. A ridge deals with dependent controls."""
    controls = len(products)
    scale = np.sqrt(products.diagonal())
    scale = np.where(scale > 0, scale, 1)[:, None]
    system = np.array(products[:, :-1] / scale, order="C")
    system[:, :controls] = system[:, :controls] / scale.T + 1e-10 * np.eye(controls)
    system[:, controls:] -= products[:, -1:] / scale * means
    solve_in_place(system)
    return system[:, controls:] / scale


def _seconds_per_sweep(chains: int, stations: int) -> float:
    return stations * (1.2e-7 + 4e-8 * chains + 2e-9 * stations)


def _cost(batch: Batch, options: IntegralOptions, _request: Request) -> Cost:
    chains, stations = int((~batch.open_chains).sum()), batch.station_count
    controls = stations + chains * (2 + min(chains, _MOST_PAIRED_CHAINS) / 2)
    columns = controls + chains * stations
    pilot = _PILOT_SWEEPS_PER_CONTROL * controls
    # A tighter tolerance is still tried, and ends as `not_converged` if it must.
    sweeps = _TYPICAL_SWEEPS * min((1e-3 / options.tolerance) ** 2, 4) + pilot + 10_000
    seconds = sweeps * _seconds_per_sweep(chains, stations) + 3e-10 * pilot * controls * columns
    return Cost(seconds, 32.0 * (controls * columns + stations**2))


INTEGRAL = Solver(
    name="integral",
    kind="approximate",
    summary="Monte Carlo integration to a tolerance, with margins, at any population",
    accuracy_rank=10,
    options=IntegralOptions,
    accepts=frozenset({Feature.OPEN_CHAINS}),
    solve=lambda batch, options, request: solve_mixed(
        batch, lambda networks: _solve_closed(networks, options, request)
    ),
    point_cost=_cost,
    gives=frozenset({"throughput_margin"}),
)
