"""The flow routes for volumes, the cityblock metric and unequal masses, each run alone."""

import numpy as np
import pytest
from full_lp import assert_proved, bin_points, highs_optimum
from scipy.spatial.distance import cdist

from hot.problem import grid_problem
from hot.solvers import table
from hot.solvers.flow import cityblock, squared
from hot.solvers.settings import Settings
from hot.solvers.simplex import solver as simplex

ROUTES = {"sqeuclidean": squared, "cityblock": cityblock}
RULES = ("balanced", "mass", "penalty")


def run(solver, problem, **options):
    settings = Settings(**options)
    return table.best_result(problem, solver.solve(problem, settings), settings)


def random_masses(rng, shape):
    kind = rng.integers(5)
    masses = [
        rng.random(shape),
        rng.integers(0, 4, shape).astype(float),
        np.exp(4 * rng.normal(size=shape)),
        rng.random(shape) * (rng.random(shape) < 0.15),
        np.ones(shape) * (np.indices(shape).sum(axis=0) % rng.integers(3, 12) < 2),
    ][kind]
    masses.flat[rng.integers(masses.size)] += 1
    return masses


def random_axes(rng, shape):
    kind = rng.integers(5)
    steps = [
        [np.ones(size) for size in shape],
        [np.full(size, rng.choice([1.0, 2.0, 0.5])) for size in shape],
        [np.full(size, rng.uniform(0.2, 3)) for size in shape],
        [rng.uniform(0.2, 2, size) for size in shape],
        [np.geomspace(0.05, 5, size) for size in shape],
    ][kind]
    return [np.cumsum(step)[:: rng.choice([1, 1, -1])] + rng.choice([0, 0, -3.0, 0.3]) for step in steps]


def random_case(seed, metric, rule, bins):
    """A problem on grids of about this many bins, with its cost matrix, its masses and its rule."""
    rng = np.random.default_rng(seed)
    dimension = rng.choice([1, 2, 2, 3, 3, 3])

    def random_shape():
        sides = np.rint(bins ** rng.dirichlet(np.full(dimension, 4.0))).astype(int)
        return tuple(np.maximum(sides, 1))

    shape = random_shape()
    axes = random_axes(rng, shape)
    two_grids = rng.random() < 0.35
    target_axes = random_axes(rng, random_shape()) if two_grids else axes
    a, b = random_masses(rng, shape), random_masses(rng, tuple(map(len, target_axes)))
    cost = cdist(bin_points(axes), bin_points(target_axes), metric)
    options = {
        "balanced": {},
        "mass": {"mass": min(a.sum(), b.sum()) * rng.choice([0.3, 0.7, 0.95, 1.0])},
        "penalty": {"penalty": rng.choice([1.0, 4.0, cost.mean() * rng.random() / 4, 3 * cost.max()])},
    }[rule]
    problem = grid_problem(
        a, b, None, axes, target_axes=target_axes if two_grids else None, metric=metric, **options
    )
    return problem, cost, a, b, options


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("metric", ROUTES)
def test_random_problems_match_highs(metric, rule):
    for seed in range(12):
        problem, cost, a, b, options = random_case(seed, metric, rule, bins=90)
        result = run(ROUTES[metric], problem)
        assert result.status == "optimal"
        assert result.value == pytest.approx(highs_optimum(cost, a, b, **options), rel=1e-7, abs=1e-7)
        assert_proved(result, cost, a, b, **options)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("metric", ROUTES)
def test_random_problems_match_the_simplex(metric, rule):
    for seed in range(100, 106):
        problem, cost, a, b, options = random_case(seed, metric, rule, bins=700)
        result = run(ROUTES[metric], problem)
        assert result.status == "optimal"
        assert result.value == pytest.approx(run(simplex, problem).value, rel=2e-9, abs=1e-12)
        assert_proved(result, cost, a, b, **options)
