"""The barycenter of a stack of histograms."""

from __future__ import annotations

import warnings
from contextlib import nullcontext
from numbers import Integral
from typing import Any

import numpy as np
from joblib import parallel_config

from hot.api.solve import checked_settings, holds_tensors
from hot.errors import InputError, InputWarning, NotConverged
from hot.geometry.spaces import checked_grid
from hot.problem import checked_masses, declared_dimension, normalise
from hot.runtime.arrays import Floats, real_array
from hot.runtime.memory import require_memory
from hot.solution.barycenter import Barycenter, BarycenterProblem
from hot.solvers.barycenters.driver import METHODS, solve_barycenter
from hot.solvers.settings import Settings

SMOOTH_OPTIONS = ("rtol", "max_iter", "threads", "progress")
PAIR_OPTIONS = ("metric", "mass", "penalty", "target_axes")
# For each bin of each input: its masses, its plan, its potentials and its pull.
BYTES_PER_BIN = 200


def barycenter(
    stack: Any,
    weights: Any = None,
    method: str = "smooth",
    *,
    spacing: Any = None,
    axes: Any = None,
    ndim: int | None = None,
    n_jobs: int | None = None,
    strict: bool = True,
    **options: Any,
) -> Barycenter:
    """Minimise Σ weights[i]·W2²(h, stack[i]) over the histograms h on the inputs' grid.

    Args:
        stack: k histograms on one grid of 1 to 3 dimensions, as one array or tensor or as a list. Each is
            divided by its total.
        weights: k numbers, none negative, which are divided by their total. The default is equal weights.
        method: "smooth" for a clean picture, with bounds about as close as the grid resolves; or "hot" for
            the linear programme itself, whose optimum is grainy.
        spacing, axes, ndim: as for `solve_grid`.
        n_jobs: workers for the exact solves, as in joblib. The default is that of `joblib.parallel_config`,
            or else every core.
        strict: False returns a solve that ended short, in place of raising `NotConverged`.
        **options: `rtol`, `max_iter`, `threads` and `progress`. "hot" also takes the other options of
            `solve_grid`'s HOT, and its `rtol` is 0.002 by default.

    Raises:
        InputError: a histogram, a weight or an option is not valid.
        ProblemTooLarge: the solve would not fit in memory.
        NotConverged: the bounds are not as close as was asked. The error carries the partial `result`.

    Example:
        >>> barycenter([[1, 0, 0, 0, 0], [0, 0, 0, 0, 1]], weights=[3, 1]).histogram
        array([0., 1., 0., 0., 0.])
    """
    settings = _checked_options(method, options)
    if n_jobs is not None and (isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise InputError(f"n_jobs must be a positive integer, or -1 for every core, not {n_jobs!r}")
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
    problem = barycenter_problem(stack, weights, spacing, axes, ndim)
    with nullcontext() if n_jobs is None else parallel_config(n_jobs=n_jobs):
        result = solve_barycenter(problem, method, settings)
    if tensors is not None:
        result.histogram = tensors.output(result.histogram, [])
    if strict and not result.converged:
        raise NotConverged(_shortfall(result), result)
    return result


def barycenter_problem(
    stack: Any, weights: Any = None, spacing: Any = None, axes: Any = None, ndim: int | None = None
) -> BarycenterProblem:
    """Check the arguments of `barycenter`. Inputs with no weight are left out."""
    inputs = _checked_inputs(stack, declared_dimension(ndim, spacing, axes, None))
    shares = np.ones(len(inputs)) if weights is None else real_array(weights, "weights")
    if shares.shape != (len(inputs),):
        raise InputError(
            f"weights must hold one number for each of the {len(inputs)} inputs, but has shape {shares.shape}"
        )
    shares = normalise(checked_masses(shares, "weights", 1))
    used = np.flatnonzero(shares)
    require_memory(BYTES_PER_BIN * len(used) * inputs[0].size, f"the barycenter of {len(used):,} such inputs")
    grid = checked_grid(inputs[0].shape, spacing, axes)
    return BarycenterProblem(grid, np.array([normalise(inputs[index]) for index in used]), shares[used])


def _checked_inputs(stack: Any, ndim: int | None) -> list[Floats]:
    try:
        members = list(stack)
    except TypeError:
        raise InputError(f"stack must be a sequence of histograms, not {type(stack).__name__}") from None
    if not members:
        raise InputError("stack holds no histograms")
    shape = real_array(members[0], "stack[0]").shape
    if ndim is None and not 1 <= len(shape) <= 3:
        raise InputError(f"stack must hold histograms of 1 to 3 dimensions, but stack[0] has shape {shape}")
    if ndim is None and len(shape) == 3 and shape[-1] in (3, 4):
        raise InputError(
            f"stack[0] has shape {shape}, like a colour image; turn it to grey, or pass ndim=3 for a volume"
        )
    inputs = []
    for index, member in enumerate(members):
        name = f"stack[{index}]"
        masses = real_array(member, name)
        if masses.shape != shape:
            raise InputError(f"{name} has shape {masses.shape}, but stack[0] has {shape}")
        inputs.append(checked_masses(masses, name, ndim or len(shape)))
    return inputs


def _checked_options(method: Any, options: dict[str, Any]) -> Settings:
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    for name in PAIR_OPTIONS:
        if name in options:
            raise InputError(
                f"barycenter takes no {name}: it moves all the mass on one grid, at squared cost"
            )
    # Settings for HOT accept every option, so what is refused here is a bad name or value.
    settings = checked_settings("hot", options)
    if method == "hot":
        if "tol" in options and settings.rtol is None:
            warnings.warn(
                "tol has no effect on when a barycenter stops; rtol does", InputWarning, stacklevel=3
            )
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
