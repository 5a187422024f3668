"""Tell the titles, header and index column of a text grid from its masses.

Labels are dropped only on evidence. Where numbers could be labels or masses, the caller must say which.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable

import numpy as np

from hot.errors import InputError
from hot.fields.field import Axis
from hot.fields.names import direction
from hot.io.cells import GAP_ADVICE, MISSING, TOTALS, Row, is_number, is_word, number
from hot.io.columns import column_axis

INDEX_NAMES = re.compile(
    r"|#|index|idx|id|no\.?|row|row[._ ]?names?|unnamed: 0|\.\.\.1|(x|y|rows?) ?[\\/].*", re.I
)
AXIS_NAMES = re.compile(r"time|date|year|month|week|day|hour|age|depth|height|altitude|level|wavelength|bin")
PARTNERS = {"lat": "lon", "latitude": "longitude", "y": "x", "northing": "easting"}
# For a count that starts at 0 or at 1, the length from which it is unlikely to be masses. A short count such
# as 1, 2, 3 is a plausible row of masses.
SUSPECT_LENGTH = {0: 3, 1: 6}


class AmbiguousIndex(InputError):
    """The first column of a table may hold row labels or masses."""


def strip_labels(
    rows: list[Row], header: bool | None, index: bool | None, warn: Callable[[str], None]
) -> tuple[list[Row], tuple[Axis, Axis]]:
    """Return (the rows without their labels, all of one length; the two axes that the labels describe)."""
    _drop_notes(rows, warn)
    lengths = Counter(len(row.cells) for row in reversed(rows) if any(map(_is_value, row.cells[-2:])))
    if not lengths:
        row = rows[-1]
        raise InputError(
            f"it holds no rows of numbers: line {row.line} is {row.text[:40]!r}; "
            "if an unusual character separates the numbers, name it with --delimiter"
        )
    width = max(lengths, key=lambda length: length * lengths[length])
    start = _first_row(rows, width)
    above, body = rows[:start], rows[start:]
    if not body:
        raise InputError("it holds no rows of numbers")

    names = next((row for row in reversed(above) if len(row.cells) in (width, width - 1)), None)
    worded = names is not None and len(names.cells) == width
    if header is False and worded:
        assert names is not None
        raise InputError(f"line {names.line} looks like a header; drop --header no, or pass --skip-rows")
    # A row of words is a title, not the header, if the next row starts with an empty corner cell.
    undecided = not (worded and body[0].cells[0]) and len(body) > 1
    if undecided and (header or (header is None and _is_header(body, width, index, warn))):
        names, body = body[0], body[1:]
    elif header is None and worded and width > 2 and _count_start(body[0].cells) == 0:
        line = body[0].line
        warn(f"line {line} counts from 0 and was read as masses; if it is a header, pass --skip-rows {line}")
    _check_lengths(body, width, above)
    if names is not None:
        _check_totals(names, body)

    corner, row_labels = "", None
    if index or (index is None and width > 1 and _is_index(body, names, warn)):
        if width == 1:
            raise InputError("it has only one column, so --index yes leaves no masses")
        if TOTALS.fullmatch(body[-1].cells[0]):
            raise InputError(f"line {body[-1].line} holds totals ({body[-1].cells[0]!r}); delete it")
        corner = names.cells[0] if names is not None and len(names.cells) == width else ""
        row_labels = [row.cells[0] for row in body]
        for row in body:
            row.drop_first(1)
    # Below a header, errors must not advise --skip-rows for a labelled row: it would skip the header too.
    body[0].may_be_title = names is None or row_labels is None
    width = len(body[0].cells)
    column_labels = names.cells[-width:] if names is not None and len(names.cells) >= width else None
    down, across = _axis_names(corner)
    return body, (_axis(down, row_labels), _axis(across, column_labels))


def _axis_names(corner: str) -> tuple[str, str]:
    """Return the names of (the row axis, the column axis) from a corner cell like "lat" or "lat\\lon"."""
    down, across = [*re.split(r" ?[\\/] ?", corner, maxsplit=1), ""][:2]
    partners = PARTNERS | {second: first for first, second in PARTNERS.items()}
    return down, across or partners.get(down.lower(), "")


def _axis(title: str, cells: list[str] | None) -> Axis:
    if cells is None:
        return Axis()
    axis = column_axis(title) if not INDEX_NAMES.fullmatch(title) else Axis()
    numbers = _numbers(cells)
    return Axis(axis.name, np.array(cells if numbers is None else numbers), axis.unit)


def _numbers(cells: list[str]) -> list[float | None] | None:
    readings = ([number(cell, decimal) for cell in cells] for decimal in ".,")
    return next((values for values in readings if None not in values), None)


def _is_value(cell: str) -> bool:
    return cell == "nan" or is_number(cell)


def _drop_notes(rows: list[Row], warn: Callable[[str], None]) -> None:
    """Drop the columns of notes: those, right of the first numeric column, with words and no numbers."""
    firsts = [next((j for j, cell in enumerate(row.cells[:3]) if _is_value(cell)), None) for row in rows]
    usual = Counter(first for first in reversed(firsts) if first is not None).most_common(1)
    if not usual:
        return
    first = usual[0][0]
    data = [row for row, own in zip(rows, firsts, strict=True) if own == first]
    joined = ((row, "".join(row.cells[first:]).replace("nan", "").encode()) for row in data)
    lettered = (row for row, text in joined if text.translate(None, b"0123456789.,+-eE"))
    worded = {j for row in lettered for j, cell in enumerate(row.cells) if j > first and is_word(cell)}
    notes = {j for j in worded if not any(j < len(row.cells) and is_number(row.cells[j]) for row in data)}
    if not notes:
        return
    warn(f"column {data[0].columns[min(notes)] + 1} holds notes, not numbers, and was left out")
    for row in rows:
        stay = [j for j in range(len(row.cells)) if j not in notes]
        while stay and not row.cells[stay[-1]]:
            stay.pop()
        if stay:
            row.cells, row.columns = [row.cells[j] for j in stay], [row.columns[j] for j in stay]


def _first_row(rows: list[Row], width: int) -> int:
    """Return the index of the first row below the titles and any header of words."""
    start = 0
    for position, row in enumerate(rows):
        cells = row.cells
        worded = not any(map(_is_value, cells)) and any(map(is_word, cells))
        detail = len(cells) != width and is_word(cells[0])  # "Exposure,20"
        if worded or (detail and start == position):
            start = position + 1
        elif not (is_word(cells[0]) and is_number(rows[-1].cells[0])):
            break  # Otherwise the row may be full-width metadata, if a header of words follows it.
    return start


def _is_header(body: list[Row], width: int, index: bool | None, warn: Callable[[str], None]) -> bool:
    """Whether the first row, which has numbers in it, names the columns."""
    first, rest = body[0], body[1:]
    cells, column = first.cells, [row.cells[0] for row in rest]
    if len(cells) == width - 1:  # R and printed data frames leave out the corner cell.
        return _count_start(cells) is not None and (bool(index) or _are_labels(column))
    if not is_number(cells[0]) and len(cells) > 1:
        named_corner = not cells[0] or not MISSING.fullmatch(cells[0])
        if named_corner and _count_start(cells[1:]) is not None and (index or _are_labels(column)):
            return True
        if not cells[0]:
            raise InputError(
                f"line {first.line}, column 1 is empty; if the first row and column are labels, pass "
                "--header yes --index yes, and if it is a gap, write 0 or pass --nodata nan --header no"
            )
        return is_word(cells[0]) and _heads_an_index(first, column, warn)
    start = _count_start(cells)
    if start is None or len(cells) < 2:
        return False
    if first.text.lstrip().startswith('"') and '"' not in rest[-1].text:
        return True
    return _settle(start, [row.cells for row in body], f"line {first.line}", "a header", "--header", warn)


def _heads_an_index(first: Row, column: list[str], warn: Callable[[str], None]) -> bool:
    """Whether a row of a word and then numbers holds the name of the index and the columns' coordinates."""
    corner, numbers = first.cells[0], _numbers(first.cells[1:])
    if numbers is None:
        return False
    steps = np.diff(np.array(numbers, dtype=float))
    ordered = len(steps) > 0 and bool((steps > 0).all() or (steps < 0).all())
    named = _names_an_axis(corner) or bool(INDEX_NAMES.fullmatch(corner))
    line = f"line {first.line}"
    if any(map(is_number, column)):
        if named and len(set(numbers)) == len(numbers):
            return True
        if ordered and len(set(column)) == len(column):
            warn(f"{line} and column 1 were read as labels; if it is a title, pass --skip-rows {first.line}")
            return True
        if len(steps):
            raise InputError(
                f"{line} starts with {corner!r}, not a number; if it and the first column are labels, pass "
                f"--header yes --index yes, and if it is a title, pass --skip-rows {first.line}"
            )
    elif ordered and all(map(is_word, column)):
        if named and len(corner) > 1:
            return True
        if all(re.fullmatch(r"(1[89]|2[01])\d\d", cell) for cell in first.cells[1:]):
            warn(f"{line} was read as a header of years; if it holds masses, pass --header no")
            return True
        if len(steps) > 1 and np.allclose(steps, steps[0]):
            warn(f"{line} rises evenly and was read as masses; if it is a header, pass --header yes")
    return False


def _names_an_axis(title: str) -> bool:
    name = column_axis(_axis_names(title)[0]).name
    return bool(direction(name) or AXIS_NAMES.fullmatch(name)) and not INDEX_NAMES.fullmatch(name)


def _is_index(body: list[Row], names: Row | None, warn: Callable[[str], None]) -> bool:
    """Whether the first column names the rows."""
    column = [row.cells[0] for row in body]
    if all(map(is_word, column)):
        return True
    start = _count_start(column)
    quoted = all(row.text.lstrip().startswith('"') and row.text.count('"') == 2 for row in body)
    if quoted and all(cell.isdecimal() for cell in column):
        return True
    if names is not None:
        labels = names.cells
        if len(labels) == len(body[0].cells):
            cornered = is_word(labels[0]) and all(map(is_number, labels[1:]))
            alone = _names_an_axis(labels[0]) and not any(map(_names_an_axis, labels[1:]))
            if (cornered or alone) and len(set(column)) == len(column):
                return True
            promised = cornered or alone or bool(INDEX_NAMES.fullmatch(labels[0]))
        else:
            promised = all(label.rstrip("]")[-1:].isdecimal() for label in labels)
            promised &= len(labels) > 1 and names.line + 1 == body[0].line
        if promised and (start is not None or not labels[0]):
            return True
        if promised or (start is not None and len(column) > 2 and len(labels) > 1):
            raise AmbiguousIndex(
                "the first column may hold row labels or masses; pass --index yes or --index no"
            )
        if 1 < len(labels) < len(body[0].cells) and names.line + 1 == body[0].line:
            warn(f"line {names.line} was read as a title; if it heads all but an index, pass --index yes")
    if start is None or len(column) < 2:
        return False
    columns = [list(cells) for cells in zip(*(row.cells for row in body), strict=True)]
    return _settle(start, columns, "the first column", "an index", "--index", warn)


def _settle(
    start: int, lines: list[list[str]], where: str, label: str, flag: str, warn: Callable[[str], None]
) -> bool:
    """Whether a first row or column that counts up from `start` is labels, as pandas writes, or masses.

    Return True for labels. `lines` are all the rows, or all the columns. Doubt gives a warning or an error.
    """
    doubt = f"{where} counts {', '.join(lines[0][:3])}{', ...' if len(lines[0]) > 3 else ''}"
    long = len(lines[0]) >= SUSPECT_LENGTH[start]
    # pandas writes every float with a decimal mark, and its labels without.
    fractions = all(not cell.isdecimal() for line in lines[1:] for cell in line)
    if fractions and len(lines[0]) > 2 and start == 0:
        warn(f"{doubt} and was dropped as {label}; if it holds masses, pass {flag} no")
        return True
    if fractions or (long and not _is_ramp(lines)):
        raise InputError(f"{doubt}, so it may be {label} or masses; pass {flag} yes or {flag} no")
    if long or start == 0:
        warn(f"{doubt} and was read as masses; if it is {label}, pass {flag} yes")
    return False


def _is_ramp(lines: list[list[str]]) -> bool:
    """Whether the first line continues an even slope through all the others."""
    if len(lines) < 3 or len({len(line) for line in lines}) > 1:
        return False
    steps = np.diff(np.array([[number(cell, ".") for cell in line] for line in lines], dtype=float), axis=0)
    return bool(steps[0, 0] != 0 and (steps == steps[0, 0]).all())


def _count_start(cells: list[str]) -> int | None:
    """Return 0 or 1 if the cells count up from that number, and otherwise None."""
    for start in SUSPECT_LENGTH:
        if cells and all(cell == str(value) for value, cell in enumerate(cells, start)):
            return start
    return None


def _are_labels(cells: list[str]) -> bool:
    return _count_start(cells) is not None or all(map(is_word, cells))


def _check_lengths(body: list[Row], width: int, above: list[Row]) -> None:
    # A line of numbers just above rows that are labelled by words is such a row with a cell missing.
    if above and is_word(body[0].cells[0]) and above[-1].line + 1 == body[0].line:
        cells = above[-1].cells
        if len(cells) > 1 and all(map(is_number, cells[1:])) and _count_start(body[0].cells[1:]) is None:
            body = [above[-1], *body]
    for row in body:
        if len(row.cells) != width:
            hint = "a cell is empty or a separator is astray"
            if row is body[0]:
                hint += f"; if the line is a title, pass --skip-rows {row.line}"
            elif row is body[-1]:
                hint = "the file is truncated, a cell is empty, or the line is a note to delete"
            if len({other.count for other in body}) == 1 and row.count > min(len(row.cells), width):
                hint = f"a cell is empty; {GAP_ADVICE}"
            raise InputError(f"line {row.line} has {len(row.cells)} cells where others have {width}: {hint}")


def _check_totals(names: Row, body: list[Row]) -> None:
    labels = [label.lower() for label in names.cells]
    if len(labels) == len(body[0].cells) > 1 and TOTALS.fullmatch(labels[-1]):
        raise InputError(f"the last column holds totals ({names.cells[-1]!r}); delete it")
