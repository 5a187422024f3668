"""The caller's options for one file, and the logic that all formats share to select and slice its data."""

from __future__ import annotations

import math
import os
import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hot.errors import InputError
from hot.fields.field import Axis, Field
from hot.io.limits import MAX_PIXELS, check_size, spelt
from hot.runtime.notices import warn

PathLike = str | os.PathLike[str]
Index = tuple[int | slice, ...]

TEXT_OPTIONS = ("header", "index", "decimal", "delimiter", "skip_rows")
# These options choose a part of a file. Giving one that no file uses is an error, and not just a warning,
# since the caller meant other data than was read.
CHOOSING_OPTIONS = ("select", "slice", "points", "columns", "weight_column")
READING_OPTIONS = (
    *("invert", "nodata", "clip_negative", "ndim", "stored_values"),
    *TEXT_OPTIONS,
    *CHOOSING_OPTIONS,
)
MARK_NAMES = {"point": ".", "comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
# The valid values of each option, as (a description for error messages, a pattern).
ALLOWED = {
    **dict.fromkeys(("header", "index"), ("True, False or None", "True|False")),
    **dict.fromkeys(("points", "stored_values", "clip_negative"), ("True, False or None", "True|False|0|1")),
    "ndim": ("1, 2 or 3", "[123]"),
    "decimal": ("point or comma", "point|comma|[.,]"),
    "delimiter": ("comma, semicolon, tab, space or one sign", r'comma|semicolon|tab|\\t|space|[^\w"\r\n.+-]'),
    "skip_rows": ("a whole number", r"\d+"),
}
NOT_SPACE = re.compile(
    r".*time.*|t|date|day|month|year|step|band|channel|member|number|ens.*|realization|stokes", re.I
)
POINTS_ADVICE = "if each row is a point, pass --points"
MOST_LISTED = 20


@dataclass
class Reading:
    """One file and its options. An option that is None is detected. See docs/input-formats.md.

    Attributes:
        path: the file.
        options: some of `READING_OPTIONS`.
        limit: the most bins that its grid may have.
        empty: whether it may hold no mass at all.
        used: the options that the file's format had a use for.
        cuts: the role and the heading of each axis that `slice` has cut, if it has coordinates.
    """

    path: PathLike
    options: Mapping[str, Any]
    limit: int = MAX_PIXELS
    empty: bool = False
    used: set[str] = field(default_factory=set)
    cuts: dict[str, tuple[str, int]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, value in self.options.items():
            if name not in READING_OPTIONS:
                raise InputError(f"unknown option {name!r}; the options are {', '.join(READING_OPTIONS)}")
            if value is None or name not in ALLOWED:
                continue
            words, pattern = ALLOWED[name]
            spelling = value if name in ("decimal", "delimiter") else repr(np.asarray(value).tolist())
            if not re.fullmatch(pattern, str(spelling)):
                raise InputError(f"{name} must be {words}, not {value!r}")

    def take(self, option: str) -> Any:
        self.used.add(option)
        return self.options.get(option)

    def warn(self, message: str) -> None:
        warn(f"{self.path}: {message}")

    @property
    def nodata(self) -> list[float]:
        given = self.take("nodata")
        try:
            return [] if given is None else [float(mark) for mark in str(given).split(",")]
        except ValueError:
            raise InputError(f"nodata must be a number, or several as in nan,-9999, not {given!r}") from None

    @property
    def blanks_are_gaps(self) -> bool:
        return any(map(math.isnan, self.nodata))

    @property
    def wants_points(self) -> bool:
        """Whether the caller said that the file is a table of points."""
        named = any(self.options.get(name) is not None for name in ("columns", "weight_column"))
        return named if self.options.get("points") is None else bool(self.options["points"])

    def choose(self, kind: str, parts: Mapping[str, str], aliases: Sequence[str] = ()) -> str:
        """Return the name of the file's only part (an array, sheet or band), or of the one `select` names.

        `parts` maps each name to a remark about it, for the error message.
        """
        if not parts:
            raise InputError(f"it holds no {kind} of numbers")
        names, wanted = list(parts), self.options.get("select")
        for candidates in (names, aliases) if wanted is not None else ():
            for name, candidate in zip(names, candidates, strict=False):
                if str(wanted).lstrip("/") == candidate:
                    self.used.add("select")
                    return name
        if len(names) == 1:
            if wanted is not None and names != ["1"]:
                self.warn(f"it has no {wanted!r}, so its only one, {names[0]!r}, was read")
            return names[0]
        listed = [f"{name} ({parts[name]})" if parts[name] else name for name in names[:MOST_LISTED]]
        raise InputError(
            f"it holds {len(names)} {kind}{'' if wanted is None else f', none of them {wanted!r}'}: "
            f"{', '.join(listed)}{', ...' * (len(names) > MOST_LISTED)}; "
            f"pick one with --select, such as --select {shlex.quote(names[0])}"
        )

    def part(
        self, shape: Sequence[int], dtype: Any, names: Sequence[str] = (), axes: Sequence[Axis] = ()
    ) -> Index:
        """Return the index that takes a grid out of a stored array, after checking the grid's size.

        It applies `slice`, and drops axes of length 1 while more than two (or `ndim`, if larger) remain.
        `axes` holds what is known about the stored axes.
        """
        if np.dtype(dtype).kind not in "biuf":
            raise InputError(f"it holds values of type {dtype}, not real numbers")
        if not shape or min(shape) < 1:
            raise InputError(f"its shape is {tuple(shape)}, which is neither a grid nor an image")
        names = [name or f"axis{k}" for k, name in enumerate(names or [""] * len(shape))]
        fixed = self._slices(dict(zip(names, shape, strict=True)))
        ndim, known = self.options.get("ndim"), dict(zip(names, axes, strict=False))
        self.cuts = {
            name: (axis.role, axis.heading) for name, axis in known.items() if name in fixed and axis.heading
        }
        not_space = [
            name for name in names if NOT_SPACE.fullmatch(name) or known.get(name, Axis()).kind == "t"
        ]
        for k in sorted(range(len(shape)), key=lambda k: names[k] not in not_space):
            if shape[k] == 1 and len(shape) - len(fixed) > max(2, ndim or 0):
                fixed.setdefault(names[k], 0)
        free = {name: size for name, size in zip(names, shape, strict=True) if name not in fixed}
        if not free:
            raise InputError("--slice leaves a single number, not a grid")
        if len(free) > 2 and not len(free) == ndim == 3:
            self._check_volume(free, ndim, not_space)
        check_size(list(free.values()), MAX_PIXELS if self.wants_points else self.limit)
        return tuple(fixed.get(name, slice(None)) for name in names)

    def _slices(self, sizes: dict[str, int]) -> dict[str, int]:
        given = self.options.get("slice")
        fixed = {}
        for piece in () if given is None else str(given).split(","):
            name, _, position = (word.strip() for word in piece.partition("="))
            if not re.fullmatch(r"-?[0-9]+", position):
                raise InputError(f"--slice needs AXIS=POSITION, such as time=0, not {piece!r}")
            if name not in sizes:
                if len(sizes) > 2:
                    raise InputError(f"it has no axis {name!r} to slice; its axes are {', '.join(sizes)}")
                continue
            if not -sizes[name] <= int(position) < sizes[name]:
                raise InputError(f"--slice {piece} is outside 0 to {sizes[name] - 1}")
            fixed[name] = int(position) % sizes[name]
            self.used.add("slice")
        return fixed

    def _check_volume(self, sizes: dict[str, int], ndim: int | None, not_space: list[str]) -> None:
        surplus = [name for name in sizes if name in not_space][: len(sizes) - 2]
        others = [name for name in sizes if name not in surplus]
        surplus += others[: max(0, len(others) - (2 if ndim else 3))]
        if surplus:
            slices = [str(self.options.get("slice") or ""), *(f"{name}=0" for name in surplus)]
            raise InputError(
                f"its axes are {', '.join(sizes)} ({spelt(list(sizes.values()))}); pick a position with "
                f"--slice, such as --slice {shlex.quote(','.join(filter(None, slices)))}"
                + (", or pass --ndim 3 if it is a volume" if len(sizes) == 3 and not ndim else "")
            )


def kept(items: Sequence[Any], index: Index) -> tuple[Any, ...]:
    """Given one item for each stored axis, return the items of the axes that `index` keeps."""
    return tuple(item for item, position in zip(items, index, strict=True) if isinstance(position, slice))


def points_advice(grid: Field) -> str:
    weighted = ", or if it is a position and its weight, pass --columns 1 --weight-column 2"
    return POINTS_ADVICE + weighted * (grid.shape[1:] == (2,) and grid.axes[0].labels is None)


def flag(option: str) -> str:
    return "--" + option.replace("_", "-")
