import json
from pathlib import Path

import pytest

import sweep

CASE = Path(__file__).parents[2] / "cases" / "two-sites.yaml"


def test_the_sites_reproduce_the_opened_network(qnsweep):
    expected = json.loads(CASE.with_suffix(".expected.json").read_text())["opened-2"]
    whole, found = sweep.load(CASE), qnsweep("decouple", CASE, "--json").json()
    assert list(found["arrival_rates"]) == ["remote1", "remote2"]
    assert [site["stations"] for site in found["sites"]] == [
        ["cpu1", "disk1", "disk2"],
        ["cpu2", "disk3", "disk4"],
        ["lan"],
    ]
    for site in found["sites"]:
        lengths = sweep.run(site["file"]).queue_length.sel(solver="auto").to_series()
        for (chain, station), length in lengths.items():
            truth = expected["queue_length"][whole.chains.index(chain)][
                whole.stations.index(station)
            ]
            assert length == pytest.approx(truth, rel=1e-6)
    assert "exists" in qnsweep("decouple", CASE).err
