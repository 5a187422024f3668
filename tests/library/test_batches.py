import os
import signal
import threading

import joblib
import numpy as np
import pytest
import torch
from full_lp import bin_points, highs_optimum
from joblib.externals.loky import get_reusable_executor
from PIL import Image
from scipy import sparse
from scipy.spatial.distance import cdist
from torch.autograd import gradcheck

import hot
from hot.api import tasks, workers
from hot.solvers import small_pairs

pytestmark = pytest.mark.filterwarnings("error::hot.InputWarning")

RNG = np.random.default_rng(0)
STACK = RNG.random((4, 3, 4))
CLOUDS = [RNG.normal(size=(size, 3)) for size in (4, 1, 6)]
WEIGHTS = [1 + RNG.random(len(cloud)) for cloud in CLOUDS]
EVERY_METRIC = pytest.mark.parametrize("metric", ["sqeuclidean", "cityblock", "euclidean"])
EVERY_RULE = pytest.mark.parametrize("rule", [{}, {"mass": 1.1}, {"penalty": 0.8}], ids=str)


def leaves(*arrays):
    return [torch.tensor(array, requires_grad=True) for array in arrays]


@EVERY_METRIC
@EVERY_RULE
def test_grids_against_highs(metric, rule):
    points = bin_points([np.arange(3), np.arange(4)])
    cost = cdist(points, points, metric)
    expected = np.array([[highs_optimum(cost, a, b, **rule) for b in STACK] for a in STACK])
    close = {"rtol": 1e-9, "atol": 1e-12}
    np.testing.assert_allclose(hot.paired(STACK[:, None], STACK, metric=metric, **rule), expected, **close)
    np.testing.assert_allclose(hot.pairwise(STACK, metric=metric, **rule), expected, **close)


@EVERY_METRIC
@EVERY_RULE
def test_clouds_against_highs(metric, rule):
    sides = list(zip(CLOUDS, WEIGHTS, strict=True))
    expected = np.array(
        [[highs_optimum(cdist(x, y, metric), a, b, **rule) for y, b in sides] for x, a in sides]
    )
    options = {"metric": metric, **rule}
    np.testing.assert_allclose(hot.pairwise_points(CLOUDS, a=WEIGHTS, **options), expected, atol=1e-9)
    np.testing.assert_allclose(
        hot.pairwise_points(CLOUDS[:1], CLOUDS, WEIGHTS[:1], WEIGHTS, **options), expected[:1], atol=1e-9
    )
    np.testing.assert_allclose(
        hot.paired_points(CLOUDS, CLOUDS[2], WEIGHTS, WEIGHTS[2], **options), expected[:, 2], atol=1e-9
    )


@EVERY_METRIC
@EVERY_RULE
def test_gradients_to_both_sides(metric, rule):
    options = {"metric": metric, "n_jobs": 1, **rule}
    grids = leaves(STACK[:2, :2, :2], STACK[2, :2, :2])
    assert gradcheck(lambda a, b: hot.paired(a, b, **options), grids, fast_mode=True)
    assert gradcheck(
        lambda x, y, a, b: hot.pairwise_points([x, y], a=[a, b], **options),
        leaves(CLOUDS[0], CLOUDS[2], WEIGHTS[0], WEIGHTS[2]),
        fast_mode=True,
    )


def test_equal_histograms_have_no_gradient():
    (a,) = leaves(STACK)
    assert not torch.autograd.grad(hot.paired(a, STACK).sum(), a)[0].any()


def test_weights_broadcast_against_their_points():
    inputs = leaves(CLOUDS[0], RNG.random((2, 1, 3, 3)), RNG.random((3, 4)), RNG.random(3))
    values = hot.paired_points(*inputs)
    assert values.shape == (2, 3)
    single = hot.solve_points(inputs[0], inputs[1][1, 0], inputs[2][2], inputs[3])
    torch.testing.assert_close(values[1, 2], single.value)
    assert gradcheck(lambda *given: hot.paired_points(*given, n_jobs=1), inputs, fast_mode=True)


def test_shapes():
    images = torch.rand(5, 1, 4, 6)
    assert hot.paired(images, images.flip(0)).shape == (5, 1)
    assert hot.paired(images, images[0], ndim=1).shape == (5, 1, 4)
    assert hot.paired(images, images[0], spacing=(1, 1, 2)).shape == (5,)
    assert hot.paired(STACK[0], STACK[1]) == pytest.approx(hot.solve_grid(STACK[0], STACK[1]).value)
    moved = hot.paired(STACK, STACK, target_axes=(np.arange(3) + 3, np.arange(4) + 4))
    np.testing.assert_allclose(moved, 25)
    pictures = [Image.fromarray(one) for one in (STACK * 255).astype(np.uint8)]
    np.testing.assert_array_equal(hot.pairwise(pictures), hot.pairwise(np.array(pictures)))
    for form in (iter, tuple, np.ndarray.tolist, sparse.coo_array, lambda stack: np.fromiter(stack, object)):
        np.testing.assert_allclose(hot.pairwise(form(STACK)), hot.pairwise(STACK), rtol=1e-12)


def test_huge_sparse_histograms_stay_sparse():
    places = [(0, 0), (3, 4), (199_999, 0)]
    stack = [sparse.coo_array(([2.0], ([i], [j])), shape=(200_000, 200_000)) for i, j in places]
    np.testing.assert_allclose(hot.pairwise(stack), cdist(places, places, "sqeuclidean"))
    assert hot.paired(stack[:2], stack[0], penalty=1).tolist() == [0, 4]
    rows = sparse.csr_array(([1.0, 1.0], ([0, 1], [2, 7])), shape=(2, 9))
    assert hot.pairwise(rows, ndim=1)[0, 1] == 25


def test_a_warning_comes_once():
    with pytest.warns(hot.InputWarning, match="tol=0.1 has no effect") as caught:
        hot.pairwise(STACK, tol=0.1)
    assert [warning.filename for warning in caught] == [__file__]


def test_a_stack_of_clouds_is_pointed_out():
    clouds = RNG.random((3, 20, 2))
    with pytest.warns(hot.InputWarning, match="hot.pairwise_points"):
        as_bins = hot.pairwise(clouds)
    np.testing.assert_array_equal(hot.pairwise(clouds, ndim=2), as_bins)
    with pytest.warns(hot.InputWarning), pytest.raises(hot.InputError, match="negative.*hot.paired_points"):
        hot.paired(clouds - 0.5, clouds)
    with pytest.warns(hot.InputWarning, match="channels before rows"):
        hot.paired(STACK[..., None], STACK[..., None])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hot.paired(STACK, STACK[:3]), r"\(4,\) and \(3,\), which do not broadcast"),
        (lambda: hot.paired(STACK, [1, 2]), "b must have at least 2 axes"),
        (lambda: hot.paired(STACK[:0], STACK[:0]), "a holds nothing"),
        (lambda: hot.paired(STACK[:, None], STACK * [[[1]], [[1]], [[0]], [[1]]]), r"b\[2\] has no mass"),
        (lambda: hot.paired(STACK, [STACK[0] / 100], mass=1), r"against b\[0\]: mass=1.0 is more"),
        (lambda: hot.pairwise(STACK[:1], metric="l1"), "did you mean 'cityblock'"),
        (lambda: hot.paired(STACK, STACK, penalty=leaves(1.0)[0]), "gradients in its stacks alone"),
        (lambda: hot.pairwise_points(CLOUDS[0]), r"\(k, n, d\)"),
        (lambda: hot.pairwise_points([*CLOUDS, [[1, 2]]]), r"share d.*xs\[3\] has \(1, 2\)"),
        (lambda: hot.pairwise_points(CLOUDS, a=WEIGHTS[::-1]), r"a\[0\] must hold one weight for each point"),
        (lambda: hot.pairwise_points(CLOUDS, b=WEIGHTS), "weights of ys"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(hot.InputError, match=message):
        call()


def test_every_core_works_unless_told_otherwise(monkeypatch):
    sizes = []
    monkeypatch.setattr(workers, "_on_threads", lambda tasks, recipe, size, finish: sizes.append(size))
    hot.pairwise(STACK)
    hot.pairwise(STACK, n_jobs=1)
    with joblib.parallel_config(n_jobs=3):
        hot.pairwise(STACK)
    assert sizes == [min(joblib.cpu_count(), 6), 1, 3]


def test_small_pairs_get_one_thread_or_if_many_processes(monkeypatch):
    assert workers._workers(4, 100, python=True)[1] == 1
    lines = list(RNG.normal(size=(3, 100, 1)))
    expected, used, through_joblib = hot.pairwise_points(lines), [], workers._through_joblib
    monkeypatch.setattr(workers, "PAIRS_PER_PROCESS", 1)
    monkeypatch.setattr(
        workers, "_through_joblib", lambda *given: used.append(given) or through_joblib(*given)
    )
    np.testing.assert_array_equal(hot.pairwise_points(lines, n_jobs=2), expected)
    assert [(size, type(backend)) for _, size, backend in used] == [(2, joblib.parallel.LokyBackend)]
    get_reusable_executor().shutdown()


def awkward_stack(shape):
    """Dense, sparse, whole, equal, nearly equal, huge, tiny and steep masses."""
    stack = np.random.default_rng(1).random((9, *shape))
    stack[1] *= stack[1] >= np.quantile(stack[1], 0.8)
    stack[2], stack[3], stack[4] = (
        np.ceil(3 * stack[2]) * (stack[1] == 0),
        stack[0],
        stack[0] + 1e-13 * stack[4],
    )
    stack[5], stack[6], stack[7] = stack[5] * 1e307, stack[6] * 1e-200, stack[7] ** 60
    return stack


@pytest.mark.parametrize(
    ("shape", "geometry"),
    [((7, 5), {}), ((1, 6), {"spacing": 0.3}), ((19, 4), {"axes": (np.geomspace(9, 1, 19), [0, 1, 5, 6])})],
)
def test_pairs_solved_together_are_as_if_alone(shape, geometry):
    stack = awkward_stack(shape)
    a, b = leaves(np.repeat(stack, len(stack), axis=0), np.tile(stack, (len(stack), 1, 1)))
    values = hot.paired(a, b, ndim=2, **geometry)
    alone = torch.stack([hot.solve_grid(x, y, **geometry).value for x, y in zip(a, b, strict=True)])
    torch.testing.assert_close(values, alone, rtol=1e-9, atol=1e-13)
    # Where masses tie, the potentials are not unique. A gradient must still be a subgradient.
    for side, gradient in enumerate(torch.autograd.grad(values.sum(), [a, b])):
        ends = [a.detach().numpy(), b.detach().numpy()]
        scale = ends[side].max(axis=(1, 2), keepdims=True)
        shares, slopes = ends[side] / scale, gradient.numpy() * scale
        ends[side] = other = np.random.default_rng(2).dirichlet(np.ones(stack[0].size)).reshape(shape)
        step = other * shares.sum(axis=(1, 2), keepdims=True) - shares
        tangent = values.detach().numpy() + (slopes * step).sum(axis=(1, 2))
        assert (hot.paired(*ends, ndim=2, **geometry) >= tangent - 1e-9).all()


@pytest.mark.parametrize("fault", ["plan", "potential", "dear plan"])
def test_a_wrong_answer_in_a_stack_is_not_believed(fault, monkeypatch):
    expected, solve_stack = hot.paired(STACK, STACK[::-1]), small_pairs.solve_stack

    def faulty(sources, targets, geometry):
        middles, potentials = solve_stack(sources, targets, geometry)
        if fault == "dear plan":
            moved = middles[:, [0, 2], [0, 3]].min(axis=1)[:, None, None]
            middles[:, ::2, ::3] += np.array([[-1, 1], [1, -1]]) * moved
        return sources if fault == "plan" else middles, potentials * (fault != "potential")

    alone, solve_alone = [], tasks._alone
    monkeypatch.setattr(tasks, "_alone", lambda *given: alone.append(1) or solve_alone(*given))
    hot.paired(STACK, STACK[::-1])
    assert not alone
    monkeypatch.setattr(small_pairs, "solve_stack", faulty)
    np.testing.assert_allclose(hot.paired(STACK, STACK[::-1]), expected, rtol=1e-12)
    assert len(alone) == len(STACK)


def test_ctrl_c_stops_every_thread(monkeypatch):
    started, threads = [], threading.active_count()

    def endless(problem, settings):
        started.append(problem)
        if len(started) == 2:
            os.kill(os.getpid(), signal.SIGINT)
        while True:
            workers.Progress("", False).update(0, "")
            threading.Event().wait(0.01)

    monkeypatch.setattr(tasks, "solve_problem", endless)
    with pytest.raises(KeyboardInterrupt), joblib.parallel_config(backend="threading"):
        hot.pairwise_points(CLOUDS * 5, n_jobs=2, max_iter=99)
    assert len(started) == 2 and threading.active_count() <= threads


def test_a_dask_cluster():
    from dask.distributed import Client, LocalCluster, get_task_stream

    (a,) = leaves(STACK)
    expected = hot.paired(a, STACK[0]), hot.pairwise_points(CLOUDS)
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": scheduler}
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
        get_task_stream() as tasks,
    ):
        values = hot.paired(a, STACK[0])
        np.testing.assert_array_equal(hot.pairwise_points(CLOUDS), expected[1])
    assert len(tasks.data) >= 2 and torch.equal(values, expected[0])
    assert torch.equal(*(torch.autograd.grad(one.sum(), a)[0] for one in (values, expected[0])))
