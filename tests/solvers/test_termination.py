"""Every solve ends: the inputs that strain the routes, the safety net under them, and the stress script."""

import os
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import ot
import pytest
from full_lp import assert_proved, bin_points
from scipy.spatial.distance import cdist

import hot
from hot.errors import RouteFailed
from hot.solvers import line, watchdog
from hot.solvers.flow import cityblock
from hot.solvers.flow.coarse_to_fine import Dummies, Masses
from hot.solvers.flow.engine import rounds
from hot.solvers.flow.engine.network import Flow
from hot.solvers.flow.plans import completed, path_ends

sys.path.append(str(Path(__file__).parents[2] / "scripts"))
import stress  # noqa: E402

pytestmark = [pytest.mark.filterwarnings("error::RuntimeWarning"), pytest.mark.usefixtures("without_dense")]

UNEVEN = np.arange(40.0), np.geomspace(1, 50, 40)


def heavy(seed):
    return np.exp(6 * np.random.default_rng(seed).normal(size=(2, 40, 40)))


def pot_optimum(a, b, cost):
    return ot.emd2(a.ravel() / a.sum(), b.ravel() / b.sum(), cost, numItermax=10**8)


@pytest.mark.parametrize("seed", [58, 77, 93, 140, 194, 231])
def test_heavy_tails_on_an_uneven_axis(seed):
    (a, b), cost = heavy(seed), cdist(bin_points(UNEVEN), bin_points(UNEVEN), "cityblock")
    result = hot.solve_grid(a, b, metric="cityblock", axes=UNEVEN)
    assert (result.status, result.ran_on["route"]) == ("optimal", "cityblock")
    assert result.value == pytest.approx(pot_optimum(a, b, cost), rel=1e-9)
    assert_proved(result, cost, a, b)


@pytest.mark.parametrize("dummies", [Dummies(0.0, ()), Dummies(1e-3, (0,))], ids=str)
def test_no_cycle_of_the_cityblock_network_is_free(dummies):
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    rng = np.random.default_rng(0)
    axes = tuple(np.cumsum(rng.lognormal(0, 3, 12)) for _ in range(2))
    level = cityblock.Neighbours(Masses(rng.integers(-5, 6, (12, 12)), axes), dummies)
    for potential in np.zeros(len(level.supply)), rng.normal(size=len(level.supply)):
        first, heads, costs = level.arcs(potential, 10 * level.unit)[2]
        free = csr_array((costs == 0, heads, first), shape=(len(potential),) * 2)
        free.eliminate_zeros()
        assert connected_components(free, connection="strong")[0] == len(potential)


def test_kernels_end_on_flows_that_are_broken():
    with pytest.raises(RouteFailed, match="circle"):
        path_ends(Flow(*np.array([[0, 1], [1, 0], [5, 5]])), 2)
    with pytest.raises(RouteFailed, match="more mass than came"):
        path_ends(Flow(*np.array([[0, 0, 0], [1, 2, 3], [2**62, 2**62, 2**62]])), 4)
    masses = np.array([4, 3])
    plan = completed(Flow(*np.array([[0], [1], [-(2**62)]])), masses, masses, 8, True)
    assert plan.amounts.tolist() == [4, 3]


def assert_simplex_takes_over(route, cause, a, b, **options):
    with pytest.warns(RuntimeWarning, match=f"the {route} route failed.*{cause}.*simplex route takes over"):
        result = hot.solve_grid(a, b, **options)
    points = bin_points([np.arange(size) for size in a.shape])
    assert result.ran_on["route"] == "simplex"
    assert result.value == pytest.approx(pot_optimum(a, b, cdist(points, points, result.metric)), rel=1e-9)


def test_a_route_that_makes_no_progress_gives_way(monkeypatch):
    monkeypatch.setattr(rounds.Rounds, "step", lambda *_: None)
    a, b = np.random.default_rng(0).random((2, 20, 20))
    assert_simplex_takes_over("cityblock", "stopped making progress", a, b, metric="cityblock")


def test_a_route_that_takes_too_many_rounds_gives_way(monkeypatch):
    monkeypatch.setattr(watchdog, "LEAST_ROUNDS", 8)
    monkeypatch.setattr(watchdog, "ROUNDS_PER_NODE", 0)
    assert_simplex_takes_over("plane", "8 rounds", *np.random.default_rng(0).random((2, 12, 12)))
    monkeypatch.setattr(watchdog, "LEAST_ROUNDS", 0)
    with pytest.raises(RuntimeError, match="the simplex route failed, which is a bug in hot"):
        hot.solve_points(*np.random.default_rng(0).random((2, 300, 2)))


@pytest.mark.parametrize("damage, cause", [(0.5, "misses the masses"), (-1, "negative"), (np.nan, "NaN")])
def test_a_route_with_a_broken_plan_gives_way(damage, cause, monkeypatch):
    def solve(problem, settings, solve=line.solve):
        for answer in solve(problem, settings):
            yield replace(answer, flow=answer.flow._replace(masses=damage * answer.flow.masses))

    monkeypatch.setattr(line, "solve", solve)
    assert_simplex_takes_over("line", cause, *np.random.default_rng(0).random((2, 30)))


def test_a_slice_of_the_stress_script_reaches_every_route():
    outcomes = list(stress.supervised(range(300), workers=1, timeout=600))
    assert [outcome for outcome in outcomes if outcome.kind != "solved"] == []
    assert {outcome.detail for outcome in outcomes} == {
        "line",
        "plane",
        "dense",
        "band",
        "cityblock",
        "simplex",
    }


def misbehave(seed):
    if seed == 1:
        time.sleep(3600)
    if seed == 2:
        os._exit(3)
    return stress.Outcome(seed, "solved", "", 0.0)


def test_the_stress_script_reports_hangs_and_crashes_by_seed():
    (hung,) = stress.supervised([1], 1, 0.1, misbehave)
    assert hung[:2] == (1, "hang")
    outcomes = [outcome[:3] for outcome in stress.supervised([0, 2, 3], 1, 600, misbehave)]
    assert outcomes == [(0, "solved", ""), (2, "crash", "exit status 3"), (3, "solved", "")]


def test_the_stress_script_sees_a_wrong_answer():
    x, y = np.random.default_rng(0).random((2, 9, 2))
    case = stress.Case(hot.solve_points, {"a": np.ones(9), "b": np.ones(9)}, lambda rows: cdist(x[rows], y))
    result = hot.solve_points(x, y, metric="euclidean")
    f, g = result.potentials
    assert stress.fault(case, result) is None
    assert "pass a cost" in stress.fault(case, replace(result, potentials=(f + 1e-9, g)))
    assert "not the plan's" in stress.fault(case, replace(result, upper_bound=result.value * (1 + 1e-9)))
    assert stress.fault(case, hot.solve_points(x, y)) is not None
