"""CSV and xlsx files as rows of text, however they were saved."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from sweep.bad_input import BadInputError
from sweep.study.text import maximum_sizes, schema
from sweep.study.text.files import Files, decode
from sweep.study.text.mistakes import At, match, quoted, unknown
from sweep.study.text.numerals import (
    SECONDS,
    DecimalMark,
    in_seconds,
    plain_text,
    read_numeral,
    shown_mark,
)

# A workbook's numbers need no reading; everything else is text.
Cell = str | float


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[Cell]


def label(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(read_numeral(cell, "."))


def split_unit(heading: str) -> tuple[str, str | None]:
    """`cpu (ms)` as its name and its time unit."""
    found = re.fullmatch(r"(.*)[(\[](?:in )?(\w+)[)\]]", heading)
    unit = found and plain_text(found[2]).casefold()
    return (found[1].strip(), unit) if found and unit in SECONDS else (heading, None)


@dataclass(frozen=True)
class Table:
    name: str
    rows: list[Row]
    """Without empty rows, and without empty columns."""
    mark: DecimalMark | None
    mark_is_given: bool

    def error(self, row: Row, message: str) -> BadInputError:
        return BadInputError(f"{self.name}:{row.line}: {message}")

    def value(self, cell: Cell, unit: str | None, at: At) -> Cell:
        """A number, in seconds if it has a unit; other text stays, as an expression."""
        try:
            numeral = (
                (repr(cell), None) if isinstance(cell, float) else read_numeral(cell, self.mark)
            )
            doubtful = self.mark == "," and not self.mark_is_given and numeral
            if doubtful and isinstance(cell, str) and "." in cell and not shown_mark(cell):
                raise ValueError(f"{cell!r} is ambiguous among decimal commas; drop the point")
        except ValueError as error:
            at.mistake(f"{error}, or give the table's decimal mark as decimal: '.' or ','")
            return 1.0
        if numeral:
            return in_seconds(numeral[0], numeral[1] or unit)
        if re.fullmatch(r"\d+([-/])\d+\1\d+", str(cell)):
            at.mistake(f"{quoted(cell)} is a date; format the cell as a number")
        elif unit and re.search(r"\d\s*[^\W\de]", str(cell)):
            at.mistake(f"{quoted(cell)} mixes its own unit or name with the table's unit {unit}")
        return f"({cell}) * 1 {unit}" if unit else cell

    def body(self, header: int) -> Iterator[Row]:
        """The rows below the header, each as wide as it."""
        heading = self.rows[header].cells
        for row in self.rows[header + 1 :]:
            if len(row.cells) > len(heading):
                raise self.error(
                    row,
                    f"the row has {len(row.cells)} cells but the header {len(heading)}; a decimal "
                    "comma in a file separated by commas needs quotes",
                )
            yield Row(row.line, row.cells + [""] * (len(heading) - len(row.cells)))


def read_table(source: schema.Table, files: Files, at: At) -> Table:
    if source.table is None:
        raise BadInputError(f"{at}: needs table: and the name of a CSV or xlsx file")
    name, content = (
        files.shown(str(source.table)),
        files.read(str(source.table), maximum_sizes.TABLE_BYTES),
    )
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise BadInputError(
            f"{name}: this is an old or encrypted Excel file; save it as xlsx or CSV"
        )
    if content.startswith(b"PK\x03\x04"):
        rows = _workbook_rows(content, name, source.sheet)
    else:
        encoding = None if source.encoding is None else str(source.encoding)
        rows = _text_rows(decode(content, name, at.findings.notes, encoding), name)
    if not rows:
        raise BadInputError(f"{name}: the table is empty")
    # A title in the first cell must not keep an otherwise empty column.
    first = next((i for i, row in enumerate(rows) if sum(c != "" for c in row.cells) > 1), 0)
    titles, rows = rows[:first], rows[first:]
    used = sorted({index for row in rows for index, cell in enumerate(row.cells) if cell != ""})
    if len(used) * len(rows) > 4 * maximum_sizes.TABLE_CELLS:
        raise BadInputError(
            f"{name}: the table is over the limit of {maximum_sizes.TABLE_CELLS:,} cells"
        )
    titles = [Row(row.line, row.cells[-1:]) for row in titles]
    rows = titles + [
        Row(row.line, [row.cells[i] for i in used if i < len(row.cells)]) for row in rows
    ]
    if source.decimal not in (None, ".", ","):
        raise BadInputError(f"{at / 'decimal'}: must be '.' or ','")
    marks = {shown_mark(c) for row in rows for c in row.cells if isinstance(c, str)} - {None}
    mark: Any = source.decimal or ("," if marks == {","} else None)
    return Table(name, rows, mark, source.decimal is not None)


def _filled(rows: Iterable[tuple[int, Iterable[Cell]]], name: str) -> list[Row]:
    kept, count = [], 0
    for line, given in rows:
        cells = [
            unicodedata.normalize("NFC", c).strip().strip("\u200b\ufeff")
            if isinstance(c, str)
            else c
            for c in given
        ]
        count += len(cells)
        while cells and cells[-1] == "":
            cells.pop()
        if count > maximum_sizes.TABLE_CELLS or line > 2 * maximum_sizes.TABLE_CELLS:
            raise BadInputError(
                f"{name}: the table is over the limit of {maximum_sizes.TABLE_CELLS:,} cells"
            )
        if cells and not (len(cells) == 1 and str(cells[0]).startswith("#")):
            kept.append(Row(line, cells))
    return kept


def _text_rows(text: str, name: str) -> list[Row]:
    if declared := re.match(r'(?i)"?sep=(.)"?\n', text):
        text, separator = text[declared.end() - 1 :], declared[1]
    else:
        lines = [
            line for line in re.sub(r'"[^"\n]*"', "x", text[:100_000]).split("\n") if line.strip()
        ]
        # Commas come last, as decimal commas look like separators on every row but the header.
        counts = {each: sum(each in line.rstrip() for line in lines) for each in ";\t|"}
        separator = next((s for s, count in counts.items() if count >= max(2, len(lines) / 2)), ",")
    if text.count(separator) > 4 * maximum_sizes.TABLE_CELLS:
        raise BadInputError(
            f"{name}: the table is over the limit of {maximum_sizes.TABLE_CELLS:,} cells"
        )
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=separator != " ")
    try:
        return _filled(((reader.line_num, cells) for cells in reader), name)
    except csv.Error as error:
        raise BadInputError(f"{name}:{reader.line_num}: not valid CSV: {error}") from None


def _workbook_rows(content: bytes, name: str, sheet: Any) -> list[Row]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > maximum_sizes.UNPACKED_WORKBOOK_BYTES:
            raise BadInputError(
                f"{name}: unpacks past the limit of "
                f"{maximum_sizes.UNPACKED_WORKBOOK_BYTES // 2**20} MiB"
            )
        with warnings.catch_warnings(action="ignore"):
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=saved)
                for saved in (True, False)
            )
            titles = [each.title for each in values.worksheets]
            if sheet is not None:
                chosen = match(str(sheet), titles)
                if chosen is None:
                    raise BadInputError(f"{name}: {unknown('sheet', str(sheet), titles)}")
                titles = [chosen]
            sheets = {t: _filled(_sheet_cells(values[t], formulas[t], name), name) for t in titles}
    except BadInputError:
        raise
    except Exception as error:
        # A damaged workbook makes openpyxl raise nearly anything.
        raise BadInputError(f"{name}: not a readable xlsx workbook ({error})") from None
    filled = [title for title, rows in sheets.items() if rows]
    if len(filled) > 1:
        raise BadInputError(
            f"{name}: has the sheets {', '.join(filled)}; choose one with "
            f"{{table: ..., sheet: ...}}"
        )
    return sheets[filled[0]] if filled else []


def _sheet_cells(values: Any, formulas: Any, name: str) -> Iterator[tuple[int, list[Cell]]]:
    # Some programs record a wrong extent, which would cut the table short.
    values.reset_dimensions()
    formulas.reset_dimensions()
    rows = zip(
        values.iter_rows(values_only=True), formulas.iter_rows(values_only=True), strict=True
    )
    for line, (saved, written) in enumerate(rows, start=1):
        for value, formula in zip(saved, written, strict=True):
            if value is None and formula is not None and '""' not in str(formula):
                raise BadInputError(
                    f"{name}:{line}: the formula {quoted(formula)} has no saved result; open and "
                    "save the workbook in a spreadsheet"
                )
        yield (
            line,
            [
                "" if v is None else float(v) if type(v) in (int, float) else _as_text(v)
                for v in saved
            ],
        )


def _as_text(value: Any) -> str:
    """A date must not read as the subtraction 2026-01-02."""
    return value if isinstance(value, str) else f"<{type(value).__name__} {value}>"
