import itertools
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sweep
from sweep.study.grid.evaluation import split_population
from tests.support.studies import shop


def values(axis):
    return sweep.load(shop(sweep={"speed": axis})).axes[0].labels.tolist()


def populations(**axes):
    study = sweep.load(shop(sweep=axes))
    return study.populations([slice(None)] * len(axes)).tolist()


def test_ranges_include_both_ends_without_drift():
    assert values({"from": 0.1, "to": 1, "step": 0.1}) == [i / 10 for i in range(1, 11)]
    assert values({"from": 3, "to": 1, "step": -1}) == [3, 2, 1]
    assert values({"from": 0.5, "to": 2, "count": 16}) == [i / 10 for i in range(5, 21)]
    assert values({"from": 0.01, "to": 100, "count": 5, "scale": "log"}) == [0.01, 0.1, 1, 10, 100]


def test_mixes_ascend_and_split_the_population():
    assert populations(mix={"steps": 3}) == [[0, 6], [2, 4], [4, 2], [6, 0]]
    assert populations(population=[3, 10]) == [[2, 1], [7, 3]]
    assert populations(population=5, mix=[[0.5, 0.5], [0.3, 0.7], ["1/3", "2/3"]]) == [
        [[3, 2], [2, 3], [2, 3]]
    ]


@given(st.integers(0, 10**12), st.lists(st.integers(0, 10**12), min_size=1, max_size=5).filter(any))
def test_largest_remainder_in_exact_arithmetic(total, weights):
    quotas = [Fraction(total * weight, sum(weights)) for weight in weights]
    expected = [int(quota) for quota in quotas]
    for chain in sorted(range(len(quotas)), key=lambda r: -(quotas[r] % 1))[
        : total - sum(expected)
    ]:
        expected[chain] += 1
    assert split_population(np.array(float(total)), np.array(weights)).tolist() == expected


@pytest.mark.parametrize("sample", ["sobol", "latin-hypercube"])
def test_a_sample_is_seeded_and_stratified(sample):
    def drawn(seed):
        axis = {
            "sample": sample,
            "count": 16,
            "seed": seed,
            "ranges": {"speed": {"from": 1, "to": 17}},
        }
        return sweep.load(shop(sweep={"design": axis})).axes[0].settings["speed"]

    assert sorted(drawn(1).astype(int)) == list(range(1, 17))
    assert (drawn(1) == drawn(1)).all() and (drawn(1) != drawn(2)).any()


def test_routing_probabilities_can_be_swept_in_open_and_closed_chains():
    classes = {
        "a": {"station": "cpu", "service_time": 0.1},
        "b": {"station": "disk", "service_time": 0.2},
        "c": {"station": "cpu", "service_time": 0.3},
    }
    chains = {
        "open": {
            "arrival_rate": 1,
            "classes": classes,
            "entry": {"a": 0.5, "c": 0.5},
            "routing": {"a": {"b": "p"}, "b": {"a": 1}},
        },
        "closed": {
            "population": 1,
            "classes": classes,
            "reference": "c",
            "routing": {"a": {"b": "p", "c": "1 - p"}, "b": {"a": 1}, "c": {"a": 1}},
        },
    }
    model = {"stations": {"cpu": {}, "disk": {}}, "chains": chains}
    demands = sweep.load({"model": model, "sweep": {"p": [0, 0.75]}}).network([slice(None)]).demands
    np.testing.assert_allclose(
        demands, [[[0.2, 0], [0.4, 0]], [[0.35, 0.3], [0.7, 0.6]]], rtol=1e-14
    )


def test_identity_follows_meaning_and_not_form(in_tmp):
    def identity(text, table="chain,cpu\nweb,0.5\n"):
        (in_tmp / "study.yaml").write_text(text)
        (in_tmp / "demands.csv").write_text(table)
        return sweep.load("study.yaml").identity

    first = (
        "model: {demands: demands.csv, chains: {web: {population: 2, think_time: "
        "2*k}}}\nparameters: {k: 1}"
    )
    reformatted = (
        "# Again.\nName: x\nparameters:\n  k: 1.0\nmodel:\n  chains:\n    web:\n      think_time: "
        "(2 * k)\n      population: 2.0\n  demands: demands.csv"
    )
    assert identity(first) == identity(reformatted, "chain;cpu\r\nweb;500 ms\r\n")
    changed = [
        identity(first),
        identity(first.replace("k: 1", "k: 2")),
        identity(first.replace("2*", "3*")),
        identity(first, "chain,cpu\nweb,0.6\n"),
    ]
    assert all(a != b for a, b in itertools.combinations(changed, 2))
