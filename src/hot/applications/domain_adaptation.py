"""Domain adaptation by optimal transport (Courty et al., 2017), as a scikit-learn estimator."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from hot.api.solve import holds_tensors, solve_points
from hot.errors import InputError
from hot.geometry.spaces import checked_points
from hot.runtime.arrays import Floats
from hot.runtime.memory import require_memory

UNLABELLED = -1


class DomainAdapter(BaseEstimator):
    """Move samples with two features from a source domain onto a target domain.

    The methods and their arguments are those of POT's `ot.da.EMDTransport`. A fitted sample goes to the mean
    of its destinations. A new sample is displaced as the nearest fitted one is.

    Args:
        method: "exact", "hot" or "admm", as for `solve_points`.
        tol: the tolerance of HOT and ADMM.
        max_iter: the cap on iterations. `fit` raises `NotConverged` if it is reached.
        options: further options of `solve_points`.

    Attributes:
        result_: the `Result` of the solve, with `sparse_plan` and the bounds.
        xs_: the (n, 2) source samples.
        xt_: the (m, 2) target samples.
    """

    def __init__(
        self,
        method: str = "exact",
        tol: float = 1e-6,
        max_iter: int | None = None,
        options: dict[str, Any] | None = None,
    ) -> None:
        self.method = method
        self.tol = tol
        self.max_iter = max_iter
        self.options = options

    def fit(self, Xs: Any, ys: Any = None, Xt: Any = None, yt: Any = None) -> Self:
        """Couple the source samples `Xs` with the target samples `Xt`. Labels play no part."""
        if Xt is None:
            raise InputError("fit needs the target samples: call fit(Xs=source, Xt=target)")
        # Given both sets of labels, POT charges for moving mass between classes. Ignoring them here would
        # return another coupling in silence.
        if ys is not None and yt is not None and np.any(np.asarray(yt, dtype=object) != UNLABELLED):
            raise InputError("the coupling is unsupervised and cannot use target labels; leave out yt")
        source, target = _samples(Xs, "Xs"), _samples(Xt, "Xt")
        options = {"tol": self.tol, "max_iter": self.max_iter} | (self.options or {})
        self.result_ = solve_points(source, target, method=self.method, **options)
        self.xs_, self.xt_ = source, target
        self.n_features_in_ = 2
        return self

    @property
    def coupling_(self) -> Floats:
        """The plan as a dense (n, m) array, as in POT. It is built on each use."""
        check_is_fitted(self)
        n, m = len(self.xs_), len(self.xt_)
        require_memory(8 * n * m, f"a dense {n:,}×{m:,} coupling", "use result_.sparse_plan")
        return self.result_.sparse_plan.toarray()

    def transform(self, Xs: Any, ys: Any = None, Xt: Any = None, yt: Any = None) -> Floats:
        """Carry (k, 2) source samples, fitted or new, to the target domain."""
        check_is_fitted(self)
        samples = _samples(Xs, "Xs")
        return self.result_.barycentric_map(None if np.array_equal(samples, self.xs_) else samples)

    def fit_transform(self, Xs: Any, ys: Any = None, Xt: Any = None, yt: Any = None) -> Floats:
        """`fit`, then `transform` of the source samples."""
        return self.fit(Xs, ys, Xt, yt).transform(Xs)

    def inverse_transform(self, Xs: Any = None, ys: Any = None, Xt: Any = None, yt: Any = None) -> Floats:
        """Carry (k, 2) target samples to the source domain. Pass them as `Xt`, or as the only argument."""
        check_is_fitted(self)
        if Xs is None and Xt is None:
            raise InputError("inverse_transform needs the target samples: call inverse_transform(Xt=target)")
        samples = _samples(Xs if Xt is None else Xt, "Xt")
        queries = None if np.array_equal(samples, self.xt_) else samples
        return self.result_.barycentric_map(queries, inverse=True)

    def transform_labels(self, ys: Any) -> Floats:
        """The share of each class in each target sample: (m, classes), in the order of `np.unique(ys)`."""
        check_is_fitted(self)
        return _class_shares(self.result_.sparse_plan.T, ys, "ys")

    def inverse_transform_labels(self, yt: Any) -> Floats:
        """The share of each class in each source sample: (n, classes), in the order of `np.unique(yt)`."""
        check_is_fitted(self)
        return _class_shares(self.result_.sparse_plan, yt, "yt")


def _samples(values: Any, name: str) -> Floats:
    if holds_tensors(values):
        from hot.api.tensors import Tensors

        (values,) = Tensors(**{name: values}).arrays
    return checked_points(values, name)


def _class_shares(plan: Any, labels: Any, name: str) -> Floats:
    """For each row of `plan`, how its mass divides among the classes of the columns."""
    labels, count = np.asarray(labels), plan.shape[1]
    if labels.shape != (count,):
        raise InputError(f"{name} has shape {labels.shape}, but {count} samples were fitted, one label each")
    classes = np.unique(labels, return_inverse=True)[1]
    masses = (plan @ csr_array((np.ones(count), (np.arange(count), classes)))).toarray()
    return masses / masses.sum(axis=1, keepdims=True)
