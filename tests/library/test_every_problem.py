"""Every metric, dimension, kind of space and mass rule, against the full LP in HiGHS and against POT."""

import numpy as np
import pytest
import torch
from full_lp import bin_points, highs_optimum
from random_cases import METRICS, RULES, Case
from scipy.spatial.distance import cdist
from torch.autograd import gradcheck

import hot
from hot.solvers.simplex import driver

pytestmark = pytest.mark.filterwarnings("ignore:the mass .* is in the inputs' own units")

SPACES = [(kind, d) for kind in ("one grid", "two grids", "clouds") for d in (1, 2, 3)] + [("clouds", 12)]


def every(test):
    test = pytest.mark.parametrize("rule", RULES)(pytest.mark.parametrize("metric", METRICS)(test))
    return pytest.mark.parametrize(("kind", "dimension"), SPACES)(test)


@every
def test_small_problems_match_highs(kind, dimension, metric, rule, either_way):
    for seed in range(6):
        case = Case(seed, kind, dimension, metric, rule, 30)
        result = case.solve()
        assert result.status == "optimal"
        case.check(result)
        expected = highs_optimum(case.cost, case.a, case.b, **case.rule)
        assert result.value == pytest.approx(expected, rel=1e-8, abs=1e-9)
        assert result.distance == (result.value**0.5 if metric == "sqeuclidean" else result.value)


@every
def test_larger_problems_match_pot(kind, dimension, metric, rule, monkeypatch, without_dense):
    monkeypatch.setattr(driver, "COARSEST_PAIRS", 200)
    for seed in range(2):
        case = Case(seed, kind, dimension, metric, rule, 400)
        result, expected = case.solve(), case.pot_optimum()
        case.check(result)
        assert result.status == "optimal" and result.value == pytest.approx(expected, rel=1e-9, abs=1e-10)
        assert result.sparse_plan.nnz <= 4 * (len(case.x) + len(case.y))
    for options in ({"rtol": 0.02}, {"max_iter": 1, "strict": False}):
        early = case.solve(**options)
        case.check(early)
        assert early.lower_bound <= result.upper_bound * (1 + 1e-12) <= early.upper_bound * (1 + 2e-12)
        assert "max_iter" in options or early.upper_bound <= 1.02 * early.lower_bound + 1e-12


@every
def test_maps_interpolation_and_files(kind, dimension, metric, rule, tmp_path):
    case = Case(7, kind, dimension, metric, rule, 30)
    result = case.solve()
    plan = result.sparse_plan.toarray()
    sent, images = plan.sum(axis=1), result.barycentric_map()
    assert images.shape == (*case.a.shape, dimension) and np.isfinite(images).all()
    images, stays = images.reshape(-1, dimension), (sent == 0) & (case.a.ravel() > 0)
    np.testing.assert_allclose(images * sent[:, None], plan @ case.y, atol=1e-9)
    np.testing.assert_array_equal(images[stays], case.x[stays])
    assert result.barycentric_map(inverse=True).shape == (*case.b.shape, dimension)

    frame = result.interpolate(0.3)
    points, weights = (case.x, frame.ravel()) if isinstance(frame, np.ndarray) else frame
    assert kind == "two grids" or isinstance(frame, np.ndarray) == (kind == "one grid")
    assert weights.sum() == pytest.approx(plan.sum())
    np.testing.assert_allclose(
        weights @ points, 0.7 * sent @ case.x + 0.3 * plan.sum(axis=0) @ case.y, atol=1e-9
    )

    result.save(tmp_path / "saved.npz")
    loaded = hot.load(tmp_path / "saved.npz")
    case.check(loaded)
    assert (loaded.value, loaded.distance, loaded.metric) == (result.value, result.distance, metric)
    np.testing.assert_equal(loaded.interpolate(0.3), frame)
    plain = (dimension, metric, rule) == (2, "sqeuclidean", "balanced") and kind != "two grids"
    assert np.load(tmp_path / "saved.npz")["format_version"] == (1 if plain else 2)


@every
def test_gradients_match_finite_differences(kind, dimension, metric, rule):
    rng = np.random.default_rng(dimension)

    def leaves(*shapes):
        return [torch.tensor(0.2 + rng.random(shape), requires_grad=True) for shape in shapes]

    def value(a, b, amount, *where):
        options = {"metric": metric} | ({} if rule == "balanced" else {rule: amount})
        if kind == "clouds":
            return hot.solve_points(*where, a, b, **options).value + amount
        axes = [steps.cumsum(0) for steps in where]
        if kind == "one grid":
            return hot.solve_grid(a, b, axes=axes, **options).value + amount
        return hot.solve_grid(a, b, spacing=where[0], target_axes=axes[1:], **options).value + amount

    shape, other = ((5,), (3, 2), (2, 2, 2), ())[min(dimension, 4) - 1], (2, 3, 1)[:dimension]
    if kind == "clouds":
        inputs = leaves(5, 4, (), (5, dimension), (4, dimension))
    elif kind == "one grid":
        inputs = leaves(shape, shape, (), *shape)
    else:
        # The second grid is given by its edges.
        inputs = leaves(shape, other, (), dimension, *(size + 1 for size in other))
    assert gradcheck(value, inputs, fast_mode=True, atol=1e-5, rtol=1e-4)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("rule", [{}, {"mass": 0.4}, {"penalty": 0.8}], ids=str)
@pytest.mark.parametrize("shapes", [[(6,), (6,)], [(3, 4), (2, 2)], [(2, 3, 2), (2, 3, 2)]], ids=str)
def test_pairwise_takes_every_problem(metric, rule, shapes):
    rng = np.random.default_rng(0)
    first, second = (rng.random((2, *shape)) for shape in shapes)
    axes = [[step * np.arange(size) for size in shape] for shape, step in zip(shapes, (1, 1.5), strict=True)]
    matrix = hot.pairwise(first, second, metric=metric, target_axes=axes[1], ndim=len(shapes[0]), **rule)
    cost = cdist(*map(bin_points, axes), metric)
    np.testing.assert_allclose(
        matrix, [[highs_optimum(cost, a, b, **rule) for b in second] for a in first], 1e-8
    )
