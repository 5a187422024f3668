"""The pieces of the reduced model and of plan recovery, each against its plain twin."""

import numpy as np
import ot
import pytest
from grids import random_grid
from literal import dense_model
from scipy.optimize import linprog
from scipy.spatial.distance import cdist

import hot
from hot.geometry.envelopes import c_transform
from hot.problem import grid_problem
from hot.solution.recovery import plan_through
from hot.solution.repair import repair_middle
from hot.solution.units import whole_masses
from hot.solvers.splitting.model.matrix import reduced_lp
from hot.solvers.splitting.model.normal_equations import solve_normal_equations

SHAPES = [(1, 1), (1, 6), (6, 1), (5, 7), (8, 3)]


@pytest.mark.parametrize("shape", SHAPES)
def test_the_closed_form_solves_the_normal_equations(shape):
    a, b, axes = random_grid(0, shape)
    matrix = dense_model(a, b, *axes)[0]
    right = matrix @ np.random.default_rng(1).normal(size=matrix.shape[1])
    dense = np.linalg.solve(matrix[:-1] @ matrix[:-1].T, right[:-1])
    ours = np.ravel(solve_normal_equations(*right.reshape(3, *shape)))
    np.testing.assert_allclose(matrix.T @ ours, matrix[:-1].T @ dense, rtol=0, atol=1e-12)


@pytest.mark.parametrize("shape", SHAPES)
def test_highs_on_the_reduced_model_finds_the_exact_value(shape):
    a, b, axes = random_grid(2, shape, "uniform", "uneven")
    matrix, masses, costs = reduced_lp(grid_problem(a, b, axes=axes))
    optimum = linprog(costs, A_eq=matrix, b_eq=masses).fun
    assert hot.solve_grid(a, b, axes=axes).value == pytest.approx(optimum, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("kind", ["pixels", "decreasing"])
def test_the_c_transform_is_the_minimum_over_all_bins(shape, kind):
    a, b, axes = random_grid(3, shape, "sparse", kind)
    points = grid_problem(a, b, axes=axes).source_points
    potential = np.where(a > 0, np.random.default_rng(4).normal(0, 10, shape), -np.inf)
    expected = (cdist(points, points, "sqeuclidean") - potential.reshape(-1, 1)).min(axis=0)
    np.testing.assert_allclose(c_transform(potential, *axes).ravel(), expected, rtol=1e-13, atol=1e-13)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("masses", ["uniform", "sparse", "wide"])
def test_any_middle_layer_is_repaired_and_gives_algorithm_1s_plan(shape, masses):
    problem = grid_problem(*random_grid(5, shape, masses)[:2])
    source, target, *_ = whole_masses(problem)
    middle = repair_middle(np.random.default_rng(6).normal(size=shape), target.sum(1), source.sum(0))
    assert middle.min() >= 0
    assert (middle.sum(0) == source.sum(0)).all() and (middle.sum(1) == target.sum(1)).all()

    def monotone(outer, inner):
        if not outer.any():
            return np.zeros((len(outer), len(outer)))
        line = np.arange(len(outer), dtype=float)
        return ot.emd_1d(line, line, outer / outer.sum(), inner / inner.sum()) * (outer.sum() / source.sum())

    m, n = shape
    expected = np.zeros((m, n, m, n))
    for k, j in np.ndindex(shape):
        arriving, leaving = monotone(source[:, j], middle[:, j])[:, k], monotone(middle[k], target[k])[j]
        for i, last in np.ndindex(shape):
            expected[i, j, k, last] = moved = min(arriving[i], leaving[last])
            arriving[i] -= moved
            leaving[last] -= moved
    plan = plan_through(source, middle, target).toarray()
    np.testing.assert_allclose(plan, expected.reshape(m * n, m * n), rtol=0, atol=1e-14)
