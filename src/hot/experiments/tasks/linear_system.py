"""The normal equations AAᵀy = R, solved many times: in closed form (Proposition 4), or by CHOLMOD."""

from __future__ import annotations

import time
from collections.abc import Callable
from importlib.util import find_spec

import numpy as np

from hot.baselines.protocol import is_papers
from hot.errors import InputError, ProblemTooLarge
from hot.experiments.config import one_of, positive, whole
from hot.experiments.isolation import Meter, Outcome
from hot.experiments.tasks import Job
from hot.experiments.tasks.solve import problem_of
from hot.problem import Problem
from hot.runtime.arrays import Floats
from hot.runtime.extras import missing
from hot.runtime.memory import available_memory
from hot.solvers.splitting.model.matrix import reduced_lp
from hot.solvers.splitting.model.normal_equations import NormalEquations

Solve = Callable[[], Floats]


def run(job: Job, meter: Meter) -> Outcome:
    if "linear_system" not in job.config:
        raise InputError("task=linear_system takes its settings from +experiment=linear_system")
    settings = job.config["linear_system"]
    method = one_of(settings["method"], "linear_system.method", ("closed_form", "cholmod"))
    solves = whole(settings["solves"], "linear_system.solves", 1)
    budget = positive(settings["most_seconds"], "linear_system.most_seconds")
    problem = problem_of(job)
    if not is_papers(problem):
        raise InputError(f"task=linear_system needs one 2D grid, not {problem.describe()}")
    sides = apply_normal_matrix(
        np.random.default_rng(job.config["seed"]).standard_normal((3, *problem.shape))
    )

    if method == "closed_form":
        # The solver's rows are in the order of the layers, and each is outflow − inflow.
        order, signs = [1, 0, 2], np.reshape([1, -1, -1], (3, 1, 1))
        equations, right = NormalEquations(problem.shape), (signs * sides[order])[None]
        meter.start()
        details: Outcome = {"factor_seconds": 0.0, "library": "NumPy"}
        seconds, count = _repeat(lambda: equations.solve(right), solves, budget)
        solution = (signs * equations.solve(right)[0])[order]
    elif find_spec("cvxopt") is None:
        return {"status": "skipped", "reason": missing("cvxopt", "CHOLMOD")}
    else:
        _refuse_hopeless_factor(problem, job.config["limits"]["memory_gb"])
        solve, details = _factorise(problem, sides, meter)
        seconds, count = _repeat(solve, solves, budget)
        # The paper's A lacks the last row, which is the same as a zero in its place.
        solution = np.append(solve(), 0.0).reshape(sides.shape)
    meter.stop()

    substitution = seconds * solves / count
    return details | {
        "status": "done",
        "solves": solves,
        "measured_solves": count,
        "substitution_seconds": substitution,
        "seconds": details["factor_seconds"] + substitution,
        "residual": np.linalg.norm(apply_normal_matrix(solution) - sides) / np.linalg.norm(sides),
    }


def apply_normal_matrix(potentials: Floats) -> Floats:
    """AAᵀy for y = (middle, source, target) of shape (3, m, n), with the redundant row kept."""
    middle, source, target = potentials
    m, n = middle.shape
    return np.stack(
        [
            (m + n) * middle + source.sum(0)[None, :] - target.sum(1)[:, None],
            m * source + middle.sum(0)[None, :],
            n * target - middle.sum(1)[:, None],
        ]
    )


def _repeat(solve: Callable[[], object], solves: int, budget: float) -> tuple[float, int]:
    """The seconds taken and the solves done: all of them, unless the budget runs out first."""
    start, count = time.perf_counter(), 0
    while count == 0 or (count < solves and time.perf_counter() - start < budget):
        solve()
        count += 1
    return time.perf_counter() - start, count


def _refuse_hopeless_factor(problem: Problem, memory_gb: float | None) -> None:
    # The graph of AAᵀ contracts to the k × k rook's graph, whose treewidth is about k²/2. So under any
    # ordering the factor holds a dense triangle of that order.
    order = min(problem.shape) ** 2 / 2
    least = 8 * order**2 / 2
    if least > (memory_gb * 1e9 if memory_gb else available_memory()):
        raise ProblemTooLarge(f"the Cholesky factor needs at least {least / 1e9:.3g} GB under any ordering")


def _factorise(problem: Problem, sides: Floats, meter: Meter) -> tuple[Solve, Outcome]:
    from cvxopt import cholmod, matrix, spmatrix
    from scipy.sparse import tril

    constraints = reduced_lp(problem)[0]
    lower = tril(constraints @ constraints.T, format="csc").tocoo()
    normal = spmatrix(matrix(lower.data), matrix(lower.row.astype(int)), matrix(lower.col.astype(int)))
    del constraints, lower

    meter.start()
    start = time.perf_counter()
    factor = cholmod.symbolic(normal)
    cholmod.numeric(normal, factor)
    seconds = time.perf_counter() - start

    def solve() -> Floats:
        values = matrix(sides.ravel()[:-1])
        cholmod.solve(factor, values)
        return np.asarray(values).ravel()

    return solve, {"factor_seconds": seconds, "library": "CHOLMOD (cvxopt)"}
