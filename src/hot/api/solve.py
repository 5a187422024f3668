"""The calls that solve one problem."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from functools import wraps
from typing import Any, Literal, TypeVar, Unpack, cast

from numpy.typing import ArrayLike

from hot.api.alignment import aligned_clouds, aligned_grids, aligned_matrix
from hot.api.doubts import maybe_a_share, maybe_channels_first
from hot.api.gaps import filled_grid_problem, filled_matrix_problem, filled_point_problem
from hot.api.helptexts import documented
from hot.errors import InputError, NotConverged
from hot.geometry.costs import checked_cost
from hot.problem import PRICE_NAMES, declared_dimension, is_pair
from hot.runtime.arrays import holds
from hot.runtime.interrupts import interruptible
from hot.runtime.notices import warn
from hot.runtime.progress import reporting
from hot.solution.result import Result
from hot.solvers.settings import Settings
from hot.solvers.table import solve_problem
from hot.types import (
    Array,
    GridAxes,
    Method,
    Metric,
    Options,
    Penalty,
    Period,
)

OPTIONS = tuple(field.name for field in fields(Settings) if field.name != "method")

# What users of POT, OTT and SciPy would type.
OTHER_NAMES = {"numItermax": "max_iter", "stopThr": "tol", "threshold": "tol", "numThreads": "threads"}

ABOUT_PLACES = ("metric", "power", "period", "spacing", "axes", "target_axes", "ndim")
USUAL = Settings()

Owner = TypeVar("Owner")
Function = TypeVar("Function", bound=Callable[..., Any])


def untraced(function: Function) -> Function:
    """Keep `torch.compile` from tracing the function, which would rewrite its NumPy calls."""

    @wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        if "torch._dynamo" in sys.modules:
            return sys.modules["torch"].compiler.disable(function)(*arguments, **options)
        return function(*arguments, **options)

    return cast(Function, call)


@untraced
@documented(Options)
def solve_grid(
    a: Array,
    b: Array,
    method: Method = "exact",
    *,
    metric: Metric = "sqeuclidean",
    power: float | None = None,
    period: Period | None = None,
    spacing: ArrayLike | None = None,
    axes: GridAxes | Literal["labels"] | None = None,
    target_axes: GridAxes | None = None,
    ndim: int | None = None,
    mass: ArrayLike | None = None,
    penalty: Penalty | None = None,
    nodata: ArrayLike | None = None,
    strict: bool = True,
    **options: Unpack[Options],
) -> Result:
    """Find the optimal transport between two histograms on grids of one to three dimensions.

    It minimises Σ π(p, q)·cost(p, q) over the plans π that move the masses of `a` onto those of `b`.

    Args:
        a: The source masses, as an array, nested lists, a SciPy sparse array, a tensor, or a pandas or xarray
            object. Without `mass` or `penalty` they are divided by their total. A masked bin holds none.
        b: The target masses, likewise. If both have labels, `b` is first put in the order of `a`.
        method: "exact" for the optimum, "hot" for the algorithm of Zhang, Gu, Yuan and Sun (2025), or "admm"
            for the generalised ADMM that they compare it with.
        metric: The cost of a move. "sqeuclidean" gives W2², and "euclidean", "cityblock" or "chebyshev" gives
            W1. "cosine" is 1 − cos. "great_circle" is kilometres between (latitude, longitude) in degrees. A
            function takes (n, d) and (m, d) arrays and returns the (n, m) costs, as SciPy's `cdist` does.
        power: The cost is the metric's distance to this power.
        period: The length after which an axis wraps around: one for all axes, or one or None for each.
        spacing: The distance between bins: one number, or one for each axis. The default is 1.
        axes: For each axis, the centres or the edges of its bins, strictly monotonic, in place of `spacing`.
            "labels" takes the coordinates that each pandas or xarray input has.
        target_axes: The axes of the target, if it lies on a grid of its own.
        ndim: 3 says that the inputs are volumes, and not stacks or colour images. So do three spacings or
            three axes.
        mass: Move exactly this much, in the inputs' own units, and leave the rest.
        penalty: Move any amount, and pay this for each unit that is left unmatched on either side. A pair
            gives each side its own price: one number, or an array like its masses.
        nodata: The value, or the values, of bins that are missing and hold no mass. It may be NaN.
        strict: If False, a solve that ends short returns its result in place of raising `NotConverged`.
        rtol: Stop as soon as upper_bound − lower_bound ≤ rtol·lower_bound. It takes the place of `tol`.
        max_iter: The most iterations. None means 100,000 for HOT and ADMM, and no limit for "exact".
        threads: The number of CPU threads. None means all that this process may use, up to 8.
        progress: Whether to show a bar on standard error. None shows it only on a terminal. False also
            silences the notice that kernels are being compiled.
        tol: HOT and ADMM stop at this KKT residual, once their bounds are close too.
        stopping: For HOT and ADMM, the "relative" KKT residual, or the "absolute" one, in the cost's units.
        multiscale: Start HOT or ADMM from the solution on a coarser grid. The paper starts from zero.
        check_every: The iterations of HOT or ADMM between checks of the residual. None means 100.
        restart: If False, HOT and ADMM keep their first anchor and σ, as in the paper's O(1/k) bound.
        backend: HOT and ADMM run in "numba" on the CPU, or in "torch" on any device. "auto" takes torch on a
            GPU that can run the problem and is likely to be faster. No GPU has run that code yet.
        device: The torch device of HOT and ADMM. None means CUDA if there is one.
        dtype: "float64", or "float32" for HOT and ADMM on the torch back end.
        compile: Fuse the step of the torch back end with `torch.compile`.
        absolute_mass: Says that a `mass` under 1 is meant in the inputs' own units, and not as a share. That
            silences the warning.

    Returns:
        A `Result`, whose `value` is the least total cost. If any input is a tensor, `value` is a tensor of
        its dtype and device that back-propagates to each of them.

    Raises:
        InputError: An input or an option is not valid, or the method does not take this problem.
        ProblemTooLarge: The solve would not fit in memory.
        NotConverged: The solve ended short of its tolerance. The error carries the partial `result`.

    Example:
        >>> hot.solve_grid([[1, 0, 0]], [[0, 0, 1]]).distance
        2.0
        >>> hot.solve_grid([3, 0, 0, 1], [0, 2, 0, 0], penalty=5).value
        12.0
    """
    settings = checked_settings(method, options)
    declared = declared_dimension(ndim, spacing, axes, target_axes)
    cost, prices = checked_cost(metric, power, period), named_prices(penalty, "ab")
    lined = aligned_grids({"a": a, "b": b}, declared, spacing, axes, target_axes, cost=cost, prices=prices)
    if lined.axes:
        axes, target_axes, ndim = lined.axes["a"], lined.axes["b"], len(lined.axes["a"])
    given = _with_rule(lined.values, mass, penalty) | {
        "spacing": spacing,
        "axes": axes,
        "target_axes": target_axes,
    }
    with interruptible(), reporting(settings.progress, settings.threads):
        if holds_tensors(*given.values()):
            from hot.api.tensors import solve_grid_tensors

            result = solve_grid_tensors(given, ndim, lined.cost, nodata, settings)
        else:
            result = solve_problem(filled_grid_problem(given, ndim, lined.cost, nodata)[0], settings)
    result.unit, result.axis_names = cost.unit or lined.unit, lined.names
    return _finished(result, settings, strict)


@untraced
@documented(Options, solve_grid)
def solve_points(
    x: Array,
    y: Array,
    a: Array | None = None,
    b: Array | None = None,
    method: Method = "exact",
    *,
    metric: Metric = "sqeuclidean",
    power: float | None = None,
    period: Period | None = None,
    ndim: int | None = None,
    mass: ArrayLike | None = None,
    penalty: Penalty | None = None,
    nodata: ArrayLike | None = None,
    strict: bool = True,
    **options: Unpack[Options],
) -> Result:
    """Find the optimal transport between two weighted point clouds, in any dimension.

    It minimises Σ π(i, j)·cost(x[i], y[j]) over the plans π that move the weights `a` onto the weights `b`.
    The arguments that it shares with `solve_grid` mean the same.

    Args:
        x: The (n, d) source points, as an array, nested lists, a tensor or a DataFrame. Points may repeat.
        y: The (m, d) target points. Named columns are put in the order of those of `x`.
        a: The n source weights, by default 1 each. Without `mass` or `penalty` they are divided by their
            total.
        b: The m target weights, likewise.
        method: "exact" finds the optimum, with no large n×m array. "hot" and "admm" solve on a grid with one
            line for each distinct coordinate, as the paper does. That suits a few hundred points in the
            plane.
        ndim: Confirms d, and so silences the warning about a cloud with far more coordinates than points.
        nodata: A point with this coordinate or weight holds no mass, like one that is masked.

    Returns:
        A `Result`, whose plan and potentials are indexed by the points as given. If any input is a tensor,
        `value` is a tensor of its dtype and device that back-propagates to each of them.

    Raises:
        InputError: An input or an option is not valid, or the method does not take this problem.
        ProblemTooLarge: The solve would not fit in memory.
        NotConverged: The solve ended short of its tolerance. The error carries the partial `result`.

    Example:
        >>> hot.solve_points([[0, 0]], [[3, 4]]).distance
        5.0
    """
    settings = checked_settings(method, options)
    loads = {"a": ("x", a), "b": ("y", b)} | named_prices(penalty, "xy")
    lined = aligned_clouds({"x": x, "y": y}, loads, checked_cost(metric, power, period))
    given = _with_rule(lined.values, mass, penalty)
    with interruptible(), reporting(settings.progress, settings.threads):
        if holds_tensors(*given.values()):
            from hot.api.tensors import solve_point_tensors

            result = solve_point_tensors(given, lined.cost, nodata, settings)
        else:
            result = solve_problem(filled_point_problem(given, lined.cost, nodata)[0], settings)
    result.unit, result.axis_names = lined.cost.unit, lined.names
    maybe_channels_first([space.points.shape for space in result.problem.geometry.spaces], ndim)
    return _finished(result, settings, strict)


@untraced
@documented(Options, solve_grid)
def solve_matrix(
    cost: Array,
    a: Array | None = None,
    b: Array | None = None,
    method: Method = "exact",
    *,
    mass: ArrayLike | None = None,
    penalty: Penalty | None = None,
    strict: bool = True,
    **options: Unpack[Options],
) -> Result:
    """Find the optimal transport between two lists of weights, under a given matrix of costs.

    It minimises Σ π(i, j)·cost[i, j] over the plans π that move the weights `a` onto the weights `b`. The
    arguments that it shares with `solve_grid` mean the same.

    Args:
        cost: The (n, m) costs, as an array, nested lists, a tensor, a DataFrame or a SciPy sparse array. They
            may be negative. An infinite cost forbids its pair, and so does an entry that a sparse array does
            not store. A stored zero is a cost of zero.
        a: The n weights of the rows, by default 1 each. Without `mass` or `penalty` they are divided by their
            total.
        b: The m weights of the columns, likewise.
        method: Only "exact" takes a matrix.

    Returns:
        A `Result`, which has no map and no interpolation. If any input is a tensor, `value` is a tensor that
        back-propagates to each of them. The gradient in the costs is the plan.

    Raises:
        InputError: An input or an option is not valid, or the forbidden pairs leave no plan. The message then
            names rows or columns that cannot be served.
        ProblemTooLarge: The solve would not fit in memory.
        NotConverged: The solve ended short of its tolerance. The error carries the partial `result`.

    Example:
        >>> hot.solve_matrix([[1, 5], [2, float("inf")]]).value
        3.5
    """
    settings = checked_settings(method, options, "a cost matrix")
    loads = {"a": (0, a), "b": (1, b)} | named_prices(penalty, (0, 1))
    given = _with_rule(aligned_matrix(cost, loads), mass, penalty)
    with interruptible(), reporting(settings.progress, settings.threads):
        if holds_tensors(*given.values()):
            from hot.api.tensors import solve_matrix_tensors

            result = solve_matrix_tensors(given, settings)
        else:
            result = solve_problem(filled_matrix_problem(given)[0], settings)
    return _finished(result, settings, strict)


def named_prices(penalty: Any, owners: Sequence[Owner]) -> dict[str, tuple[Owner, Any]]:
    """If the penalty is a pair, return its two parts by name, each with the input that it prices."""
    return dict(zip(PRICE_NAMES, zip(owners, penalty, strict=True), strict=True)) if is_pair(penalty) else {}


def _with_rule(values: dict[str, Any], mass: Any, penalty: Any) -> dict[str, Any]:
    """Add `mass` and `penalty` to the aligned inputs. A pair of prices is taken from those inputs."""
    given = dict(values)
    penalty = [given.pop(name) for name in PRICE_NAMES] if is_pair(penalty) else penalty
    return given | {"mass": mass, "penalty": penalty}


def checked_settings(method: Method, options: Mapping[str, Any], without_places: str = "") -> Settings:
    """The settings of a solve. An unknown option is an error, and one that has no effect gets a warning."""
    if not options and isinstance(method, str) and method == "exact":
        return USUAL
    for name in options:
        if without_places and name in ABOUT_PLACES:
            raise InputError(f"{name}= does not go with {without_places}, which has no places")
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


def _finished(result: Result, settings: Settings, strict: bool) -> Result:
    problem = result.problem
    if problem.mass is not None and not settings.absolute_mass:
        maybe_a_share(problem.mass, min(problem.source.sum(), problem.target.sum()))
    return checked_result(result, settings) if strict else result


def checked_result(result: Result, settings: Settings) -> Result:
    """Return the result if its solve succeeded. Otherwise raise `NotConverged`, with the cause and advice."""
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
