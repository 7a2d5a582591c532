"""How the stations' stretches u move together, as if they and the cycles s were nearly Gaussian.

The Woodbury identity leaves one linear system with a row for each chain. An arrival finds the
stretch with one customer of its chain fewer, which is the mean less cov(u, s) / s. Third cumulants
correct that for the change of the covariance itself.
"""

import math
from typing import NamedTuple

import numpy as np

from solvers.numerics.arrays import Floats
from solvers.numerics.compiled import bare_kernel, kernel
from solvers.numerics.linear import dot, solve_in_place

# The skew correction is a series, which is trusted only so far.
_LEAST_FACTOR, _MOST_FACTOR = 0.0, 2.0
# Fed back into the coupling, a larger one runs away when the servers are about as many as the
# customers.
_LEAST_GAIN, _MOST_GAIN = 0.85, 1.1


class Coupling(NamedTuple):
    cycle: Floats
    """(chain,): the mean of s."""
    stiffness: Floats
    """(chain,): how much its throughput falls as its cycle lengthens."""
    transfer: Floats
    """(chain, station): how far its cycle moves if one replica's own stretch is pushed."""
    response: Floats
    """(station,): how much its load then falls."""
    drop: Floats
    """(chain, station): by how much the stretch is shorter without one of its customers."""
    system: Floats
    work: Floats
    """(chain + 2, station)"""


@kernel
def new_coupling(chains: int, stations: int) -> Coupling:
    return Coupling(
        np.zeros(chains),
        np.zeros(chains),
        np.zeros((chains, stations)),
        np.zeros(stations),
        np.zeros((chains, stations)),
        np.zeros((chains, 2 * chains + stations)),
        np.zeros((chains + 2, stations)),
    )


@bare_kernel
def couple(demands: Floats, replicas: Floats, spread: Floats, coupling: Coupling) -> None:
    """Find `transfer` and `response`. `spread` is each station's variance, were it alone."""
    _, stiffness, transfer, response, _, system, work = coupling
    chains, stations = demands.shape
    for chain in range(chains):
        root = math.sqrt(stiffness[chain])
        for station in range(stations):
            scaled = system[chain, 2 * chains + station] = root * demands[chain, station]
            work[0, station] = scaled * replicas[station] * spread[station]
        for other in range(chain + 1):
            shared = dot(work[0], system[other, 2 * chains :]) + (other == chain)
            system[chain, other] = system[other, chain] = shared
        for other in range(chains):
            system[chain, chains + other] = other == chain
    solve_in_place(system)
    for station in range(stations):
        response[station] = 0.0
    for chain in range(chains):
        inverse = 1 / math.sqrt(stiffness[chain])
        for station in range(stations):
            own = transfer[chain, station] = system[chain, 2 * chains + station] * inverse
            response[station] += stiffness[chain] * demands[chain, station] * own


@bare_kernel
def find_drops(
    demands: Floats,
    replicas: Floats,
    spread: Floats,
    skew: Floats,
    coupling: Coupling,
    factors: Floats,
    refresh: bool,
    gains: Floats,
) -> None:
    """Fill in `drop`, and `gains`: each chain's own drop over its Gaussian value.

    `factors` (chain, station) hold the skew correction, which is kept as it is unless `refresh`.
    """
    cycle, stiffness, transfer, _, drop, system, work = coupling
    chains, stations = demands.shape
    covariance, third, weighted = work[:chains], work[chains], work[chains + 1]
    for chain in range(chains):
        for station in range(stations):
            covariance[chain, station] = transfer[chain, station] * spread[station]
    for chain in range(chains):
        variance = size = 0.0
        for station in range(stations):
            part = replicas[station] * demands[chain, station] * covariance[chain, station]
            variance, size = variance + part, size + abs(part)
        if refresh:
            # The third cumulant of (u, s, s), from each station's skew and each chain's.
            for station in range(stations):
                third[station] = transfer[chain, station] ** 2 * skew[station]
                weighted[station] = third[station] * replicas[station]
            for other in range(chains):
                shared = (other == chain) - system[chain, chains + other]
                weight = 2 * shared * shared / (stiffness[chain] * cycle[other])
                weight -= stiffness[other] * dot(weighted, demands[other])
                for station in range(stations):
                    third[station] += weight * covariance[other, station]
            scale = cycle[chain] / (cycle[chain] ** 2 + max(variance, 0.0))
            for station in range(stations):
                own = covariance[chain, station]
                excess = (
                    (third[station] / own - 2 * variance / cycle[chain]) * scale if own else 0.0
                )
                factors[chain, station] = min(max(1 - excess, _LEAST_FACTOR), _MOST_FACTOR)
        total = 0.0
        for station in range(stations):
            corrected = covariance[chain, station] * factors[chain, station]
            drop[chain, station] = corrected / cycle[chain]
            total += replicas[station] * demands[chain, station] * corrected
        gains[chain] = as_gain(ratio_near_one(total, variance, 1e-2 * size))


@bare_kernel
def ratio_near_one(top: float, bottom: float, small: float) -> float:
    """top / bottom, within the trusted range, and going smoothly to 1 as `bottom` vanishes."""
    if bottom == 0:
        return 1.0
    ratio = 1 + (top / bottom - 1) / (1 + (small / bottom) ** 2)
    return min(max(ratio, _LEAST_FACTOR), _MOST_FACTOR) if ratio == ratio else 1.0


@bare_kernel
def as_gain(factor: float) -> float:
    return min(max(factor, _LEAST_GAIN), _MOST_GAIN)
