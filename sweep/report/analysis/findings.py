"""A report's summary as plain sentences."""

from collections.abc import Iterator, Sequence
from typing import Any

REASONS = {
    "pending": "not solved yet; run the study again to resume",
    "unstable": "the open chains offer a station more work than it can do",
    "not_converged": "the solver did not reach its tolerance",
    "too_large": "beyond the budget; raise `budget`, or use an approximation",
    "unsupported": "outside the conditions of the solver's method",
    "failed": "an error, which `qnsweep status` shows",
}

_FLAGS = {"throughput": "unresolved_points", "response_time": "response_time_unresolved_points"}

Summary = dict[str, Any]


def percent(fraction: float) -> str:
    if 0 < fraction < 1e-5:
        return f"{100 * fraction:.1e}%"
    return f"{100 * fraction:.0f}%" if fraction >= 9.995 else f"{100 * fraction:.3g}%"


def _share(count: int, total: int) -> str:
    if count == total:
        return "every point" if total > 1 else "the one point"
    return f"{count:,} of {total:,} points"


def _listed(names: Sequence[str], most: int = 6) -> str:
    names = [*names[:most], f"{len(names) - most} more"] if len(names) > most + 1 else names
    return " and ".join([", ".join(names[:-1]), names[-1]]) if len(names) > 1 else names[0]


def _span(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"


def findings(summary: Summary) -> list[str]:
    return [
        *_completeness(summary),
        *_bottlenecks(summary["bottlenecks"]),
        *_limit(summary["limit"], swept=summary["has_swept_parameters"]),
        *_accuracy(summary),
        *(f"Note: {note}." for note in summary["notes"]),
    ]


def _completeness(summary: Summary) -> Iterator[str]:
    for status, reason in REASONS.items():
        affected = [each for each in summary["solvers"] if each["statuses"][status]]
        if affected:
            count = sum(each["statuses"][status] for each in affected)
            opening = "The store is incomplete: " * (status == "pending")
            yield (
                f"{opening}{count:,} of {summary['points'] * len(summary['solvers']):,} results "
                f"are {status} "
                f"({_listed([each['solver'] for each in affected])}): {reason}."
            )


def _bottlenecks(found: Summary | None) -> Iterator[str]:
    if found is None:
        yield "The store has no utilizations, so it shows no bottlenecks."
        return
    total, stations = found["points"], found["stations"]
    if not total:
        yield "No solved point loads a queueing station, so there is no bottleneck."
        return
    leaders = [each for each in stations if each["bottleneck_points"]]
    if leaders:
        others = [f"{each['station']} at {each['bottleneck_points']:,}" for each in leaders[1:]]
        first = _share(leaders[0]["bottleneck_points"], total)
        first = f"The bottleneck is {leaders[0]['station']} at {first}"
        yield _listed([first, *others]) + "."
    if found["tied_points"]:
        tied = _listed([each["station"] for each in stations if each["tied_points"]])
        yield f"The lead is tied, among {tied}, at {_share(found['tied_points'], total)}."
    level = f"utilization of {percent(found['threshold'])} or more"
    if found["saturated_points"]:
        names = _listed([each["station"] for each in stations if each["saturated_points"]])
        yield (
            f"Saturation ({level}) occurs at {_share(found['saturated_points'], total)}, and only "
            f"at {names}."
        )
    else:
        peak = max(stations, key=lambda each: each["peak_utilization"])
        yield (
            f"Nothing saturates ({level}): {peak['station']} peaks at "
            f"{percent(peak['peak_utilization'])}."
        )
    second = max(stations, key=lambda each: each["runner_up_points"])
    if second["runner_up_points"]:
        rest = ""
        if room := found["headroom_when_saturated"]:
            headroom = _span(*(f"{max(each, 0):.0%}" for each in room))
            rest = f"; under saturation the runner-up has {headroom} headroom"
        yield f"The runner-up is {'most often ' * (total > 1)}{second['station']}{rest}."
    if found["knee_population"]:
        knee = _span(
            *(f"{each:,.0f}" if each >= 100 else f"{each:.3g}" for each in found["knee_population"])
        )
        yield (
            "The knee, past which more customers mostly add queueing, is at a population of "
            f"{knee}."
        )
    for axis, moves in found["moves"].items():
        if moves:
            move = moves[0]
            where = (
                f"at {move['earliest']}"
                if move["earliest"] == move["latest"]
                else f"somewhere from {move['earliest']} to {move['latest']}"
            )
            yield (
                f"Along {axis}, the bottleneck {'most often ' * (len(moves) > 1)}moves from "
                f"{move['from']} to {move['to']}, {where}."
            )


def _limit(limit: Summary | None, *, swept: bool) -> Iterator[str]:
    if limit is None:
        return
    opening = "At the default parameters and large populations" if swept else "At large populations"
    if limit["sectors"]:
        parts = [
            f"{' with '.join(s['stations'])} from {s['from']:.3g} to {s['to']:.3g}"
            for s in limit["sectors"]
        ]
        yield (
            f"{opening}, by the share of {limit['chains'][0]}, what saturates is "
            f"{'; '.join(parts)}."
        )
    if limit["never_saturated"]:
        yield f"{opening}, no mix can saturate {_listed(limit['never_saturated'])}."


def _trust(solver: Summary, summary: Summary) -> Iterator[str]:
    """Which of a solver's results are not exact, if no comparison says so already."""
    label, counts = solver["solver"], solver["accuracies"]
    total, audits = sum(counts.values()), (summary["audit"] or {}).get("solvers", [])
    if solver["methods"].keys() - {"exact"}:
        used = _listed([f"{name} at {count:,}" for name, count in solver["methods"].items()])
        yield f"Not every result of {label} is exact: it used {used} points."
    if counts["within_margin"]:
        where = _share(counts["within_margin"], total)
        yield f"{label} gives estimates with 95% margins at {where}."
    audit = next((each for each in audits if each["solver"] == label), None)
    if counts["approximate"] and not any(f"{name}_error" in solver for name in _FLAGS):
        cure = "; `qnsweep audit` measures how far off they are" * (audit is None)
        where = _share(counts["approximate"], total)
        yield f"{label} gives approximations with no margin at {where}{cure}."
    if audit:
        yield audit_finding(audit)
    for name, missing in solver["missing"].items():
        yield f"{label} lacks {name} at {_share(missing['points'], total)}: {missing['why']}."


def audit_finding(audit: Summary) -> str:
    label, unsolved = audit["solver"], audit["without_reference"]
    if not audit["points"]:
        return f"An audit of {label} found no better method that it could afford."
    errors = [
        f"{name.replace('_', ' ')} is off by {percent(error['worst'])} at worst ({error['where']})"
        + (
            f", and by {percent(error['mean'])} on average at random points"
            if error["mean"] is not None
            else ""
        )
        + (", but that worst is within the reference's own margin" if error["unresolved"] else "")
        for name in reversed(_FLAGS)
        if (error := audit.get(f"{name}_error"))
    ]
    return (
        f"An audit solved {audit['points']:,} of the {audit['approximate_points']:,} approximate "
        f"points of {label} again, by {_listed(list(audit['references']))}: {'; '.join(errors)}."
        + f" {unsolved:,} more had no better method within the budget."
        * bool(unsolved)
    )


def _accuracy(summary: Summary) -> Iterator[str]:
    reference, tolerance = summary["reference"], percent(summary["tolerance"])
    for each in summary["solvers"]:
        label = each["solver"]
        yield from _trust(each, summary)
        errors = {name: each[f"{name}_error"] for name in _FLAGS if f"{name}_error" in each}
        if errors and all(error["worst"] < 1e-9 for error in errors.values()):
            yield f"{label} agrees with {reference} to rounding."
            errors = {}
        for name, error in errors.items():
            unresolved = each[_FLAGS[name]]
            mean = f"{percent(error['mean'])} on average and " * (error["points"] > 1)
            worst = (
                f" at worst ({error['worst_points'][0]['where']}); within {tolerance} at "
                f"{_share(error['points_within_tolerance'], error['points'])}"
            )
            sentence = (
                f"Against {reference}, the {name.replace('_', ' ')} of {label} is off by "
                f"{mean}{percent(error['worst'])}{worst if error['points'] > 1 else ''}."
            )
            if unresolved:
                sentence += (
                    f" At {_share(unresolved, error['points'])} the error is unresolved: smaller "
                    "than the reference's margin."
                )
            yield sentence
        if gap := each.get("bound_gap"):
            yield (
                f"The upper bound of {label} is {percent(gap['mean'])} above its lower on average, "
                f"and {percent(gap['worst'])} at worst."
            )
    if opened := summary["opened"]:
        if opened["fewest"] is None:
            yield f"No number of opened chains keeps throughput within {tolerance} everywhere."
        else:
            most = opened["meeting_tolerance_everywhere"][-1]
            yield (
                f"The fewest opened chains that keep throughput within {tolerance} everywhere is "
                f"{opened['fewest']}"
                + f", and the most is {most}" * (most > opened["fewest"])
                + "."
            )
