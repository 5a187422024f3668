"""Whole solves by HOT and ADMM, against POT."""

import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import ot
import pytest
import torch
from grids import random_grid

import hot
from hot.solvers.splitting import multiscale
from hot.solvers.splitting.windowed import part, potentials, state


def assert_encloses(result, a, b, x, y, share):
    a, b, costs = a.ravel() / a.sum(), b.ravel() / b.sum(), ot.dist(x, y)
    best, plan = ot.emd2(a, b, costs), result.sparse_plan.toarray()
    assert result.lower_bound - 1e-9 <= best <= result.upper_bound + 1e-9
    assert result.upper_bound - result.lower_bound <= share * best
    np.testing.assert_allclose([plan.sum(1), plan.sum(0)], [a, b], atol=1e-14)
    assert np.sum(plan * costs) == pytest.approx(result.upper_bound, rel=1e-10)


def points(axes):
    return np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, len(axes))


@pytest.mark.parametrize("method, backend", [("hot", "numba"), ("admm", "numba"), ("hot", "torch")])
@pytest.mark.parametrize("pyramid", [False, True])
@pytest.mark.parametrize(
    "case",
    [((17,), "sparse", "decreasing"), ((7, 5, 6), "sparse", "uneven"), ((6, 1, 9), "apart", "unequal")],
)
def test_lines_and_volumes(method, backend, pyramid, case, monkeypatch):
    monkeypatch.setattr(multiscale, "COARSEST", 5)
    a, b, axes = random_grid(0, *case)
    options = {"backend": backend, "multiscale": pyramid, "tol": 2e-5}
    result = hot.solve_grid(a, b, method, axes=axes, ndim=a.ndim, **options)
    assert result.status == "converged"
    assert_encloses(result, a, b, points(axes), points(axes), 0.02)


@pytest.mark.parametrize("dimension", [1, 3])
def test_clouds(dimension):
    x, y = np.random.default_rng(1).normal(size=(2, 5, dimension))
    assert_encloses(hot.solve_points(x, y, method="hot"), np.ones(5), np.ones(5), x, y, 0.005)


@pytest.mark.parametrize("method", ["hot", "admm"])
@pytest.mark.parametrize("shape", [(14, 12), (6, 7, 5)])
def test_rtol_stops_as_soon_as_the_bounds_are_close(method, shape):
    a, b, axes = random_grid(2, shape, "blobs")
    loose, tight = (hot.solve_grid(a, b, method, axes=axes, rtol=rtol) for rtol in (0.02, 1e-5))
    assert_encloses(loose, a, b, points(axes), points(axes), 0.02)
    assert_encloses(tight, a, b, points(axes), points(axes), 1e-5)
    assert loose.iterations < tight.iterations


@pytest.mark.parametrize("options", [{"backend": "torch"}, {"multiscale": True}], ids=str)
def test_a_barycenter_has_the_same_optimum_by_every_route(options, monkeypatch):
    monkeypatch.setattr(multiscale, "COARSEST", 5)
    stack, weights = [random_grid(seed, (11, 8), "blobs")[0] for seed in range(3)], [1e-3, 2, 5]
    one, other = (hot.barycenter(stack, weights, "hot", **given) for given in ({}, options))
    assert one.converged and other.converged
    assert max(one.lower_bound, other.lower_bound) <= min(one.upper_bound, other.upper_bound)


def test_the_result_does_not_depend_on_the_threads(monkeypatch):
    monkeypatch.setattr(state, "THREADED_NODES", 0)
    monkeypatch.setattr(potentials, "THREADED_NODES", 0)
    monkeypatch.setattr(part, "PART_LINES", 50)
    a, b, _ = random_grid(3, (30, 26))
    options = {"max_iter": 250, "strict": False}
    one, three = (hot.solve_grid(a, b, "hot", threads=threads, **options) for threads in (1, 3))
    assert (one.lower_bound, one.upper_bound) == (three.lower_bound, three.upper_bound)


def torch_threads():
    """As this thread sees them, and as a new one does."""
    with ThreadPoolExecutor(1) as pool:
        return torch.get_num_threads(), pool.submit(torch.get_num_threads).result()


def test_overlapping_solves_leave_torch_its_threads(monkeypatch):
    """The first solve to begin also ends first, so the second has found a count that is not the user's."""
    before, start = torch.get_num_threads(), multiscale.coarsen
    first_in, second_in, first_out = (threading.Event() for _ in range(3))
    a, b, _ = random_grid(4, (5, 4))

    def solve(inside, awaited):
        events[threading.get_ident()] = inside, awaited
        hot.solve_grid(a, b, "hot", backend="torch", threads=1, multiscale=True)

    def pause(programme):
        inside, awaited = events[threading.get_ident()]
        inside.set()
        assert awaited.wait(60)
        return start(programme)

    events = {}
    torch.set_num_threads(3)
    try:
        with monkeypatch.context() as patch, ThreadPoolExecutor(2) as pool:
            patch.setattr(multiscale, "coarsen", pause)
            first = pool.submit(solve, first_in, second_in)
            first.add_done_callback(lambda _: first_out.set())
            assert first_in.wait(60)
            pool.submit(solve, second_in, first_out).result()
        assert torch_threads() == (3, 3)
        hot.pairwise([a, b, a + b], method="hot", backend="torch", n_jobs=2)
        assert torch_threads() == (3, 3)
    finally:
        torch.set_num_threads(before)


def test_a_numba_solve_does_not_import_torch():
    solve = "hot.solve_grid([[1, 2], [3, 0]], [[0, 1], [1, 5]], 'hot', backend='numba')"
    subprocess.run(
        [sys.executable, "-c", f"import sys, hot; {solve}; assert 'torch' not in sys.modules"], check=True
    )
