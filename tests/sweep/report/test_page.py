"""The report in headless Chromium."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sweep
from sweep.report.page import plotted
from tests.support.studies import lay_out, shop, write


@pytest.fixture
def view(browser, qnsweep):
    """Runs a study and opens its report. Any console error or network request fails the test."""
    page, faults = browser.new_page(), []
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on(
        "request", lambda r: r.url.startswith(("file:", "data:", "blob:")) or faults.append(r.url)
    )

    def open_report(study=None):
        assert study is None or qnsweep("run", write("s.json", study)).code == 0
        page.goto(Path("s-report/report.html").resolve().as_uri())
        return page

    yield open_report
    page.close()
    assert not faults


def traces(page, figure, key):
    return page.evaluate(
        "([id, key]) => document.getElementById(id).data.map(t => t[key])", [figure, key]
    )


def test_plotted_values_follow_the_selectors(view):
    page, data = view(shop(solvers=["exact", "schweitzer", "bjb"])), sweep.open("s.zarr")
    for speed in (1, 2):
        page.select_option("#axis-speed", label=str(speed))
        page.select_option("#axis-mix", label="0.25 / 0.75")
        page.select_option("#select-chain", label="batch")
        point = data.sel(speed=speed, mix=1, chain="batch")
        expected = [*point.throughput[:2], point.throughput_lower[2], point.throughput_upper[2]]
        assert_allclose(traces(page, "throughput", "y"), expected, rtol=1e-12)
        assert_allclose(traces(page, "response_time", "y"), point.response_time[:2], rtol=1e-12)
        errors = sweep.errors(data).throughput_error.sel(solver="schweitzer", speed=speed)
        assert_allclose(
            10.0 ** np.array(traces(page, "error-map", "z")[0]), np.maximum(errors.T, 1e-12)
        )
        legend = traces(page, "bottleneck-map", "name")[1:]
        shown = [[legend[cell] for cell in row] for row in traces(page, "bottleneck-map", "z")[0]]
        assert (
            shown
            == sweep.bottlenecks(data).bottleneck.sel(solver="exact", speed=speed).values.tolist()
        )
    page.select_option("#axis-speed", label="1")
    edges = page.evaluate("document.getElementById('bottleneck-map').layout.shapes.map(s => s.x0)")
    assert_allclose(edges, [4 / 13, 8 / 13])
    page.hover("#throughput")
    with page.expect_download() as saved:
        page.click("#throughput .modebar-btn >> nth=0")
    assert "<svg" in saved.value.path().read_text()


def chains(count, stations):
    demands = [{f"s{m}": 1 + (m * 7 + r * 3) % 11 for m in range(stations)} for r in range(count)]
    return {
        "stations": {f"s{m}": {} for m in range(stations)},
        "chains": {f"c{r}": {"population": 2, "demands": own} for r, own in enumerate(demands)},
    }


@pytest.mark.parametrize(
    ("study", "figure"),
    [
        ({"model": chains(1, 1), "solvers": ["exact", "chow", "aba"]}, "#throughput .point"),
        ({"model": chains(1, 200), "sweep": {"population": [1, 9]}}, "#station-ranking .point"),
        ({"model": chains(3, 4), "sweep": {"mix": {"steps": 4}}}, "#bottleneck-map .ternary"),
        ({"model": chains(5, 3), "sweep": {"mix": {"steps": 2}}}, "#bottleneck-map table"),
        (
            {"model": chains(2, 2), "sweep": {"mix": {"steps": 2}}, "solvers": ["bjb"]},
            "#throughput .lines",
        ),
        (
            {
                "model": chains(2, 2),
                "sweep": {"opened": [1, 2]},
                "solvers": ["exact", "opened"],
                "measures": ["queue_length"],
            },
            "#error-opened .point",
        ),
    ],
)
def test_any_shape_of_study_gives_a_page(view, study, figure):
    page = view(study)
    assert page.locator(figure).count() and page.locator("#findings li").count()


def test_names_stay_text(view):
    name = '</script><img src="x" onerror="alert(1)"><b>%{y}&amp;'
    text = (
        json.dumps(shop(name=name))
        .replace('"cpu"', json.dumps(name))
        .replace('"web"', json.dumps(name))
    )
    page = view(json.loads(text))
    assert page.inner_text("h1") == name and name in page.inner_text("#findings")
    assert name in page.locator("#utilization .legendtext").all_text_contents()
    assert not page.locator("img, b").count()


def test_an_empty_store_and_a_thinned_one_say_so(view, qnsweep, monkeypatch):
    lay_out(shop(), "s.zarr", (3, 5, 3))
    assert qnsweep("report", "s.zarr").code == 1
    assert "90 of 90 results are pending" in view().inner_text("#findings")
    monkeypatch.setattr(plotted, "_MOST_VALUES", 600)
    page = view(shop())
    assert "2 of the 3 values of speed" in page.inner_text(
        "#thinned"
    ) and "of 45 points" in page.inner_text("#findings")
