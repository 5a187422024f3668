"""Tell from their names which columns of a table are coordinates, and which holds the weights."""

from __future__ import annotations

import re
import shlex
from collections.abc import Sequence

from hot.errors import InputError
from hot.fields.field import Axis
from hot.fields.names import direction, unit_of
from hot.io.cells import is_word
from hot.io.reading import Reading

WEIGHTS = re.compile(
    r"w|wt|weights?|mass(es)?|values?|val|counts?|intensity|density|freq(uency)?|prob.*|pop.*"
)
# Columns that are likely weights if nothing else is.
AMOUNTS = re.compile(r"[0nv]|area|volume|size|amount|total|abundance|flux|rain.*|precip.*")
# Columns that number or group the rows.
BOOKKEEPING = re.compile(
    r"|#|index|idx|(.*[_ ])?id|[fo]id|objectid|no\.?|unnamed: 0|\.\.\.1|label|class|cluster|band|spatial_ref"
)
UNIT = re.compile(r"(.+?)(?:\s*[(\[](.+)[)\]]|[_ ](k?m|[cmunµ]m|ft|deg|px))")
AFFIX = r"position|pos|coordinates?|coord|centroid|cent(?:er|re)|point|location|utm"
DECORATED = re.compile(rf"(?:(?:{AFFIX})[-_. ]?)?(.+?)(?:[-_. ]?(?:{AFFIX}))?")
ARRAY_ORDER = re.compile(r"[ijk]|(centroid|axis|dim)[-_]?[012]")


def column_axis(title: str) -> Axis:
    """The axis that a column with this title holds: "Position X (µm)" is x, in micrometres."""
    with_unit = UNIT.fullmatch(title.lower())
    name, unit = (with_unit[1], with_unit[2] or with_unit[3]) if with_unit else (title.lower(), None)
    plain = DECORATED.fullmatch(name)
    name = plain[1] if plain and direction(plain[1]) else name
    return Axis(name, unit=unit_of(name, unit))


def is_amount(title: str) -> bool:
    return any(names.fullmatch(column_axis(title).name) for names in (WEIGHTS, AMOUNTS))


def names_points(titles: Sequence[str], cells: Sequence[str]) -> bool:
    """Whether the header `titles` belongs to a table of points, and not a grid. `cells` is a row of data."""
    names = [column_axis(title).name for title in titles]
    if len(names) > 4 and all(len(name) == 1 for name in names) and names == sorted(names):
        return False  # A, B, C and so on.
    # R gives the column of row names no title, so a longer row is matched to the titles from its end.
    beneath = zip(names, cells[max(0, len(cells) - len(names)) :], strict=False)
    worded = {name for name, cell in beneath if is_word(cell)}
    names = [name for name in names if not BOOKKEEPING.fullmatch(name)]
    placed = [name for name in names if _is_coordinate(name)]
    weighted = [name for name in names if WEIGHTS.fullmatch(name)]
    if len(placed) >= 2:
        return True
    if names[:1] == ["row"] or worded.intersection(names):
        return False
    return (2 <= len(names) <= 4 and names[-1] in weighted and len(weighted) <= 1 + (len(names) == 2)) or (
        len(names) == 1 and len(placed) == 1
    )


def chosen_columns(
    titles: Sequence[str] | None, numeric: Sequence[int], reading: Reading
) -> tuple[list[int], int | None]:
    """Return (coordinate columns, weight column or None). `numeric` lists the columns that hold numbers."""
    reading.take("points")
    columns, weight_column = reading.take("columns"), reading.take("weight_column")
    unweighted = str(weight_column).lower() == "none" and weight_column is not None
    weight = None if weight_column is None or unweighted else _find(str(weight_column), titles, numeric)
    names = {j: column_axis(titles[j]).name if titles else str(j + 1) for j in numeric}
    spare = [j for j in numeric if j != weight and not BOOKKEEPING.fullmatch(names[j])]
    unsaid = weight_column is None

    def listed(positions: Sequence[int]) -> str:
        return ",".join(titles[j] if titles else str(j + 1) for j in positions)

    if columns is not None:
        coordinates = [_find(name.strip(), titles, numeric) for name in str(columns).split(",")]
    else:
        coordinates = [j for j in spare if _is_coordinate(names[j])]
        for j, title in enumerate(titles or ()):
            if j not in numeric and len(coordinates) < 2 and _is_coordinate(column_axis(title).name):
                raise InputError(
                    f"column {title} holds no numbers, so it is no coordinate; number its labels"
                )
        roles = [direction(names[j]) or names[j] for j in coordinates]
        if len(set(roles)) < len(roles):
            first = [j for k, j in enumerate(coordinates) if roles[k] not in roles[:k]]
            raise InputError(
                f"several columns may be the coordinates ({listed(coordinates)}); "
                f"name them with --columns, such as --columns {shlex.quote(listed(first))}"
            )
    if columns is None and len(coordinates) < min(2, len(spare)):
        # The names do not tell, so go by order. The last column is the weight if it is named like one, or if
        # there are 3 or 4 columns. The rest are coordinates.
        named = len(spare) > 1 and bool(WEIGHTS.fullmatch(names[spare[-1]]))
        coordinates = spare[:-1] if unsaid and (named or 2 < len(spare) < 5) else spare
        if not reading.wants_points and len(coordinates) > 1:
            reading.warn(f"it was read as points at {listed(coordinates)}; if it is a grid, pass --no-points")
    if not coordinates:
        raise InputError("it has no column of coordinates")

    spare = [j for j in spare if j not in coordinates]
    if unsaid and spare:
        likely = [j for j in spare if WEIGHTS.fullmatch(names[j])] or spare
        if len(likely) > 1:
            raise InputError(
                f"several columns may hold the weights ({listed(likely[:20])}); pick one with "
                f"--weight-column, such as --weight-column {shlex.quote(listed(likely[:1]))}, "
                "or pass --weight-column none"
            )
        weight = likely[0]
        spare.remove(weight)
        if spare and columns is None:
            reading.warn(f"{listed(spare)} was not used; to name the coordinates, pass --columns")
    return coordinates, weight


def table_axes(titles: Sequence[str] | None, coordinates: Sequence[int]) -> tuple[Axis, ...]:
    axes = [column_axis(titles[j]) if titles else Axis() for j in coordinates]
    if all(ARRAY_ORDER.fullmatch(axis.name) for axis in axes):
        order = sorted(axis.name for axis in axes)
        return tuple(Axis(("layer", "row", "column")[order.index(axis.name) - len(axes)]) for axis in axes)
    return tuple(axes)


def _is_coordinate(name: str) -> bool:
    return bool(direction(name) or ARRAY_ORDER.fullmatch(name))


def _find(name: str, titles: Sequence[str] | None, numeric: Sequence[int]) -> int:
    """Return the index of the column that `name` gives, by its title or by its number counted from 1."""
    known = {str(j + 1): j for j in numeric} | {titles[j].lower(): j for j in numeric if titles}
    if name.lower() not in known:
        listed = ", ".join(titles[j] if titles else str(j + 1) for j in numeric[:20])
        raise InputError(f"it has no column of numbers {name!r}; it has {listed}")
    return known[name.lower()]
