"""Plain tables: find each line of headings among titles and comments, and the rows under it.

PyMeasure's results are such a table, with the procedure's parameters as its titles.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby

from cell._errors import InputError
from cell.extract import Sample
from cell.formats._columns import Table, curves_in, used_columns
from cell.formats._names import UNIT, Hints, bare_junction, flagged, heading, plain
from cell.formats._numbers import is_missing, is_number
from cell.formats._rows import Row, Sheet
from cell.formats._titles import TitleValues, facts_in

_SUMMARY = re.compile(
    r"(?:grand |sub)?(?:totals?|sum|mean|average|avg|median|min|max|std ?dev|std|count)\b.*"
)
_UNIT_CELL = re.compile(rf"[(\[]?\s*{UNIT}(?:/\w+)?\s*[)\]]?")


def read_tables(tables: Sequence[Table], hints: Hints) -> Sample:
    """The curves of all the tables, with the device's facts where the tables agree on them."""
    curves = tuple(curve for table in tables for curve in curves_in(table, hints))

    def agreed(name: str, absent: float | None = None) -> float | None:
        stated = {table.facts.get(name, absent) for table in tables}
        fact = stated.pop()
        return fact if isinstance(fact, float) and not stated else None

    width, count = agreed("width"), agreed("multiplier", 1.0)
    total = width * count if width and count else None
    return Sample(curves, "n", total, agreed("length"), agreed("temperature"))


def names_curves(row: Row, hints: Hints) -> bool:
    """Whether the row is a line of headings, two of which are known or flagged."""
    if len(row.cells) < 2 or any(map(is_number, row.cells)):
        return False
    names = _names(row, " ")
    known = {k for k, name in enumerate(names) if heading(name).quantity}
    for wanted in hints.columns.values():
        known.update([] if wanted.isdecimal() else flagged(names, wanted))
    return len(known | bare_junction(names, hints).keys()) >= 2


def tables_in(sheet: Sheet, hints: Hints, biases: Mapping[str, float]) -> list[Table]:
    """One table for each line of headings, and for each new bias that a title states."""
    rows = sheet.rows
    starts = [k for k, row in enumerate(rows) if names_curves(row, hints)]
    starts = [k for k in starts if k == starts[-1] or _has_data(rows, k, starts)]
    if not starts:
        rows, start = _with_unknown_headings(sheet, hints)
        starts = [start]
    facts: TitleValues = dict(biases)
    titles = list(rows[: starts[0]])
    tables = []
    for start, stop in zip(starts, [*starts[1:], len(rows)], strict=True):
        names, body = _heading_lines(rows[start:stop], sheet)
        found: list[Table] = []
        for is_data, run in _runs(names, body, sheet, hints):
            if not is_data:
                titles += run
                continue
            stated = facts_in(titles, sheet)
            facts, titles = {k: v for k, v in facts.items() if k != "points"} | stated, []
            if found and not stated:
                found[-1] = replace(found[-1], rows=[*found[-1].rows, *run])
            else:
                found.append(Table(sheet, names, run, facts))
        if not found:
            raise InputError(
                f"{sheet.at(rows[start])}: has headings but no rows of numbers under them; "
                "the file may be cut short"
            )
        tables += found
    if any(str(row[0]).startswith("#scan") for row in titles):
        raise InputError(
            f"{sheet.at(titles[-1])}: the last scan has no rows; the file is cut short"
        )
    for table in tables:
        if isinstance(points := table.facts.get("points"), float):
            check_length(table, int(points))
    return tables


def check_length(table: Table, declared: int) -> None:
    if len(table.rows) < declared:
        raise InputError(
            f"{table.sheet.at(table.rows[-1])}: the data ends after {len(table.rows)} of the "
            f"{declared} rows that its header declares; the file is cut short, so export it again"
        )


def _is_data(row: Row) -> bool:
    return not row.is_comment and sum(map(is_number, row.cells)) >= 2


def _has_data(rows: Sequence[Row], start: int, starts: list[int]) -> bool:
    """A title may name quantities too; only the last such line above the numbers is the heading."""
    stop = next(k for k in starts if k > start)
    return any(map(_is_data, rows[start:stop]))


def _with_unknown_headings(sheet: Sheet, hints: Hints) -> tuple[Sequence[Row], int]:
    """Take the words above the longest run of numbers as headings, or else number the columns."""
    rows = sheet.rows
    runs = [
        list(run) for data, run in groupby(range(len(rows)), lambda k: _is_data(rows[k])) if data
    ]
    if not runs:
        raise InputError(
            f"{sheet.where}: expected a table with two or more columns of numbers, found none; "
            "the file is cut short or holds no curves"
        )
    first = next(run for run in runs if 2 * len(run) > max(map(len, runs)))[0]
    width = len(rows[first].cells)
    for k in range(first - 1, max(first - 3, -1), -1):
        if len(rows[k].filled) >= max(2, width - 1) and not _is_units(rows[k]):
            return rows, k
    if not hints.columns:
        raise InputError(
            f"{sheet.at(rows[first])}: the numbers have no headings; give the columns by number, "
            "as in --column vg=1 --column id=2"
        )
    numbered = Row(rows[first].number, tuple(f"column {k + 1}" for k in range(width)))
    return [*rows[:first], numbered, *rows[first:]], first


def _names(row: Row, separator: str) -> list[str]:
    """The headings, rejoined where a separator in brackets split one, as in `R:beta(1,1)`."""
    names: list[str] = []
    cells = [str(cell) for cell in row.cells]
    for k, cell in enumerate(cells):
        if names and names[-1].count("(") > names[-1].count(")") and ")" in "".join(cells[k:]):
            names[-1] += separator + cell
        else:
            names.append(cell)
    return names


def _is_units(row: Row) -> bool:
    cells = [plain(str(cell)).lstrip("#%! ") for cell in row.filled]
    units = [cell for cell in cells if _UNIT_CELL.fullmatch(cell)]
    # `V` is a heading as well as a unit, but neither `I` nor `Vg` is ever a unit.
    if any(cell == "i" or heading(cell).quantity for cell in cells if cell not in units):
        return False
    return bool(units) and not any(map(is_number, cells)) and 3 * len(units) >= len(cells)


def _heading_lines(rows: Sequence[Row], sheet: Sheet) -> tuple[list[str], Sequence[Row]]:
    """The headings, with the units of a second line joined to them, and the rows that follow."""
    width = next((len(row.cells) for row in rows[1:] if _is_data(row)), 0)

    def cells(row: Row) -> list[str]:
        names = _names(row, sheet.separator)
        return names[1:] if names[0] in ("#", "%", "!", "//") and len(names) > width else names

    names = cells(rows[0])
    lead = next((k for k, row in enumerate(rows) if k and _is_data(row)), 1)
    at = next((k for k in range(1, lead) if _is_units(rows[k])), None)
    if at is None:
        return names, rows[1:]
    units = cells(rows[at])
    if sheet.separator == " " and len(units) != len(names):
        raise InputError(
            f"{sheet.at(rows[at])}: has {len(units)} units for {len(names)} headings; "
            "write each unit in its heading, as in 'Id (uA)'"
        )
    for k, unit in enumerate(units[: len(names)]):
        unit, own = unit.lstrip("#%! ").strip("()[]- "), heading(names[k])
        if unit and not own.unit:
            step = f"({own.step})" if own.step else ""
            names[k] = f"{names[k].removesuffix(step)} ({unit}){step}"
        elif unit and own.quantity and own.unit.replace("μ", "u") != plain(unit).replace("μ", "u"):
            raise InputError(
                f"{sheet.at(rows[at])}: gives the unit {unit!r} for {names[k]!r}; keep only one"
            )
    return names, [*rows[1:at], *rows[at + 1 :]]


def _runs(
    names: list[str], body: Sequence[Row], sheet: Sheet, hints: Hints
) -> Iterator[tuple[bool, list[Row]]]:
    """Alternate runs of data and of titles. A doubtful row counts as data, so that it fails."""
    used = list(used_columns(names, hints, sheet.where)) or list(range(len(names)))
    last = max((k for k, row in enumerate(body) if is_number(row[used[0]])), default=-1)

    def is_data(item: tuple[int, Row]) -> bool:
        k, row = item
        first = row.filled[0]
        if is_number(first):
            return True
        if row.is_comment or _SUMMARY.fullmatch(plain(str(first))):
            return False
        if is_number(row[used[0]]) and _is_data(row):
            return True
        if facts_in([row], sheet):
            return False
        if re.match(r"[-+.]*\d", str(first)) and len(row.filled) > 1:
            return True
        words = sum(not is_missing(row[position]) for position in used)
        return k <= last and (words == len(used) or any(is_number(row[p]) for p in used))

    for data, run in groupby(enumerate(body), is_data):
        yield data, [row for _, row in run]
