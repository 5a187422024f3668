"""Real DOTmark images, against an outside solver's optima and the paper's own implementation."""

import pytest

import hot
from hot.experiments.datasets import dotmark
from hot.experiments.datasets.optima import listed_optima

# Tolerance 1e-6, a check every 100 iterations: (class, source, target, res): (iterations, ⟨c, x̄⟩).
PAPER_CODE = {
    ("ClassicImages", 1001, 1002, 32): (2000, 6.270788),
    ("ClassicImages", 1001, 1002, 64): (2000, 24.257228),
    ("ClassicImages", 1001, 1002, 128): (1400, 96.169277),
    ("Shapes", 1008, 1010, 32): (1000, 24.836004),
    ("Shapes", 1008, 1010, 64): (1300, 90.764640),
    ("Shapes", 1008, 1010, 128): (1200, 361.046156),
}
MAIN_PAIRS = [("ClassicImages", 1001, 1002), ("Shapes", 1008, 1010)]
OPTIMA = {(row.category, row.source, row.target, row.res): row for row in listed_optima()}


def images(row, root):
    return [dotmark.read(root, row.category, image, row.res) for image in (row.source, row.target)]


@pytest.mark.parametrize("key", [key for key in OPTIMA if key[-1] <= 256], ids=str)
def test_the_exact_solver_reproduces_the_listed_optima(dotmark_dir, key):
    result = hot.solve_grid(*images(OPTIMA[key], dotmark_dir))
    assert result.ran_on["route"] == "plane"
    assert result.lower_bound == pytest.approx(OPTIMA[key].value, rel=1e-10)
    assert result.upper_bound == pytest.approx(OPTIMA[key].value, rel=1e-10)


@pytest.mark.parametrize(
    "key, backend",
    [(key, "numba") for key in PAPER_CODE] + [(key, "torch") for key in PAPER_CODE if key[-1] == 32],
    ids=str,
)
def test_iterations_and_objectives_are_those_of_the_papers_code(dotmark_dir, key, backend):
    result = hot.solve_grid(*images(OPTIMA[key], dotmark_dir), "hot", backend=backend)
    iterations, objective = PAPER_CODE[key]
    assert abs(result.iterations - iterations) <= 100
    assert result.primal_objective == pytest.approx(objective, rel=1e-3)


@pytest.mark.parametrize("pair", MAIN_PAIRS, ids=str)
@pytest.mark.parametrize("res", [64, 128, 256])
@pytest.mark.parametrize("multiscale", [False, True])
def test_hots_bounds_enclose_the_optimum_within_three_per_mille(dotmark_dir, pair, res, multiscale):
    row = OPTIMA[(*pair, res)]
    a, b = images(row, dotmark_dir)
    result = hot.solve_grid(a, b, "hot", multiscale=multiscale)
    assert result.lower_bound <= row.value <= result.upper_bound <= 1.003 * result.lower_bound
    assert abs(result.sparse_plan.sum(axis=1) - a.ravel() / a.sum()).max() <= 1e-12
    assert abs(result.sparse_plan.sum(axis=0) - b.ravel() / b.sum()).max() <= 1e-12
