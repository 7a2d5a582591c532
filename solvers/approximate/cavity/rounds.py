"""The rounds of the cavity method for one network.

In the integral form of the normalising constant, stations interact only through the chains' cycle
times. To one station the rest then looks like a finite source, whose size and think time follow
from the load that it feels and from how that load yields. Each round solves every such station,
and takes a Newton step towards the stretches at which they all agree.
"""

from typing import NamedTuple

import numpy as np

from solvers.approximate.cavity.coupling import (
    Coupling,
    as_gain,
    couple,
    find_drops,
    new_coupling,
    ratio_near_one,
)
from solvers.approximate.cavity.station import Flow, Station, solve_station
from solvers.approximate.fixed_point.newton import new_scratch, new_state, solve_fixed_point
from solvers.numerics.arrays import Flags, Floats, Integers
from solvers.numerics.compiled import bare_kernel, kernel
from solvers.numerics.linear import dot

_MOST_ROUNDS = 400
# The skew correction can cycle between its limits, so it is left as it is from here on.
_CORRECTED_ROUNDS = 40
_LEAST_ROOM = 1e-5
_LEAST_THINKING = 1e-6


class Problem(NamedTuple):
    """A closed network. Every chain has customers, and every station visitors."""

    demands: Floats
    """(chain, station): at one replica."""
    replicas: Floats
    think_times: Floats
    populations: Floats
    slowness: Floats
    """(station, n): 1 / rate."""
    lengths: Integers
    """(station,): how much of `slowness` to read."""
    most: Integers
    known: Integers
    shortest: Floats
    """(station,): the least stretch that an arrival can meet."""
    falls: Flags
    """(station,): whether its rates ever fall."""
    collapses: Flags
    """(station,): whether they fall enough to make a second state. The rounds cannot take that."""


class Estimate(NamedTuple):
    """A solution, and the start for the next one nearby. By station, unless noted."""

    stretch: Floats
    variance: Floats
    room: Floats
    """Its variance over what it would be if its load did not yield. Near 0 at saturation."""
    skew: Floats
    reach: Floats
    """The stretch's fall with one customer fewer, over its rise with one more."""
    modes: Integers
    factors: Floats
    """(chain, station): the skew correction."""
    gains: Floats
    """(chain,)"""
    throughput: Floats
    """(chain,)"""
    stays: Floats
    """(chain, station): the stretch that an arrival meets."""
    coupling: Coupling


def station_of(problem: Problem, index: int) -> Station:
    slowness = problem.slowness[index, : problem.lengths[index]]
    return Station(slowness, int(problem.most[index]), int(problem.known[index]))


@bare_kernel
def least_slowness(problem: Problem, station: int) -> float:
    least = np.inf
    for index in range(problem.lengths[station]):
        least = min(least, problem.slowness[station, index])
    return least


@kernel
def first_estimate(problem: Problem) -> Estimate:
    """Chow's solution, with each station as one fast server and a delay."""
    chains, stations = problem.demands.shape
    fast, think_times = problem.demands.copy(), problem.think_times.copy()
    quickest, delay = np.zeros(stations), np.zeros(stations)
    for station in range(stations):
        quickest[station] = least_slowness(problem, station)
        delay[station] = problem.slowness[station, 0] - quickest[station]
        for chain in range(chains):
            think_times[chain] += fast[chain, station] * problem.replicas[station] * delay[station]
            fast[chain, station] *= quickest[station]
    state = new_state(chains, stations)
    solve_fixed_point(
        fast, problem.replicas, think_times, problem.populations, False,
        np.zeros((chains, stations)), 1e-2, state, new_scratch(chains, stations),
    )  # fmt: skip
    stretch, variance = np.zeros(stations), np.zeros(stations)
    modes = np.zeros(stations, dtype=np.int64)
    for station in range(stations):
        queued = 0.0
        for chain in range(chains):
            queued += state.queue_length[chain, station] / problem.replicas[station]
        stretch[station] = delay[station] + quickest[station] * (1 + queued)
        variance[station] = (quickest[station] * (queued + (delay[station] == 0))) ** 2
    return Estimate(
        stretch, variance, np.ones(stations), np.zeros(stations), np.ones(stations), modes,
        np.ones((chains, stations)), np.ones(chains),
        state.throughput, np.zeros((chains, stations)), new_coupling(chains, stations),
    )  # fmt: skip


@kernel
def converge(problem: Problem, estimate: Estimate, tolerance: float, leeway: float) -> int:
    """Improve the estimate in place. Returns the rounds taken; 0 if they did not suffice.

    Steps are shortened whenever the error grows by more than the factor `leeway`.
    """
    chains, stations = problem.demands.shape
    spread, skew, push = np.zeros(stations), np.zeros(stations), np.zeros(stations)
    gains, damping, before = np.zeros(chains), 1.0, np.inf
    for turn in range(1, _MOST_ROUNDS + 1):
        refresh = 2 < turn <= _CORRECTED_ROUNDS
        for station in range(stations):
            room = estimate.room[station]
            spread[station] = estimate.variance[station] / room
            skew[station] = estimate.skew[station] / room**3
        error = _arrive(problem, estimate, spread, skew, refresh, gains)
        for chain in range(chains):
            estimate.gains[chain] += damping * (gains[chain] - estimate.gains[chain])
        _solve_stations(problem, estimate, spread, turn <= _CORRECTED_ROUNDS, damping, push)
        error = max(error, _step(problem, estimate, spread, push, damping))
        if not error < np.inf:
            return 0
        if error <= tolerance and turn > 3:
            return turn
        worse = error > leeway * before and turn > 3
        damping = max(0.7 * damping, 0.1) if worse else min(1.05 * damping, 1.0)
        before = error
    return 0


@bare_kernel
def _arrive(
    problem: Problem, estimate: Estimate, spread: Floats, skew: Floats, refresh: bool, gains: Floats
) -> float:
    """The throughputs at these stretches. Returns the largest relative change of a stay."""
    demands, replicas, coupling = problem.demands, problem.replicas, estimate.coupling
    chains, stations = demands.shape
    for chain in range(chains):
        cycle = problem.think_times[chain]
        for station in range(stations):
            cycle += demands[chain, station] * replicas[station] * estimate.stretch[station]
        rate = estimate.throughput[chain] * (coupling.cycle[chain] or cycle) / cycle
        coupling.cycle[chain], coupling.stiffness[chain] = (
            cycle,
            estimate.gains[chain] * rate / cycle,
        )
    couple(demands, replicas, spread, coupling)
    find_drops(demands, replicas, spread, skew, coupling, estimate.factors, refresh, gains)
    change = 0.0
    for chain in range(chains):
        cycle = problem.think_times[chain]
        for station in range(stations):
            stretch = estimate.stretch[station]
            stay = max(stretch - coupling.drop[chain, station], problem.shortest[station])
            if demands[chain, station] > 0:
                change = max(change, abs(stay - estimate.stays[chain, station]) / stay)
            estimate.stays[chain, station] = stay
            cycle += demands[chain, station] * replicas[station] * stay
        estimate.throughput[chain] = problem.populations[chain] / cycle
    return change


@bare_kernel
def _solve_stations(
    problem: Problem,
    estimate: Estimate,
    spread: Floats,
    refresh: bool,
    damping: float,
    push: Floats,
) -> None:
    """`push` becomes the move of each station's own stretch that its solution asks for."""
    for station in range(len(spread)):
        load = count = 0.0
        for chain in range(len(estimate.throughput)):
            work = estimate.throughput[chain] * problem.demands[chain, station]
            load, count = load + work, count + work * estimate.stays[chain, station]
        response, stretch = estimate.coupling.response[station], estimate.stretch[station]
        kept = 1 - spread[station] * response
        yielding = max(response / kept, 1e-30 * load / stretch)
        span = as_gain(estimate.reach[station]) * load / yielding
        thinking = max(span - stretch, _LEAST_THINKING * span)
        flow = Flow(load, count, 1 / thinking)
        own = problem.slowness[station, : problem.lengths[station]]
        found = solve_station(
            Station(own, problem.most[station], problem.known[station]),
            flow,
            estimate.modes[station],
        )
        estimate.modes[station] = found.mode

        variance, room = found.variance, 1 - yielding * found.variance
        if room < _LEAST_ROOM:
            variance, room = (1 - _LEAST_ROOM) / yielding, _LEAST_ROOM
        move = variance * (load - found.load) + room * (found.stretch - stretch)
        push[station] = move / kept
        estimate.variance[station] += damping * (variance - estimate.variance[station])
        estimate.room[station] += damping * (room - estimate.room[station])
        if refresh:
            # The skew that makes the correction exact for this station and its source alone.
            span = thinking + found.stretch
            rise = found.variance / span
            small = 1e-3 * found.stretch**2 / span / (1 + count)
            reach = ratio_near_one(-found.covariance / found.load, rise, small)
            third = 2 * variance**2 * room / span + (1 - reach) * rise * (span**2 + variance)
            estimate.reach[station] += damping * (reach - estimate.reach[station])
            estimate.skew[station] += damping * (third - estimate.skew[station])


@bare_kernel
def _step(
    problem: Problem, estimate: Estimate, spread: Floats, push: Floats, damping: float
) -> float:
    """Move the stretches as all pushes together would. Returns the largest relative move."""
    coupling = estimate.coupling
    chains, stations = problem.demands.shape
    pushed, relief = coupling.work[0], coupling.work[1]
    for station in range(stations):
        pushed[station], relief[station] = push[station] * problem.replicas[station], 0.0
    for chain in range(chains):
        slowing = coupling.stiffness[chain] * dot(coupling.transfer[chain], pushed)
        for station in range(stations):
            relief[station] += slowing * problem.demands[chain, station]
    largest = 0.0
    for station in range(stations):
        move = (push[station] - spread[station] * relief[station]) / estimate.stretch[station]
        if not abs(move) < np.inf:
            return np.inf
        largest = max(largest, abs(move))
        estimate.stretch[station] *= 1 + damping * min(max(move, -0.7), 3.0)
    return largest
