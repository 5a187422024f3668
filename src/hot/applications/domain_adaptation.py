"""Domain adaptation by optimal transport (Courty et al., 2017), as a scikit-learn estimator."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, TransformerTags
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from hot.api.solve import holds_tensors, solve_points
from hot.errors import InputError
from hot.geometry.spaces import checked_cloud
from hot.runtime.arrays import Floats
from hot.runtime.memory import require_memory
from hot.types import (
    Array,
    Method,
    PointOptions,
)

UNLABELLED = -1


class _NotNumbers(InputError, TypeError):
    """scikit-learn expects a `TypeError` for samples that hold something other than numbers."""


class DomainAdapter(BaseEstimator):
    """Move samples from a source domain onto a target domain.

    The methods and their arguments are those of POT's `ot.da.EMDTransport`. A fitted sample goes to the mean
    of its destinations. A new sample is displaced as the nearest fitted one is.

    Args:
        method: "exact", "hot" or "admm", as for `solve_points`.
        tol: The tolerance of HOT and ADMM.
        max_iter: The cap on iterations. `fit` raises `NotConverged` if it is reached.
        options: Further arguments of `solve_points`, such as `metric` or `mass`.

    Attributes:
        result_: The `Result` of the solve, with `sparse_plan` and the bounds.
        xs_: The (n, d) source samples.
        xt_: The (m, d) target samples.
        n_features_in_: The number d of features.
        feature_names_in_: Their names, if the source was a frame.
        n_iter_: The iterations of the solve.

    Example:
        >>> hot.DomainAdapter().fit(Xs=[[0, 0], [1, 0]], Xt=[[5, 0], [6, 0]]).transform([[1, 0]])
        array([[6., 0.]])
    """

    def __init__(
        self,
        method: Method = "exact",
        tol: float = 1e-6,
        max_iter: int | None = None,
        options: PointOptions | None = None,
    ) -> None:
        self.method = method
        self.tol = tol
        self.max_iter = max_iter
        self.options = options

    def fit(
        self, Xs: Array, ys: ArrayLike | None = None, Xt: Array | None = None, yt: ArrayLike | None = None
    ) -> Self:
        """Couple the source samples `Xs` with the target samples `Xt`. Labels play no part."""
        if Xt is None:
            raise InputError("fit needs the target samples: call fit(Xs=source, Xt=target)")
        # Given both sets of labels, POT charges for moving mass between classes. Ignoring them here would
        # silently return a different coupling.
        if ys is not None and yt is not None and np.any(np.asarray(yt, dtype=object) != UNLABELLED):
            raise InputError("the coupling is unsupervised and cannot use target labels; leave out yt")
        source = _samples(Xs, "Xs")
        target = _in_order(_samples(Xt, "Xt"), Xt, getattr(Xs, "columns", ()))
        if source.shape[1] != target.shape[1]:
            raise InputError(f"Xs has {source.shape[1]} features, but Xt has {target.shape[1]}")
        options: dict[str, Any] = {"tol": self.tol, "max_iter": self.max_iter, **(self.options or {})}
        self.result_ = solve_points(source, target, method=self.method, **options)
        self.xs_, self.xt_ = source, target
        self.n_iter_ = max(self.result_.iterations, 1)
        self._check_features(Xs if hasattr(Xs, "columns") else source, reset=True)
        return self

    def _check_features(self, samples: Any, reset: bool) -> None:
        """Record (if `reset`) or check the features' number and names, with scikit-learn's error messages."""
        if len({isinstance(name, str) for name in getattr(samples, "columns", ())}) > 1:
            samples = np.asarray(samples)
        try:
            validate_data(self, samples, skip_check_array=True, reset=reset)
        except ValueError as error:
            raise InputError(str(error)) from None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # `TransformerMixin` would wrap `transform`, and rename its argument.
        tags.transformer_tags, tags.input_tags.sparse = TransformerTags(), True
        return tags

    @property
    def coupling_(self) -> Floats:
        """The plan as a dense (n, m) array, as in POT. It is built on each use."""
        check_is_fitted(self)
        n, m = len(self.xs_), len(self.xt_)
        require_memory(8 * n * m, f"a dense {n:,}×{m:,} coupling", "use result_.sparse_plan")
        return self.result_.sparse_plan.toarray()

    def transform(
        self, Xs: Array, ys: ArrayLike | None = None, Xt: Array | None = None, yt: ArrayLike | None = None
    ) -> Floats:
        """Carry (k, d) source samples, fitted or new, to the target domain."""
        check_is_fitted(self)
        # A frame's names come first: its missing columns would otherwise show as NaN.
        self._check_features(Xs if hasattr(Xs, "columns") else _samples(Xs, "Xs"), reset=False)
        samples = _samples(Xs, "Xs")
        return self.result_.barycentric_map(None if np.array_equal(samples, self.xs_) else samples)

    def fit_transform(
        self, Xs: Array, ys: ArrayLike | None = None, Xt: Array | None = None, yt: ArrayLike | None = None
    ) -> Floats:
        """`fit`, then `transform` of the source samples."""
        return self.fit(Xs, ys, Xt, yt).transform(Xs)

    def inverse_transform(
        self,
        Xs: Array | None = None,
        ys: ArrayLike | None = None,
        Xt: Array | None = None,
        yt: ArrayLike | None = None,
    ) -> Floats:
        """Carry (k, d) target samples to the source domain. Pass them as `Xt`, or as the only argument."""
        check_is_fitted(self)
        if Xs is None and Xt is None:
            raise InputError("inverse_transform needs the target samples: call inverse_transform(Xt=target)")
        given = Xs if Xt is None else Xt
        samples = _in_order(_samples(given, "Xt"), given, getattr(self, "feature_names_in_", ()))
        queries = None if np.array_equal(samples, self.xt_) else samples
        return self.result_.barycentric_map(queries, inverse=True)

    def transform_labels(self, ys: ArrayLike) -> Floats:
        """The share of each class in each target sample: (m, classes), in the order of `np.unique(ys)`."""
        check_is_fitted(self)
        return _class_shares(self.result_.sparse_plan.T, ys, "ys")

    def inverse_transform_labels(self, yt: ArrayLike) -> Floats:
        """The share of each class in each source sample: (n, classes), in the order of `np.unique(yt)`."""
        check_is_fitted(self)
        return _class_shares(self.result_.sparse_plan, yt, "yt")


def _samples(values: Any, name: str) -> Floats:
    if holds_tensors(values):
        from hot.api.tensors import Tensors

        (values,) = Tensors(**{name: values}).arrays
    try:
        return checked_cloud(values, name).points
    except InputError as error:
        # Add scikit-learn's own message, which its users and its estimator checks expect.
        try:
            check_array(values, accept_sparse=True, input_name=name)
        except (TypeError, ValueError) as its_error:
            kind = _NotNumbers if isinstance(its_error, TypeError) else InputError
            raise kind(f"{error}. {its_error}") from None
        raise


def _in_order(samples: Floats, given: Any, names: Any) -> Floats:
    """Reorder the columns of `samples` to match `names`, if `given` is a frame with exactly those columns."""
    own, names = list(getattr(given, "columns", ())), list(names)
    if names and len(own) == len(set(own)) == len(names) and set(own) == set(names):
        return samples[:, [own.index(name) for name in names]]
    return samples


def _class_shares(plan: Any, labels: Any, name: str) -> Floats:
    """For each row of `plan`, how its mass divides among the classes of the columns."""
    labels, count = np.asarray(labels), plan.shape[1]
    if labels.shape != (count,):
        raise InputError(f"{name} has shape {labels.shape}, but {count} samples were fitted, one label each")
    classes = np.unique(labels, return_inverse=True)[1]
    masses = (plan @ csr_array((np.ones(count), (np.arange(count), classes)))).toarray()
    totals = masses.sum(axis=1, keepdims=True)
    return np.divide(masses, totals, out=np.zeros_like(masses), where=totals > 0)
