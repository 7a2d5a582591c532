"""Seeded large networks with known answers.

Most are a few chains that `exact` can solve, each then split into several with their own clocks.
A disturbance of 1e-7 keeps a solver from merging them again.
"""

from types import SimpleNamespace

import numpy as np

from solvers import Network, solve

FAMILIES = ("knee", "tied", "crowded", "batch", "few", "mixed", "replicas", "falling")


def scalability_law(contention, coherency):
    return lambda n: n / (1 + contention * (n - 1) + coherency * n * (n - 1))


def _loaded(random, shape, loads, throughput, servers):
    """Demands that would give the stations these utilizations at these throughputs."""
    shares = random.uniform(0.05, 1, shape) ** 2
    return shares / shares.sum(axis=0) * loads * servers / throughput[:, None]


def _base(family, random):
    stations = int(random.integers(4, 14))
    servers = random.choice([1, 1, 2, 4, 8, 16, 32], stations)
    populations, loads = random.integers(100, 300, 2), random.uniform(0.05, 0.8, stations)
    extra, thinks = {}, np.ones(2)
    if family in ("knee", "mixed", "replicas"):
        loads[0] = random.uniform(0.75, 1.3)
    if family == "tied":
        loads[:3] = random.uniform(0.9, 1.5)
    if family == "replicas":
        populations, servers = populations // 2, np.minimum(servers, 4)
        extra["replicas"] = np.append(random.integers(2, 9), random.choice([1, 1, 3], stations - 1))
    if family == "crowded":
        stations = int(random.integers(2, 6))
        servers, loads = random.choice([8, 16, 32], stations), random.uniform(0.5, 1, stations)
        populations = np.ceil(servers.sum() * random.uniform(0.3, 0.6, 2)).astype(int)
        thinks = np.zeros(2)
    if family == "few":
        servers, populations = random.choice([1, 1, 2], stations), random.integers(8, 22, 3)
        loads, thinks = loads * random.uniform(0.7, 3), np.ones(3)
    if family == "falling":
        stations, servers = 3, np.ones(3)
        law = scalability_law(random.uniform(0.02, 0.08), 10 ** random.uniform(-3.5, -2.5))
        extra["rates"], populations = {0: law}, random.integers(150, 350, 2)
        peak = law(np.arange(1.0, 200)).max()
        loads = np.array([peak * random.uniform(0.4, 0.85), *random.uniform(0.1, 0.5, 2)])
    capacity = servers * extra.get("replicas", 1)
    demands = _loaded(random, (len(populations), stations), loads, 1.0 * populations, capacity)
    if family == "batch":
        stations = int(random.integers(3, 7))
        servers = random.choice([1, 4, 8], stations)
        populations = np.array([random.integers(7, 20), random.integers(800, 1600)])
        own = np.append(1, random.uniform(0.07, 0.3, stations - 1))
        demands = (
            np.stack([own, random.uniform(0.01, 0.08, stations) * 50 / populations[1]]) * servers
        )
        thinks = np.array([0.0, 50.0])
    rates = np.zeros(len(populations))
    if family == "mixed":
        stream = random.uniform(0, 0.4, stations) * servers
        demands = np.vstack([demands * (1 - stream / servers), stream])
        populations, thinks, rates = (
            np.append(populations, 0),
            np.append(thinks, 0),
            np.append(rates, 1),
        )
    return demands, populations, thinks, rates, extra | {"servers": servers}


def family_model(family, seed):
    """A network beyond exact reach, and its true throughputs and response times."""
    random = np.random.default_rng([FAMILIES.index(family), seed])
    demands, populations, thinks, rates, stations = _base(family, random)
    truth = solve(Network(demands, populations, thinks, arrival_rates=rates, **stations), "exact")
    parts = 8 if family in ("crowded", "few") else 5
    counts = [
        1 + random.multinomial(n - min(parts, n), np.ones(min(parts, n)) / min(parts, n))
        if n
        else [0]
        for n in populations
    ]
    source, counts = np.repeat(range(len(counts)), list(map(len, counts))), np.concatenate(counts)
    clocks = np.where(counts > 0, random.uniform(0.5, 2, len(source)), 1)
    noise = 1 + 1e-7 * random.standard_normal((len(source), demands.shape[1]))
    network = Network(
        demands[source] * clocks[:, None] * noise,
        counts,
        thinks[source] * clocks,
        arrival_rates=rates[source],
        **stations,
    )
    shares = np.where(counts > 0, counts / np.maximum(populations[source], 1), 1)
    return network, SimpleNamespace(
        throughput=truth.throughput[source] * shares / clocks,
        response_time=truth.response_time[source] * clocks,
    )


def lopsided_model(seed, *, chains=3, customers=40, falling=False):
    """Tiny beside huge, ties, no think times, and every kind of station that rises."""
    random = np.random.default_rng([99, seed])
    shape = random.integers(1, chains + 1), random.integers(1, 8)
    demands = 10 ** random.uniform(-random.choice([1, 2, 5]), 0, shape) * (
        random.random(shape) < 0.75
    )
    demands[range(shape[0]), random.integers(shape[1], size=shape[0])] += 0.1
    kinds = random.choice(["single", "servers", "rates", "replicas", "both"], shape[1])
    servers = np.where(
        np.isin(kinds, ["servers", "both"]), random.choice([2, 3, 8, 24], shape[1]), 1
    )
    replicas = np.where(np.isin(kinds, ["replicas", "both"]), random.integers(2, 6, shape[1]), 1)
    curves = [np.sqrt, np.square, scalability_law(0.1, 0), [1, 1.75, 2.25], [0.1, 0.1, 3]]
    if falling:
        curves = [
            scalability_law(0.05, 0.02),
            scalability_law(0.03, 0.003),
            [2, 0.5, 0.125],
            [1, 2, 1.9],
        ]
        kinds[0], servers[0] = "rates", 1
    rates = {int(m): curves[random.integers(len(curves))] for m in np.flatnonzero(kinds == "rates")}
    demands *= servers * replicas
    if seed % 4 == 0 and shape[1] > 1:
        demands[:, :2] = (demands / servers / replicas).max(axis=1)[:, None] * (servers * replicas)[
            :2
        ]
    populations = np.ceil(float(customers) ** random.random(shape[0]))
    thinks = populations * 10 ** random.uniform(-2, 1, shape[0]) * (random.random(shape[0]) < 0.65)
    arrivals = np.zeros(shape[0])
    if seed % 3 == 0 and not falling:
        stream = (
            random.uniform(0, 0.9, shape[1]) * servers * replicas * (random.random(shape[1]) < 0.6)
        )
        demands = np.vstack([demands, stream + 1e-3])
        populations, thinks, arrivals = (
            np.append(populations, 0),
            np.append(thinks, 0),
            np.append(arrivals, 1),
        )
    return Network(
        demands,
        populations,
        thinks,
        arrival_rates=arrivals,
        servers=servers,
        replicas=replicas,
        rates=rates,
    )


def covered(found, truth):
    """The shares of the true throughputs and response times that lie within the margins."""
    return [
        np.mean(
            abs(getattr(found, name) - wanted) <= getattr(found, f"{name}_margin") + 1e-12 * wanted
        )
        for name, wanted in (
            ("throughput", truth.throughput),
            ("response_time", truth.response_time),
        )
    ]
