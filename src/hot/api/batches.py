"""The matrix of W2² between stacks of histograms, in parallel."""

from __future__ import annotations

import itertools
from collections.abc import Generator, Iterator
from contextlib import closing
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend

from hot.api.solve import checked_settings, holds_tensors, solve_grid
from hot.errors import InputError, NotConverged
from hot.problem import checked_masses, declared_dimension, grid_problem
from hot.runtime.arrays import Floats
from hot.runtime.memory import require_memory
from hot.runtime.progress import Progress
from hot.solution.gradients import mass_gradient

# A task holds about this many bins' worth of pairs: enough to hide its hand-over, and quick to finish.
BINS_PER_TASK = 16_384
TASKS_PER_WORKER = 8

# A pair's indices and its two histograms; and those indices with W2² and, if asked for, both gradients.
Pair = tuple[int, int, Floats, Floats]
Solved = tuple[int, int, float, list[Floats]]


def pairwise(
    stack_a: Any,
    stack_b: Any = None,
    method: str = "exact",
    *,
    metric: str = "sqeuclidean",
    spacing: Any = None,
    axes: Any = None,
    target_axes: Any = None,
    ndim: int | None = None,
    mass: Any = None,
    penalty: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    strict: bool = True,
    **options: Any,
) -> Any:
    """The matrix of W2² between every histogram of one stack and every histogram of another.

    Pairs are solved on threads, or on the back end chosen with `joblib.parallel_config`, such as a Dask or
    Ray cluster.

    Args:
        stack_a: k histograms on one grid: a (k, m, n) array or tensor, or a list of (m, n) ones.
        stack_b: l more. The default compares `stack_a` with itself, and solves each pair once.
        method, metric, spacing, axes, target_axes, ndim, mass, penalty, strict, **options: see `solve_grid`.
        n_jobs: workers, as in joblib. The default is that of `joblib.parallel_config`, or else every core.
        progress: show a bar on standard error; None means only on a terminal.

    Returns:
        A (k, l) array; with one stack, a symmetric (k, k) one with a zero diagonal. If a stack is a tensor, a
        tensor of its dtype and device that back-propagates to both stacks.

    Raises:
        InputError: a histogram, named by its index, or an option is not valid. Nothing has been solved.
        NotConverged: a solve ended short. The message names the pair.
    """
    settings = checked_settings(method, options)
    if n_jobs is not None and (isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise InputError(f"n_jobs must be a positive integer, or -1 for every core, not {n_jobs!r}")
    tensors = None
    if holds_tensors(stack_a, stack_b):
        from hot.api.tensors import Tensors

        tensors = Tensors(stack_a=stack_a, stack_b=stack_b)
        stack_a, stack_b = tensors.arrays
        options["device"] = tensors.placed(settings).device
    symmetric = stack_b is None
    names = ("stack", "stack") if symmetric else ("stack_a", "stack_b")
    if symmetric and target_axes is not None:
        raise InputError("target_axes is the grid of stack_b, and needs one")
    given = {"spacing": spacing, "axes": axes, "target_axes": target_axes, "mass": mass, "penalty": penalty}
    if holds_tensors(*given.values()):
        given = {name: _constant(value) for name, value in given.items()}
    ndim = declared_dimension(ndim, given["spacing"], given["axes"], given["target_axes"]) or 2
    given |= {"ndim": ndim, "metric": metric}
    first = _checked_stack(stack_a, names[0], ndim, penalty is not None)
    common = first[0].shape if target_axes is None else None
    second = first if symmetric else _checked_stack(stack_b, names[1], ndim, penalty is not None, common)
    grid = grid_problem(min(first, key=np.sum), min(second, key=np.sum), **given)

    shape = len(first), len(second)
    differentiate = tensors is not None and tensors.need_gradients
    bytes_per_pair = 8 + (16 * first[0].size if differentiate else 0)
    require_memory(bytes_per_pair * shape[0] * shape[1], f"a {shape[0]:,}×{shape[1]:,} matrix of pairs")
    count = shape[0] * (shape[0] - 1) // 2 if symmetric else shape[0] * shape[1]
    rows, columns = map(range, shape)
    indices = itertools.combinations(rows, 2) if symmetric else itertools.product(rows, columns)

    n_jobs = n_jobs or get_active_backend()[1] or -1
    workers = min(effective_n_jobs(n_jobs), count)
    if workers > 1 and settings.threads is None:
        options["threads"] = 1
    options |= given | {"method": method, "strict": strict, "progress": False}
    size = max(1, min(BINS_PER_TASK // grid.source_weights.size, count // (TASKS_PER_WORKER * workers or 1)))
    pairs = ((i, j, first[i], second[j]) for i, j in indices)
    chunks = iter(lambda: list(itertools.islice(pairs, size)), [])
    tasks = (delayed(_solve_pairs)(chunk, names, options, differentiate) for chunk in chunks)

    matrix = np.zeros(shape)
    gradients = []
    with Progress("pairwise", progress) as bar, closing(_run(tasks, n_jobs)) as finished:
        for done, (i, j, value, gradient) in enumerate(itertools.chain.from_iterable(finished), start=1):
            matrix[i, j] = value
            if differentiate:
                gradients.append((i, j, gradient))
            bar.update(done / count, f"{done:,} of {count:,} pairs")
    if symmetric:
        matrix += matrix.T
    if tensors is None:
        return matrix
    pullback = partial(_pull_back, gradients, (first[0].shape, second[0].shape), symmetric)
    return tensors.output(matrix, [partial(pullback, side) for side in (0, 1)])


def _checked_stack(
    stack: Any, name: str, ndim: int, empty: bool, shape: tuple[int, ...] | None = None
) -> list[Floats]:
    if getattr(stack, "ndim", ndim + 1) != ndim + 1 and getattr(stack, "dtype", None) != np.dtype(object):
        wanted = ("(k, n)", "(k, m, n)", "(k, l, m, n)")[ndim - 1]
        raise InputError(
            f"{name} must have shape {wanted}, k histograms on one grid, but has {stack.shape}; "
            "ndim=1 takes lines, and ndim=3 volumes"
        )
    try:
        members = list(stack)
    except TypeError:
        raise InputError(f"{name} must be a sequence of histograms, not {type(stack).__name__}") from None
    if not members:
        raise InputError(f"{name} holds no histograms")
    histograms = [
        checked_masses(member, f"{name}[{index}]", ndim, empty) for index, member in enumerate(members)
    ]
    shape = shape or histograms[0].shape
    for index, histogram in enumerate(histograms):
        if histogram.shape != shape:
            raise InputError(
                f"{name}[{index}] has shape {histogram.shape}, but the first histogram has {shape}"
            )
    return histograms


def _constant(geometry: Any) -> Any:
    """The spacing or the axes without their tensors."""
    if isinstance(geometry, list | tuple):
        return [_constant(part) for part in geometry]
    if getattr(geometry, "requires_grad", False):
        raise InputError("pairwise has gradients in the stacks alone; detach the others, or use solve_grid")
    return geometry.tolist() if hasattr(geometry, "tolist") else geometry


def _run(tasks: Iterator[Any], n_jobs: int) -> Generator[list[Solved], None, None]:
    """The results of joblib's `tasks`, as they finish."""
    if getattr(get_active_backend(prefer="threads")[0], "supports_return_generator", False):
        yield from Parallel(n_jobs, prefer="threads", batch_size=1, return_as="generator_unordered")(tasks)
        return
    # Some back ends return nothing until every task is done, so they get the work in waves.
    with Parallel(n_jobs, prefer="threads", batch_size=1) as parallel:
        while wave := list(itertools.islice(tasks, TASKS_PER_WORKER * effective_n_jobs(n_jobs))):
            yield from parallel(wave)


def _solve_pairs(
    pairs: list[Pair], names: tuple[str, str], options: dict[str, Any], differentiate: bool
) -> list[Solved]:
    solved = []
    for i, j, a, b in pairs:
        try:
            result = solve_grid(a, b, **options)
            gradients = [mass_gradient(result, side) for side in (0, 1)] if differentiate else []
        except Exception as error:
            where = f"pair ({i}, {j}), {names[0]}[{i}] against {names[1]}[{j}]"
            if isinstance(error, InputError | NotConverged):
                error.args = (f"{where}: {error}",)
                raise
            raise RuntimeError(f"{where}: {type(error).__name__}: {error}") from error
        solved.append((i, j, float(result.value), gradients))
    return solved


def _pull_back(
    gradients: list[tuple[int, int, list[Floats]]],
    shapes: tuple[tuple[int, ...], ...],
    symmetric: bool,
    side: int,
    upstream: Floats,
) -> Floats:
    """The gradient of one stack, from the gradient of the matrix."""
    total = np.zeros((upstream.shape[side], *shapes[side]))
    weights = upstream + upstream.T if symmetric else upstream
    # Pairs finish in any order; a fixed one makes the sums repeatable.
    for i, j, gradient in sorted(gradients, key=lambda entry: entry[:2]):
        for end in (0, 1) if symmetric else (side,):
            total[(i, j)[end]] += weights[i, j] * gradient[end]
    return total
