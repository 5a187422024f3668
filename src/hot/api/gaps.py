"""Missing bins and points: those that an input masks, and those that equal `nodata`. They hold no mass."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from types import NoneType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hot.api.doubts import maybe_points
from hot.errors import InputError
from hot.fields.gaps import gaps_of, warn_if_gaps_differ
from hot.geometry.costs import Cost
from hot.problem import Problem, grid_problem, matrix_problem, point_problem
from hot.runtime.arrays import Floats, Integers, Mask, first_index, unmasked
from hot.runtime.notices import warn

NO_GAPS: Integers = np.zeros(0, np.int64)
# Negative values above this are taken for noise or logits, and not for no-data marks, unless all are equal.
LARGEST_MARK = -99


def filled_grid_problem(
    given: dict[str, Any], ndim: int | None, cost: Cost, nodata: Any
) -> tuple[Problem, Sequence[Integers]]:
    """Return (the `grid_problem` of `given` with no mass in its gaps, the gaps of each side)."""
    marks = checked_nodata(nodata)
    undeclared = ndim is None and given.get("spacing") is None and given.get("axes") is None
    shape = getattr(given["a"], "shape", ()) if undeclared else ()
    with maybe_points("a", shape, "solve_points"):
        (a, first), (b, second) = (filled(given[name], name, marks) for name in "ab")
        problem = grid_problem(**given | {"a": a, "b": b}, ndim=ndim, metric=cost)
    gaps_agree(first, second, "ab")
    return problem, (first, second)


def filled_point_problem(
    given: dict[str, Any], cost: Cost, nodata: Any
) -> tuple[Problem, Sequence[Integers]]:
    """Return (the `point_problem` of `given` with no mass in its gaps, the gaps of each side)."""
    marks = checked_nodata(nodata)
    if not marks and all(type(given[name]) in (np.ndarray, NoneType) for name in "xyab"):
        # Plain arrays have no gaps. If they are refused, the slower path below looks for undeclared marks.
        with suppress(InputError):
            return point_problem(**given, metric=cost), (NO_GAPS, NO_GAPS)
    (x, a, first), (y, b, second) = (
        filled_cloud(given[points], given[weights], (points, weights), marks)
        for points, weights in ("xa", "yb")
    )
    problem = point_problem(x, y, a, b, metric=cost, mass=given["mass"], penalty=given["penalty"])
    return problem, (first, second)


def filled_matrix_problem(given: dict[str, Any]) -> tuple[Problem, Sequence[Integers]]:
    """Return (the `matrix_problem` of `given` with no mass at masked weights, the gaps of each side)."""
    (a, first), (b, second) = (
        (None, NO_GAPS) if given[name] is None else _emptied(given[name], name) for name in "ab"
    )
    return matrix_problem(**given | {"a": a, "b": b}), (first, second)


def _emptied(values: Any, name: str) -> tuple[Any, Integers]:
    array, gaps = _zeroed(values, name, ())
    return array, NO_GAPS if gaps is None else np.flatnonzero(gaps)


def checked_nodata(nodata: Any) -> list[float]:
    """The values that mark a gap."""
    if nodata is None:
        return []
    marks = np.ravel(nodata) if not isinstance(nodata, set) else np.array(list(nodata))
    if marks.dtype.kind not in "iuf":
        raise InputError(f"nodata must be a number, np.nan or a list of them, not {nodata!r}")
    return marks.tolist()


def filled(values: Any, name: str, marks: Sequence[float]) -> tuple[Any, Integers]:
    """Return (the masses with 0 in their gaps, the flat indices of the gaps). A sparse input stays sparse.

    Raises:
        InputError: a negative or non-finite value remains. The message says how to declare it a gap.
    """
    if hasattr(values, "tocoo"):
        entries = values.tocoo(copy=True)
        entries.sum_duplicates()
        entries.data, gaps = _zeroed(entries.data, name, marks)
        _refuse_marks(entries.data, name, marks, entries.coords)
        if gaps is None:
            return entries, NO_GAPS
        return entries, np.sort(np.ravel_multi_index([axis[gaps] for axis in entries.coords], entries.shape))
    array, gaps = _zeroed(values, name, marks)
    _refuse_marks(array, name, marks)
    return array, NO_GAPS if gaps is None else np.flatnonzero(gaps)


def filled_cloud(
    points: Any, weights: Any, names: Sequence[str], marks: Sequence[float]
) -> tuple[Any, Any, Integers]:
    """Return (points, weights, gap indices), with zero weight wherever a coordinate or weight is missing.

    Such a point keeps its row, so the plan is indexed as the input is. If it lacks a coordinate, it is moved
    to where another point lies.
    """
    gaps, given = NO_GAPS, weights is not None
    if given:
        weights, gaps = filled(weights, names[1], marks)
    points, missing = _zeroed(points.toarray() if hasattr(points, "toarray") else points, names[0], marks)
    if points.dtype.kind == "f" and np.isnan(points).any():
        _refuse_marks(np.where(np.isnan(points), points, 0), names[0], marks)
    if missing is None or points.ndim != 2 or (given and weights.shape != points.shape[:1]):
        return points, weights, gaps
    lost = missing.any(axis=1)
    if lost.all():
        raise InputError(f"{names[0]} has no points: every one has a missing coordinate")
    weights = np.ones(len(points)) if weights is None else weights
    if given and np.isfinite(marks).any() and weights[lost].any():
        warn(f"{names[0]} has points with a coordinate that is missing or equals nodata; they hold no mass")
    points[lost] = points[lost.argmin()]
    return points, np.where(lost, 0, weights), np.union1d(gaps, np.flatnonzero(lost))


def gaps_agree(first: Integers, second: Integers, names: Sequence[str]) -> bool:
    """Whether two grids lack the same bins. If not, this warns."""
    if first is second or np.array_equal(first, second):
        return True
    either = np.union1d(first, second)
    warn_if_gaps_differ(np.isin(either, first), np.isin(either, second), names)
    return False


def _zeroed(values: Any, name: str, marks: Sequence[float]) -> tuple[NDArray[Any], Mask | None]:
    array, gaps = unmasked(values, name)
    if marks:
        gaps = gaps_of(array, marks) | (False if gaps is None else gaps)
    return (array, None) if gaps is None or not gaps.any() else (np.where(gaps, 0, array), gaps)


def _refuse_marks(
    array: NDArray[Any], name: str, marks: Sequence[float], coords: Sequence[Floats] | None = None
) -> None:
    """Raise if a value is negative or not finite. `coords` says where a sparse input's values lie."""
    if not array.size or ((least := array.min()) >= 0 and array.max() < np.inf):
        return
    mark = least if not least >= 0 else array.max()
    where = first_index(np.isnan(array) if np.isnan(mark) else array == mark)
    where = where if coords is None else tuple(int(axis[where[0]]) for axis in coords)
    found = (
        "a NaN" if np.isnan(mark) else "an infinite value" if np.isinf(mark) else f"negative mass {mark:g}"
    )
    message = f"{name} has {found} at {where}"
    if not LARGEST_MARK < mark < 0 or (array[array < 0] == mark).all():
        spelt = [str(one).replace("nan", "np.nan").replace("inf", "np.inf") for one in (*marks, mark)]
        listed = ", ".join(one.removesuffix(".0") for one in spelt)
        message += f"; if that marks what is missing, pass nodata={f'[{listed}]' if marks else listed}"
    raise InputError(message)
