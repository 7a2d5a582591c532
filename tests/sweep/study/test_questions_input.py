"""Bounded mixes, DataFrames, and measures by station, from study to printout."""

import itertools
import shlex

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sweep
from sweep.cli.catalogue import GROUPS
from sweep.cli.main import build_parser
from tests.support.studies import shop, write


def with_mix(count, mix):
    chains = {f"c{r}": {"population": 1, "demands": {"s": 1}} for r in range(count)}
    return {"model": {"stations": {"s": {}}, "chains": chains}, "sweep": {"mix": mix}}


def test_a_mix_within_bounds():
    mix = {"steps": 10, "min": {"c0": 0.25, "c2": "10%"}, "max": {"c0": 0.7, "c1": 0.3}}
    truth = [
        [a, b, c, d]
        for a, b, c, d in itertools.product(range(11), repeat=4)
        if a + b + c + d == 10 and 3 <= a <= 7 and b <= 3 and c >= 1
    ]
    assert sweep.load(with_mix(4, mix)).axes[0].settings["mix"].tolist() == truth
    assert sweep.load(with_mix(12, {"steps": 100, "min": {"c0": 0.98}})).shape == (78,)
    for bounds, cause in (({"c0": 0.6, "c1": 0.6}, "no mix"), ({"c9": 0.1}, "no closed chain")):
        with pytest.raises(sweep.BadInputError, match=cause):
            sweep.load(with_mix(2, {"steps": 4, "min": bounds}))


def test_dataframes_as_demands_and_cases():
    demands = pd.DataFrame({"cpu": [1.234, 2e-7], "disk": [0.5, 3]}, index=["web", "batch"])
    chains = {"web": {"population": "users"}, "batch": {"population": 1}}
    cases = pd.DataFrame({"name": ["low", "high"], "users": [2, 9]})
    for given in (demands, demands.T, demands.rename_axis("chain").reset_index()):
        study = sweep.load(
            {"model": {"chains": chains, "demands": given}, "sweep": {"cases": cases}}
        )
        network = study.network([slice(None)])
        assert network.demands[0].tolist() == demands.to_numpy().tolist()
        assert network.populations.tolist() == [[2, 1], [9, 1]]


def test_station_throughput_counts_visits():
    chain = {"arrival_rate": 2, "visits": {"a": "v", "b": 3}, "service_times": {"a": 0.1, "b": 0}}
    bare = {"arrival_rate": 1, "demands": {"a": 0.1, "b": 0}}
    study = {
        "model": {"stations": {"a": {}, "b": {}}, "chains": {"c": chain, "d": bare}},
        "sweep": {"v": [1, 2.5]},
        "measures": ["station_throughput", "residence_time"],
    }
    data = sweep.run(study).squeeze("solver")
    assert_allclose(data.station_throughput, [[[2, 6], [1, 0]], [[5, 6], [1, 0]]])
    assert_allclose(data.residence_time[:, 0, 0], np.array([0.1, 0.25]) / [0.7, 0.4])


def test_solve_prints_every_measure_and_a_mix_as_shares(qnsweep):
    measures = [
        "waiting_time",
        "saturation",
        "queue_length_distribution",
        "population_distribution",
    ]
    study = shop(sweep={"mix": [[0.2, 0.8]]}, solvers=["exact"], measures=measures)
    printed = qnsweep("solve", write("s.json", study)).out
    assert "mix = 0.2 / 0.8" in printed and all(name in printed for name in measures)


def test_every_example_in_the_help_parses():
    for group in GROUPS.values():
        for _, example in group.values():
            assert build_parser().parse_args(shlex.split(example)).handler
