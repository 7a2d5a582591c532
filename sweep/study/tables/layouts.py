"""What a table means: a model's demands, or the cases of a sweep."""

import itertools
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

from sweep.bad_input import BadInputError
from sweep.study.grid.axis_reader import CASE_LABELS
from sweep.study.tables.cells import Cell, Row, Table, is_number, label, split_unit
from sweep.study.text import schema
from sweep.study.text.mistakes import At, fold, match, quoted
from sweep.study.text.numerals import SECONDS, plain_text

_CHAIN = ("chain", "chains", "class", "classes", "workload")
_STATION = ("station", "stations", "resource", "device", "center", "centre")
_DEMAND = ("demand", "demands", "service_demand", "value", "time")
_REMARKS = {"note", "notes", "remark", "remarks", "comment", "comments", "description"}
_TOTALS = ("total", "totals", "sum", "average", "mean")
_CHAIN_KEYS = ("population", "think_time", "arrival_rate")


@dataclass(frozen=True)
class _Entry:
    row: Row
    chain: str
    station: str
    cell: Cell
    unit: str | None


def put_demands(table: Table, source: schema.DemandTable, model: schema.Model, at: At) -> None:
    """Move the table into the model's chains. Chains or stations not declared come from it."""
    declared_chains, declared_stations = bool(model.chains), bool(model.stations)
    chains, stations = model.chains or {}, model.stations or {}
    ignored = _ignored(source) - {fold(name) for name in [*chains, *stations]}
    header = _header(table, [*chains, *stations])
    unit = _table_unit(table, header, source, at / "demands")
    seen: dict[tuple[str, str], int] = {}
    blanks = []
    for entry in _pairs(table, header) or _matrix(table, header, source, model, at / "demands"):
        if {fold(entry.chain), fold(entry.station)} & ignored:
            continue
        place = at / "demands" / entry.chain / entry.station
        at.findings.record(place.path, (table.name, entry.row.line))
        key = None if entry.station in stations else match(entry.station, _CHAIN_KEYS)
        chain = _name("chain", entry.chain, chains, declared_chains, place)
        station = key or _name("station", entry.station, stations, declared_stations, place)
        if chain is None or station is None:
            continue
        own = chains.setdefault(chain, schema.Chain())
        at.findings.origins.setdefault((*at.path, "chains", chain), (table.name, entry.row.line))
        if not key:
            stations.setdefault(station, schema.Station())
        if (chain, station) in seen:
            place.mistake(f"duplicate of line {seen[chain, station]}; keep one")
        elif entry.cell not in ("", "-", "\u2013", "\u2014"):
            given = getattr(own, key) is not None if key else match(station, own.demands or {})
            if given:
                place.mistake("duplicate: the study gives this too; keep one")
            target = (
                at / "chains" / chain / key if key else at / "chains" / chain / "demands" / station
            )
            at.findings.record(target.path, (table.name, entry.row.line))
            value = table.value(
                entry.cell, entry.unit or unit if key in (None, "think_time") else None, target
            )
            if key:
                setattr(own, key, value)
            elif value != 0:
                own.demands = own.demands or {}
                own.demands[station] = value
        elif not key:
            blanks.append(entry.row.line)
        seen[chain, station] = entry.row.line
    if blanks:
        at.findings.notes.append(
            f"{table.name}:{blanks[0]}: empty cells, {len(blanks)} in all, count as no demand"
        )
    model.chains, model.stations = chains, stations


def _ignored(source: schema.Table) -> set[str]:
    return _REMARKS | {fold(str(name)) for name in source.ignore or []}


def _name(kind: str, name: str, known: Collection[str], declared: bool, at: At) -> str | None:
    if declared:
        found = match(name, known)
        if found is None and (kind, name) not in at.findings.reported:
            at.findings.reported.add((kind, name))
            at.choose(kind, name, known)
        return found
    if not name or fold(name) in _TOTALS:
        at.mistake(
            f"{quoted(name)} is hardly a {kind}; declare the {kind}s, or list it under ignore"
        )
        return None
    return match(name, known) or name


def _header(table: Table, names: Collection[str]) -> int:
    """The first row that heads numbers. Anything above it is a title."""
    for index, (row, below) in enumerate(itertools.pairwise(table.rows)):
        labels = [split_unit(label(cell))[0] for cell in row.cells[1:]]
        numbered = [each for each in labels if is_number(each)]
        # Stations may be called 1, 2, 3. But a date after a title is no such header.
        named = all(each in names for each in numbered) or numbered == [
            str(i + 1) for i in range(len(labels))
        ]
        known = [each for each in labels if match(each, names)]
        values = [cell for cell in below.cells[1:] if is_number(cell) and label(cell) not in names]
        if (
            labels
            and named
            and (
                values
                or len(known) == len(labels)
                or (known and len(row.cells) >= len(below.cells))
            )
        ):
            return index
    raise BadInputError(f"{table.name}: found no header of names with rows of demands below it")


def _table_unit(table: Table, header: int, source: schema.DemandTable, at: At) -> str | None:
    if source.unit is not None:
        return (at / "unit").choose("time unit", plain_text(str(source.unit)), SECONDS)
    corner = split_unit(label(table.rows[header].cells[0]))[1]
    own = any(split_unit(label(cell))[1] for cell in table.rows[header].cells)
    own |= any(
        isinstance(c, str) and is_number(c) and c[-1].isalpha()
        for r in table.rows[header + 1 :]
        for c in r.cells[1:]
    )
    for row in (
        []
        if own
        else [*table.rows[:header], Row(table.rows[header].line, table.rows[header].cells[:1])]
    ):
        for word in re.findall(
            r"[^\W\d_]+", plain_text(" ".join(map(label, row.cells))).casefold()
        ):
            if SECONDS.get(word, 1) != 1 and word not in ("us", "h", "hour", "minute"):
                raise table.error(
                    row,
                    f"the title mentions {word!r}; say which unit the table has, with unit: {word} "
                    "or unit: s",
                )
    return corner


def _pairs(table: Table, header: int) -> list[_Entry]:
    """One row per chain and station; empty if the table is not laid out so."""
    headings = [split_unit(label(cell)) for cell in table.rows[header].cells]
    chain, station, demand = (
        next((i for i, (name, _) in enumerate(headings) if fold(name) in words), None)
        for words in (_CHAIN, _STATION, _DEMAND)
    )
    if chain is None or station is None:
        return []
    if demand is None:
        raise table.error(
            table.rows[header], "a table with one row per pair needs a column called demand"
        )
    entries = []
    for row in table.body(header):
        if "" in (row.cells[chain], row.cells[station], row.cells[demand]):
            raise table.error(row, "the row needs a chain, a station and a demand")
        entries.append(
            _Entry(
                row,
                label(row.cells[chain]),
                label(row.cells[station]),
                row.cells[demand],
                headings[demand][1],
            )
        )
    return entries


def _matrix(
    table: Table, header: int, source: schema.DemandTable, model: schema.Model, at: At
) -> Iterator[_Entry]:
    known = {*(model.chains or {}), *(model.stations or {})}

    def heading(cell: Cell) -> tuple[str, str | None]:
        return (label(cell), None) if label(cell) in known else split_unit(label(cell))

    # The names of the rows may stand in any column that says so.
    top = table.rows[header].cells
    first = next(
        (
            i
            for i, cell in enumerate(top)
            if fold(label(cell)) in (*_CHAIN, *_STATION) and cell not in known
        ),
        0,
    )
    order = [first, *(i for i in range(len(top)) if i != first)]
    rows = [Row(row.line, [row.cells[i] for i in order]) for row in table.body(header)]
    corner, *across = (heading(top[i]) for i in order)
    down = [heading(row.cells[0]) for row in rows]

    def evidence(chains: list[tuple[str, Any]], stations: list[tuple[str, Any]]) -> int:
        named = [match(name, model.chains or {}) for name, _ in chains]
        named += [match(name, [*(model.stations or {}), *_CHAIN_KEYS]) for name, _ in stations]
        return sum(name is not None for name in named)

    lead = evidence(down, across) - evidence(across, down) or (fold(corner[0]) in _CHAIN) - (
        fold(corner[0]) in _STATION
    )
    if source.rows is not None:
        lead = (
            1
            if (at / "rows").choose("choice", source.rows, ("chains", "stations")) == "chains"
            else -1
        )
    if not lead:
        raise table.error(
            table.rows[header],
            "the names do not tell whether the rows are chains or stations; check them, or say "
            "rows: chains or rows: stations",
        )
    for row, (own, own_unit) in zip(rows, down, strict=True):
        for cell, (other, other_unit) in zip(row.cells[1:], across, strict=True):
            chain, station = (own, other) if lead > 0 else (other, own)
            yield _Entry(row, chain, station, cell, own_unit or other_unit)


def case_rows(table: Table, source: schema.Table, at: At) -> list[dict[str, Cell]]:
    """One mapping per scenario. A first column of text names them."""
    header = next(
        (
            index
            for index, (row, below) in enumerate(itertools.pairwise(table.rows))
            if not any(map(is_number, row.cells)) and any(map(is_number, below.cells))
        ),
        None,
    )
    if header is None:
        raise BadInputError(
            f"{table.name}: found no header of parameters with rows of numbers below it"
        )
    rows = list(table.body(header))
    ignored = _ignored(source)
    columns: dict[str, tuple[int, str | None]] = {}
    for index, cell in enumerate(table.rows[header].cells):
        name, unit = split_unit(label(cell))
        text = not any(is_number(row.cells[index]) for row in rows)
        if fold(name) in ignored:
            continue
        if "name" not in columns and (
            fold(name) in CASE_LABELS or (index == 0 and (text or not name))
        ):
            name = "name"
        name = re.sub(r"[\s-]+", "_", name)
        if match(name, columns) or not name:
            raise table.error(
                table.rows[header],
                f"column {index + 1} has a duplicate or empty name {quoted(name)}",
            )
        columns[name] = index, unit
    cases: list[dict[str, Cell]] = []
    for row in rows:
        title = fold(label(row.cells[columns["name"][0]])) if "name" in columns else ""
        if title in ignored - _REMARKS:
            continue
        if title in _TOTALS[:3]:
            raise table.error(
                row, f"a {title} is hardly a case; rename it, or list it under ignore"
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
    return cases
