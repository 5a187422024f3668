"""The library's entry points."""

from __future__ import annotations

import sys
from dataclasses import fields
from typing import Any

from hot.errors import InputError, NotConverged
from hot.problem import grid_problem
from hot.solution.result import Result
from hot.solvers.grid import solve_grid_problem
from hot.solvers.settings import Settings

OPTIONS = tuple(field.name for field in fields(Settings) if field.name != "method")

# What users of POT, OTT and SciPy would type.
OTHER_NAMES = {"numItermax": "max_iter", "stopThr": "tol", "threshold": "tol", "numThreads": "threads"}


def solve_grid(
    a: Any,
    b: Any,
    method: str = "exact",
    *,
    spacing: Any = None,
    axes: Any = None,
    strict: bool = True,
    **options: Any,
) -> Result:
    """Minimise Σ π(p, q)·|p − q|² over the couplings π of two histograms on one grid.

    Args:
        a: (m, n) source masses, as an array, nested lists or a tensor. They are divided by their total.
        b: (m, n) target masses, divided by their own total.
        method: "exact" for the optimum, "hot" for the paper's algorithm, or "admm".
        spacing: the distance between bins: one number, or (between rows, between columns). The default is 1.
        axes: (m row coordinates, n column coordinates), each strictly monotonic, in place of `spacing`.
        strict: False returns a solve that ended short, in place of raising `NotConverged`.
        **options: `tol`, `max_iter`, `backend`, `device`, `dtype`, `multiscale`, `stopping`, `check_every`,
            `restart`, `compile`, `threads` and `progress`; see `hot.solvers.settings.Settings`.

    Returns:
        A `Result`, whose `value` is W2². If any input is a tensor, `value` is a tensor of its dtype and
        device that back-propagates to the masses, the spacing and the axes.

    Raises:
        InputError: an input or an option is not valid.
        ProblemTooLarge: the solve would not fit in memory.
        NotConverged: the solve ended short of its tolerance. The error carries the partial `result`.

    Example:
        >>> solve_grid([[1, 0, 0]], [[0, 0, 1]]).distance
        2.0
    """
    settings = checked_settings(method, options)
    if holds_tensors(a, b, spacing, axes):
        from hot.api.tensors import solve_grid_tensors

        result = solve_grid_tensors(a, b, spacing, axes, settings)
    else:
        result = solve_grid_problem(grid_problem(a, b, spacing, axes), settings)
    return _checked_result(result, settings) if strict else result


def solve_points(
    x: Any,
    y: Any,
    a: Any = None,
    b: Any = None,
    method: str = "exact",
    *,
    strict: bool = True,
    **options: Any,
) -> Result:
    """Minimise Σ π(i, j)·|x[i] − y[j]|² over the couplings π of two weighted point clouds in the plane.

    Args:
        x: (n, 2) source coordinates, as an array, nested lists or a tensor. Points may repeat.
        y: (m, 2) target coordinates.
        a: n source weights, which are divided by their total. The default is equal weights.
        b: m target weights.
        method: "exact" for the optimum, with no n×m array. "hot" and "admm" take the paper's route, a grid
            with one line for each distinct coordinate, which suits a few hundred points.
        strict: False returns a solve that ended short, in place of raising `NotConverged`.
        **options: as for `solve_grid`.

    Returns:
        A `Result`, whose `value` is W2² and whose plan and potentials are indexed by the points as given. If
        any input is a tensor, `value` is a tensor of its dtype and device that back-propagates to all four.

    Raises:
        InputError: an input or an option is not valid.
        ProblemTooLarge: the solve would not fit in memory.
        NotConverged: the solve ended short of its tolerance. The error carries the partial `result`.

    Example:
        >>> solve_points([[0, 0]], [[3, 4]]).distance
        5.0
    """
    from hot.solvers.points import point_problem, solve_point_problem

    settings = checked_settings(method, options)
    if holds_tensors(x, y, a, b):
        from hot.api.tensors import solve_point_tensors

        result = solve_point_tensors(x, y, a, b, settings)
    else:
        result = solve_point_problem(point_problem(x, y, a, b), settings)
    return _checked_result(result, settings) if strict else result


def checked_settings(method: str, options: dict[str, Any]) -> Settings:
    """The settings of a solve. An unknown option is an error that suggests the nearest known one."""
    for name in options:
        if name not in OPTIONS:
            from difflib import get_close_matches

            close = get_close_matches(OTHER_NAMES.get(name, name), OPTIONS, 1, cutoff=0.5)
            hint = f" (did you mean {close[0]!r}?)" if close else ""
            raise InputError(f"unknown option {name!r}{hint}; the options are {', '.join(OPTIONS)}")
    if not isinstance(method, str):
        raise InputError(f"method must be a name such as 'exact', but is of type {type(method).__name__}")
    return Settings(method=method, **options)


def holds_tensors(*inputs: Any) -> bool:
    """Whether any input is a tensor, or a list with one inside. This never imports torch."""
    tensor = getattr(sys.modules.get("torch"), "Tensor", None)
    return tensor is not None and _holds(inputs, tensor)


def _holds(values: list[Any] | tuple[Any, ...], kind: type) -> bool:
    types = set(map(type, values))
    if any(issubclass(found, kind) for found in types):
        return True
    nested = any(issubclass(found, list | tuple) for found in types)
    return nested and any(_holds(value, kind) for value in values if isinstance(value, list | tuple))


def _checked_result(result: Result, settings: Settings) -> Result:
    if result.converged:
        return result
    if result.status == "imprecise" and result.method != "exact":
        cause = (
            f"method {result.method!r} lacks the precision for this input: W2² is too small beside the "
            f"longest distance for tol={settings.tol:g} to resolve it. Use method='exact'"
        )
    elif result.status == "imprecise":
        cause = (
            f"float64 lacks the precision to prove this optimum, which lies in [{result.lower_bound:.17g}, "
            f"{result.upper_bound:.17g}]: the distances or the masses span too many orders of magnitude. "
            "Remove far outliers"
        )
    else:
        residual = result.history[-1].get("residual") if result.history else None
        short = "" if residual is None else f" with residual {residual:.2g}, above tol={settings.tol:g}"
        advice = (
            "Raise max_iter" if settings.method == "exact" else "Raise max_iter or tol, use method='exact'"
        )
        cause = (
            f"method {result.method!r} stopped at iteration {result.iterations} ({result.status}){short}; "
            f"W2² is at least {result.lower_bound:.6g}. {advice}"
        )
    raise NotConverged(
        f"{cause}, or pass strict=False to get the result and its bounds as they stand", result
    )
