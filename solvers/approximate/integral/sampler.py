"""Samples of u >= 0 from the density exp(-sum of u) x product of s[r]^N[r], s = Z + D u.

Under it, N[r] / s[r] has the mean X[r], and N[r] D[r, m] u[m] / s[r] the mean Q[r, m]. The
generator A h = sum over m of u h'' + (1 + u dlog p) h' gives control variates: A h has the mean 0
for any smooth h. Here h runs over u[m], log s[r] and the products of two log s.
"""

import math
from typing import NamedTuple

import numpy as np

from solvers.numerics.arrays import Floats, Integers
from solvers.numerics.compiled import kernel

# In standard deviations. A slice sampler is exact at any width.
_SLICE_WIDTH = 7.0


class Density(NamedTuple):
    demands: Floats
    """(chain, station); every chain has customers and every station a visitor."""
    think_times: Floats
    populations: Floats
    typical: Floats
    """(chain,): s near the mode."""
    defence: Floats
    """(chain,): the sampled density is tilted by 1 + sum of defence / s. With few customers,
    1 / s would otherwise have infinite variance."""
    directions: Floats
    """(station, station): steps that are nearly independent, and of unit variance."""
    pairs: Integers
    """(pair, 2): the chains whose log s are multiplied."""


@kernel
def feature_count(density: Density) -> tuple[int, int]:
    """How many control variates and estimates a sample has. The latter follow the former."""
    chains, stations = density.demands.shape
    return stations + chains + len(density.pairs), chains + chains * stations


@kernel
def advance(
    density: Density,
    position: Floats,
    sweeps: int,
    generator: np.random.Generator,
    sums: Floats,
    products: Floats,
) -> None:
    """Move one Markov chain, adding each sample's weighted features to `sums`, its weight last.

    If `products` has rows, the control variates times all features are added to it.
    """
    demands = density.demands
    chains, stations = demands.shape
    slopes, cycle = np.zeros((stations, chains)), np.zeros(chains)
    for index, chain, station in np.ndindex(stations, chains, stations):
        slopes[index, chain] += density.directions[index, station] * demands[chain, station]
    features, logs = np.zeros(len(sums) - 1), np.zeros((2, chains))
    for _ in range(sweeps):
        for chain in range(chains):
            cycle[chain] = density.think_times[chain]
            for station in range(stations):
                cycle[chain] += demands[chain, station] * position[station]
        for index in range(stations):
            _slice_step(
                density, density.directions[index], slopes[index], position, cycle, generator
            )
        weight = 1 / _tilt(density, cycle, slopes[0], 0.0)
        _fill_features(density, position, cycle, logs, features)
        for column in range(len(features)):
            sums[column] += weight * features[column]
        sums[-1] += weight
        for row in range(len(products)):
            factor = weight * weight * features[row]
            for column in range(len(features)):
                products[row, column] += factor * features[column]
            products[row, -1] += factor


@kernel
def _tilt(density: Density, cycle: Floats, slope: Floats, step: float) -> float:
    tilt = 1.0
    for chain in range(len(cycle)):
        if density.defence[chain] > 0:
            tilt += density.defence[chain] / (cycle[chain] + step * slope[chain])
    return tilt


@kernel
def _slice_step(
    density: Density,
    direction: Floats,
    slope: Floats,
    position: Floats,
    cycle: Floats,
    generator: np.random.Generator,
) -> None:
    low = -_SLICE_WIDTH * generator.random()
    high, drift = low + _SLICE_WIDTH, 0.0
    for station in range(len(position)):
        drift += direction[station]
        if position[station] + low * direction[station] < 0:
            low = -position[station] / direction[station]
        elif position[station] + high * direction[station] < 0:
            high = -position[station] / direction[station]
    level, tilt = -generator.standard_exponential(), _tilt(density, cycle, slope, 0.0)
    for _ in range(100):
        step = low + (high - low) * generator.random()
        gain = -step * drift
        for chain in range(len(cycle)):
            gain += density.populations[chain] * math.log1p(step * slope[chain] / cycle[chain])
        if tilt > 1:
            gain += math.log(_tilt(density, cycle, slope, step) / tilt)
        if gain >= level:
            for station in range(len(position)):
                position[station] = max(position[station] + step * direction[station], 0.0)
            for chain in range(len(cycle)):
                cycle[chain] += step * slope[chain]
            return
        low, high = (step, high) if step < 0 else (low, step)


@kernel
def _fill_features(
    density: Density, position: Floats, cycle: Floats, logs: Floats, features: Floats
) -> None:
    demands = density.demands
    chains, stations = demands.shape
    controls = stations + chains + len(density.pairs)
    for station in range(stations):
        features[station] = 1 - position[station]
    for chain in range(chains):
        rate = features[controls + chain] = density.populations[chain] / cycle[chain]
        for station in range(stations):
            length = rate * demands[chain, station] * position[station]
            features[controls + chains + chain * stations + station] = length
            features[station] += length
    for chain in range(chains):
        total, inverse = 0.0, 1 / cycle[chain]
        for station in range(stations):
            share = demands[chain, station] * inverse
            total += share * (features[station] - position[station] * share)
        features[stations + chain] = logs[1, chain] = total
        logs[0, chain] = math.log(cycle[chain] / density.typical[chain])
    for index in range(len(density.pairs)):
        first, second = density.pairs[index, 0], density.pairs[index, 1]
        overlap = 0.0
        for station in range(stations):
            overlap += position[station] * demands[first, station] * demands[second, station]
        features[stations + chains + index] = (
            logs[0, first] * logs[1, second]
            + logs[0, second] * logs[1, first]
            + 2 * overlap / (cycle[first] * cycle[second])
        )
