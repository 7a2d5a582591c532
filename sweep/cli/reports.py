"""The commands that read results: report, export and best."""

import argparse
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sweep.bad_input import BadInputError
from sweep.cli.arguments import add_selection, add_store, names, positive_integer, positive_number
from sweep.cli.output import Commands, add_json_flag, print_json, print_table, printable, say

if TYPE_CHECKING:
    from sweep.store.location import Location


def register(commands: Commands) -> None:
    report = commands.add_parser(
        "report", help="write a store's findings, HTML report and summary.json"
    )
    report.add_argument(
        "-o", "--output", metavar="DIR", help="by default the store's name, with -report"
    )
    report.add_argument(
        "--threshold",
        type=positive_number,
        metavar="U",
        help="the utilization that counts as saturated; 0.95",
    )
    report.add_argument(
        "--tolerance",
        type=positive_number,
        metavar="E",
        help="the error that counts as accurate; 0.01",
    )
    export = commands.add_parser("export", help="write a store as CSV, Parquet or NetCDF")
    export.add_argument(
        "-o", "--output", metavar="FILE", required=True, help="a .csv, .parquet or .nc file"
    )
    add_selection(export, with_measures=True)
    best = commands.add_parser("best", help="find the best designs, or a Pareto front")
    best.add_argument(
        "--where",
        action="append",
        default=[],
        metavar="TEST",
        help="such as 'response_time[web] < 0.5'",
    )
    best.add_argument(
        "--for-all",
        action="append",
        default=[],
        metavar="AXES",
        help="axes over which a design must hold",
    )
    for flags, maximise in ((("--minimize", "--cost"), False), (("--maximize",), True)):
        best.add_argument(
            *flags,
            dest="objectives",
            action="append",
            default=[],
            metavar="EXPRESSION",
            type=partial(_objective, maximise=maximise),
            help="over axes and results; two give a Pareto front",
        )
    best.add_argument("--solver", metavar="LABEL", help="by default the reference")
    best.add_argument(
        "--top",
        type=positive_integer,
        default=10,
        metavar="N",
        help="designs to list for one objective; 10",
    )
    add_selection(best)
    for parser, handler in ((report, _report), (export, _export), (best, _best)):
        add_store(parser)
        parser.set_defaults(handler=handler)
    add_json_flag(report)
    add_json_flag(best)


def _objective(text: str, *, maximise: bool) -> tuple[str, bool]:
    return text, maximise


def report_on(
    location: "Location", folder: str | None = None, *, quiet: bool, **settings: float
) -> dict[str, Any]:
    from sweep.report.writer import default_folder, write_report

    report = write_report(
        location, Path(folder) if folder else default_folder(location), **settings
    )
    if not quiet:
        for finding in report.summary["findings"]:
            print(printable(f"- {finding}"))
        print(printable(f"report: {report.page}"))
    return report.summary | {"page": str(report.page)}


def _report(arguments: argparse.Namespace) -> int:
    from sweep.store.location import locate

    if (arguments.threshold or 1) > 1:
        raise BadInputError("--threshold is a utilization from 0 to 1, such as 0.9")
    settings = {
        name: getattr(arguments, name)
        for name in ("threshold", "tolerance")
        if getattr(arguments, name)
    }
    summary = report_on(locate(arguments.store), arguments.output, quiet=arguments.json, **settings)
    if arguments.json:
        print_json(summary)
    return int(
        any(each["statuses"][name] for each in summary["solvers"] for name in ("pending", "failed"))
    )


def _export(arguments: argparse.Namespace) -> int:
    from sweep.report.exports.export import export
    from sweep.store.location import locate

    left_out = export(
        locate(arguments.store),
        Path(arguments.output),
        arguments.select,
        names(arguments.measures),
    )
    if left_out:
        say(f"note: {', '.join(left_out)} left out; export each on its own with --measures")
    say(f"wrote {arguments.output}")
    return 0


def _mark(design: dict[str, Any]) -> str:
    if design["within_margin"]:
        return "passes within a margin"
    return {"within_margin": "estimate", "approximate": "approximate"}.get(design["accuracy"], "")


def _best(arguments: argparse.Namespace) -> int:
    from sweep.report.designs.best import Question, best_designs
    from sweep.store.location import locate

    question = Question(
        arguments.where,
        arguments.objectives,
        names(arguments.for_all),
        arguments.select,
        arguments.solver,
        arguments.top,
    )
    found = best_designs(locate(arguments.store), question)
    if arguments.json:
        print_json(found)
        return 0
    if found["best"]:
        marks = [_mark(each) for each in found["best"]]
        print_table(
            [*found["best"][0]["design"], *found["objectives"], *["note"] * any(marks)],
            [
                [
                    *(
                        " / ".join(f"{share:.3g}" for share in v) if isinstance(v, list) else v
                        for v in each["design"].values()
                    ),
                    *each["objectives"],
                    *[mark] * any(marks),
                ]
                for each, mark in zip(found["best"], marks, strict=True)
            ],
        )
    print(
        printable(
            f"{found['feasible']:,} of {found['designs']:,} designs are feasible, by "
            f"{found['solver']}"
        )
    )
    if found["approximate"]:
        say(f"note: {found['approximate']:,} were judged by approximations, which have no margin")
    if found["within_margin"]:
        say(
            f"note: for {found['within_margin']:,} the verdict lies within a margin, and could go "
            "either way"
        )
    if found["unsolved"]:
        say(
            f"note: {found['unsolved']:,} more could not be judged, as some of their points are "
            "not ok"
        )
    return 0
