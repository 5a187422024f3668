"""The calls that solve many pairs at once."""

from __future__ import annotations

import sys
from functools import wraps
from typing import Any, Literal, Unpack, cast

from numpy.typing import ArrayLike

from hot.api.batch_evaluation import Batch
from hot.api.helptexts import documented
from hot.api.pairs import Recipe
from hot.api.solve import Function, checked_settings, solve_grid, solve_matrix, solve_points, untraced
from hot.errors import InputError
from hot.geometry.costs import Cost, checked_cost
from hot.types import (
    GridAxes,
    Method,
    Metric,
    Options,
    Penalty,
    Period,
    Stack,
    Value,
)


def _as_operator(function: Function) -> Function:
    """Keep a call on two tensors inside the graph of `torch.compile`, so that it need not break there."""

    @wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        if "torch._dynamo" in sys.modules and sys.modules["torch"].compiler.is_compiling():
            from hot.api.graph import fits_a_graph, paired_in_graph

            if fits_a_graph(*arguments, **options):
                return paired_in_graph(*arguments, **options)
        return function(*arguments, **options)

    return cast(Function, call)


@_as_operator
@untraced
@documented(Options, solve_grid)
def paired(
    a: Stack,
    b: Stack,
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
    n_jobs: int | None = None,
    strict: bool = True,
    **options: Unpack[Options],
) -> Value:
    """Solve each histogram of `a` against the one at the same index in `b`, and return the least costs.

    Pairs are solved on this machine's cores, or on the back end chosen with `joblib.parallel_config`. The
    arguments that it shares with `solve_grid` mean the same.

    Args:
        a: Histograms along the last `ndim` axes of an array or a tensor, or lists of histograms.
        b: Their targets, likewise. The leading axes of the two broadcast.
        ndim: The number of axes of a histogram. It is 2, unless there are three spacings or three axes.
        n_jobs: The most workers, as in joblib. The default is that of `parallel_config`, or else every core.

    Returns:
        The `value` of each pair, in an array with the shape of the leading axes: (B, C) for two inputs of
        shape (B, C, H, W). If an input is a tensor, a tensor on its device that back-propagates to both.

    Raises:
        InputError: A histogram, named by its index, or an option is not valid. Nothing has been solved.
        NotConverged: A solve ended short. The message names the pair.

    Example:
        >>> hot.paired([[1, 0, 0], [0, 1, 0]], [0, 0, 1], ndim=1)
        array([4., 1.])
    """
    batch = Batch(
        "paired",
        Recipe(checked_cost(metric, power, period), mass, penalty, checked_settings(method, options), strict),
        n_jobs,
    )
    batch.read_grids({"a": a, "b": b}, ndim, nodata, spacing, axes, target_axes)
    return batch.output()


@untraced
@documented(Options, paired)
def pairwise(
    stack_a: Stack,
    stack_b: Stack | None = None,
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
    n_jobs: int | None = None,
    strict: bool = True,
    **options: Unpack[Options],
) -> Value:
    """Solve every histogram of one stack against every histogram of another, and return the least costs.

    The other arguments, and the errors, are those of `paired`.

    Args:
        stack_a: k histograms, as a (k, m, n) array or tensor, or as a list of (m, n) ones that may be sparse.
        stack_b: l histograms, likewise. The default compares `stack_a` with itself, and solves each pair
            once.

    Returns:
        A (k, l) array; with one stack, a symmetric (k, k) one with a zero diagonal. If a stack is a tensor, a
        tensor on its device that back-propagates to both stacks.

    Example:
        >>> hot.pairwise([[1, 0, 0], [0, 0, 1]], ndim=1)
        array([[0., 4.],
               [4., 0.]])
    """
    settings = checked_settings(method, options)
    batch = Batch(
        "pairwise",
        Recipe(checked_cost(metric, power, period), mass, penalty, settings, strict),
        n_jobs,
        each_with_each=True,
    )
    stacks = {"stack": stack_a} if stack_b is None else {"stack_a": stack_a, "stack_b": stack_b}
    batch.read_grids(stacks, ndim, nodata, spacing, axes, target_axes)
    return batch.output()


@untraced
@documented(Options, solve_points, paired)
def paired_points(
    xs: Stack,
    ys: Stack,
    a: Stack | None = None,
    b: Stack | None = None,
    method: Method = "exact",
    *,
    metric: Metric = "sqeuclidean",
    power: float | None = None,
    period: Period | None = None,
    ndim: int | None = None,
    mass: ArrayLike | None = None,
    penalty: Penalty | None = None,
    nodata: ArrayLike | None = None,
    n_jobs: int | None = None,
    strict: bool = True,
    **options: Unpack[Options],
) -> Value:
    """Solve each cloud of `xs` against the one at the same index in `ys`, and return the least costs.

    The other arguments are those of `solve_points`, and the errors are those of `paired`.

    Args:
        xs: Clouds, as a (..., n, d) array or tensor, or as a list of (n, d) ones of any sizes.
        ys: Their targets, likewise. The leading axes of `xs`, `ys`, `a` and `b` broadcast.
        a: The weights of `xs`, with shape (..., n) or as a list. By default each point has 1.
        b: The weights of `ys`, likewise.

    Returns:
        An array with the shape of the leading axes. If an input is a tensor, a tensor on its device that
        back-propagates to the points and the weights of both sides.

    Example:
        >>> hot.paired_points([[[0, 0]], [[3, 0], [3, 8]]], [[3, 4]], metric="euclidean")
        array([5., 4.])
    """
    recipe = Recipe(
        checked_cost(metric, power, period), mass, penalty, checked_settings(method, options), strict
    )
    batch = Batch("paired_points", recipe, n_jobs)
    batch.read_clouds({"xs": xs, "ys": ys}, {"a": a, "b": b}, nodata, ndim)
    return batch.output()


@untraced
@documented(Options, paired_points)
def pairwise_points(
    xs: Stack,
    ys: Stack | None = None,
    a: Stack | None = None,
    b: Stack | None = None,
    method: Method = "exact",
    *,
    metric: Metric = "sqeuclidean",
    power: float | None = None,
    period: Period | None = None,
    ndim: int | None = None,
    mass: ArrayLike | None = None,
    penalty: Penalty | None = None,
    nodata: ArrayLike | None = None,
    n_jobs: int | None = None,
    strict: bool = True,
    **options: Unpack[Options],
) -> Value:
    """Solve every cloud of `xs` against every cloud of `ys`, and return the least costs.

    The other arguments, and the errors, are those of `paired_points`.

    Args:
        xs: k clouds, as a (k, n, d) array or tensor, or as a list of (n, d) ones of any sizes.
        ys: l clouds, likewise. The default compares `xs` with itself, and solves each pair once.

    Returns:
        A (k, l) array or tensor. Without `ys`, a symmetric (k, k) one with a zero diagonal.

    Example:
        >>> hot.pairwise_points([[[0, 0]], [[3, 4]]], metric="euclidean")
        array([[0., 5.],
               [5., 0.]])
    """
    if ys is None and b is not None:
        raise InputError("b holds the weights of ys, and needs them")
    recipe = Recipe(
        checked_cost(metric, power, period), mass, penalty, checked_settings(method, options), strict
    )
    batch = Batch("pairwise_points", recipe, n_jobs, each_with_each=True)
    stacks, weights = ({"xs": xs}, {"a": a}) if ys is None else ({"xs": xs, "ys": ys}, {"a": a, "b": b})
    batch.read_clouds(stacks, weights, nodata, ndim)
    return batch.output()


@untraced
@documented(Options, solve_matrix, paired)
def paired_matrices(
    costs: Stack,
    a: Stack | None = None,
    b: Stack | None = None,
    method: Method = "exact",
    *,
    mass: ArrayLike | None = None,
    penalty: Penalty | None = None,
    n_jobs: int | None = None,
    strict: bool = True,
    **options: Unpack[Options],
) -> Value:
    """Solve each matrix of `costs`, and return the least costs.

    The other arguments are those of `solve_matrix`, and the errors are those of `paired`.

    Args:
        costs: Matrices, as a (..., n, m) array or tensor, or as a list of any sizes that may be sparse.
        a: The weights of the rows, with shape (..., n) or as a list. By default each row has 1. The leading
            axes of `costs`, `a` and `b` broadcast.
        b: The weights of the columns, likewise.

    Returns:
        An array with the shape of the leading axes. If an input is a tensor, a tensor on its device that
        back-propagates to the costs and the weights.

    Example:
        >>> hot.paired_matrices([[[1, 5], [2, 0]], [[3]]])
        array([0.5, 3. ])
    """
    recipe = Recipe(Cost(), mass, penalty, checked_settings(method, options, "a cost matrix"), strict)
    batch = Batch("paired_matrices", recipe, n_jobs)
    batch.read_matrices(costs, {"a": a, "b": b})
    return batch.output()
