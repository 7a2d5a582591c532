import math
import tracemalloc

import numpy as np

import sweep
from solvers import solve
from sweep.plan.blocks import Blocks
from sweep.plan.planner import make_plan
from tests.support.processes import ROOT
from tests.support.studies import result_bytes, run_in_chunks, shop, write

SPEEDS = {"from": 1, "to": 2, "count": 1000}


def plan(solvers, **axes):
    return make_plan(sweep.load(shop(sweep=axes, solvers=solvers)))


def test_blocks_cover_the_grid_once():
    blocks, covered = Blocks(2, (7, 5), (3, 5)), np.zeros((2, 7, 5))
    for block in range(blocks.count):
        covered[(blocks.solver(block), *blocks.selection(block))] += 1
        assert blocks.number(blocks.position(block)) == block
    assert (covered == 1).all()


def test_populations_stay_in_one_pass_and_loadings_fill_the_lanes():
    found = plan(
        ["exact"],
        population={"from": 100, "to": 2000, "step": 100},
        mix={"steps": 20},
        speed=SPEEDS,
    )
    assert found.blocks.chunk[:2] == (20, 21) and found.blocks.chunk[2] % 8 == 0
    assert found.blocks.count > 8


def test_designs_stay_in_large_blocks_and_resume_to_the_same_bytes(in_tmp):
    study = sweep.load(ROOT / "benchmarks" / "workloads" / "designs.yaml").document
    found = make_plan(sweep.load(study))
    assert math.prod(found.blocks.chunk) > 10_000 and found.seconds < 20
    study["sweep"]["cpu_speed"]["count"], study["sweep"]["cores"] = 3, [1, 7]
    run_in_chunks(study, "s.zarr", (1, 3, 250))
    whole = result_bytes("s.zarr")
    (in_tmp / "s.zarr" / "status" / "c.0.1.0.0").unlink()
    data = sweep.run(study, "s.zarr")
    assert result_bytes("s.zarr") == whole
    truth = solve(sweep.load(study).network([[1], [0], [200]]), "convolution").queue_length
    np.testing.assert_allclose(data.queue_length[0, 1, 0, 200], truth[0, 0, 0], rtol=1e-11)


def test_a_cheap_solver_is_bundled_beside_a_dear_one():
    found = plan(["integral", "chow"], speed=SPEEDS)
    dear, cheap = (each["tasks"] for each in found.summary()["solvers"])
    assert dear > 100 and cheap < dear / 5
    assert sorted(block for task in found.tasks(lambda block: block == 3) for block in task) == [
        block for block in range(found.blocks.count) if block != 3
    ]
    assert math.isclose(sum(map(found.block_seconds, range(found.blocks.count))), found.seconds)


def test_a_billion_points_are_never_expanded():
    plan(["schweitzer"], speed=[1, 2])
    tracemalloc.start()
    found = plan(
        ["schweitzer"],
        population={"from": 1, "to": 1000, "step": 1},
        mix={"steps": 999},
        speed=SPEEDS,
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.blocks.points == 10**9 and peak < 200e6
    assert found.summary()["peak_memory_bytes"] < 1e9


def test_the_plan_foretells_the_store_and_what_is_too_large(qnsweep, in_tmp):
    study = write(
        "s.json", shop(sweep={"population": [10, 10**7], "speed": SPEEDS}, solvers=["exact"])
    )
    foretold = qnsweep("plan", study, "--json").json()
    assert foretold["points"] == 2000 and foretold["solvers"][0]["too_large_share"] == 0.5
    assert all(
        word in qnsweep("plan", study).out for word in ("tasks", "time", "memory", "store size")
    )
    assert qnsweep("run", study, "--no-report", "--json").json()["statuses"]["too_large"] == 1000
    written = sum(path.stat().st_size for path in (in_tmp / "s.zarr").glob("*/c.*"))
    assert 0.8 < written / foretold["store_bytes"] < 1.2
