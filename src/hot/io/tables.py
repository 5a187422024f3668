"""Tables of points, from text or from an array, and the grid that a table with a row for each bin fills."""

from __future__ import annotations

import math
import shlex
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hot.errors import InputError
from hot.fields.field import Axis, Field, bare
from hot.fields.gaps import gaps_of
from hot.io.cells import MISSING, TOTALS, Row, as_nan, is_number, is_word, to_grid
from hot.io.columns import WEIGHTS, chosen_columns, column_axis, is_amount, names_points, table_axes
from hot.io.reading import Reading
from hot.runtime.arrays import Floats, first_index

# Titles and export details end within this many lines.
TOP = 50


def text_table(
    rows: list[Row], comment: Row | None, decimal: str | None, delimiter: str, reading: Reading
) -> Field | None:
    """Read `rows` as a table of points, or return None for a grid. `comment` is the comment above them."""
    options = reading.options
    if options.get("points") is False:
        reading.take("points")
        return None
    header, body = _header(rows, comment, reading)
    if header is None and not reading.wants_points:
        return None
    if not body:
        raise InputError("it holds no rows of numbers")
    if any(map(TOTALS.fullmatch, body[-1].cells)) and not any(map(TOTALS.fullmatch, body[0].cells)):
        raise InputError(f"line {body[-1].line} holds totals; delete it")
    titles = header.cells if header else None
    width = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    if titles:
        if len(titles) == width - 1 and all(len(row.cells) == width for row in body):
            titles = ["", *titles]  # R gives the column of row names no title.
        width = len(titles)
    for row in body:
        if not len(row.cells) <= width <= row.count:
            raise InputError(
                f"line {row.line} has {len(row.cells)} cells where the table has {width} columns: "
                "it is truncated, a separator is astray, or the line is a note to delete"
            )
        row.cells += [""] * (width - len(row.cells))

    def holds_numbers(j: int) -> bool:
        named = titles and WEIGHTS.fullmatch(column_axis(titles[j]).name)
        return bool(named) or any(is_number(row.cells[j]) for row in body)

    numeric = [j for j in range(bool(options.get("index")), width) if holds_numbers(j)]
    if not titles and options.get("index") is None and options.get("columns") is None and len(numeric) > 2:
        count = [row.cells[numeric[0]] for row in body]
        if len(count) > 3 and any(count == [*map(str, range(n, n + len(count)))] for n in (0, 1)):
            reading.warn(
                "its first column counts the rows, and was read as a coordinate; if not, pass --index yes"
            )

    def numbers(columns: list[int]) -> Floats:
        picked = [Row(row.line, [row.cells[j] for j in columns], row.text, columns) for row in body]
        picked[0].may_be_title = not titles
        for row in picked if reading.blanks_are_gaps else ():
            row.cells = [*map(as_nan, row.cells)]
        return to_grid(picked, decimal, delimiter, reading.warn)

    return _table(titles, numeric, numbers, lambda i, j: f"line {body[i].line}, column {j + 1}", reading)


def array_table(field: Field, reading: Reading) -> Field:
    """The rows of a bare array as points."""
    if field.values.ndim > 2:
        raise InputError(f"a table of points has 2 axes, but its shape is {field.shape}; drop --points")
    values = field.values.reshape(len(field.values), -1)
    if field.gaps is not None and field.gaps.any():
        values = values[~field.gaps.reshape(values.shape).any(axis=1)]
    numeric = range(values.shape[1])
    return _table(None, numeric, lambda js: values[:, js], lambda i, j: f"the value at {i, j}", reading)


def on_lattice(table: Field, sparsest: float = 1.0) -> Field | None:
    """Return the table as a grid on its distinct coordinates, or None if it does not form one.

    The grid must have at most 3 axes, at most one point in a bin, and at least the share `sparsest` filled.
    """
    found = [np.unique(axis.labels, return_inverse=True) for axis in table.places[:4]]
    shape = tuple(len(ticks) for ticks, _ in found)
    if len(shape) > 3 or sparsest * math.prod(shape) > table.shape[0]:
        return None
    flat = np.ravel_multi_index([position for _, position in found], shape)
    if np.bincount(flat).max() > 1:
        return None

    def spread(column: NDArray[Any]) -> NDArray[Any]:
        grid = np.zeros(math.prod(shape), column.dtype)
        grid[flat] = column
        return grid.reshape(shape)

    axes = [replace(axis, labels=ticks) for axis, (ticks, _) in zip(table.places, found, strict=True)]
    return bare(table.values, gaps=table.gaps).mapped(spread, axes)


def _header(rows: list[Row], comment: Row | None, reading: Reading) -> tuple[Row | None, list[Row]]:
    """Return (the header of a table of points or None, the rows of data)."""
    said = reading.options.get("header")
    counts = [sum(map(is_number, row.cells[:TOP])) for row in rows[:TOP]]
    usual = Counter(count for count in reversed(counts) if count).most_common(1)
    start = counts.index(usual[0][0]) if usual else 0
    for k, row in enumerate(rows[: start + 1] if said is not False else ()):
        # pandas gives the column of values of a stacked frame the title "0".
        worded = not any(is_number(cell) for cell in row.cells[:-1]) and (
            not counts[k] or row.cells[-1] == "0"
        )
        fits = k + 1 < len(rows) and len(row.cells) + 1 >= len(rows[-1].cells)
        if worded and fits and any(map(is_word, row.cells)) and names_points(row.cells, rows[-1].cells):
            return row, rows[k + 1 + _is_units(rows[k + 1]) :]
    heads = comment and said is not False and counts[0] and len(comment.cells) == len(rows[0].cells)
    if (
        comment
        and heads
        and all(map(is_word, comment.cells))
        and (names_points(comment.cells, rows[0].cells) or said)
    ):
        return comment, rows
    if not reading.wants_points:
        return None, rows
    # A row with a missing number is still a point.
    while start and _is_point(rows[start - 1], rows[start]):
        start -= 1
    if start and said is not False and len(rows[start].cells) - len(rows[start - 1].cells) in (0, 1):
        return rows[start - 1], rows[start:]
    first = rows[start].cells
    default_names = [cell for cell in first if cell] == [*map(str, range(sum(map(bool, first))))]
    if said or (said is None and default_names and not first[0]):
        return replace(rows[start], cells=[cell and f"column {cell}" for cell in first]), rows[start + 1 :]
    if said is None and default_names and len(first) > 1 and len(rows) > 1:
        reading.warn(f"line {rows[start].line} was read as a point; if it is a header, pass --header yes")
    return None, rows[start:]


def _is_units(row: Row) -> bool:
    return all(is_word(cell) or MISSING.fullmatch(cell) for cell in row.cells)


def _is_point(row: Row, below: Row) -> bool:
    pairs = zip(row.cells, below.cells, strict=False)
    return not any(is_word(cell) and is_number(under) for cell, under in pairs) and (
        any(map(is_number, row.cells)) or all(MISSING.fullmatch(cell) for cell in row.cells)
    )


def _table(
    titles: Sequence[str] | None,
    numeric: Sequence[int],
    numbers: Callable[[list[int]], NDArray[Any]],
    place: Callable[[int, int], str],
    reading: Reading,
) -> Field:
    columns, weight = chosen_columns(titles, numeric, reading)
    values = numbers(columns if weight is None else [*columns, weight])
    points = values[:, : len(columns)]
    rows = np.flatnonzero(~gaps_of(points, reading.nodata).any(axis=1))
    if len(rows) < len(points):
        reading.warn(f"{len(points) - len(rows):,} points lack a coordinate, and were left out")
    if not len(rows):
        raise InputError("it holds no points")
    points = points[rows].astype(np.float64)
    if not np.isfinite(points).all():
        i, j = first_index(~np.isfinite(points))
        advice = "; to leave such points out, pass --nodata nan" if np.isnan(points[i, j]) else ""
        raise InputError(f"{place(rows[i], columns[j])} is not a finite coordinate{advice}")

    if weight is None:
        weights = Field(np.ones(len(rows)), (Axis(),), finished=not reading.options.get("invert"))
    else:
        weights = Field(values[rows, -1], (Axis(),), place=lambda where: place(rows[where[0]], weight))
        settled = any(reading.options.get(name) for name in ("weight_column", "nodata", "clip_negative"))
        if not titles and not settled and (weights.values < 0).any():
            raise InputError(
                f"column {weight + 1} has negative values; if it is not the weights, pass --weight-column "
                "none, and otherwise --clip-negative"
            )
    axes = zip(table_axes(titles, columns), points.T, strict=True)
    table = replace(weights, places=tuple(replace(axis, labels=column) for axis, column in axes))
    if reading.options.get("weight_column") is not None:
        return table
    guess = columns[2] if weight is None and len(columns) == 3 else weight
    if guess is None:
        unnamed = not titles and reading.options.get("columns") is None and len(columns) == 2 <= len(points)
        if unnamed and table.places[0].heading > 0 and points[:, 1].min() >= 0:
            reading.warn(
                "it was read as points in 2D; if each row is a position and its weight, pass --columns 1 "
                "--weight-column 2, and otherwise --weight-column none"
            )
        return table
    # Values that fill a grid are that grid's masses, whatever they are called.
    grid = on_lattice(table.with_coordinates(table.places[: 2 if weight is None else None]))
    fills, name = (
        grid is not None and min(grid.shape) > 1 and len(points) > 4,
        titles[guess] if titles else guess + 1,
    )
    if weight is None and fills:
        reading.warn(
            f"it was read as points in 3D; if {name} is the value on a 2D grid, pass --weight-column {name}"
        )
    elif (
        weight is not None
        and not (fills and len(columns) > 1)
        and not is_amount(str(name))
        and (titles or len(columns) < 3)
    ):
        reading.warn(
            f"column {name} was read as the weights; if it is not, pass --weight-column none, and otherwise "
            f"--weight-column {shlex.quote(str(name))}"
        )
    return table
