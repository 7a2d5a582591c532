"""The limit of a large population, with near ties and with tiny chains beside huge ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from solvers import Network, Status, solve

MEASURES = ["limit_queue_length", "saturation"]


def limit(*arguments, **more):
    return solve(Network(*arguments, **more), "asymptotic", measures=MEASURES)


@pytest.mark.parametrize("gap", [1e-3, 3e-6, 1e-6, 1e-7, 1e-8])
def test_a_near_tie_has_one_winner(gap):
    found = limit([[1, 1 - gap, 0.5]], 10)
    assert_allclose(found.limit_queue_length[0], [np.inf, (1 - gap) / gap, 1], rtol=1e-6)
    assert_allclose(found.queue_length[0], [10, 0, 0])
    assert_allclose(found.saturation, [1, 1 - gap, 0.5], rtol=1e-12)


@pytest.mark.parametrize("many", [10**3, 10**6, 10**9, 10**12])
def test_one_customer_fills_what_a_crowd_leaves(many):
    found = limit([[1, 0.5, 0], [0, 1, 0.2]], [many, 1])
    assert_allclose(found.throughput, [1, 0.5], rtol=1e-11)
    assert_allclose(found.limit_queue_length.sum(axis=0), [np.inf, np.inf, 1 / 9], rtol=1e-10)


def test_each_replica_takes_its_share_of_a_tie():
    found = limit([[3, 1]], 400, replicas=[3, 1])
    assert_allclose(found.queue_length, solve(Network([[3, 1]], 400, replicas=[3, 1])).queue_length)
    assert_allclose(found.queue_length[0], [300, 100])


def test_a_tie_with_a_rate_that_never_settles_is_not_called_endless():
    """Its queue tends to 0.5 here, but it would grow for ever with 1 + 1 / n."""
    tied = limit([[1, 1]], 100, rates={1: lambda n: 1 + 4 / n})
    assert_allclose(tied.limit_queue_length[0], [np.inf, np.nan])
    alone = limit([[0.5, 1]], 100, rates={1: lambda n: 1 + 4 / n})
    assert_allclose(alone.limit_queue_length[0], [1, np.inf])


def lopsided_loads(generator, count, chains, stations):
    loads = 10 ** generator.uniform(-3, 0, (count, chains, stations))
    loads[::3] = generator.integers(1, 4, loads[::3].shape)
    loads *= generator.random(loads.shape) < 0.7
    loads[::2, :, 1] = loads[::2, :, 0] * (1 - 10 ** generator.uniform(-12, -3, (count // 2, 1)))
    loads[..., 0] += ~loads.any(axis=2)
    return loads


@pytest.mark.parametrize(("chains", "stations"), [(1, 4), (2, 6), (3, 3), (6, 4), (8, 12)])
def test_the_conditions_of_optimality_hold(chains, stations):
    """They prove the answer: none is overloaded, only full stations queue, and Little's law."""
    generator = np.random.default_rng(chains)
    loads = lopsided_loads(generator, 1000, chains, stations)
    counts = np.ceil(10 ** generator.uniform(-1, 10, (1000, chains)))
    found = limit(loads, counts)
    assert (found.status == Status.OK).all()
    work = found.throughput[..., None] * loads
    busy, queues = work.sum(axis=1), found.queue_length.sum(axis=1)
    assert busy.max() < 1 + 2e-11 and busy[queues > 0].min() > 1 - 1e-12
    assert_allclose(np.einsum("prm,pm->pr", work, queues), counts, rtol=1e-10)
    assert np.isfinite(found.limit_queue_length.sum(axis=1)[busy < 1 - 1e-9]).all()
