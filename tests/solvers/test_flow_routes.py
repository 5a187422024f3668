"""The flow routes for volumes, the cityblock metric and unequal masses, each run alone."""

import os
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from full_lp import assert_proved, bin_points, highs_optimum
from scipy.ndimage import gaussian_filter
from scipy.spatial.distance import cdist

import hot
from hot.problem import grid_problem
from hot.solvers import table
from hot.solvers.flow import bands, cityblock, squared
from hot.solvers.flow.bipartite import Bipartite
from hot.solvers.flow.engine import phases as engine_phases
from hot.solvers.flow.engine import stages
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


@pytest.fixture(params=[0, 3], ids=["phases", "rounds, then phases"])
def phases(request, monkeypatch):
    """Send problems that HiGHS can check down the route of hard ones, and collect its maximum flows."""
    calls, send_excess = [], engine_phases.send_excess
    monkeypatch.setattr(stages, "PHASES_FROM", 0)
    monkeypatch.setattr(Bipartite, "rounds_before_phases", request.param)
    monkeypatch.setattr(engine_phases, "send_excess", lambda *given: calls.append(1) or send_excess(*given))
    return calls


@pytest.mark.parametrize("rule", RULES)
def test_phases_match_highs(phases, rule):
    for seed in range(20, 32):
        problem, cost, a, b, options = random_case(seed, "sqeuclidean", rule, bins=120)
        result = run(squared, problem)
        assert result.status == "optimal"
        assert result.value == pytest.approx(highs_optimum(cost, a, b, **options), rel=1e-7, abs=1e-7)
        assert_proved(result, cost, a, b, **options)
    assert phases


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("stop", [{"rtol": 0.2}, {"rtol": 1e-3}, {"max_iter": 25}], ids=str)
def test_phases_that_stop_early_keep_the_bounds(phases, rule, stop):
    for seed in range(40, 44):
        problem, cost, a, b, options = random_case(seed, "sqeuclidean", rule, bins=400)
        result, optimum = run(squared, problem, **stop), run(simplex, problem).value
        assert_proved(result, cost, a, b, **options)
        assert result.lower_bound * (1 - 1e-9) <= optimum <= result.upper_bound * (1 + 1e-9) + 1e-12
        assert result.converged if "rtol" in stop else result.iterations <= 25


def peaked(shape, blur):
    noise = [gaussian_filter(side, blur) for side in np.random.default_rng(0).normal(size=(2, *shape))]
    return [masses / masses.sum() for masses in (np.exp(3 * side / side.std()) for side in noise)]


@pytest.mark.parametrize(
    "shape, options", [((64, 64), {"mass": 0.9}), ((64, 64), {"period": 64}), ((16, 16, 16), {})], ids=str
)
def test_peaked_masses_take_few_phases_on_any_number_of_threads(shape, options, monkeypatch):
    monkeypatch.setattr(bands, "BINS_PER_THREAD", 100)
    a, b = peaked(shape, 1)
    one, three = (hot.solve_grid(a, b, ndim=len(shape), threads=count, **options) for count in (1, 3))
    assert one.status == "optimal" and one.ran_on["route"] == "band"
    assert (one.sparse_plan != three.sparse_plan).nnz == 0 and one.iterations == three.iterations
    monkeypatch.setattr(stages, "PHASES_FROM", np.inf)
    in_rounds = hot.solve_grid(a, b, ndim=len(shape), **options)
    assert one.value == pytest.approx(in_rounds.value, rel=1e-10)
    assert one.iterations < 0.75 * in_rounds.iterations


def test_rtol_lifts_the_coarser_plan():
    a, b = np.zeros((2, 80, 80))
    a[:41, :40], b[39:, 40:] = peaked((41, 40), 4)
    exact, rough = (hot.solve_grid(a, b, mass=0.9, rtol=rtol) for rtol in (None, 0.02))
    assert rough.status == "converged" and rough.history[-1]["nodes"] < exact.history[-1]["nodes"] / 3
    assert rough.lower_bound <= exact.value <= rough.upper_bound
    assert_sums_fit(rough, a, b, mass=0.9)


def bumps(seed, shape):
    """Two smooth histograms with totals of 1, the first with a hole."""
    rng = np.random.default_rng(seed)
    a, b = (np.exp(z / z.std()) for z in (gaussian_filter(rng.normal(size=shape), 3) for _ in range(2)))
    a[a < np.quantile(a, 0.2)] = 0
    return a / a.sum(), b / b.sum()


def assert_sums_fit(result, a, b, mass=None, penalty=None):
    """The plan is sparse and feasible, at sizes that allow no cost matrix."""
    plan = result.sparse_plan
    assert plan.nnz <= 4 * (a.size + b.size) and plan.data.min() > 0
    rests = np.concatenate([a.ravel() - plan.sum(axis=1), b.ravel() - plan.sum(axis=0)])
    assert rests.min() >= -1e-14
    if penalty is None:
        assert plan.sum() == pytest.approx(mass or 1.0, rel=1e-12)


LARGER = [
    ((14, 15, 13), {}),
    ((14, 15, 13), {"spacing": (0.7, 1.3, 1.0)}),
    ((14, 15, 13), {"mass": 0.8}),
    ((14, 15, 13), {"metric": "cityblock"}),
    ((50, 57), {"mass": 0.9}),
    ((50, 57), {"penalty": 10.3}),
    ((50, 57), {"metric": "cityblock", "spacing": (1.0, np.pi)}),
    ((50, 57), {"metric": "cityblock", "mass": 0.9}),
    ((50, 57), {"metric": "cityblock", "penalty": 4}),
]


@pytest.mark.parametrize("shape, options", LARGER, ids=str)
def test_solve_grid_takes_the_route_and_stopping_early_keeps_the_bounds(shape, options):
    a, b = bumps(1, shape)
    rule = {name: options[name] for name in ("mass", "penalty") if name in options}
    solve = partial(hot.solve_grid, a, b, ndim=a.ndim, **options)
    exact, loose, capped = solve(), solve(rtol=0.1), solve(max_iter=5, strict=False)
    assert exact.status == "optimal"
    for result in exact, loose, capped:
        assert result.ran_on["route"] == options.get("metric", "band")
    assert exact.value == pytest.approx(run(simplex, exact.problem).value, rel=2e-9)
    assert loose.converged and loose.upper_bound <= 1.1 * loose.lower_bound
    assert loose.iterations <= exact.iterations
    assert (capped.status, capped.iterations) == ("max_iter", 5)
    for result in exact, loose, capped:
        assert result.lower_bound * (1 - 1e-12) <= exact.value <= result.upper_bound * (1 + 1e-12)
        assert_sums_fit(result, a, b, **rule)


def test_rtol_saves_the_stages_of_precision():
    problem = grid_problem(*bumps(2, (14, 15, 13)), (0.7, 1.3, 1.0))
    assert len(run(squared, problem, rtol=0.05).history) < len(run(squared, problem).history)


def test_a_shifted_volume_costs_its_shift():
    a = np.pad(bumps(3, (12, 12, 12))[0], ((0, 3), (0, 1), (0, 2)))
    b = np.roll(a, (3, 1, 2), axis=(0, 1, 2))
    for metric, cost in ("sqeuclidean", 14), ("cityblock", 6):
        result = run(ROUTES[metric], grid_problem(a, b, ndim=3, metric=metric))
        assert result.status == "optimal" and result.value == pytest.approx(cost, rel=1e-12)


@pytest.mark.parametrize("metric", ROUTES)
def test_mass_that_both_sides_have_stays(metric):
    a, b = bumps(4, (30, 30))
    result = run(ROUTES[metric], grid_problem(a, b, metric=metric, mass=0.99 * np.minimum(a, b).sum()))
    assert (result.status, result.value, result.iterations) == ("optimal", 0, 0)
    assert result.sparse_plan.diagonal().sum() == pytest.approx(result.problem.mass, rel=1e-12)


def test_a_line_against_a_plane_ties_every_pair():
    a, b = np.zeros((2, 150, 16, 16))
    a[:, 0, 0], b[0] = np.arange(1, 151), 1 + np.random.default_rng(0).random((16, 16))
    squares = np.square(np.indices(a.shape)).sum(axis=0)
    result = run(squared, grid_problem(a, b, ndim=3))
    assert result.status == "optimal"
    assert result.value == pytest.approx((squares * (a / a.sum() + b / b.sum())).sum(), rel=1e-12)


def test_flat_shapes_far_apart_take_few_rounds():
    y, x = np.mgrid[-1:1:96j, -1:1:96j]
    radius = np.hypot(x, y)
    flower, ring = radius < 0.62 + 0.28 * np.cos(5 * np.arctan2(x, -y)), abs(radius - 0.7) < 0.15
    problem = grid_problem(np.hstack([flower, 0 * ring]), np.hstack([0 * ring, ring]), mass=flower.sum() / 2)
    result = run(squared, problem, max_iter=1500)
    assert result.status == "optimal"
    assert result.value == pytest.approx(run(simplex, problem).value, rel=2e-9)


def test_routes_decline_what_the_simplex_does_better():
    a, b = bumps(5, (16, 16, 16))
    few = np.zeros((2, 40, 40, 40))
    few[0, ::13, ::13, ::13] = few[1, 1::13, 2::13, ::13] = 1
    for metric, route in ROUTES.items():
        problem = partial(grid_problem, ndim=3, metric=metric)
        assert route.takes(problem(a, b))
        assert not route.takes(problem(*few))
        assert not route.takes(problem(a, b, (1e-9, 1, 1e9)))
        assert not route.takes(problem(a, b, penalty=0))
        assert not route.takes(problem(a, 0 * b, penalty=1))
    assert not squared.takes(grid_problem(a, b, None, [np.geomspace(1, 1e4, 16)] * 3))
    assert not squared.takes(grid_problem(a.ravel(), b.ravel(), penalty=9))


@pytest.mark.parametrize("metric", ROUTES)
def test_what_cannot_fit_is_refused(metric, monkeypatch):
    monkeypatch.setattr("hot.runtime.memory.available_memory", lambda: 5e7)
    a, b = np.random.default_rng(0).random((2, 50, 50, 50))
    with pytest.raises(hot.ProblemTooLarge, match="50×50×50 grid needs about"):
        hot.solve_grid(a, b, ndim=3, metric=metric)


@pytest.mark.parametrize("metric", ROUTES)
def test_progress_is_shown(metric, capsys):
    hot.solve_grid(*bumps(6, (12, 12, 12)), ndim=3, metric=metric, progress=True)
    assert "exact 12×12×12" in capsys.readouterr().err


def lemon_cityblock(a, b):
    """The least total cost between whole masses with equal totals, by LEMON on the graph of neighbours."""
    pylmcf = pytest.importorskip("pylmcf")
    nodes = np.arange(a.size, dtype=np.int32).reshape(a.shape)
    low, high = (np.concatenate([np.delete(nodes, end, k).ravel() for k in range(a.ndim)]) for end in (-1, 0))
    tails, heads = np.r_[low, high], np.r_[high, low]
    order = np.lexsort((heads, tails))
    graph = pylmcf.Graph(a.size, tails[order], heads[order])
    graph.set_node_supply((a - b).ravel())
    graph.set_edge_costs(np.ones(len(tails), np.int64))
    graph.set_edge_capacities(np.full(len(tails), a.sum()))
    graph.solve()
    return graph.result().sum()


@pytest.mark.parametrize("shape", [(90, 101), (17, 20, 19)], ids=str)
def test_cityblock_matches_lemon(shape):
    rng = np.random.default_rng(7)
    a, b = (rng.multinomial(10**6, masses.ravel()).reshape(shape) for masses in bumps(7, shape))
    result = hot.solve_grid(a, b, ndim=a.ndim, metric="cityblock")
    assert result.ran_on["route"] == "cityblock"
    assert result.value == pytest.approx(lemon_cityblock(a, b) / 10**6, rel=1e-12)


@pytest.mark.parametrize(
    "res, options, value",
    [
        (128, {"metric": "cityblock"}, 10.107586),  # LEMON
        (256, {"metric": "cityblock"}, 20.215069),
        (32, {"mass": 0.9}, 0.442533),  # POT's partial_wasserstein
        (64, {"mass": 0.9}, 1.370299),
    ],
    ids=str,
)
def test_classic_images_have_the_peers_values(dotmark_dir, res, options, value):
    paths = (dotmark_dir / "ClassicImages" / f"data{res}_{number}.csv" for number in (1001, 1002))
    a, b = (np.loadtxt(path, delimiter=",") for path in paths)
    result = hot.solve_grid(a / a.sum(), b / b.sum(), **options)
    assert result.status == "optimal" and result.value == pytest.approx(value, abs=5e-7)
    assert result.ran_on["route"] == options.get("metric", "band")


@pytest.mark.skipif(not os.environ.get("VOLUMES_DIR"), reason="VOLUMES_DIR is not set")
@pytest.mark.parametrize("side, total_cost", [(16, 925876), (32, 25709436), (64, 795932416)])
def test_the_brain_has_gridots_optima(side, total_cost):
    with np.load(Path(os.environ["VOLUMES_DIR"]) / f"brain{side}.npz") as volumes:
        result = hot.solve_grid(volumes["grey"], volumes["white"], ndim=3)
    assert (result.status, result.ran_on["route"]) == ("optimal", "band")
    for bound in result.lower_bound, result.upper_bound:
        assert bound == pytest.approx(total_cost / (100 * side**3), rel=1e-10)
