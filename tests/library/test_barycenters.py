import pickle

import joblib
import numpy as np
import ot
import pytest
from scipy import sparse
from scipy.optimize import linprog

import hot
from hot.api.barycenter import barycenter_problem
from hot.solution.barycenter import lower_bound
from hot.solvers.barycenters import couplings

METHODS = pytest.mark.parametrize("method", ["smooth", "hot"])


def dense_costs(axes):
    points = np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, len(axes))
    return ot.dist(points)


def optimum(stack, weights, axes):
    """The LP with a full plan for each input, by HiGHS."""
    costs, count = dense_costs(axes), len(stack)
    eye, ones = sparse.eye(len(costs)), np.ones((1, len(costs)))
    sums = [sparse.kron(sparse.eye(count), part) for part in (sparse.kron(ones, eye), sparse.kron(eye, ones))]
    matrix = sparse.bmat([[sums[0], None], [sums[1], sparse.vstack([-eye] * count)]])
    masses = np.concatenate([member.ravel() / member.sum() for member in stack])
    objective = np.append(np.outer(weights / weights.sum(), costs), np.zeros(len(costs)))
    return linprog(objective, A_eq=matrix, b_eq=np.append(masses, 0 * masses)).fun


def random_case(seed):
    rng = np.random.default_rng(seed)
    count, *shape = [(3, 25), (2, 30), (4, 1, 20), (2, 5, 6), (3, 6, 5), (5, 2, 18), (3, 3, 2, 5)][seed]
    stack = rng.random((count, *shape)) ** 3 * (rng.random((count, *shape)) < 0.7)
    axes = [rng.choice([-1, 1]) * rng.uniform(0.5, 1.5, size).cumsum() + 100 for size in shape]
    return stack, rng.uniform(0.2, 3, count), axes


def ellipse(size, centre, radii):
    rows, columns = np.indices((size, size))
    return np.hypot((rows - centre[0]) / radii[0], (columns - centre[1]) / radii[1]) < 1


@METHODS
@pytest.mark.parametrize("seed", range(7))
def test_the_bounds_enclose_the_optimum_and_the_value_is_the_exact_score(method, seed):
    stack, weights, axes = random_case(seed)
    result = hot.barycenter(stack, weights, method, axes=axes)
    assert result.histogram.shape == stack.shape[1:]
    assert result.histogram.min() >= 0
    assert result.histogram.sum() == pytest.approx(1)
    scores = [ot.emd2(result.histogram.ravel(), m.ravel() / m.sum(), dense_costs(axes)) for m in stack]
    assert result.value == result.upper_bound == pytest.approx(np.average(scores, weights=weights))
    best = optimum(stack, weights, axes)
    assert result.lower_bound - 1e-7 <= best <= result.upper_bound + 1e-7
    assert result.upper_bound - result.lower_bound <= (0.002 * best if method == "hot" else 0.3 * len(axes))


def test_any_potentials_give_a_valid_bound():
    stack, weights, axes = random_case(4)
    problem, best = barycenter_problem(stack, weights, axes=axes), optimum(stack, weights, axes)
    rng = np.random.default_rng(0)
    for scale in (0, 0.1, 1, 1e18):
        assert 0 <= lower_bound(problem, scale * (rng.normal(size=stack.shape) - 5)) <= best


def test_squares_give_the_mean_square_sharp_and_flat():
    stack = np.zeros((3, 64, 64))
    stack[0, 2:18, 2:18] = stack[1, 30:62, 4:36] = stack[2, 10:34, 36:60] = 1
    result = hot.barycenter(stack)
    density = result.histogram * 24**2
    np.testing.assert_allclose(density[16:36, 16:36], 1, atol=0.05)
    assert density[14:38, 14:38].sum() > 0.99 * 24**2
    assert result.upper_bound - result.lower_bound <= 0.5


def test_gaussians_give_the_gaussian_of_the_mean_centre_and_width():
    def gaussian(row, column, width):
        masses = np.exp(-np.square(np.indices((48, 48)).T - [row, column]).T.sum(axis=0) / (2 * width**2))
        return masses / masses.sum()

    shapes, weights = np.array([[9, 10, 2], [30, 28, 4], [14, 34, 3]]), np.array([0.5, 0.2, 0.3])
    result = hot.barycenter([gaussian(*shape) for shape in shapes], weights)
    assert np.abs(result.histogram - gaussian(*weights @ shapes)).sum() < 0.05
    assert result.upper_bound - result.lower_bound <= 0.5


def test_scattered_points_get_close_bounds_too():
    rng = np.random.default_rng(0)
    for _ in range(3):
        result = hot.barycenter(rng.poisson(0.05, (4, 16, 16)))
        assert result.upper_bound - result.lower_bound <= max(0.5, 0.05 * result.lower_bound)


def test_the_score_beats_pots_debiased_barycenter():
    stack = np.array(
        [ellipse(32, (9, 9), (7, 4)), ellipse(32, (20, 22), (4, 8)), ellipse(32, (22, 8), (6, 6))]
    )
    stack = stack / stack.sum(axis=(1, 2), keepdims=True)
    theirs = ot.bregman.convolutional_barycenter2d_debiased(stack, 0.004, stopThr=1e-6)
    assert hot.barycenter(stack).value < np.mean([hot.solve_grid(theirs, one).value for one in stack])


@METHODS
def test_one_input_is_its_own_barycenter(method):
    a, b = np.random.default_rng(0).random((2, 20, 20))
    for stack, weights in (([a], None), ([a, a, 3.3 * a], None), ([b, a], [0, 3])):
        result = hot.barycenter(stack, weights, method)
        np.testing.assert_allclose(result.histogram, a / a.sum())
        assert (result.value, result.lower_bound, result.status) == (0, 0, "optimal")


def test_labels_and_gaps_are_honoured():
    xarray = pytest.importorskip("xarray")
    a = xarray.DataArray([[1.0, 0, 0, 0, 0, -9], [0] * 6], coords={"y": [0, 7], "x": 10 * np.arange(6)})
    b = a.copy(data=[[0, 0, 0, 0, 1, -9], [0] * 6]).isel(x=slice(None, None, -1)).T
    result = hot.barycenter([a, b], axes="labels", nodata=-9)
    np.testing.assert_allclose(result.histogram, [np.eye(6)[2], np.zeros(6)], atol=1e-12)
    assert result.value == pytest.approx(20**2)
    with pytest.raises(hot.InputError, match="other labels"):
        hot.barycenter([a, a.assign_coords(y=[1, 2])], axes="labels", nodata=-9)


def test_spacing_scales_the_value():
    stack, weights, _ = random_case(4)
    plain, wide = hot.barycenter(stack, weights), hot.barycenter(stack, weights, spacing=4)
    assert wide.value == pytest.approx(16 * plain.value, rel=0.02)


def test_workers_give_the_same_barycenter(monkeypatch):
    stack, weights, _ = random_case(4)
    alone = hot.barycenter(stack, weights, n_jobs=1)
    monkeypatch.setattr(couplings, "PARALLEL_FROM", 0)
    with joblib.parallel_config("threading", n_jobs=3):
        np.testing.assert_allclose(hot.barycenter(stack, weights).histogram, alone.histogram)


@METHODS
def test_a_solve_that_ends_short_raises_unless_asked_not_to(method):
    stack, weights, axes = random_case(4)
    options = {"axes": axes, "rtol": 1e-9, "max_iter": 2}
    with pytest.raises(hot.NotConverged, match="max_iter") as caught:
        hot.barycenter(stack, weights, method, **options)
    result = hot.barycenter(stack, weights, method, strict=False, **options)
    assert (result.status, result.converged) == ("max_iter", False)
    assert pickle.loads(pickle.dumps(caught.value)).result.value == pytest.approx(result.value)
    assert result.lower_bound <= optimum(stack, weights, axes) <= result.upper_bound


def test_a_tolerance_that_smooth_cannot_reach_names_the_other_method():
    with pytest.raises(hot.NotConverged, match="imprecise.*method='hot'"):
        hot.barycenter(random_case(4)[0], rtol=1e-6)


@METHODS
def test_progress_is_shown_when_asked_for(method, capsys):
    hot.barycenter(random_case(4)[0], method=method, progress=True)
    assert "%" in capsys.readouterr().err


def test_ctrl_c_in_a_worker_ends_the_solve(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(couplings, "PARALLEL_FROM", 0)
    monkeypatch.setattr(couplings, "solve_problem", interrupt)
    with pytest.raises(KeyboardInterrupt):
        hot.barycenter(random_case(4)[0], n_jobs=2)


def test_tensors_give_a_tensor_and_no_silent_loss_of_gradients():
    torch = pytest.importorskip("torch")
    stack = torch.eye(5)[[0, 4]]
    torch.testing.assert_close(hot.barycenter(stack).histogram, torch.eye(5)[2])
    with pytest.raises(hot.InputError, match="no gradient"):
        hot.barycenter(stack.requires_grad_())


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"weights": [1, 2, 3]}, "weights must hold one number for each of the 2"),
        ({"weights": [1, -1]}, "weights has negative"),
        ({"weights": [0, 0]}, "weights has no mass"),
        ({"weights": [1, np.nan]}, "weights has a NaN"),
        ({"stack": [np.ones((2, 3)), np.ones((3, 2))]}, r"stack\[1\] has shape \(3, 2\)"),
        ({"stack": [np.ones(3), np.zeros(3)]}, r"stack\[1\] has no mass"),
        ({"stack": []}, "no histograms"),
        ({"stack": [1, 2]}, "1 to 3 dimensions"),
        ({"stack": np.ones((2, 8, 8, 3))}, "colour image"),
        ({"ndim": 3}, r"stack\[0\] must be 3"),
        ({"spacing": -1}, "spacing"),
        ({"method": "exact"}, "smooth, hot"),
        ({"metric": "cityblock"}, "no metric"),
        ({"backend": "torch"}, "backend is an option of method='hot'"),
        ({"maxiter": 3}, "did you mean 'max_iter'"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_arguments_are_named(change, cause):
    with pytest.raises(hot.InputError, match=cause):
        hot.barycenter(**{"stack": np.ones((2, 3, 3)), **change})
