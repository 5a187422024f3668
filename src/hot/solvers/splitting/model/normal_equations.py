"""The closed-form solve of AAᵀy = R, in O(M). With two stages it is the paper's Proposition 4.

Split every layer, along each axis, into its mean and the rest. On each of these 2ᵈ parts AAᵀ acts as one
small matrix across the layers. So y is R divided by the diagonal of AAᵀ, plus small matrices times R's sums
along runs of neighbouring axes; for other sets of axes the terms cancel. This holds for any number of stages.
A keeps its redundant last row, which makes the formula shorter and leaves Aᵀy as it is.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hot.runtime.arrays import Floats
from hot.solvers.splitting.model.reduced import ENTERING, LEAVING, Programme


class NormalEquations:
    """Solves AAᵀy = R on arrays [input, layer, *grid]: NumPy arrays, or the tensors that `convert` makes.

    If `weights` is given, the inputs share a free target. Each input must then bring the last layer the same
    masses as their weighted mean does, and that layer's potentials have a weighted mean of zero. So the
    deviations from the mean are solved as usual, and the mean is solved with the last layer held at zero.
    """

    def __init__(
        self,
        shape: Sequence[int],
        weights: Floats | None = None,
        convert: Callable[[Floats], Any] = np.asarray,
    ) -> None:
        self._weights = None if weights is None else convert(weights)
        self.inverse_diagonal = convert(np.diag(_inverse(shape, (), False)).reshape(-1, *[1] * len(shape)))
        self._terms = {}
        for first, last in itertools.combinations_with_replacement(range(len(shape)), 2):
            own, held = (_term(shape, range(first, last + 1), hold) for hold in (False, True))
            self._terms[first, last] = convert(own), convert(held - own)

    @classmethod
    def of(cls, programme: Programme, convert: Callable[[Floats], Any] = np.asarray) -> NormalEquations:
        return cls(
            programme.sources.shape[1:], programme.weights if programme.target is None else None, convert
        )

    def share_target(self, sums: Any) -> None:
        """If the target is free, set it in `sums` to the weighted mean of what the inputs bring to it."""
        if self._weights is not None:
            sums[LEAVING, :, -1] = self._mean(sums[ENTERING, :, -1])

    def imbalance(self, sums: Any) -> Any:
        """Ax − b, from the `ReducedModel.sums` of x."""
        self.share_target(sums)
        return sums[LEAVING] - sums[ENTERING]

    def solve(self, right: Any) -> Any:
        solution = right * self.inverse_diagonal
        for term in self.corrections([right.sum(axis, keepdims=True) for axis in range(2, right.ndim)]):
            solution += term
        return solution

    def corrections(self, axis_sums: Sequence[Any]) -> list[Any]:
        """Return the terms that `solve` adds to R / diagonal, one shaped like each of R's `axis_sums`."""
        corrections = []
        for first, sums in enumerate(axis_sums):
            correction = self._apply(first, first, sums)
            for last in range(first + 1, len(axis_sums)):
                sums = sums.sum(2 + last, keepdims=True)
                correction += self._apply(first, last, sums)
            corrections.append(correction)
        return corrections

    def _apply(self, first: int, last: int, sums: Any) -> Any:
        (own, shared), flat = self._terms[first, last], sums.reshape(*sums.shape[:2], -1)
        term = own @ flat if self._weights is None else own @ flat + shared @ self._mean(flat)
        return term.reshape(sums.shape)

    def _mean(self, values: Any) -> Any:
        return (self._weights @ values.reshape(len(values), -1)).reshape(values.shape[1:])


def _term(shape: Sequence[int], axes: Sequence[int], hold_target: bool) -> Floats:
    """Return the matrix that multiplies R's sums along `axes`, by inclusion and exclusion over the parts."""
    subsets = (subset for count in range(len(axes) + 1) for subset in itertools.combinations(axes, count))
    terms = [(-1) ** (len(axes) - len(subset)) * _inverse(shape, subset, hold_target) for subset in subsets]
    return np.sum(terms, axis=0) / math.prod(shape[axis] for axis in axes)


def _inverse(shape: Sequence[int], constant: Sequence[int], hold_target: bool) -> Floats:
    """The pseudo-inverse of AAᵀ on the part that is constant along just these axes."""
    matrix = np.zeros((len(shape) + 1, len(shape) + 1))
    for stage, size in enumerate(shape):
        across = -size if stage in constant else 0
        matrix[stage : stage + 2, stage : stage + 2] += [[size, across], [across, size]]
    if hold_target:
        matrix[-1] = matrix[:, -1] = 0
    return np.asarray(np.linalg.pinv(matrix, 1e-13, hermitian=True), np.float64)
