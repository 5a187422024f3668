"""The library's entry points."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import fields
from functools import wraps
from typing import Any, TypeVar, cast

from hot.api.alignment import aligned_clouds, aligned_grids
from hot.api.gaps import filled_grid_problem, filled_point_problem
from hot.errors import InputError, NotConverged
from hot.problem import declared_dimension
from hot.runtime.arrays import holds
from hot.runtime.interrupts import interruptible
from hot.runtime.notices import warn
from hot.runtime.progress import reporting
from hot.solution.result import Result
from hot.solvers.settings import Settings
from hot.solvers.table import solve_problem

OPTIONS = tuple(field.name for field in fields(Settings) if field.name != "method")

# What users of POT, OTT and SciPy would type.
OTHER_NAMES = {"numItermax": "max_iter", "stopThr": "tol", "threshold": "tol", "numThreads": "threads"}

Function = TypeVar("Function", bound=Callable[..., Any])


def untraced(function: Function) -> Function:
    """Run as it stands inside `torch.compile`, which would otherwise rewrite its NumPy calls."""

    @wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        if "torch._dynamo" in sys.modules:
            return sys.modules["torch"].compiler.disable(function)(*arguments, **options)
        return function(*arguments, **options)

    return cast(Function, call)


@untraced
def solve_grid(
    a: Any,
    b: Any,
    method: str = "exact",
    *,
    metric: str = "sqeuclidean",
    spacing: Any = None,
    axes: Any = None,
    target_axes: Any = None,
    ndim: int | None = None,
    mass: Any = None,
    penalty: Any = None,
    nodata: Any = None,
    strict: bool = True,
    **options: Any,
) -> Result:
    """Minimise Σ π(p, q)·cost(p, q) over the couplings π of two histograms on grids of 1 to 3 dimensions.

    Args:
        a: source masses, as an array, nested lists, a SciPy sparse array, a tensor, or a pandas or xarray
            object. Without `mass` or `penalty` they are divided by their total. A masked bin holds none.
        b: target masses, likewise. If both have labels, `b` is first put in the order of `a`.
        method: "exact" for the optimum, "hot" for the paper's algorithm, or "admm".
        metric: the cost: "sqeuclidean" gives W2², and "euclidean" or "cityblock" gives W1.
        spacing: the distance between bins: one number, or one for each axis. The default is 1.
        axes: for each axis its bins' centres or edges, strictly monotonic, in place of `spacing`; or
            "labels", for the coordinates that each pandas or xarray input has.
        target_axes: the axes of `b`, if it lies on a grid of its own.
        ndim: 3 says that the inputs are volumes. So do three spacings or three axes.
        mass: move exactly this much, in the inputs' own units, and leave the rest.
        penalty: or pay this for each unit that is left unmatched, on either side.
        nodata: the value, or the values, of bins that are missing and hold no mass. It may be NaN.
        strict: False returns a solve that ended short, in place of raising `NotConverged`.
        **options: `rtol`, `tol`, `max_iter`, `backend`, `device`, `dtype`, `multiscale`, `stopping`,
            `check_every`, `restart`, `compile`, `threads` and `progress`, as in `Settings`.

    Returns:
        A `Result`, whose `value` is the least total cost. If any input is a tensor, `value` is a tensor of
        its dtype and device that back-propagates to each of them.

    Raises:
        InputError: an input or an option is not valid, or the method does not take this problem.
        ProblemTooLarge: the solve would not fit in memory.
        NotConverged: the solve ended short of its tolerance. The error carries the partial `result`.

    Example:
        >>> solve_grid([[1, 0, 0]], [[0, 0, 1]]).distance
        2.0
        >>> solve_grid([3, 0, 0, 1], [0, 2, 0, 0], penalty=5).value
        12.0
    """
    settings = checked_settings(method, options)
    declared = declared_dimension(ndim, spacing, axes, target_axes)
    lined = aligned_grids({"a": a, "b": b}, declared, spacing, axes, target_axes)
    if lined.axes:
        axes, target_axes, ndim = lined.axes["a"], lined.axes["b"], len(lined.axes["a"])
    given = lined.values | {"spacing": spacing, "axes": axes, "target_axes": target_axes}
    given |= {"mass": mass, "penalty": penalty}
    with interruptible(), reporting(settings.progress):
        if holds_tensors(*given.values()):
            from hot.api.tensors import solve_grid_tensors

            result = solve_grid_tensors(given, ndim, metric, nodata, settings)
        else:
            result = solve_problem(filled_grid_problem(given, ndim, metric, nodata)[0], settings)
    result.unit = lined.unit
    return checked_result(result, settings) if strict else result


@untraced
def solve_points(
    x: Any,
    y: Any,
    a: Any = None,
    b: Any = None,
    method: str = "exact",
    *,
    metric: str = "sqeuclidean",
    mass: Any = None,
    penalty: Any = None,
    nodata: Any = None,
    strict: bool = True,
    **options: Any,
) -> Result:
    """Minimise Σ π(i, j)·cost(x[i], y[j]) over the couplings π of two weighted point clouds.

    Args:
        x: (n, d) source coordinates, as an array, nested lists, a tensor or a DataFrame. Points may repeat.
        y: (m, d) target coordinates. Named columns are put in the order of those of `x`.
        a: n source weights, by default 1 each. Without `mass` or `penalty` they are divided by their total.
        b: m target weights, likewise.
        method: "exact" for the optimum, with no n×m array. "hot" and "admm" take the paper's route, a grid
            with one line for each distinct coordinate, which suits a few hundred points in the plane.
        nodata: a point with this coordinate or weight holds no mass, like one that is masked.
        metric, mass, penalty, strict, **options: as for `solve_grid`.

    Returns:
        A `Result`, whose plan and potentials are indexed by the points as given. If any input is a tensor,
        `value` is a tensor of its dtype and device that back-propagates to each of them.

    Raises:
        InputError: an input or an option is not valid, or the method does not take this problem.
        ProblemTooLarge: the solve would not fit in memory.
        NotConverged: the solve ended short of its tolerance. The error carries the partial `result`.

    Example:
        >>> solve_points([[0, 0]], [[3, 4]]).distance
        5.0
    """
    settings = checked_settings(method, options)
    given = aligned_clouds({"x": x, "y": y}, {"x": ("a", a), "y": ("b", b)}) | {
        "mass": mass,
        "penalty": penalty,
    }
    with interruptible(), reporting(settings.progress):
        if holds_tensors(*given.values()):
            from hot.api.tensors import solve_point_tensors

            result = solve_point_tensors(given, metric, nodata, settings)
        else:
            result = solve_problem(filled_point_problem(given, metric, nodata)[0], settings)
    return checked_result(result, settings) if strict else result


def checked_settings(method: str, options: dict[str, Any]) -> Settings:
    """The settings of a solve. An unknown option is an error, and one that has no effect gets a warning."""
    for name in options:
        if name not in OPTIONS:
            from difflib import get_close_matches

            close = get_close_matches(OTHER_NAMES.get(name, name), OPTIONS, 1, cutoff=0.5)
            hint = f" (did you mean {close[0]!r}?)" if close else ""
            raise InputError(f"unknown option {name!r}{hint}; the options are {', '.join(OPTIONS)}")
    if not isinstance(method, str):
        raise InputError(f"method must be a name such as 'exact', but is of type {type(method).__name__}")
    settings = Settings(method=method, **options)
    if options and (message := settings.without_effect()):
        warn(message)
    return settings


def holds_tensors(*inputs: Any) -> bool:
    """Whether any input is a tensor, or a list with one inside. This never imports torch."""
    tensor = getattr(sys.modules.get("torch"), "Tensor", None)
    return tensor is not None and holds(inputs, tensor)


def checked_result(result: Result, settings: Settings) -> Result:
    """The result if its solve succeeded. Otherwise `NotConverged`, with the cause and the way on."""
    if result.converged:
        return result
    bounds = f"[{result.lower_bound:.17g}, {result.upper_bound:.17g}]"
    if result.status == "imprecise" and result.method != "exact":
        cause = (
            f"method {result.method!r} lacks the precision for this input: it reached tol={settings.tol:g}, "
            f"but its bounds are still {bounds}, since the value is so small beside the longest distance. "
            "Use method='exact'"
        )
    elif result.status == "imprecise":
        cause = (
            f"float64 lacks the precision to prove this optimum, which lies in {bounds}: the distances or "
            "the masses span too many orders of magnitude. Remove far outliers"
        )
    else:
        residual = result.history[-1].get("residual") if result.history else None
        short = "" if residual is None else f" with residual {residual:.2g}, above tol={settings.tol:g}"
        short = short if settings.rtol is None else f" short of rtol={settings.rtol:g}"
        looser = "tol" if settings.rtol is None else "rtol"
        advice = "Raise max_iter" + ("" if result.method == "exact" else f" or {looser}, use method='exact'")
        cause = (
            f"method {result.method!r} stopped at iteration {result.iterations} ({result.status}){short}; "
            f"the value lies in [{result.lower_bound:.6g}, {result.upper_bound:.6g}]. {advice}"
        )
    raise NotConverged(
        f"{cause}, or pass strict=False to get the result and its bounds as they stand", result
    )
