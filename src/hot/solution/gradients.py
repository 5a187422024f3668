"""The derivatives of W2², read from the potentials and the plan of a result.

W2² is not smooth everywhere. Where the optimal potentials or the optimal plan are not unique, these are the
derivatives for the ones that the solver found.
"""

from __future__ import annotations

import numpy as np

from hot.geometry.clouds import cloud_transform
from hot.geometry.envelopes import c_transform
from hot.problem import GridProblem
from hot.runtime.arrays import Floats
from hot.solution.result import Result


def mass_gradient(result: Result, side: int) -> Floats:
    """∂W2²/∂(weights as given), for the source (`side` 0) or the target (1).

    It is (f − ⟨f, a⟩) / total, where f is that side's potential and a the weights divided by their total.
    At a weight of zero it is the derivative from above.
    """
    problem = result.problem
    weights = (problem.source_weights, problem.target_weights)[side]
    masses = problem.source, problem.target
    potential, empty = result.potentials[side].copy(), masses[side] == 0
    if empty.any():
        # New mass can go only where there is some. The result's potential can be lower than that cost, since
        # it is also feasible against the empty bins of the other side.
        support, other = masses[1 - side] > 0, result.potentials[1 - side]
        if isinstance(problem, GridProblem):
            entering = c_transform(np.where(support, other, -np.inf), problem.rows, problem.columns)
            potential[empty] = entering[empty]
        else:
            points = problem.source_points, problem.target_points
            potential[empty] = cloud_transform(points[side][empty], points[1 - side][support], other[support])
    # The ratio of the largest entries is 1 / total, and cannot overflow as the total can.
    return (potential - np.sum(potential * masses[side])) * (masses[side].max() / weights.max())


def point_gradient(result: Result, side: int) -> Floats:
    """∂W2²/∂(coordinates), for the source (`side` 0) or the target (1): 2·Σ π(p, q)·(p − q) at each p."""
    plan = result.sparse_plan.tocoo()
    points, ends = (result.problem.source_points, result.problem.target_points), (plan.row, plan.col)
    pulls = 2 * plan.data[:, None] * (points[side][ends[side]] - points[1 - side][ends[1 - side]])
    return np.stack([np.bincount(ends[side], pull, len(points[side])) for pull in pulls.T], axis=1)


def axis_gradient(result: Result, axis: int) -> Floats:
    """∂W2²/∂(coordinates of the rows (`axis` 0) or the columns (1)) of a grid."""
    both = point_gradient(result, 0) + point_gradient(result, 1)
    return both[:, axis].reshape(result.problem.source.shape).sum(axis=1 - axis)


def spacing_gradient(result: Result, shared: bool) -> Floats:
    """∂W2²/∂(spacing) of a grid: one entry for each axis, or their sum for a `shared` spacing."""
    lines = (axis_gradient(result, axis) for axis in (0, 1))
    gradient = np.array([np.sum(line * np.arange(len(line))) for line in lines])
    return np.asarray(gradient.sum()) if shared else gradient
