"""Faults that users have reported against other transport tools, each as a kind."""

import numpy as np
import pytest
from certificates import assert_certificate, dense_optimum

import hot

every_method = pytest.mark.parametrize("method", ["exact", "hot", "admm"])


def close_to(value, method):
    return pytest.approx(value, rel=1e-12 if method == "exact" else 1e-4)


@every_method
@pytest.mark.parametrize("dtype", [np.float16, np.float32])
def test_totals_that_differ_by_rounding(method, dtype):
    x, y = [(i, 0) for i in range(10)], [(i, 1) for i in range(10)]
    result = hot.solve_points(x, y, np.full(10, 0.1, dtype), np.full(10, 0.1), method)
    assert result.value == close_to(1, method)


@every_method
@pytest.mark.parametrize("copies", [301, 2000])
def test_duplicate_points_and_lopsided_sizes(method, copies):
    x, y = np.zeros((copies, 2)), [(-1, 0), (1, 0)]
    for result in (hot.solve_points(x, y, method=method), hot.solve_points(y, x, method=method)):
        assert result.value == close_to(1, method)
        assert_certificate(result)


@pytest.mark.parametrize("method", ["hot", "admm"])
@pytest.mark.parametrize(("solve", "shape"), [("solve_grid", (6, 7)), ("solve_points", (8, 2))])
def test_iteration_cap(method, solve, shape):
    inputs = np.random.default_rng(0).random((2, *shape))
    with pytest.raises(hot.NotConverged, match="iteration 1 .*above tol.*max_iter.*strict=False") as caught:
        getattr(hot, solve)(*inputs, method=method, max_iter=1)
    result = caught.value.result
    assert_certificate(result)
    assert result.lower_bound <= dense_optimum(result.problem) <= result.upper_bound
    assert getattr(hot, solve)(*inputs, method=method, max_iter=1, strict=False).status == "max_iter"


@every_method
@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_empty_bins_in_one_line(method, turn):
    result = hot.solve_grid(turn([[1, 0, 0]]), turn([[0, 0, 1]]), method)
    assert result.value == close_to(4, method)
    assert_certificate(result)


@every_method
def test_points_with_no_weight(method):
    result = hot.solve_points(
        [(0, 0), (9, 9), (2, 0)], [(9, 9), (0, 0), (2, 0)], [1, 0, 0], [0, 0, 1], method
    )
    assert result.value == close_to(4, method)
    assert_certificate(result)


@every_method
@pytest.mark.parametrize("dtype", [np.uint8, np.int16, np.uint64, np.float16])
def test_types_that_overflow(method, dtype):
    x, y = np.array([(0, 0), (200, 0)], dtype), np.array([(0, 20), (200, 20)], dtype)
    assert hot.solve_points(x, y, np.array([200, 200], dtype), method=method).value == close_to(400, method)
    a, b = np.array([[200, 200, 0]], dtype), np.array([[0, 255, 255]], dtype)
    axes = np.array([0], dtype), np.array([200, 100, 0], dtype)
    assert hot.solve_grid(a, b, method, axes=axes).value == close_to(1e4, method)


@pytest.mark.parametrize("method", ["exact", "hot"])
@pytest.mark.parametrize("view", [np.transpose, lambda a: a[::-1, ::2], lambda a: a.astype(">f8")])
def test_strided_and_read_only_arrays(method, view):
    stack = np.random.default_rng(1).random((2, 4, 6))
    before = stack.copy()
    stack.flags.writeable = False
    a, b = map(view, stack)
    assert hot.solve_grid(a, b, method).value == hot.solve_grid(a.tolist(), b.tolist(), method).value
    clouds = a[:, :2], b[:, :2], a[:, 2], b[:, 2]
    expected = hot.solve_points(*(part.tolist() for part in clouds), method).value
    assert hot.solve_points(*clouds, method).value == expected
    np.testing.assert_array_equal(stack, before)


def test_a_result_does_not_share_memory_with_its_inputs():
    x, y = np.array([[0.0, 0]]), np.array([[3.0, 4]])
    result = hot.solve_points(x, y)
    y += 1
    assert result.barycentric_map().tolist() == [[3, 4]]


@every_method
def test_non_square_grid_with_unequal_spacing(method):
    a, b = np.zeros((2, 2, 5))
    a[0, 0] = b[1, 4] = 1
    result = hot.solve_grid(a, b, method, spacing=(3, 1))
    assert (result.distance, result.value) == (close_to(5, method), close_to(25, method))


@pytest.mark.parametrize("far", [1e6, 1e9, 1e16, 1e100])
def test_huge_dynamic_range(far):
    result = hot.solve_points([(0, 0), (1, 0), (far, 0)], [(1, 1), (0, 1), (far, 0)])
    assert result.value == pytest.approx(2 / 3, rel=1e-12)
    assert_certificate(result)


@pytest.mark.parametrize("method", ["hot", "admm"])
@pytest.mark.parametrize("far", [10, 1e3, 1e6, 1e9, 1e16, 1e100])
def test_huge_dynamic_range_gets_no_wrong_answer_from_an_iterative_method(method, far):
    try:
        result = hot.solve_points([(0, 0), (1, 0), (far, 0)], [(1, 1), (0, 1), (far, 0)], method=method)
    except hot.NotConverged as error:
        assert far > 10 and "precision" in str(error)
    else:
        assert result.value == pytest.approx(2 / 3, rel=1e-2)


@pytest.mark.parametrize("size", [4, 120])
def test_clusters_far_apart_are_solved_as_if_alone(size):
    x, y = np.random.default_rng(2).integers(1000, size=(2, 3, size, 2)) / 8
    expected = np.mean([hot.solve_points(*pair).value for pair in zip(x, y, strict=True)])
    offsets = np.array([0, 1e7, 1e14])[:, None, None]
    result = hot.solve_points((x + offsets).reshape(-1, 2), (y + offsets).reshape(-1, 2))
    assert result.value == pytest.approx(expected, rel=1e-9)


def test_mismatched_lengths():
    with pytest.raises(hot.InputError, match=r"x has shape \(3, 2\) and a has shape \(2,\)"):
        hot.solve_points(np.zeros((3, 2)), np.zeros((2, 2)), [1, 1])
    with pytest.raises(hot.InputError, match=r"y has shape \(2, 2\) and b has shape \(2, 1\)"):
        hot.solve_points(np.zeros((3, 2)), np.zeros((2, 2)), b=[[1], [1]])
    with pytest.raises(hot.InputError, match=r"\(2, 3\).*\(3, 2\)"):
        hot.solve_grid(np.ones((2, 3)), np.ones((3, 2)))


@pytest.mark.parametrize("name", ["a", "b"])
@pytest.mark.parametrize(
    ("entry", "cause"), [(0, "no mass"), (-1, "negative"), (np.nan, "NaN"), (np.inf, "infinite")]
)
def test_bad_masses(name, entry, cause):
    masses = {"a": np.ones((2, 2)), "b": np.ones((2, 2)), name: np.array([[0, 0], [0, entry]])}
    with pytest.raises(hot.InputError, match=f"^{name} has .*{cause}"):
        hot.solve_grid(**masses)
    with pytest.raises(hot.InputError, match=f"^{name} has .*{cause}"):
        hot.solve_points(np.eye(2), np.eye(2), **{name: [0, entry]})


@every_method
def test_zero_diameter(method):
    rng = np.random.default_rng(3)
    image, cloud = rng.random((7, 5)), rng.random((6, 2))
    for result in (
        hot.solve_points([(7, 7)], [(7, 7)], method=method),
        hot.solve_points([(7, 7)] * 3, [(7, 7)] * 7, method=method),
        hot.solve_points(cloud, cloud[::-1], method=method),
        hot.solve_grid([[3]], [[5]], method),
        hot.solve_grid(image, image, method),
        hot.solve_grid(image, 4 * image, method),
    ):
        assert result.value == result.distance == 0


@every_method
def test_a_plan_extends_to_a_map(method):
    x = np.array([(0, 0), (1, 0)])
    mapped = hot.solve_points(x, x + (5, 0), method=method).barycentric_map((0.5, 0))
    np.testing.assert_allclose(mapped, (5.5, 0), atol=1e-3)
    mapped = hot.DomainAdapter(method).fit(Xs=x, Xt=x + (5, 0)).transform([(0.5, 0)])
    np.testing.assert_allclose(mapped, [(5.5, 0)], atol=1e-3)
