"""The commands that solve further points to answer a question: audit."""

import argparse

from sweep.cli.arguments import add_cluster_flags, add_store, cluster_choice, positive_integer
from sweep.cli.output import Commands, add_json_flag, print_json, print_table, printable, say
from sweep.cli.progress import progress_listener

_WORST_SHOWN = 5


def register(commands: Commands) -> None:
    audit = commands.add_parser(
        "audit", help="measure an approximate sweep's errors at some points"
    )
    add_store(audit)
    audit.add_argument("--points", type=positive_integer, metavar="N", help="for each solver; 40")
    add_cluster_flags(audit)
    add_json_flag(audit)
    audit.set_defaults(handler=_audit)


def _audit(arguments: argparse.Namespace) -> int:
    from sweep.questions.audit import POINTS, audit_store
    from sweep.report.analysis.findings import audit_finding, percent
    from sweep.run.calls import caller
    from sweep.store.location import locate

    with (
        progress_listener(bar=False) as listener,
        caller(cluster_choice(arguments), listener) as call,
    ):
        found = audit_store(locate(arguments.store), arguments.points or POINTS, call)
    if arguments.json:
        print_json(found)
        return 0
    for each in found["solvers"]:
        print(printable(audit_finding(each)), end="\n\n")
        names = [name for name in ("response_time", "throughput") if f"{name}_error" in each]
        rows = [
            [
                row["where"],
                *(
                    percent(row[f"{n}_error"]) + " (unresolved)" * row[f"{n}_unresolved"]
                    for n in names
                ),
                row["reference"],
                row["chosen"],
            ]
            for row in each["rows"][:_WORST_SHOWN]
        ]
        if rows:
            print_table(["worst points", *names, "reference", "chosen"], rows)
    say(
        "the store keeps this audit; `qnsweep report` shows it"
        if found["solvers"]
        else "nothing to audit: every result is exact, a bound, or has its own margin"
    )
    return 0
