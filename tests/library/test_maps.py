import numpy as np
import pytest

import hot

RNG = np.random.default_rng(0)
A, B = RNG.random((2, 5, 7))
X, Y, WEIGHTS = RNG.normal(size=(30, 2)), RNG.normal(size=(20, 2)) + 2, RNG.random(30)
AXES = np.array([9, 4, 3, 0.5, -1]), np.cumsum(RNG.random(7))


def test_the_map_is_the_mean_destination():
    result = hot.solve_points(X, Y, WEIGHTS)
    plan = result.sparse_plan.toarray()
    np.testing.assert_allclose(result.barycentric_map(), plan @ Y / plan.sum(axis=1)[:, None])
    np.testing.assert_allclose(result.barycentric_map(inverse=True), plan.T @ X / plan.sum(axis=0)[:, None])
    np.testing.assert_array_equal(result.barycentric_map(X[::-1]), result.barycentric_map()[::-1])
    assert result.barycentric_map(np.empty((0, 2))).shape == (0, 2)


def test_a_shifted_image_has_one_displacement_on_every_bin():
    a = np.pad(A, ((0, 4), (0, 2)))
    result = hot.solve_grid(a, np.roll(a, (4, 2), axis=(0, 1)), spacing=(3, 1))
    bins = np.moveaxis(np.indices(a.shape), 0, -1) * (3, 1)
    np.testing.assert_allclose(result.barycentric_map(), bins + (12, 2), atol=1e-9)
    np.testing.assert_allclose(result.interpolate(0.5), np.roll(a, (2, 1), axis=(0, 1)) / a.sum(), atol=1e-12)


@pytest.mark.parametrize("t", [0, 0.13, 0.5, 0.8, 1])
def test_interpolation_follows_the_geodesic(t):
    result = hot.solve_points(X, Y, WEIGHTS)
    points, weights = result.interpolate(t)
    assert hot.solve_points(X, points, WEIGHTS, weights).distance == pytest.approx(
        t * result.distance, abs=1e-7
    )
    assert hot.solve_points(points, Y, weights).distance == pytest.approx((1 - t) * result.distance, abs=1e-7)


@pytest.mark.parametrize("method", ["exact", "hot"])
def test_grid_interpolation_keeps_the_ends_the_mass_and_the_centre(method):
    result = hot.solve_grid(A, B, method, axes=AXES)
    np.testing.assert_allclose(result.interpolate(0), A / A.sum(), atol=1e-12)
    np.testing.assert_allclose(result.interpolate(1), B / B.sum(), atol=1e-12)
    for t in (0.1, 1 / 3, 0.9):
        frame, blend = result.interpolate(t), (1 - t) * A / A.sum() + t * B / B.sum()
        assert frame.min() >= 0 and frame.sum() == pytest.approx(1)
        bins = result.problem.source_points
        np.testing.assert_allclose(frame.ravel() @ bins, blend.ravel() @ bins)


def test_extrapolation():
    result = hot.solve_grid([[0, 1, 0, 0]], [[0, 0, 1, 0]])
    assert result.interpolate(1.5).tolist() == [[0, 0, 0.5, 0.5]]
    assert result.displacement(-4)[0].tolist() == [[0, -3]]
    with pytest.raises(hot.InputError, match="left the grid"):
        result.interpolate(-4)


@pytest.mark.parametrize("t", [np.nan, [0.1, 0.2], "half", None])
def test_bad_time(t):
    with pytest.raises(hot.InputError, match="^t "):
        hot.solve_points(X, Y).interpolate(t)


@pytest.mark.parametrize("points", [[1, 2, 3], 1, [(0, np.inf)], [(0, 1e200)]])
def test_bad_points_to_map(points):
    with pytest.raises(hot.InputError, match="^points "):
        hot.solve_points(X, Y).barycentric_map(points)
