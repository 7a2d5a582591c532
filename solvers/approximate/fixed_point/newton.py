"""The fixed point that the approximate MVA methods share, by a primal-dual Newton method.

They all estimate the queue that an arrival of chain r finds at station m as

    Q[m] - own[r] * Q[r, m] + correction[r, m],

with own = 1 / N[r] (Schweitzer, Linearizer) or 0 (Chow, Bahadori). Let S = 1 + Q[m] and
w = X D / (1 + own X D). Then Q[r, m] = w (S + correction), and the unknowns X and S satisfy

    X Z + sum over m of Q[r, m] = N[r],        S * idle = 1 + sum over r of w * correction,

where idle = 1 - sum over r of w. Repeated substitution takes O(N) sweeps near saturation. This
follows an interior path instead, on which both right-hand sides start large, in O(log N) steps.

With k replicas, D is the demand at one, Q the queue at all, S = k + Q, and S * idle = k + ....
"""

from typing import NamedTuple

import numpy as np

from solvers.numerics.arrays import Floats
from solvers.numerics.compiled import bare_kernel, kernel
from solvers.numerics.linear import solve_in_place

_COLD_STEPS = 200
_WARM_STEPS = 12
_TO_BOUNDARY = 0.95
_ROUNDING = 4e-15


class State(NamedTuple):
    """A solution, and the start for the next one nearby."""

    throughput: Floats
    """(chain,)"""
    queue_length: Floats
    """(chain, station)"""
    seen: Floats
    """(station,): S; 0 before the first solution."""
    idle: Floats
    """(station,): a variable of its own, as subtraction would lose it at large populations."""


class Scratch(NamedTuple):
    share: Floats
    """(chain, station): w."""
    growth: Floats
    """(chain, station): dw / d log X."""
    system: Floats
    steps: Floats
    """(3, station): the residual, and the steps in S and in idle."""
    tangents: Floats
    """(3, chain, station): for load-dependent stations."""


@kernel
def new_state(chains: int, stations: int) -> State:
    return State(
        np.zeros(chains), np.zeros((chains, stations)), np.zeros(stations), np.zeros(stations)
    )


@kernel
def new_scratch(chains: int, stations: int) -> Scratch:
    return Scratch(
        np.zeros((chains, stations)),
        np.zeros((chains, stations)),
        np.zeros((chains, chains + 1)),
        np.zeros((3, stations)),
        np.zeros((3, chains, stations)),
    )


@bare_kernel
def forget(state: State) -> None:
    """Have the next solution start afresh, so that no point depends on the one before."""
    for station in range(len(state.seen)):
        state.seen[station] = 0


@bare_kernel
def copy_state(source: State, target: State) -> None:
    for chain in range(len(source.throughput)):
        target.throughput[chain] = source.throughput[chain]
        for station in range(len(source.seen)):
            target.queue_length[chain, station] = source.queue_length[chain, station]
    for station in range(len(source.seen)):
        target.seen[station], target.idle[station] = source.seen[station], source.idle[station]


@bare_kernel
def solve_fixed_point(
    demands: Floats,
    replicas: Floats,
    think_times: Floats,
    population: Floats,
    removes_own: bool,
    corrections: Floats,
    tolerance: float,
    state: State,
    scratch: Scratch,
) -> bool:
    """Solve into `state`, starting from it if it holds a solution. Return whether it converged."""
    warm = len(state.seen) > 0 and state.seen[0] > 0
    for attempt in range(0 if warm else 1, 2):
        barrier = _start(demands, replicas, think_times, population, state) if attempt else 1.0
        for _ in range(_COLD_STEPS if attempt else _WARM_STEPS):
            error = _linearise(
                demands, replicas, think_times, population, removes_own, corrections, barrier,
                state, scratch,
            )  # fmt: skip
            if barrier == 1 and error <= tolerance:
                return _is_feasible(state)
            if not error < np.inf:
                break
            length = _step(corrections, state, scratch)
            if length > 0.5:
                barrier = max(1.0, barrier * (0.1 if length == 1 else 0.5))
    forget(state)
    return False


@bare_kernel
def _start(
    demands: Floats, replicas: Floats, think_times: Floats, population: Floats, state: State
) -> float:
    """A point near the start of the path, with no station more than half busy."""
    barrier = 1.0
    for chain in range(len(population)):
        barrier = max(barrier, population[chain])
    for station in range(len(replicas)):
        state.seen[station] = 2 * barrier * max(len(population), 1) * replicas[station]
        state.idle[station] = 0.75
    for chain in range(len(population)):
        cycle = think_times[chain]
        for station in range(len(state.seen)):
            cycle += demands[chain, station] * state.seen[station]
        state.throughput[chain] = barrier / cycle if population[chain] > 0 else 0.0
    return barrier


@bare_kernel
def _linearise(
    demands: Floats,
    replicas: Floats,
    think_times: Floats,
    population: Floats,
    removes_own: bool,
    corrections: Floats,
    barrier: float,
    state: State,
    scratch: Scratch,
) -> float:
    """Fill in the queue lengths and Newton's system in log X. Return the relative residual."""
    throughput, queue_length, seen, idle = state
    share, growth, system, steps, _ = scratch
    chains, stations = demands.shape
    error = 0.0
    for chain in range(chains):
        if population[chain] == 0:
            throughput[chain] = 0.0
        own = 1 / population[chain] if removes_own and population[chain] > 0 else 0.0
        present = slope = throughput[chain] * think_times[chain]
        for station in range(stations):
            busy = throughput[chain] * demands[chain, station]
            damping = 1 / (1 + own * busy)
            share[chain, station] = busy * damping
            growth[chain, station] = busy * damping * damping
            found = seen[station] + corrections[chain, station]
            queue_length[chain, station] = share[chain, station] * found
            present += queue_length[chain, station]
            slope += growth[chain, station] * found
        for other in range(chains):
            system[chain, other] = 0.0
        system[chain, chain], system[chain, chains] = 1.0, 0.0
        if population[chain] > 0:
            target = max(population[chain], barrier)
            system[chain, chain], system[chain, chains] = slope, target - present
            error += abs(target - present) / target
    for station in range(stations):
        busy, wanted = 0.0, barrier * replicas[station]
        for chain in range(chains):
            busy += share[chain, station]
            wanted += share[chain, station] * corrections[chain, station]
        steps[0, station] = wanted - seen[station] * (1 - busy)
        error += max(abs(steps[0, station]) - _ROUNDING * seen[station], 0.0) / (1 + abs(wanted))
        inverse = 1 / idle[station]
        for chain in range(chains):
            weight = share[chain, station] * inverse
            if weight != 0:
                system[chain, chains] -= weight * steps[0, station]
                for other in range(chains):
                    found = seen[station] + corrections[other, station]
                    system[chain, other] += weight * found * growth[other, station]
    return error


@bare_kernel
def _step(corrections: Floats, state: State, scratch: Scratch) -> float:
    """Take as much of Newton's step as keeps every variable positive. Return that fraction."""
    throughput, _, seen, idle = state
    share, growth, system, steps, _ = scratch
    chains, stations = share.shape
    solve_in_place(system)
    steepest = 0.0
    for chain in range(chains):
        steepest = max(steepest, -system[chain, chains])
    for station in range(stations):
        seen_step, idle_step = steps[0, station], 1 - idle[station]
        for chain in range(chains):
            change = growth[chain, station] * system[chain, chains]
            seen_step += (seen[station] + corrections[chain, station]) * change
            idle_step -= share[chain, station] + change
        inverse = 1 / idle[station]
        steps[1, station], steps[2, station] = seen_step * inverse, idle_step
        steepest = max(steepest, -steps[1, station] / seen[station], -idle_step * inverse)
    length = 1.0 if steepest <= _TO_BOUNDARY else _TO_BOUNDARY / steepest
    for chain in range(chains):
        throughput[chain] *= 1 + length * system[chain, chains]
    for station in range(stations):
        seen[station] += length * steps[1, station]
        idle[station] += length * steps[2, station]
    return length


@bare_kernel
def _is_feasible(state: State) -> bool:
    for chain in range(len(state.throughput)):
        for station in range(len(state.seen)):
            if not state.queue_length[chain, station] >= 0:
                return False
    return True
