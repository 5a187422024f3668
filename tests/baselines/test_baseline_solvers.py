import json
import sys
from types import SimpleNamespace

import numpy as np
import ot
import pytest
from scipy.optimize import linprog
from scipy.spatial.distance import cdist

from hot import InputError
from hot.baselines import (
    ConvolutionalSinkhorn,
    Gurobi,
    Highs,
    HotSolver,
    NetworkSimplex,
    PotEmd,
    Scipy1d,
    Sinkhorn,
    Solver,
    W2NeuralDual,
    measure,
    reference_value,
)
from hot.baselines.measurement import NUMBERS
from hot.baselines.median_cost import median_cost
from hot.problem import grid_problem, point_problem


def make_grid(kind):
    rng = np.random.default_rng(5)
    if kind == "counts":
        a = rng.integers(0, 50, (8, 8))
        return grid_problem(a, rng.permutation(a.ravel()).reshape(8, 8))
    if kind == "holes":
        a, b = rng.random((2, 5, 9)) * (rng.random((2, 5, 9)) < 0.5)
        a[:, 2] = b[1] = 0
        return grid_problem(a, b, spacing=(3, 0.7))
    if kind == "uneven":
        axes = np.cumsum(rng.random(7) + 0.1), -np.cumsum(rng.random(4) + 0.1)
        return grid_problem(*rng.random((2, 7, 4)), axes=axes)
    return grid_problem([[1, 0, 0]], [[0, 0, 1]]) if kind == "row" else grid_problem([[2]], [[3]])


def make_points():
    rng = np.random.default_rng(6)
    a, b = rng.random(9), rng.random(7)
    return point_problem(rng.normal(size=(9, 2)), rng.normal(size=(7, 2)) + 1, a, b)


def cost_matrix(problem):
    return cdist(problem.source_points, problem.target_points, "sqeuclidean")


def optimum(problem):
    return float(ot.emd2(problem.source.ravel(), problem.target.ravel(), cost_matrix(problem)))


KINDS = ["counts", "holes", "uneven", "row", "one bin"]
# Each solver, the package it needs, and the error and feaserr that its stopping rule allows.
SOLVERS = {
    "exact": (HotSolver("exact"), "numba", 1e-9, 1e-12),
    "hot": (HotSolver("hot", tol=1e-8), "numba", 1e-5, 1e-7),
    "hot_multiscale": (HotSolver("hot", tol=1e-8, multiscale=True), "numba", 1e-5, 1e-7),
    "admm": (HotSolver("admm", tol=1e-8), "numba", 1e-5, 1e-7),
    "pot_emd": (PotEmd(), "ot", 1e-12, 1e-12),
    "network_simplex": (NetworkSimplex(), "pylmcf", 1e-12, 1e-12),
    "gurobi": (Gurobi(tol=1e-8), "gurobipy", 1e-6, 1e-7),
    "highs": (Highs(tol=1e-8), "highspy", 1e-6, 1e-7),
    "conv_sinkhorn": (ConvolutionalSinkhorn(1e-3), "torch", 1e-2, 1e-6),
    "sinkhorn": (Sinkhorn(1e-3), "torch", 1e-2, 1e-6),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", SOLVERS)
def test_every_solver_reaches_the_optimum(name, kind):
    solver, package, error, feaserr = SOLVERS[name]
    pytest.importorskip(package)
    problem = make_grid(kind)
    exact = optimum(problem)
    numbers = measure(solver, problem, reference=exact).numbers
    assert isinstance(solver, Solver)
    assert numbers["status"] in ("optimal", "converged")
    assert numbers["value"] == pytest.approx(exact, rel=error, abs=1e-9)
    assert numbers["gap"] == pytest.approx(abs(numbers["primal_objective"] - exact) / (exact + 1))
    assert numbers["gap"] <= error
    assert numbers["feaserr"] <= feaserr
    assert set(json.loads(json.dumps(numbers, allow_nan=False))) == {*NUMBERS, "details"}


@pytest.mark.parametrize("name", ["exact", "hot", "pot_emd"])
def test_point_clouds_come_back_with_their_plan(name):
    problem = make_points()
    measured = measure(SOLVERS[name][0], problem)
    arrays = measured.arrays
    cost = cost_matrix(problem)[arrays["plan_rows"], arrays["plan_columns"]] @ arrays["plan_mass"]
    assert cost == pytest.approx(optimum(problem), rel=1e-4)
    assert measured.numbers["gap"] is None
    assert measured.with_reference(optimum(problem)).numbers["gap"] < 1e-5


@pytest.mark.parametrize("name", ["gurobi", "highs", "pot_emd"])
def test_plans_on_a_grid_are_feasible_and_nearly_optimal(name):
    solver, package, *_ = SOLVERS[name]
    pytest.importorskip(package)
    problem = make_grid("holes")
    plan = solver.solve(problem)().make_plan().toarray()
    np.testing.assert_allclose(plan.sum(1), problem.source.ravel(), atol=1e-12)
    np.testing.assert_allclose(plan.sum(0), problem.target.ravel(), atol=1e-12)
    assert np.vdot(plan, cost_matrix(problem)) == pytest.approx(optimum(problem), rel=1e-6)


def other_problem(kind, **asked):
    rng = np.random.default_rng(7)
    if kind == "two grids":
        return grid_problem(rng.random((3, 4)), rng.random((2, 5)), target_axes=([0, 2.5], range(5)), **asked)
    if kind == "clouds":
        return point_problem(*rng.normal(size=(2, 9, 5)), **asked)
    shape = {"line": (9,), "plane": (4, 5), "volume": (3, 4, 2)}[kind]
    a, b = rng.random((2, *shape)) * (rng.random((2, *shape)) < 0.7)
    return grid_problem(a, b, spacing=rng.uniform(0.5, 2, len(shape)), ndim=len(shape), **asked)


def other_optimum(problem):
    cost = cdist(problem.source_points, problem.target_points, problem.geometry.metric)
    a, b = problem.source.ravel(), problem.target.ravel()
    sums = np.vstack([np.kron(np.eye(a.size), np.ones(b.size)), np.kron(np.ones(a.size), np.eye(b.size))])
    return linprog(cost.ravel(), sums, np.concatenate([a, b]), np.ones((1, cost.size)), problem.mass or 1).fun


@pytest.mark.parametrize("name", [*SOLVERS, "scipy_1d"])
def test_a_solver_gets_another_problem_right_or_refuses_it(name):
    solver, package, error, _ = SOLVERS.get(name, (Scipy1d(), "scipy", 1e-12, None))
    pytest.importorskip(package)
    problems = {
        "W1 on a line": other_problem("line", metric="euclidean"),
        "cityblock": other_problem("plane", metric="cityblock"),
        "cityblock volume": other_problem("volume", metric="cityblock"),
        "euclidean": other_problem("two grids", metric="euclidean"),
        "clouds": other_problem("clouds", metric="cityblock"),
        "mass": other_problem("plane", mass=2.5),
    }
    taken = {
        **dict.fromkeys(("exact", "pot_emd"), problems),
        "sinkhorn": problems.keys() - {"mass"},
        "network_simplex": ("cityblock", "cityblock volume"),
        "scipy_1d": ("W1 on a line",),
    }.get(name, ())
    for kind, problem in problems.items():
        if name == "sinkhorn":
            solver, error = Sinkhorn(1e-2, tol=1e-4), 2e-2
        numbers = measure(solver, problem).numbers
        if kind in taken:
            assert numbers["value"] == pytest.approx(other_optimum(problem), rel=max(error, 1e-8)), kind
        else:
            assert numbers["status"] == "skipped" and problem.describe() in numbers["reason"]


def test_highs_finds_the_barycenter_of_two_points():
    pytest.importorskip("highspy")
    from hot.baselines.barycenters import highs_optimum

    images = np.zeros((2, 3, 5))
    images[0, 0, 0] = images[1, 2, 4] = 1
    assert highs_optimum(images) == (pytest.approx(5, rel=1e-5), "converged")


def test_reference_is_the_exact_optimum():
    problem = make_grid("holes")
    assert reference_value(problem) == pytest.approx(optimum(problem), rel=1e-9)
    assert measure(HotSolver("exact"), problem, reference="self").numbers["value_error"] == 0
    assert measure(HotSolver("hot"), problem, reference="self").numbers["gap"] is None


@pytest.mark.parametrize("kind", KINDS)
def test_median_cost_without_the_matrix(kind):
    problem = make_grid(kind)
    assert median_cost(problem) == pytest.approx(np.median(cost_matrix(problem)), rel=1e-12)


@pytest.mark.parametrize("kind", ["counts", "holes", "uneven"])
def test_the_three_sinkhorns_share_one_limit(kind):
    pytest.importorskip("torch")
    solvers = [Sinkhorn(1e-2, 1e-10), *(ConvolutionalSinkhorn(1e-2, 1e-10, tuned=t) for t in (False, True))]
    dense, plain, tuned = (measure(solver, make_grid(kind)).numbers for solver in solvers)
    assert plain["value"] == pytest.approx(dense["value"], rel=1e-7)
    assert tuned["value"] == pytest.approx(dense["value"], rel=1e-7)
    assert tuned["iterations"] < plain["iterations"]


@pytest.mark.parametrize("weight", [1e-3, 0.1, 3.0, 1e3])
def test_tiled_convolution_equals_the_dense_sum(weight):
    torch = pytest.importorskip("torch")
    from scipy.special import logsumexp

    from hot.baselines.convolution import Convolution

    rng = np.random.default_rng(1)
    problem = grid_problem(*np.ones((2, 23, 17)), axes=(np.cumsum(rng.random(23) + 0.2), -np.arange(17.0)))
    convolve = Convolution(problem.rows, problem.columns, weight, torch.device("cpu"))
    logs = np.where(rng.random((23, 17)) < 0.4, -np.inf, 500 * rng.normal(size=(23, 17)))
    logs[:9], logs[:, 3] = -np.inf, -np.inf
    # The first call centres, the next two reuse its exponentials, and the last has drifted too far for that.
    for drift in (0, 1, 39, 300):
        moved = logs + drift * rng.choice([-1, 1], logs.shape)
        expected = logsumexp(moved.ravel()[:, None] - cost_matrix(problem) / weight, axis=0)
        np.testing.assert_allclose(convolve(torch.tensor(moved)).numpy().ravel(), expected, 1e-12, 1e-9)


@pytest.mark.parametrize(
    ("solver", "status"),
    [
        (PotEmd(max_iter=3), "max_iter"),
        (HotSolver(max_iter=3), "max_iter"),
        (Sinkhorn(max_iter=3), "max_iter"),
        (ConvolutionalSinkhorn(max_iter=3), "max_iter"),
        (Sinkhorn(time_limit=1e-9), "time_limit"),
        (ConvolutionalSinkhorn(time_limit=1e-9), "time_limit"),
        (Highs(time_limit=1e-9), "time_limit"),
        (Gurobi(time_limit=1e-9), "time_limit"),
    ],
    ids=repr,
)
def test_a_solve_cut_short_says_so(solver, status):
    numbers = measure(solver, make_grid("counts")).numbers
    if numbers["status"] == "skipped":
        pytest.skip(numbers["reason"])
    assert numbers["status"] == status
    assert numbers["seconds"] > 0
    if isinstance(solver, PotEmd | Highs | Gurobi | ConvolutionalSinkhorn):
        assert numbers["value"] is None and numbers["reason"]


def test_highs_has_no_value_before_its_first_iteration(monkeypatch):
    highspy = pytest.importorskip("highspy")

    class Stopped(highspy.Highs):
        def run(self):
            self.setOptionValue("ipm_iteration_limit", 0)
            return super().run()

        def getModelStatus(self):
            return highspy.HighsModelStatus.kTimeLimit

        def getSolution(self):
            return SimpleNamespace(value_valid=True, col_value=np.zeros(self.getNumCol()))

    monkeypatch.setattr(highspy, "Highs", Stopped)
    monkeypatch.setattr(Highs, "warm_up", lambda *_: None)
    numbers = measure(Highs(), make_grid("counts"), reference=1.0).numbers
    assert (numbers["status"], numbers["value"], numbers["gap"]) == ("time_limit", None, None)


@pytest.mark.parametrize("mass", [None, 10.0])
def test_the_capped_simplex_has_a_value_only_with_a_whole_plan(mass):
    problem = grid_problem(*np.random.default_rng(0).random((2, 8, 8)), mass=mass)
    best = measure(PotEmd(), problem).numbers["value"]
    rows = [measure(PotEmd(cap), problem).numbers for cap in range(1, 900, 40)]
    assert (rows[0]["status"], rows[0]["value"], rows[-1]["status"]) == ("max_iter", None, "optimal")
    assert all(row["value"] is None or row["value"] >= best - 1e-9 for row in rows)


@pytest.mark.parametrize("step", ["warm_up", "solve"])
@pytest.mark.parametrize(
    "words",
    [
        "CUDA out of memory. Tried to allocate 2.00 GiB.",
        "CUDA error: out of memory\nCUDA kernel errors might be reported later",
        "CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling `cublasCreate(handle)`",
        "RESOURCE_EXHAUSTED: Failed to allocate request for 2.00GiB",
    ],
)
def test_a_full_gpu_is_the_memory_limit(words, step, monkeypatch):
    def fail(*_):
        raise RuntimeError(words)

    monkeypatch.setattr(Sinkhorn, "warm_up", lambda *_: None)
    monkeypatch.setattr(Sinkhorn, step, fail)
    numbers = measure(Sinkhorn(), make_grid("counts")).numbers
    assert (numbers["status"], numbers["value"]) == ("memory_limit", None)
    assert numbers["reason"] == words.splitlines()[0]


@pytest.mark.parametrize(
    "solver",
    [PotEmd(), Sinkhorn(), NetworkSimplex(), Highs(), HotSolver(backend="torch", device="cpu")],
    ids=repr,
)
def test_a_hopeless_job_is_refused_before_it_starts(solver):
    numbers = measure(solver, grid_problem(*np.ones((2, 512, 512))), memory_limit_gb=2).numbers
    if numbers["status"] == "skipped":
        pytest.skip(numbers["reason"])
    assert numbers["status"] == "memory_limit"
    assert "the limit is 2 GB" in numbers["reason"]
    assert numbers["value"] is None and numbers["seconds"] is None


def test_gurobi_past_the_wheel_licence_is_a_skip():
    pytest.importorskip("gurobipy")
    numbers = measure(Gurobi(), grid_problem(*np.ones((2, 11, 11)))).numbers
    if numbers["status"] == "converged":
        pytest.skip("this machine has a full Gurobi licence")
    assert numbers["status"] == "skipped" and "licence" in numbers["reason"]


def test_skips_name_their_cause(monkeypatch):
    monkeypatch.setitem(sys.modules, "pylmcf", None)
    monkeypatch.setitem(sys.modules, "ott.neural.methods.neuraldual", None)
    for solver, problem, cause in [
        (NetworkSimplex(), make_grid("row"), "pylmcf"),
        (W2NeuralDual(), make_points(), "ott-jax"),
        (W2NeuralDual(), make_grid("row"), "point clouds"),
        (ConvolutionalSinkhorn(), make_points(), "grid"),
    ]:
        numbers = measure(solver, problem).numbers
        assert numbers["status"] == "skipped" and cause in numbers["reason"]


def test_cuda_without_a_gpu_is_a_skip(monkeypatch):
    torch = pytest.importorskip("torch")
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    assert measure(HotSolver(device="cuda"), make_grid("row")).numbers["reason"] == "no GPU"


@pytest.mark.parametrize(
    ("kind", "setting", "value"),
    [
        (Sinkhorn, "regularisation", 0),
        (ConvolutionalSinkhorn, "max_iter", 1.5),
        (Highs, "tol", float("nan")),
        (W2NeuralDual, "potential", "cnn"),
        (HotSolver, "method", "simplex"),
    ],
)
def test_bad_settings_are_named(kind, setting, value):
    with pytest.raises(InputError, match=setting):
        kind(**{setting: value})


def test_neural_dual_gives_the_whole_distance_and_the_whole_map():
    pytest.importorskip("ott.neural.methods.neuraldual")
    # OTT imports absl, whose handler would close pytest's captured stream when Hydra next resets logging.
    sys.modules["absl.logging"].get_absl_handler().python_handler.setStream(sys.__stderr__)
    shift = np.array([3.0, -1.0])

    def sample(rng, count):
        return rng.normal(size=(count, 2)), rng.normal(size=(count, 2)) + shift

    points = np.random.default_rng(0).normal(size=(128, 2))
    problem = point_problem(points, points + shift)
    solver = W2NeuralDual("mlp", steps=500, batch_size=128, learning_rate=3e-3, width=16, depth=1)
    measured = measure(solver.with_sampler(sample), problem)
    # OTT's own read-out would give 5, and half the shift.
    assert measured.numbers["value"] == pytest.approx(optimum(problem), rel=0.05)
    np.testing.assert_allclose((measured.arrays["mapped_points"] - points).mean(0), shift, atol=0.2)
    assert measured.numbers["details"]["steps"] == 500
