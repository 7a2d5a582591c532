"""One solved point as tables."""

from typing import Any

import numpy as np

from solvers.contract.measures import MEASURES
from sweep.cli.output import print_table, printable
from sweep.study.study import Study

_MARKS = {"within_margin": " (within the 95% margins)", "approximate": " (an approximation)"}


def print_solution(study: Study, record: dict[str, Any]) -> None:
    point = "".join(f", {name} = {value}" for name, value in record["point"].items())
    method = f" by {record['method']}" if record.get("method", "none") != "none" else ""
    method += _MARKS.get(record["accuracy"], "")
    print(printable(f"{record['solver']}{point}: {record['status']}{method}"))
    if record["status"] != "ok":
        print(printable(record.get("error") or ""))
        return

    def having(*dimensions: str) -> list[str]:
        return [
            name for name, m in MEASURES.items() if name in record and m.dimensions == dimensions
        ]

    names = having("chain")
    columns = [record["chain_population"].tolist(), *(record[name].tolist() for name in names)]
    opened = study.model.resources.open_chains
    print_table(
        ["chain", "population", *names],
        [
            [chain, None if chain in opened else own[0], *own[1:]]
            for chain, *own in zip(study.chains, *columns, strict=True)
        ],
    )
    if names := having("chain", "station"):
        rows = []
        for index, station in enumerate(study.stations):
            values = np.array([record[name][:, index] for name in names]).T
            rows.append([station, "all", *values.sum(axis=0).tolist()])
            if len(study.chains) > 1:
                rows += [
                    ["", chain, *own.tolist()]
                    for chain, own in zip(study.chains, values, strict=True)
                    if own.any()
                ]
        print()
        print_table(["station", "chain", *names], rows)
    if (
        "queue_length_percentile" in record
        and not np.isnan(record["queue_length_distribution"]).all()
    ):
        print()
        levels = [f"{level:g}%" for level in study.request.percentiles]
        by_station = zip(study.stations, record["queue_length_percentile"].tolist(), strict=True)
        print_table(["queue length", *levels], [[name, *own] for name, own in by_station])
    if np.isfinite(record.get("log_normalising_constant", np.nan)):
        print(f"\nlog_normalising_constant {record['log_normalising_constant']:.12g}")
    for name, reason in record["missing"].items():
        print(f"\n{name} is missing: {reason}.")
    print()
