"""Seeded random networks."""

import numpy as np

from solvers import Network

SPEEDS = {
    "single": lambda n: 1,
    "delay": lambda n: n,
    "servers": lambda n: min(n, 3),
    "rising": lambda n: [1, 1.75, 2.25][min(n, 3) - 1],
    "falling": lambda n: [2, 0.5, 0.125][min(n, 3) - 1],
    "square": lambda n: n * n,
    "inverse": lambda n: 1 / n,
}


def station_arguments(kinds):
    """Network's keyword arguments for stations of these kinds."""
    rates = {
        m: [SPEEDS[kind](n) for n in (1, 2, 3)]
        for m, kind in enumerate(kinds)
        if kind in ("rising", "falling")
    }
    rates |= {m: SPEEDS[kind] for m, kind in enumerate(kinds) if kind in ("square", "inverse")}
    return {
        "servers": [3 if kind == "servers" else 1 for kind in kinds],
        "delay_stations": [m for m, kind in enumerate(kinds) if kind == "delay"],
        "rates": rates,
    }


def random_closed(seed, *, chains=3, stations=4, customers=6, decades=1, batch=()):
    """Demands, populations and think times, with empty chains and unvisited stations."""
    random = np.random.default_rng(seed)
    shape = (random.integers(1, chains + 1), random.integers(1, stations + 1))
    visits = random.random(shape) < 0.7
    visits[range(shape[0]), random.integers(shape[1], size=shape[0])] = True
    demands = 10 ** random.uniform(-decades, decades, (*batch, *shape)) * visits
    think_times = 10 ** random.uniform(-decades, decades + 1, (*batch, shape[0]))
    think_times *= random.random(shape[0]) < 0.6
    return demands, random.integers(0, customers + 1, (*batch, shape[0])), think_times


def random_mixed(seed, kinds=("single", "single", "delay"), **sizes):
    """A stable network, with an open chain at every other seed."""
    demands, populations, think_times = random_closed(seed, **sizes)
    random = np.random.default_rng(seed + 1000)
    chosen = random.choice(kinds, demands.shape[-1])
    rates = np.zeros(demands.shape[-2])
    if seed % 2:
        load = random.uniform(0, 0.8, demands[..., :1, :].shape) * np.where(
            chosen == "falling", 0.12, 1
        )
        demands = np.concatenate([demands, load * (chosen != "inverse")], axis=-2)
        pad = [(0, 0)] * (populations.ndim - 1) + [(0, 1)]
        populations, think_times, rates = (
            np.pad(populations, pad),
            np.pad(think_times, pad),
            np.append(rates, 1),
        )
    return Network(
        demands, populations, think_times, arrival_rates=rates, **station_arguments(chosen)
    )


def reference_model(seed):
    """Up to 30 stations, from idle to saturated, with tied bottlenecks at every third seed."""
    random = np.random.default_rng(seed)
    chains, stations = random.integers(1, 5), random.integers(2, 31)
    demands = random.uniform(0.02, 1, (chains, stations)) ** 2
    demands *= random.random(demands.shape) < random.uniform(0.4, 1.2)
    demands[range(chains), random.integers(stations, size=chains)] += 0.3
    if seed % 3 == 0:
        demands[:, : random.integers(2, 4)] = demands.max(axis=1, keepdims=True)
    populations = np.ceil((2000, 200, 60, 25)[chains - 1] ** random.random(chains))
    load = 10 ** random.uniform(-1.3, 0.7)
    think_times = populations * chains * demands.max(axis=1) / load * (random.random(chains) < 0.8)
    return Network(demands, populations, think_times)
