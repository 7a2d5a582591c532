"""A table of cases: a row for each scenario, and a column for each parameter."""

import itertools
import re
from collections.abc import Collection

from sweep.bad_input import BadInputError
from sweep.study.grid.axis_reader import CASE_LABELS
from sweep.study.tables.cells import REMARKS, Cell, Row, Table, is_number, is_row_of_units, label
from sweep.study.tables.headings import Heading, Unit, read_heading
from sweep.study.tables.quantities import Kind, kind_of
from sweep.study.text import schema
from sweep.study.text.mistakes import At, fold, listing, match, quoted


def _parameter(heading: Heading, used: Collection[str]) -> tuple[str, Unit | None]:
    """A parameter may well be called `delay_ms` or `users`, so the study's own names go first."""
    whole, name = (re.sub(r"[\s-]+", "_", each) for each in (heading.text, heading.name))
    if whole in used or (heading.name != heading.text and match(whole, used)):
        return whole, heading.unit if heading.name == heading.text else None
    if kind_of(heading) is Kind.POPULATION and not match(name, used):
        return "population", None
    return name, heading.unit if heading.unit and heading.unit.kind != "foreign" else None


def _require_one_header(table: Table, header: int, used: Collection[str]) -> None:
    """A row of unknown units below the true header would pass for it."""

    def parameters(row: Row) -> int:
        names = (_parameter(read_heading(label(cell)), used)[0] for cell in row.cells)
        return sum(name == "population" or bool(match(name, used)) for name in names if name)

    above, own = table.rows[max(header - 1, 0)], table.rows[header]
    if parameters(above) > parameters(own):
        raise table.error(
            own,
            f"line {above.line} names the parameters, but this row is neither a case nor known "
            "units; remove it",
        )


def case_rows(
    table: Table, source: schema.Table, used: Collection[str], at: At
) -> list[dict[str, Cell]]:
    """A first column of text names them. `used` are the words of the model and its parameters."""
    filled = [(i, row) for i, row in enumerate(table.rows) if not is_row_of_units(row.cells)]
    header = next(
        (
            index
            for (index, row), (_, below) in itertools.pairwise(filled)
            if not any(map(is_number, row.cells)) and any(map(is_number, below.cells))
        ),
        None,
    )
    if header is None:
        raise BadInputError(
            f"{table.name}: found no header of parameters with rows of numbers below it"
        )
    _require_one_header(table, header, used)
    rows, ignored = list(table.body(header)), {fold(str(name)) for name in source.ignore or []}
    columns: dict[str, tuple[int, Unit | None]] = {}
    for index, heading in enumerate(table.headings(header)[0]):
        name, unit = _parameter(heading, used)
        text = not any(is_number(row.cells[index]) for row in rows)
        if {fold(heading.name), fold(heading.text)} & (ignored | REMARKS):
            continue
        if "name" not in columns and (
            fold(name) in CASE_LABELS or (index == 0 and (text or not name))
        ):
            name = "name"
        if match(name, columns) or not name:
            raise table.error(
                table.rows[header],
                f"column {index + 1} has a duplicate or empty name {quoted(name)}",
            )
        columns[name] = index, unit
    cases: list[dict[str, Cell]] = []
    for row in rows:
        title = label(row.cells[columns["name"][0]]) if "name" in columns else ""
        if fold(title) in ignored:
            continue
        if set(read_heading(title).words) - {"grand"} in ({"total"}, {"totals"}, {"sum"}):
            raise table.error(
                row, f"a {fold(title)} is hardly a case; rename it, or list it under ignore"
            )
        position = len(cases)
        at.findings.record((*at.path, position), (table.name, row.line))
        case: dict[str, Cell] = {}
        for name, (index, unit) in columns.items():
            cell, place = row.cells[index], at / position / name
            if cell == "":
                place.mistake("the cell is empty; every case needs every value")
            case[name] = (
                label(cell)
                if name == "name"
                else table.value(1.0 if cell == "" else cell, unit, place)
            )
        cases.append(case)
    named = [n + (f" ({u.text})" if u else "") for n, (_, u) in columns.items() if n != "name"]
    count = f"{len(cases):,} case{'s' * (len(cases) != 1)}"
    at.findings.notes.append(f"{table.name}: read as {count} of {listing(named)}")
    return cases
