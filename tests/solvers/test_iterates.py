"""Both back ends against the literal algorithm, iterate by iterate."""

import dataclasses

import numpy as np
import ot
import pytest
import torch
from grids import random_grid
from literal import Literal

import hot
from hot.geometry.spaces import Grid
from hot.problem import grid_problem
from hot.runtime.threads import Team
from hot.solvers.splitting import multiscale, torch_state
from hot.solvers.splitting.model.reduced import Programme, ReducedModel
from hot.solvers.splitting.state import Weights
from hot.solvers.splitting.torch_state import TorchState
from hot.solvers.splitting.windowed import bands, part, potentials
from hot.solvers.splitting.windowed import state as windowed

CASES = {
    "rectangle": ((5, 7), "uniform", "pixels"),
    "uneven": ((9, 6), "uniform", "uneven"),
    "empty bins": ((6, 13), "sparse", "unequal"),
    "far apart": ((14, 5), "apart", "decreasing"),
    "row": ((1, 21), "blobs", "uneven"),
    "column": ((18, 1), "whole", "pixels"),
    "line": ((19,), "sparse", "uneven"),
    "volume": ((3, 4, 2), "uniform", "uneven"),
    "hollow volume": ((5, 3, 4), "sparse", "decreasing"),
}
BARYCENTERS = {
    "lines": ((11,), [0.1, 0.2, 0.3, 0.4]),
    "pictures": ((5, 4), [0.5, 0.2, 0.3]),
    "volumes": ((2, 3, 4), [0.9, 0.1]),
    "alone": ((3, 4), [1.0]),
}
# σ is multiplied by these at these iterations. The first drop makes β negative.
RESTARTS = {7: 3.0, 8: 0.01, 30: 1.0, 61: 100.0, 100: 0.4, 103: 0.01, 140: 30.0}


def model_of(a, b, axes):
    return ReducedModel.of(Programme.of(grid_problem(a, b, axes=axes, ndim=a.ndim)))


def new_state(backend, method, model, sigma, start=None, team=None, **options):
    if backend == "numba":
        return windowed.WindowedState(model, sigma, start, team or Team(1), method)
    return TorchState(model, sigma, start, torch.float64, torch.device("cpu"), **options)


def drive(method, iterations, *states):
    """Step and restart the states together, and pause after each iteration."""
    steps = 0
    for iteration in range(1, iterations):
        for state in states:
            if iteration in RESTARTS:
                state.restart(state.sigma * RESTARTS[iteration])
            elif isinstance(state, Literal):
                state.step()
            else:
                state.step(Weights.of(method, steps))
        steps = 0 if iteration in RESTARTS else steps + 1
        yield iteration


def assert_same(state, other):
    expected = other.norms() if isinstance(other, Literal) else dataclasses.asdict(other.measure())
    assert dataclasses.asdict(state.measure()) == pytest.approx(expected, rel=1e-8, abs=1e-10)
    np.testing.assert_allclose(state.layers()[:, 1:], other.layers()[:, 1:], rtol=0, atol=1e-10)
    # Each input's potentials are known up to a constant.
    assert max(map(np.ptp, state.potentials() - other.potentials())) < 1e-10
    assert state.negative_norm() == pytest.approx(other.negative_norm(), rel=1e-8, abs=1e-10)


@pytest.mark.parametrize("backend", ["numba", "torch"])
@pytest.mark.parametrize("method", ["hot", "admm"])
@pytest.mark.parametrize("case", CASES)
def test_every_iterate_is_the_literal_one(backend, method, case, monkeypatch):
    monkeypatch.setattr(torch_state, "CPU_CHUNK", 200)
    # Some of these preludes end before the first restart, and some do not.
    monkeypatch.setattr(windowed, "BINS_PER_PRELUDE_STEP", 2)
    a, b, axes = random_grid(1, *CASES[case])
    literal, model = Literal(a, b, axes, method), model_of(a, b, axes)
    assert model.first_sigma == pytest.approx(literal.sigma, rel=1e-13)
    state = new_state(backend, method, model, literal.sigma)
    betas = []
    for _ in drive(method, 170, state, literal):
        assert_same(state, literal)
        if backend == "numba":
            betas.append(2 * state.sigma - state._alpha)
    assert backend == "torch" or min(betas) < 0 < max(betas)


@pytest.mark.parametrize("backend", ["numba", "torch"])
@pytest.mark.parametrize("method", ["hot", "admm"])
@pytest.mark.parametrize("case", BARYCENTERS)
def test_every_iterate_of_a_barycenter_is_the_literal_one(backend, method, case):
    shape, weights = BARYCENTERS[case]
    stack = np.array([random_grid(seed, shape, "whole")[0] for seed in range(len(weights))])
    axes = random_grid(0, shape, axes="uneven")[2]
    literal = Literal(stack, None, axes, method, weights)
    model = ReducedModel.of(Programme(axes, np.array([a / a.sum() for a in stack]), None, np.array(weights)))
    assert model.first_sigma == pytest.approx(literal.sigma, rel=1e-13)
    state = new_state(backend, method, model, literal.sigma)
    for _ in drive(method, 70, state, literal):
        assert_same(state, literal)


@pytest.mark.parametrize("backend", ["numba", "torch"])
@pytest.mark.parametrize("method", ["hot", "admm"])
@pytest.mark.parametrize(
    "stopping, check_every, tol", [("relative", 100, 1e-6), ("relative", 13, 1e-5), ("absolute", 20, 1e-2)]
)
def test_whole_solves_restart_and_stop_as_the_literal_one(backend, method, stopping, check_every, tol):
    a, b, axes = random_grid(2, (8, 5), "uniform", "uneven")
    expected = list(Literal(a, b, axes, method).run(tol, check_every, stopping))
    options = {"backend": backend, "stopping": stopping, "check_every": check_every, "tol": tol}
    result = hot.solve_grid(a, b, method, axes=axes, **options)
    course = [(row["iteration"], row["primal_objective"], row["sigma"]) for row in result.history]
    np.testing.assert_allclose(course, expected, rtol=1e-6)
    assert sum(row["restarted"] for row in result.history) >= 2


def mean_width(state):
    return np.mean(np.concatenate([np.diff(part.windows.active).ravel() for part in state._parts]))


@pytest.mark.parametrize("method", ["hot", "admm"])
@pytest.mark.parametrize(
    "shape, masses, axes, warm",
    [
        ((45, 38), "uniform", "pixels", True),
        ((45, 38), "sparse", "uneven", True),
        ((45, 38), "blobs", "unequal", False),
        ((9, 70), "uniform", "uneven", False),
        ((27, 4, 9), "sparse", "pixels", True),
    ],
)
def test_windows_grow_and_shrink_without_changing_an_iterate(method, shape, masses, axes, warm, monkeypatch):
    """Every path of a large solve: threads, many parts, a prelude, and storage that runs out."""
    monkeypatch.setattr(windowed, "THREADED_NODES", 0)
    monkeypatch.setattr(potentials, "THREADED_NODES", 0)
    monkeypatch.setattr(windowed, "BINS_PER_PRELUDE_STEP", 12)
    monkeypatch.setattr(part, "PART_LINES", 80)
    monkeypatch.setattr(bands, "FREE_PER_LINE", 1)
    a, b, coordinates = random_grid(3, shape, masses, axes)
    programme = Programme.of(grid_problem(a, b, axes=coordinates))
    model, coarse = ReducedModel.of(programme), multiscale.coarsen(programme)
    sigma, start, widths = model.first_sigma, None, []
    if warm:
        costs = ot.dist(Grid(tuple(coarse.axes)).points)
        potential = ot.emd(coarse.sources.ravel(), coarse.target.ravel(), costs, log=True)[1]["u"]
        sigma, start = (
            2.0,
            multiscale.warm_start(programme, coarse, potential.reshape(coarse.sources.shape))
            / model.potential_unit,
        )
    with Team(3) as team:
        state, dense = (
            new_state("numba", method, model, sigma, start, team),
            new_state("torch", method, model, sigma, start),
        )
        for iteration in drive(method, 260, state, dense):
            widths.append(mean_width(state))
            if iteration % 23 == 0:
                assert_same(state, dense)
    assert max(widths) > 1.5 * min(widths) and np.diff(widths).min() < 0
    assert not warm or widths[0] < max(shape) / 3


@pytest.mark.parametrize("method", ["hot", "admm"])
@pytest.mark.parametrize("steps", [1, 4, 13, 40])
def test_unchecked_steps_from_zero_keep_an_interior_that_changes_no_iterate(method, steps, monkeypatch):
    monkeypatch.setattr(windowed, "BINS_PER_PRELUDE_STEP", 8)
    model = model_of(*random_grid(7, (41, 34), "uniform", "uneven"))
    state, dense = (new_state(backend, method, model, model.first_sigma) for backend in ("numba", "torch"))
    for step in range(steps):
        state.step(Weights.of(method, step))
        dense.step(Weights.of(method, step))
    assert any(np.diff(part.windows.interior.spans).any() for part in state._parts)
    for iteration in drive(method, 12, state, dense):
        if iteration % 2:
            assert_same(state, dense)


def test_admm_without_restarts_outlasts_the_range_of_its_scale_factor():
    a, b, _ = random_grid(4, (20, 17))
    options = {"restart": False, "max_iter": 2500, "tol": 1e-30, "strict": False}
    ours, dense = (hot.solve_grid(a, b, "admm", backend=name, **options) for name in ("numba", "torch"))
    assert ours.primal_objective == pytest.approx(dense.primal_objective, rel=1e-9)


def test_the_compiled_torch_step_gives_the_same_iterates():
    a, b, axes = random_grid(5, (7, 5), "uniform", "uneven")
    model = model_of(a, b, axes)
    for method in ("hot", "admm"):
        literal = Literal(a, b, axes, method)
        state = new_state("torch", method, model, literal.sigma, fused=True)
        for _ in drive(method, 40, state, literal):
            assert_same(state, literal)


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
def test_steps_and_restarts_stay_on_their_device_and_read_nothing_back(dtype):
    """The meta device holds no values, so a host sync or a stray CPU tensor raises."""
    model = model_of(*random_grid(6, (6, 9, 4)))
    state = TorchState(model, 1.0, None, dtype, torch.device("meta"))
    list(drive("hot", 12, state))
    tensors = [tensor for stage in state._stages for tensor in (stage.u, stage.old, *stage.potentials)]
    assert {(tensor.device.type, tensor.dtype) for tensor in tensors} == {("meta", dtype)}
    with pytest.raises((NotImplementedError, RuntimeError), match="meta"):
        state.measure()
