"""Turn the cells of a text grid into numbers, under one convention for the whole file."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hot.errors import InputError
from hot.runtime.arrays import Floats


@dataclass
class Row:
    """One line of a table.

    Attributes:
        line: its number in the file.
        cells: the cells that have not been dropped.
        text: the whole line.
        columns: the original column of each of those cells, from 0.
        count: how many cells the line has, with the empty ones at its end.
        may_be_title: whether it could be a title, since no header above shows that it is part of the table.
    """

    line: int
    cells: list[str]
    text: str
    columns: Sequence[int] = range(2**31)
    count: int = 0
    may_be_title: bool = True

    def drop_first(self, count: int) -> None:
        self.cells, self.columns = self.cells[count:], self.columns[count:]


def _spelling(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{thousands} '’]\d{{3}})+|\d+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eEdD][-+]?\d+)?")


SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
TO_PLAIN = {".": str.maketrans("dD", "ee", ", '’"), ",": str.maketrans(",dD", ".ee", ". '’")}
MISSING = re.compile(r"|[-–—?.]+|[-+]?(nan|inf|infinity|∞)|n/?a|<na>|null|none|#[a-z/0_]+[!?]?|##+", re.I)
# The decimal mark is guessed from the first SAMPLE rows, and up to SAMPLE cells of each.
SAMPLE = 30
GAP_ADVICE = "if it is a gap, pass --nodata nan"
TOTALS = re.compile(r"(grand |row |column )?(totals?|sum)|all|mean|average", re.I)
NOT_FINITE = re.compile(r"[-+]?(nan|inf|infinity)", re.I)
# A number that is damaged or carries a unit, such as "12kg" or "1.2.3", is not taken for a label.
# R prints its row labels as "[1,]".
NEARLY_A_NUMBER = re.compile(r"(?!\[\d+,\])[-+~<>$€£(\[]*\s*\.?\d[\d.,]*\s*[a-zµ%$€£)\]]{0,2}", re.I)


def number(cell: str, decimal: str) -> float | None:
    """Parse `cell` with this decimal mark. Return None if it is not a number."""
    if not cell.isascii():
        cell = "".join(c if c in "²³¹" else unicodedata.normalize("NFKC", c) for c in cell).replace("−", "-")
    return float(cell.translate(TO_PLAIN[decimal])) if SPELLINGS[decimal].fullmatch(cell) else None


def is_number(cell: str) -> bool:
    return any(number(cell, decimal) is not None for decimal in SPELLINGS)


def is_word(cell: str) -> bool:
    """Whether `cell` can only be a label: it is not a number, nor the mark of a missing one."""
    return not (is_number(cell) or MISSING.fullmatch(cell) or NEARLY_A_NUMBER.fullmatch(cell))


def as_nan(cell: str) -> str:
    """`cell`, or "nan" if it is any mark of a missing number."""
    return "nan" if MISSING.fullmatch(cell) and not NOT_FINITE.fullmatch(cell) else cell


def to_grid(rows: list[Row], decimal: str | None, delimiter: str, warn: Callable[[str], None]) -> Floats:
    """Parse `rows`, which all have the same length, into a grid of numbers."""
    # A cell that parses under only one decimal mark decides which mark the file uses.
    sample = (cell for row in rows[:SAMPLE] for cell in row.cells[:: 1 + len(row.cells) // SAMPLE])
    fitting = ([mark for mark in SPELLINGS if number(cell, mark) is not None] for cell in sample)
    mark = decimal or next((marks[0] for marks in fitting if len(marks) == 1), None)
    grid = _plain_grid(rows, mark) if mark else None
    grid = _plain_grid(rows, ".") if grid is None and decimal is None and delimiter in ", " else grid
    if grid is not None:
        return grid
    spelt = set().union(*(row.cells for row in rows))
    odd = {cell: float(cell) for cell in spelt if NOT_FINITE.fullmatch(cell)}
    values = _values(rows, spelt - odd.keys(), decimal, delimiter, warn) | odd
    return np.array([[values[cell] for cell in row.cells] for row in rows])


def _plain_grid(rows: list[Row], decimal: str) -> Floats | None:
    """Parse the cells quickly, or return None if one is not a plain number (Python reads "1_2" as 12)."""
    texts = ["\n".join(row.cells) for row in rows]
    if any("_" in text or (decimal == "," and "." in text) for text in texts):
        return None
    try:
        return np.array([np.array(text.replace(decimal, ".").split("\n"), np.float64) for text in texts])
    except ValueError:
        return None


def _values(
    rows: list[Row], spelt: set[str], decimal: str | None, delimiter: str, warn: Callable[[str], None]
) -> dict[str, float | None]:
    """Map each distinct cell text in `spelt` to its value, under the one decimal mark that fits them all."""
    readings = {mark: {cell: number(cell, mark) for cell in spelt} for mark in decimal or SPELLINGS}
    fitting = [values for values in readings.values() if None not in values.values()]
    if len(fitting) == 1:
        return fitting[0]
    if not fitting:
        raise InputError(_why_unreadable(rows, readings))

    point, comma = fitting
    doubtful = {cell for cell in spelt if point[cell] != comma[cell]}
    if not doubtful:
        return point
    marks = {"," if "," in cell else "." for cell in doubtful}
    # If every nonzero cell is ambiguous, the two readings differ by a factor of 1000 and give one histogram.
    if len(marks) == 1 and all(point[cell] == 0 for cell in spelt - doubtful):
        return readings[marks.pop()]
    doubt = f"{_find(rows, doubtful.__contains__)} may have a decimal mark or a thousands mark"
    if marks == {"."} and delimiter != ";":
        if delimiter == "\t":
            warn(f"{doubt}; it was read as a decimal point. If it marks thousands, pass --decimal comma")
        return point
    raise InputError(f"{doubt}; pass --decimal point or --decimal comma")


def _why_unreadable(rows: list[Row], readings: dict[str, dict[str, float | None]]) -> str:
    def unreadable(cell: str) -> bool:
        return all(values.get(cell, 0) is None for values in readings.values())

    for row in rows:
        for j, cell in enumerate(row.cells):
            if unreadable(cell):
                return f"{place(row, j)} {_advice(rows, row, j)}"
    with_point = _find(rows, lambda cell: readings[","].get(cell, 0) is None)
    with_comma = _find(rows, lambda cell: readings["."].get(cell, 0) is None)
    return f"{with_point} has a decimal point but {with_comma} has a decimal comma; use one throughout"


def _advice(rows: list[Row], row: Row, j: int) -> str:
    """What is wrong with a cell that cannot be read, and what to do about it."""
    cell = row.cells[j]
    skip = (
        f"; if the line is a title, pass --skip-rows {row.line}"
        if row is rows[0] and row.may_be_title
        else ""
    )
    if is_number(cell):
        return "does not have the decimal mark that --decimal names"
    if MISSING.fullmatch(cell):
        cause = "is not a finite number" if cell else "is empty"
        return f"{cause}; {GAP_ADVICE}{'' if any(map(is_number, row.cells)) else skip}"
    if len(rows) > 1 and not any(is_number(other.cells[j]) for other in rows):
        fix = "if it holds row labels, pass --index yes" if j == 0 else "delete it"
        return f"is not a number, nor is the rest of its column; {fix}"
    return f"is not a number{skip}"


def _find(rows: list[Row], wanted: Callable[[str], bool]) -> str:
    return next(place(row, j) for row in rows for j, cell in enumerate(row.cells) if wanted(cell))


def place(row: Row, j: int) -> str:
    cell = row.cells[j]
    return f"line {row.line}, column {row.columns[j] + 1}" + (f" ({cell[:30]!r})" if cell else "")
