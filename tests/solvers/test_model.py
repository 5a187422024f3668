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
from hot.solution.units import integer_masses
from hot.solvers.splitting.model.matrix import reduced_lp
from hot.solvers.splitting.model.normal_equations import NormalEquations
from hot.solvers.splitting.plans import feasible_flow

SHAPES = [(1, 1), (1, 6), (6, 1), (5, 7), (8, 3)]


@pytest.mark.parametrize("shape", [*SHAPES, (1,), (7,), (3, 4, 2), (4, 1, 3), (2, 3, 2, 4), (2, 2, 3, 2, 2)])
def test_the_closed_form_solves_the_normal_equations(shape):
    matrix = dense_model(*random_grid(0, shape))[0]
    right = matrix @ np.random.default_rng(1).normal(size=matrix.shape[1])
    dense = np.linalg.solve(matrix[:-1] @ matrix[:-1].T, right[:-1])
    ours = NormalEquations(shape).solve(right.reshape(1, -1, *shape)).ravel()
    np.testing.assert_allclose(matrix.T @ ours, matrix[:-1].T @ dense, rtol=0, atol=1e-12)


@pytest.mark.parametrize("shape", [(9,), (1, 1, 1), (4, 1, 5), (1, 6, 1), (5, 4, 6)])
@pytest.mark.parametrize("masses", ["uniform", "sparse", "wide", "apart"])
def test_any_layers_give_a_feasible_plan_and_optimal_ones_an_optimal_plan(shape, masses):
    a, b, axes = random_grid(7, shape, masses, "decreasing")
    problem = grid_problem(a, b, axes=axes, ndim=len(shape))
    geometry, costs = problem.geometry, ot.dist(problem.source_points)
    best = ot.emd(problem.source.ravel(), problem.target.ravel(), costs)
    # Layer t has the target's first t coordinates, and the source's others.
    letters, optimal = "abc"[: len(shape)], best.reshape(shape + shape)
    layers = [
        np.einsum(f"{letters}{letters.upper()}->{letters[:t].upper()}{letters[t:]}", optimal)
        for t in range(len(shape) + 1)
    ]
    for given in (np.random.default_rng(8).normal(size=np.shape(layers)), np.array(layers)):
        flow = feasible_flow(problem, given)
        plan = flow.plan(geometry).toarray()
        for sums in (flow.marginals(geometry), (plan.sum(1), plan.sum(0))):
            np.testing.assert_allclose(sums, [problem.source.ravel(), problem.target.ravel()], atol=1e-15)
        assert plan.min() >= 0 and np.count_nonzero(plan) <= 2 * len(shape) * a.size
        assert flow.cost(geometry) == pytest.approx(np.sum(plan * costs), rel=1e-12)
    assert flow.cost(geometry) == pytest.approx(np.sum(best * costs), rel=1e-9)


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
    source, target, *_ = integer_masses(problem)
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
