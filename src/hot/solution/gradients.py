"""The derivatives of the value, read from the potentials and the plan of a result.

The value is not smooth everywhere. Where the optimal potentials or the optimal plan are not unique, these are
the derivatives for the ones that the solver found. A `side` is 0 for the source and 1 for the target.
"""

from __future__ import annotations

import numpy as np

from hot.geometry.spaces import Bins
from hot.runtime.arrays import Floats
from hot.solution.result import Result


def mass_gradient(result: Result, side: int) -> Floats:
    """∂value/∂(weights as given). At a weight of zero it is the derivative from above.

    Let f be the side's potential. The gradient is f under `penalty`, and f − price under `mass`. For a
    balanced problem it is (f − ⟨f, a⟩) / total, where a is the weights divided by their total.
    """
    problem = result.problem
    weights = (problem.source_weights, problem.target_weights)[side]
    masses = problem.source, problem.target
    potentials = [
        np.asarray(potential.data) if isinstance(space, Bins) else potential
        for potential, space in zip(result.potentials, problem.geometry.spaces, strict=True)
    ]
    potential, empty = potentials[side].copy(), masses[side] == 0
    if empty.any():
        # Mass added at an empty place can be matched only to places with mass. The result's potential can
        # understate that cost, since it is also feasible against the other side's empty places.
        other = np.where(masses[1 - side] > 0, potentials[1 - side], -np.inf)
        highest = problem.geometry.transform(other, side)
        problem.geometry.close()
        # If all partners are forbidden, added mass has no plan. Keep the finite potential, not infinity.
        np.copyto(potential, highest, where=empty & ((highest < np.inf) | (not problem.balanced)))
    if isinstance(result.price, tuple):
        return np.minimum(potential, result.price[side])
    if result.price is not None:
        return np.minimum(potential, result.price) - (result.price if problem.penalty is None else 0.0)
    # The ratio of the largest entries is 1 / total, and cannot overflow as the total can.
    return (potential - np.sum(potential * masses[side])) * (masses[side].max() / weights.max())


def point_gradient(result: Result, side: int) -> Floats:
    """∂value/∂(coordinates): Σ π(p, q)·∇c(p − q) at each place p, as (places, d)."""
    problem = result.problem
    return problem.geometry.cost.gradient(problem.source_points, problem.target_points, result.entries, side)


def cost_gradient(result: Result, side: int = 0) -> Floats:
    """∂value/∂(a dense cost matrix), which is the plan."""
    return result.sparse_plan.toarray()


def price_gradient(result: Result, side: int) -> Floats:
    """∂value/∂(the penalty at each place of one side), which is the mass left unmatched there."""
    rest = result.unmatched[side]
    return rest.toarray() if hasattr(rest, "toarray") else rest


def axis_gradient(result: Result, axis: int, sides: tuple[int, ...], length: int) -> Floats:
    """∂value/∂(one axis's coordinates), summed over `sides`. `length` counts the bin centres or the edges."""
    gradient = np.zeros(length)
    for side in sides:
        space = result.problem.geometry.spaces[side]
        grid, places = (
            (space.grid, space.places) if isinstance(space, Bins) else (space, np.arange(space.size))
        )
        size, indices = grid.shape[axis], np.unravel_index(places, grid.shape)[axis]
        centres = np.bincount(indices, point_gradient(result, side)[:, axis], size)
        gradient += centres if length == size else np.convolve(centres, [0.5, 0.5])
    return gradient


def spacing_gradient(result: Result, sides: tuple[int, ...], spacing: Floats) -> Floats:
    """∂value/∂(the `spacing` of these `sides`): one entry for each axis, or their sum for one number."""
    spaces = result.problem.geometry.spaces
    # Each coordinate is its bin's index times the spacing.
    gradient = (
        sum(np.sum(point_gradient(result, side) * spaces[side].points, axis=0) for side in sides) / spacing
    )
    return np.asarray(gradient if np.ndim(spacing) else np.sum(gradient))


def rule_gradient(result: Result) -> Floats:
    """∂value/∂mass, which is twice the price, or ∂value/∂penalty, which is the mass left unmatched."""
    if result.problem.penalty is None:
        return 2 * np.asarray(result.price)
    return np.asarray(sum(rest.sum() for rest in result.unmatched))
