"""The types of the public calls, for editors and type checkers. The calls' docstrings explain each option."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    import torch

Method: TypeAlias = Literal["exact", "hot", "admm"]
BarycenterMethod: TypeAlias = Literal["smooth", "hot"]
Status: TypeAlias = Literal["optimal", "converged", "max_iter", "imprecise"]
Backend: TypeAlias = Literal["auto", "numba", "torch"]
Precision: TypeAlias = Literal["float64", "float32"]
Stopping: TypeAlias = Literal["relative", "absolute"]
ColorMode: TypeAlias = Literal["grid", "joint", "paper"]
Reduction: TypeAlias = Literal["mean", "sum", "none"]
MetricName: TypeAlias = Literal[
    "sqeuclidean", "euclidean", "cityblock", "chebyshev", "cosine", "great_circle"
]
Metric: TypeAlias = MetricName | Callable[[NDArray[np.float64], NDArray[np.float64]], ArrayLike]


class SparseArray(Protocol):
    """One of SciPy's sparse arrays or matrices."""

    def tocoo(self) -> Any: ...


# Numbers, nested lists, NumPy arrays, tensors, and pandas and xarray objects are all `ArrayLike`.
Array: TypeAlias = ArrayLike | SparseArray
Stack: TypeAlias = Array | Sequence[Array]
GridAxes: TypeAlias = ArrayLike | Sequence[ArrayLike]
Period: TypeAlias = float | Sequence[float | None] | NDArray[Any]
Penalty: TypeAlias = ArrayLike | tuple[Stack, Stack]
# A float or a NumPy array, or a tensor if any input was one. No narrower type would suit both kinds of
# caller.
Value: TypeAlias = Any


class SolverOptions(TypedDict, total=False):
    """How to solve. Every call takes these."""

    rtol: float | None
    max_iter: int | None
    threads: int | None
    progress: bool | None
    tol: float
    stopping: Stopping
    multiscale: bool
    check_every: int | None
    restart: bool
    backend: Backend
    device: str | int | torch.device | None
    dtype: Precision | type[np.floating[Any]] | np.dtype[Any] | torch.dtype
    compile: bool


class Options(SolverOptions, total=False):
    """The `**options` of a solve or a batch."""

    absolute_mass: bool


class PointOptions(Options, total=False):
    """Every keyword of `solve_points` but the weights and the method."""

    metric: Metric
    power: float | None
    period: Period | None
    ndim: int | None
    mass: ArrayLike | None
    penalty: Penalty | None
    nodata: ArrayLike | None
    strict: bool


class PairedOptions(PointOptions, total=False):
    """Every keyword of `paired`."""

    method: Method
    spacing: ArrayLike | None
    axes: GridAxes | Literal["labels"] | None
    target_axes: GridAxes | None
    n_jobs: int | None


class ColorOptions(SolverOptions, total=False):
    """The keywords that `transfer_color` hands to `solve_grid`."""

    method: Method
    metric: Metric
    strict: bool
