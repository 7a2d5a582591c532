"""The tables of docs/solvers.md, from the summaries of two studies in configs/."""

from pathlib import Path

import sweep
from sweep.report.findings import percent
from sweep.report.writer import write_report
from sweep.store.location import locate

CONFIGS = Path(__file__).parents[1] / "configs"
COST = "seconds_per_point"


def run(scratch: Path) -> None:
    for name in ("accuracy", "accuracy-servers"):
        store = scratch / f"{name}.zarr"
        sweep.run(CONFIGS / f"{name}.yaml", store)
        print(
            f"\n{name}.yaml\n\n| Solver | Points ok | Throughput: mean | worst | Queue / "
            "population: worst | µs per point |"
        )
        print("|---|---:|---:|---:|---:|---:|")
        for each in write_report(locate(store), scratch).summary["solvers"]:
            error = each.get("throughput_error") or each.get("bound_gap") or {}
            values = (
                error.get("mean"),
                error.get("worst"),
                each.get("queue_length_tolerance", {}).get("worst"),
            )
            cells = [
                "" if v is None else "0" if v < 1e-11 else percent(float(f"{v:.2g}"))
                for v in values
            ]
            cost = f"{float(f'{1e6 * each[COST]:.2g}'):,.0f}"
            print(
                f"| `{each['solver']}` | {each['statuses']['ok']} | {' | '.join(cells)} | {cost} |"
            )
