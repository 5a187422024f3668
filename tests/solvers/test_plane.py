"""The exact solver on 2D grids: two grids, hard inputs, tiles and threads, and stopping early."""

import numpy as np
import ot
import pytest
from full_lp import assert_proved, bin_points
from grids import AXES, MASSES, random_axes, random_masses
from scipy import ndimage

import hot
from hot.problem import grid_problem
from hot.solution import recovery
from hot.solution.layers import Layers
from hot.solution.matching import match_in_order
from hot.solution.recovery import plan_through, stage_cost
from hot.solution.units import integer_masses
from hot.solvers.flow.plane import poisson, small, tiles
from hot.solvers.flow.plane import solver as plane
from hot.solvers.settings import Settings
from hot.solvers.table import best_result


def solved(a, b, axes=None, target_axes=None, **options):
    """By this solver alone, with no second try."""
    problem, settings = grid_problem(a, b, axes=axes, target_axes=target_axes), Settings(**options)
    return best_result(problem, plane.solve(problem, settings), settings)


@pytest.fixture
def tiny_tiles(monkeypatch):
    """Send grids that POT can check down the route of large ones."""
    monkeypatch.setattr(small, "SMALL_BINS", 30)
    monkeypatch.setattr(tiles, "SMALLEST_SIDE", 4)
    monkeypatch.setattr(tiles, "NODES_PER_TILE", 4)
    monkeypatch.setattr(tiles, "BINS_PER_BAND", 16)
    monkeypatch.setattr(recovery, "BINS_PER_CALL", 30)


def two_grids(seed, masses):
    rng = np.random.default_rng(seed)
    shapes = rng.choice([1, 2, 5, 9, 14, 23], (2, 2))
    sides = [random_masses(rng, tuple(shape), masses)[side] for side, shape in enumerate(shapes)]
    axes = [
        [rng.normal(0, 5) + rng.choice([-1, 1]) * axis for axis in random_axes(rng, shape, rng.choice(AXES))]
        for shape in shapes
    ]
    return *sides, *axes


def check_against_pot(result, a, b, axes, target_axes):
    cost = np.square(bin_points(axes)[:, None] - bin_points(target_axes)).sum(axis=2)
    optimum = ot.emd2(a.ravel() / a.sum(), b.ravel() / b.sum(), cost)
    assert_proved(result, cost, a, b)
    assert result.lower_bound * (1 - 1e-9) <= optimum <= result.upper_bound * (1 + 1e-9)


@pytest.mark.parametrize("masses", MASSES)
def test_two_grids_of_any_shapes_extents_and_directions(masses):
    for seed in range(25):
        inputs = two_grids(seed, masses)
        result = solved(*inputs)
        assert result.status == "optimal", seed
        check_against_pot(result, *inputs)


@pytest.mark.parametrize("masses", MASSES)
@pytest.mark.parametrize("options", [{}, {"rtol": 0.3}, {"rtol": 1e-2}, {"max_iter": 9}], ids=str)
def test_tiles_and_early_stops_against_pot(tiny_tiles, masses, options):
    for seed in range(100, 110):
        inputs = two_grids(seed, masses)
        result = solved(*inputs, threads=1 + seed % 3, **options)
        check_against_pot(result, *inputs)
        if "max_iter" in options:
            assert result.iterations <= 9
        else:
            assert result.upper_bound - result.lower_bound <= options.get("rtol", 1e-9) * result.lower_bound


@pytest.mark.parametrize("masses", MASSES)
@pytest.mark.parametrize("options", [{}, {"rtol": 0.05}], ids=str)
def test_newtons_start_against_pot(tiny_tiles, monkeypatch, masses, options):
    monkeypatch.setattr(plane, "HARD_ROUNDS", 0)
    for seed in range(200, 210):
        inputs = two_grids(seed, masses)
        result = solved(*inputs, **options)
        check_against_pot(result, *inputs)
        assert result.upper_bound - result.lower_bound <= options.get("rtol", 1e-9) * result.lower_bound


@pytest.mark.parametrize("filled", [1, 0.3])
def test_newtons_start_saves_most_rounds_on_rough_masses(monkeypatch, filled):
    rng = np.random.default_rng(1)
    a, b = np.exp(4 * rng.normal(size=(2, 128, 128))) * (rng.random((2, 128, 128)) < filled)
    started = solved(a, b)
    monkeypatch.setattr(plane, "HARD_ROUNDS", np.inf)
    plain = solved(a, b)
    rounds = [result.iterations - result.history[-2]["iteration"] for result in (started, plain)]
    assert started.value == pytest.approx(plain.value, rel=1e-12) and 2 * rounds[0] < rounds[1]


def hard_input(kind):
    rng = np.random.default_rng(0)
    shape = {"thin": (3, 4000), "line": (9000, 1)}.get(kind, (110, 130))
    noise, axes = rng.normal(size=(2, *shape)), [np.arange(size, dtype=float) for size in shape]
    smooth = ndimage.gaussian_filter(noise, (0, 4, 4))
    masses = np.exp({"heavy tails": 5 * noise, "peaks": 40 * smooth}.get(kind, 8 * smooth))
    if kind == "empty regions":
        masses *= smooth > 0.02
    axes[0] = {
        "unequal": axes[0] * 2**0.25,
        "very unequal": axes[0] * 100,
        "float32": (axes[0] / 7).astype(np.float32),
        "offset": 4.5e6 + 0.3 * axes[0],
        "geometric": np.geomspace(1, 1000, shape[0]),
    }.get(kind, axes[0])
    return *masses, axes


HARD = ("heavy tails", "peaks", "empty regions", "thin", "line")
UNEVEN = ("unequal", "very unequal", "float32", "offset", "geometric")


@pytest.mark.parametrize("kind", HARD + UNEVEN)
def test_hard_inputs_give_one_proved_plan_on_any_number_of_threads(kind, monkeypatch):
    monkeypatch.setattr(tiles, "BINS_PER_BAND", 1000)
    a, b, axes = hard_input(kind)
    alone, together = (solved(a, b, axes, threads=threads) for threads in (1, 3))
    assert alone.status == "optimal"
    assert (alone.value, alone.iterations) == (together.value, together.iterations)
    assert (alone.sparse_plan != together.sparse_plan).nnz == 0
    plan, points = alone.sparse_plan.tocoo(), bin_points(axes)
    np.testing.assert_allclose(plan.sum(axis=1), a.ravel() / a.sum(), rtol=0, atol=1e-12)
    np.testing.assert_allclose(plan.sum(axis=0), b.ravel() / b.sum(), rtol=0, atol=1e-12)
    cost = plan.data @ np.square(points[plan.row] - points[plan.col]).sum(axis=1)
    assert cost == pytest.approx(alone.lower_bound, rel=1e-9)


def test_rtol_stops_on_a_coarse_level_or_part_way_through_the_finest():
    a, b, _ = hard_input("smooth")
    a, b = a * np.linspace(0.1, 1, 130), b * np.linspace(1, 0.1, 130)
    exact, close, rough = (hot.solve_grid(a, b, rtol=rtol) for rtol in (None, 2e-4, 2e-2))
    assert rough.iterations < close.iterations < exact.iterations
    assert [result.history[-1]["rows"] for result in (rough, close)] == [55, 110]
    for result, rtol in ((close, 2e-4), (rough, 2e-2)):
        assert (result.status, result.ran_on["route"]) == ("converged", "plane")
        assert result.lower_bound <= exact.value <= result.upper_bound <= (1 + rtol) * result.lower_bound


def test_a_stack_is_solved_like_its_pairs():
    rng = np.random.default_rng(0)
    axes, target_axes = (-np.arange(12.0), np.arange(9.0)), (np.arange(7.0), -0.7 * np.arange(11.0))
    pairs = [(random_masses(rng, (12, 9), kind)[0], random_masses(rng, (7, 11), kind)[1]) for kind in MASSES]
    problems = [grid_problem(a, b, axes=axes, target_axes=target_axes) for a, b in pairs]
    sources, targets = (np.stack([integer_masses(problem)[side] for problem in problems]) for side in (0, 1))
    geometry = problems[0].geometry
    assert small.takes_stack(geometry)
    middles, potentials = small.solve_stack(sources, targets, geometry)
    for k, (a, b) in enumerate(pairs):
        value = solved(a, b, axes, target_axes).value
        assert Layers(sources[k], middles[k], targets[k]).cost(geometry) == pytest.approx(value, rel=1e-12)
        f = np.where(a > 0, potentials[k], -np.inf)
        bound = np.average(f[a > 0], weights=a[a > 0]) + np.average(geometry.transform(f, 1), weights=b)
        assert bound == pytest.approx(value, rel=1e-9)


def test_the_poisson_solve_approaches_the_dense_one():
    rng, (rows, columns) = np.random.default_rng(0), (13, 10)
    grids, cells = poisson.blank_grids(rows, columns), np.arange(rows * columns).reshape(rows, columns)
    fields = grids[:, : (rows + 2) * (columns + 1)].reshape(-1, rows + 2, columns + 1)[:, 1:-1, :-1]
    matrix = np.zeros((cells.size, cells.size))
    for field, near, far in (
        (poisson.DOWN, np.s_[:-1], np.s_[1:]),
        (poisson.ACROSS, np.s_[:, :-1], np.s_[:, 1:]),
    ):
        fields[field][near] = matrix[cells[near], cells[far]] = rng.uniform(0.2, 5, cells[near].shape)
    matrix = np.diag((matrix + matrix.T).sum(axis=1)) - matrix - matrix.T
    expected = rng.normal(size=cells.size)
    fields[poisson.RIGHT_SIDE] = (matrix @ expected).reshape(cells.shape)
    poisson.solve_poisson(grids, rows, columns, 12)
    assert np.ptp(fields[poisson.SOLUTION].ravel() - expected) < 1e-4


@pytest.mark.parametrize("outer, middle", [([2, 0, 1], [1, 5]), ([2, 0, 7], [1, 2]), ([0, 0, 0], [1, 2])])
def test_slabs_with_different_totals_stop_at_the_smaller(outer, middle):
    outer, middle = np.array([outer, outer]), np.array([middle, middle])
    lines, _, masses = np.concatenate(list(map(match_in_order, outer, middle)), axis=1)
    assert masses.sum() == min(outer.sum(), middle.sum()) and (lines < 3).all()
    cost = stage_cost(outer, middle, np.arange(3.0), np.zeros(2))
    assert cost == masses @ lines**2
    assert plan_through(middle + 1, middle, outer).sum() * (middle + 1).sum() == pytest.approx(masses.sum())
