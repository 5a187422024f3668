"""A cost that is given as a matrix, dense or sparse."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from hot.errors import InputError
from hot.geometry.costs import Cost
from hot.geometry.tables import LARGEST_COST, Sparse, Stored
from hot.runtime.arrays import first_index, unmasked
from hot.runtime.extremes import survey
from hot.runtime.memory import require_memory

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False)
class Matrix(Cost):
    """A matrix of costs. `least` and `most` are its smallest and largest finite entries."""

    name = "matrix"
    table: Stored | Sparse = field(kw_only=True)
    least: float = 0.0
    most: float = 0.0
    allows_all_pairs: bool = True

    def describe(self) -> str:
        return "a cost matrix"

    def allowed(self) -> csr_array:
        """Ones at the pairs that are not forbidden."""
        from scipy.sparse import csr_array

        if isinstance(self.table, Stored):
            return csr_array(self.table.matrix < np.inf, dtype=np.float64)
        allowed = self.table.matrix.copy()
        allowed.data = np.isfinite(allowed.data) * 1.0
        allowed.eliminate_zeros()
        return allowed


def checked_matrix(values: Any, name: str, empty: bool = False) -> Matrix:
    """Check the caller's costs and copy them once. Zero rows or columns are allowed only if `empty`."""
    sparse = hasattr(values, "tocsr")
    matrix: Any
    matrix, mask = (values, None) if sparse else unmasked(values, name)
    if mask is not None:
        raise InputError(f"{name} has masked entries; to forbid those pairs, pass {name}.filled(np.inf)")
    if matrix.ndim != 2:
        hint = "; for a stack of matrices, call hot.paired_matrices" * (matrix.ndim > 2)
        raise InputError(f"{name} must have shape (n, m), but has {matrix.shape}{hint}")
    if 0 in matrix.shape and not empty:
        raise InputError(f"{name} has no pairs: its shape is {matrix.shape}. Only a penalty allows that")
    if not sparse:
        require_memory(8 * matrix.size, f"a copy of {name}, of shape {matrix.shape},")
        return surveyed(Stored(np.array(matrix, np.float64, order="C")), name)
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, but its type is {matrix.dtype}")
    return surveyed(Sparse.of(matrix), name)


def surveyed(table: Stored | Sparse, name: str) -> Matrix:
    """Check the table's entries, find their range, and wrap the table as a `Matrix`."""
    sparse, matrix = isinstance(table, Sparse), cast(Any, table.matrix)
    costs = matrix.data if sparse else matrix.ravel()
    least, most, finite, sound = survey(costs, LARGEST_COST)
    if not sound:
        (place,) = first_index(~(np.abs(costs) <= LARGEST_COST) & (costs != np.inf))
        row = int(np.searchsorted(matrix.indptr, place, "right")) - 1 if sparse else place // matrix.shape[1]
        where = row, int(matrix.indices[place]) if sparse else place % matrix.shape[1]
        found = "a NaN" if np.isnan(costs[place]) else f"a cost of {costs[place]:g}"
        raise InputError(
            f"{name} has {found} at {where}; costs must lie within ±{LARGEST_COST:g}, "
            "or be np.inf to forbid a pair"
        )
    complete = finite == matrix.shape[0] * matrix.shape[1]
    return Matrix(table=table, least=least, most=most, allows_all_pairs=complete)
