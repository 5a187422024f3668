"""The barycenter of a stack of histograms."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any, Literal, Unpack

import numpy as np
from joblib import parallel_config
from numpy.typing import ArrayLike

from hot.api.alignment import aligned_grids
from hot.api.doubts import maybe_other_stack
from hot.api.gaps import checked_nodata, filled, gaps_agree
from hot.api.helptexts import documented
from hot.api.solve import checked_settings, holds_tensors, solve_grid, untraced
from hot.api.workers import checked_jobs
from hot.errors import InputError, NotConverged
from hot.geometry.spaces import checked_grid
from hot.masses import checked_masses, normalise
from hot.problem import declared_dimension
from hot.runtime.arrays import Floats, real_array
from hot.runtime.memory import require_memory
from hot.runtime.notices import warn
from hot.runtime.progress import reporting
from hot.solution.barycenter import Barycenter, BarycenterProblem
from hot.solvers.barycenters.driver import METHODS, solve_barycenter
from hot.solvers.settings import Settings
from hot.types import (
    BarycenterMethod,
    GridAxes,
    SolverOptions,
    Stack,
)

SMOOTH_OPTIONS = ("rtol", "max_iter", "threads", "progress")
PAIR_OPTIONS = ("metric", "power", "period", "mass", "penalty", "target_axes", "absolute_mass")
# The memory for each bin of each input: its masses, its plan, its potentials and its mean destination.
BYTES_PER_BIN = 200


@untraced
@documented(SolverOptions, solve_grid)
def barycenter(
    stack: Stack,
    weights: ArrayLike | None = None,
    method: BarycenterMethod = "smooth",
    *,
    spacing: ArrayLike | None = None,
    axes: GridAxes | Literal["labels"] | None = None,
    ndim: int | None = None,
    nodata: ArrayLike | None = None,
    n_jobs: int | None = None,
    strict: bool = True,
    **options: Unpack[SolverOptions],
) -> Barycenter:
    """Find the Wasserstein barycenter of some histograms on one grid.

    It minimises Σ weights[i]·W2²(h, stack[i]) over the histograms h on that grid. The arguments that it
    shares with `solve_grid` mean the same. Those for HOT need `method="hot"`.

    Args:
        stack: k histograms on one grid of 1 to 3 dimensions, as one array or tensor or as a list. Each is
            divided by its total.
        weights: k numbers, none negative, which are divided by their total. The default is equal weights.
        method: "smooth" gives a clean picture, with bounds about as close as the grid resolves. "hot" solves
            the linear programme itself, whose optimum is grainy.
        n_jobs: The most workers for the exact solves, as in joblib. The default is that of `parallel_config`,
            or else every core.
        rtol: Stop as soon as upper_bound − lower_bound ≤ rtol·lower_bound. For "hot" the default is 0.002.
        max_iter: The most steps on the finest grid, or the most iterations of HOT.
        tol: It has no effect here, since `rtol` decides when to stop.

    Returns:
        A `Barycenter`, with the `histogram` and proved bounds on the least weighted mean.

    Raises:
        InputError: A histogram, a weight or an option is not valid.
        ProblemTooLarge: The solve would not fit in memory.
        NotConverged: The bounds are not as close as was asked. The error carries the partial `result`.

    Example:
        >>> hot.barycenter([[1, 0, 0, 0, 0], [0, 0, 0, 0, 1]], weights=[3, 1]).histogram
        array([0., 1., 0., 0., 0.])
    """
    settings = _checked_options(method, options)
    checked_jobs(n_jobs)
    tensors = None
    if holds_tensors(stack, weights):
        from hot.api.tensors import Tensors

        tensors = Tensors(stack=stack, weights=weights)
        if tensors.need_gradients:
            raise InputError(
                "barycenter has no gradient; detach the tensors, or minimise hot.WassersteinLoss"
            )
        stack, weights = tensors.arrays
        settings = tensors.placed(settings)
    problem = barycenter_problem(stack, weights, spacing, axes, ndim, nodata)
    with (
        reporting(settings.progress, settings.threads),
        nullcontext() if n_jobs is None else parallel_config(n_jobs=n_jobs),
    ):
        result = solve_barycenter(problem, method, settings)
    if tensors is not None:
        result.histogram = tensors.output(result.histogram, [])
    if strict and not result.converged:
        raise NotConverged(_shortfall(result), result)
    return result


def barycenter_problem(
    stack: Stack,
    weights: Stack | None = None,
    spacing: ArrayLike | None = None,
    axes: GridAxes | Literal["labels"] | None = None,
    ndim: int | None = None,
    nodata: ArrayLike | None = None,
) -> BarycenterProblem:
    """Check the arguments of `barycenter`. Inputs with no weight are left out."""
    ndim = declared_dimension(ndim, spacing, axes, None)
    lined = aligned_grids(_members(stack), ndim, spacing, axes, None)
    if ndim is None and spacing is None and axes is None:
        maybe_other_stack(len(lined.values), np.shape(lined.values["stack[0]"]))
    inputs = _checked_inputs(lined.values, ndim, checked_nodata(nodata))
    for name, own in lined.axes.items():
        axes = lined.axes["stack[0]"]
        if not all(map(np.array_equal, own, axes)):
            raise InputError(f"{name} has other labels than stack[0]; interpolate the inputs to one grid")
    shares = np.ones(len(inputs)) if weights is None else real_array(weights, "weights")
    if shares.shape != (len(inputs),):
        raise InputError(
            f"weights must hold one number for each of the {len(inputs)} inputs, but has shape {shares.shape}"
        )
    shares = normalise(checked_masses(shares, "weights", 1))
    used = np.flatnonzero(shares)
    grid = checked_grid(inputs[0].shape, spacing, axes)
    histograms = np.array([normalise(inputs[index]) for index in used])
    return BarycenterProblem(grid, histograms, shares[used], lined.names, lined.unit)


def _members(stack: Any) -> dict[str, Any]:
    if hasattr(stack, "iloc") and stack.ndim == 2:  # Iterating a data frame would give its column names.
        stack = [row for _, row in stack.iterrows()]
    try:
        members = {f"stack[{index}]": member for index, member in enumerate(stack)}
    except TypeError:
        raise InputError(f"stack must be a sequence of histograms, not {type(stack).__name__}") from None
    if not members:
        raise InputError("stack holds no histograms")
    return members


def _checked_inputs(members: dict[str, Any], ndim: int | None, marks: list[float]) -> list[Floats]:
    arrays, gaps = zip(*(filled(member, name, marks) for name, member in members.items()), strict=True)
    shape = arrays[0].shape
    if ndim is None and not 1 <= len(shape) <= 3:
        raise InputError(f"stack must hold histograms of 1 to 3 dimensions, but stack[0] has shape {shape}")
    if ndim is None and len(shape) == 3 and shape[-1] in (3, 4):
        raise InputError(
            f"stack[0] has shape {shape}, like a colour image; turn it to grey, or pass ndim=3 for a volume"
        )
    require_memory(
        BYTES_PER_BIN * len(arrays) * math.prod(shape), f"the barycenter of {len(arrays):,} such inputs"
    )
    inputs, agree = [], True
    for name, masses, missing in zip(members, arrays, gaps, strict=True):
        if masses.shape != shape:
            raise InputError(f"{name} has shape {masses.shape}, but stack[0] has {shape}")
        agree = agree and gaps_agree(gaps[0], missing, ("stack[0]", name))
        inputs.append(checked_masses(masses, name, ndim or len(shape)))
    return inputs


def _checked_options(method: Any, options: Mapping[str, Any]) -> Settings:
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    for name in PAIR_OPTIONS:
        if name in options:
            raise InputError(
                f"barycenter takes no {name}: it moves all the mass on one grid, at squared cost"
            )
    # HOT accepts every option, so this check refuses only an unknown name or a bad value.
    settings = checked_settings("hot", options)
    if method == "hot":
        if "tol" in options and settings.rtol is None:
            warn("tol has no effect on when a barycenter stops; rtol does")
        return settings
    for name in options:
        if name not in SMOOTH_OPTIONS:
            raise InputError(f"{name} is an option of method='hot', and method='smooth' has no use for it")
    return Settings(**options)


def _shortfall(result: Barycenter) -> str:
    advice = "Raise max_iter or rtol"
    if result.status == "imprecise":
        advice = "It can bring them no closer; raise rtol" + (
            ", use method='hot'" * (result.method == "smooth")
        )
    return (
        f"method {result.method!r} stopped at iteration {result.iterations} ({result.status}), with bounds "
        f"[{result.lower_bound:.6g}, {result.upper_bound:.6g}]. {advice}, or pass strict=False to get the "
        "result and its bounds as they stand"
    )
