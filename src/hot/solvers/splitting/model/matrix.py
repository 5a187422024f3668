"""The reduced model as an explicit sparse LP, for solvers that need the matrix. Ours never build it."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csc_array, csr_array

from hot.problem import Problem
from hot.runtime.arrays import Floats
from hot.solvers.splitting.model.reduced import line_costs


def reduced_lp(problem: Problem) -> tuple[csr_array, Floats, Floats]:
    """(A, b, c) of min ⟨c, x⟩ subject to Ax = b, x ≥ 0.

    x holds the flows from source (i, j) to middle (k, j) in [j, i, k] order, then those from middle (k, j) to
    target (k, l) in [k, l, j] order. The rows are the middle, source and target nodes, each in `ravel` order.
    As in the paper the last row is left out, so A has full row rank.
    """
    m, n = problem.shape
    bins = m * n
    node = np.arange(bins, dtype=np.int32).reshape(m, n)
    first = np.stack(np.broadcast_arrays(node.T[:, None, :], bins + node.T[:, :, None]), axis=-1)
    second = np.stack(np.broadcast_arrays(node[:, None, :], 2 * bins + node[:, :, None]), axis=-1)
    rows = np.concatenate([first.ravel(), second.ravel()])
    signs = np.ones(len(rows))
    signs[first.size :: 2] = -1.0
    matrix = csc_array((signs, rows, np.arange(0, len(rows) + 1, 2)), shape=(3 * bins, len(rows) // 2))
    masses = np.concatenate([np.zeros(bins), problem.source.ravel(), problem.target.ravel()])
    costs = [np.tile(line_costs(problem.rows).ravel(), n), np.tile(line_costs(problem.columns).ravel(), m)]
    return matrix.tocsr()[:-1], masses[:-1], np.concatenate(costs)
