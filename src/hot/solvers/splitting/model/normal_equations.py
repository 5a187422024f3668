"""The closed-form solve of AAᵀy = R (Proposition 4), in O(M).

A has one row for each node of the three layers: middle (inflow − outflow), source and target. We keep the
redundant last row, which makes the formula shorter and leaves Aᵀy as it is.
"""

from __future__ import annotations

from typing import Any


def solve_normal_equations(middle: Any, source: Any, target: Any) -> tuple[Any, Any, Any]:
    """Solve for (y₁, y₂, y₃) from (R₁, R₂, R₃), all m×n, as NumPy arrays or as tensors."""
    m, n = middle.shape
    column_term, row_term, column_sums, row_sums = line_terms(
        middle.sum(0), middle.sum(1), source.sum(0), target.sum(1)
    )
    return (
        middle / (m + n) + column_term[None, :] + row_term[:, None],
        (source - column_sums[None, :]) / m,
        (target + row_sums[:, None]) / n,
    )


def line_terms(
    middle_columns: Any, middle_rows: Any, source_columns: Any, target_rows: Any
) -> tuple[Any, ...]:
    """The O(m + n) heart of the solve, from the column sums of R₁ and R₂ and the row sums of R₁ and R₃.

    Eliminating y₂ and y₃ leaves (m + n)·y₁ − column sums − row sums = G. That operator scales column means by
    n, row means by m and the rest by m + n. The grand mean is its null space, and we set it to zero.

    Returns what to add to R₁/(m + n) in each column and in each row to get y₁, then y₁'s column and row sums.
    """
    m, n = len(middle_rows), len(middle_columns)
    by_column, by_row = -source_columns / m, target_rows / n
    column_means = middle_columns / m + by_column + by_row.mean()
    row_means = middle_rows / n + by_row + by_column.mean()
    grand_mean = column_means.mean()
    column_means, row_means = column_means - grand_mean, row_means - grand_mean
    return (
        (by_column - grand_mean + column_means * (m / n)) / (m + n),
        (by_row + row_means * (n / m)) / (m + n),
        column_means * (m / n),
        row_means * (n / m),
    )
