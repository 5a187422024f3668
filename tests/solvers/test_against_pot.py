"""Seeded random problems: every answer proves itself, and agrees with POT."""

import numpy as np
import pytest
from certificates import assert_certificate, dense_optimum
from grids import AXES, MASSES, random_grid

import hot
from hot.problem import grid_problem
from hot.solvers.flow.plane import solver as plane
from hot.solvers.settings import Settings
from hot.solvers.table import best_result


def random_shapes(seed, count, longest):
    return [tuple(sides) for sides in np.random.default_rng(seed).integers(1, longest + 1, (count, 2))]


@pytest.mark.parametrize("masses", MASSES)
@pytest.mark.parametrize("axes", AXES)
def test_the_grid_solver_is_exact(masses, axes):
    shapes = [(1, 1), (1, 70), (53, 1), (2, 41), (29, 27), *random_shapes(MASSES.index(masses), 12, 20)]
    for seed, shape in enumerate(shapes):
        a, b, coordinates = random_grid(seed, shape, masses, axes)
        problem = grid_problem(a, b, axes=coordinates)
        result = best_result(problem, plane.solve(problem, Settings()), Settings())
        assert result.status == "optimal", (seed, shape)
        assert_certificate(result)
        assert result.upper_bound - result.lower_bound <= 1e-9 * result.value
        assert result.value == pytest.approx(dense_optimum(result.problem), rel=1e-9)


@pytest.mark.parametrize("masses", MASSES)
@pytest.mark.parametrize("axes", ["pixels", "uneven"])
def test_the_bounds_meet_on_grids_too_large_for_pot(masses, axes):
    a, b, coordinates = random_grid(0, (101, 78), masses, axes)
    result = hot.solve_grid(a, b, axes=coordinates)
    plan, points = result.sparse_plan.tocoo(), result.problem.source_points
    np.testing.assert_allclose(plan.sum(axis=1), a.ravel() / a.sum(), rtol=0, atol=1e-12)
    np.testing.assert_allclose(plan.sum(axis=0), b.ravel() / b.sum(), rtol=0, atol=1e-12)
    cost = plan.data @ np.square(points[plan.row] - points[plan.col]).sum(axis=1)
    assert cost == pytest.approx(result.lower_bound, rel=1e-9)
    assert plan.nnz <= 3 * a.size


@pytest.mark.parametrize("shift", [(0, 0), (0, 1), (37, 90)])
def test_a_translation_costs_its_squared_length(shift):
    a = np.zeros((150, 190))
    a[:100, :100] = np.random.default_rng(0).random((100, 100))
    assert hot.solve_grid(a, np.roll(a, shift, (0, 1))).value == pytest.approx(
        np.dot(shift, shift), rel=1e-12
    )


def test_a_few_bins_on_a_large_uneven_grid():
    rng = np.random.default_rng(0)
    a, b = np.zeros((2, 400, 400))
    a[np.arange(400), rng.permutation(400)], b[np.arange(400), rng.permutation(400)] = rng.random((2, 400))
    rows, columns = np.cumsum(rng.random((2, 400)), axis=1)
    result = hot.solve_grid(a, b, axes=(rows, columns))
    x, y = (result.problem.source_points[masses.ravel() > 0] for masses in (a, b))
    assert result.value == pytest.approx(dense_optimum(hot.solve_points(x, y, a[a > 0], b[b > 0]).problem))
    assert result.potentials[0].shape == a.shape and result.sparse_plan.shape == (a.size, a.size)


@pytest.mark.parametrize("masses", MASSES)
@pytest.mark.parametrize(
    "options",
    [
        {"method": "hot"},
        {"method": "admm"},
        {"method": "hot", "multiscale": True},
        {"method": "admm", "multiscale": True},
    ],
    ids=str,
)
def test_iterative_bounds_enclose_the_optimum(masses, options):
    for seed, shape in enumerate([(1, 1), (1, 55), (31, 1), (27, 13), (9, 51), (6, 4), (25, 29)]):
        a, b, coordinates = random_grid(seed, shape, masses, AXES[seed % len(AXES)])
        result = hot.solve_grid(a, b, axes=coordinates, max_iter=400, strict=False, **options)
        optimum = dense_optimum(result.problem)
        assert_certificate(result)
        assert result.lower_bound * (1 - 1e-11) <= optimum <= result.upper_bound * (1 + 1e-11)


@pytest.mark.parametrize("masses", ["uniform", "sparse", "blobs", "apart"])
@pytest.mark.parametrize("multiscale", [False, True])
def test_converged_bounds_are_close_on_odd_shapes(masses, multiscale):
    a, b, axes = random_grid(3, (27, 13), masses, "uneven")
    result = hot.solve_grid(a, b, "hot", axes=axes, multiscale=multiscale)
    assert result.lower_bound <= dense_optimum(result.problem) <= result.upper_bound <= 1.003 * result.value


@pytest.mark.parametrize("method", ["exact", "hot", "admm"])
@pytest.mark.parametrize("max_iter", [1, 2, 5])
def test_the_bounds_hold_when_a_solve_is_cut_short(method, max_iter):
    a, b, axes = random_grid(7, (23, 19), "blobs", "uneven")
    with pytest.raises(hot.NotConverged) as caught:
        hot.solve_grid(a, b, method, axes=axes, max_iter=max_iter)
    result = caught.value.result
    assert (result.status, result.iterations) == ("max_iter", max_iter)
    assert_certificate(result)
    assert result.lower_bound <= dense_optimum(result.problem) <= result.upper_bound


@pytest.mark.parametrize("multiscale", [False, True])
def test_float32_still_gives_proved_bounds(multiscale):
    a, b, _ = random_grid(8, (26, 12))
    result = hot.solve_grid(a, b, "hot", dtype="float32", tol=1e-5, multiscale=multiscale)
    assert_certificate(result)
    assert result.lower_bound <= dense_optimum(result.problem) <= result.upper_bound < 1.02 * result.value
