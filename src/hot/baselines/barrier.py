"""Interior-point methods on the reduced model, without crossover: Gurobi and HiGHS."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from hot.baselines.feasibility import feaserr_of
from hot.baselines.protocol import (
    ReadOut,
    Solution,
    Unavailable,
    check_settings,
    miniature,
    require_grid,
    require_package,
)
from hot.problem import Problem
from hot.runtime.arrays import Floats
from hot.solution.repair import repaired
from hot.solvers.splitting.model.matrix import reduced_lp

# The licence inside the gurobipy wheel stops at this many variables or constraints.
TRIAL_SIZE = 2000


class _Model:
    """The LP, with masses scaled to a mean of one so that absolute tolerances mean the same at every size."""

    def __init__(self, problem: Problem) -> None:
        self.grid = require_grid(problem)
        self.matrix, self.masses, self.costs = reduced_lp(self.grid)
        self.scale = self.grid.source.size

    def solution(self, scaled_flow: Floats, status: str, iterations: int) -> Solution:
        flow, (m, n) = scaled_flow / self.scale, self.grid.shape
        return Solution(
            status=status,
            primal_objective=float(self.costs @ flow),
            feaserr=feaserr_of(self.grid, [self.matrix @ flow - self.masses], flow),
            iterations=iterations,
            make_plan=lambda: repaired(self.grid, flow[: n * m * m].reshape(n, m, m).sum(axis=1).T).plan(
                self.grid.geometry
            ),
        )


@dataclass(frozen=True)
class Gurobi:
    """Gurobi's barrier. `tol` is `BarConvTol`. The wheel's licence forbids publishing its timings."""

    tol: float = 1e-6
    time_limit: float | None = None
    threads: int | None = None

    def __post_init__(self) -> None:
        check_settings(self, ("tol", "time_limit"), ("threads",))

    def check(self, problem: Problem) -> None:
        grid = require_grid(problem)
        require_package("gurobipy", "gurobipy")
        # An empty model just past the trial size asks the licence, without building the real one.
        with _gurobi_model() as model:
            model.addMVar(min(max(_variables(grid), 3 * grid.source.size - 1), TRIAL_SIZE + 1))
            model.optimize()

    def memory_bytes(self, problem: Problem) -> float:
        """The model, and a Cholesky factor that fills in on one layer. Not measured: that needs a licence."""
        grid = require_grid(problem)
        return 400.0 * _variables(grid) + 4.0 * grid.source.size**2

    def warm_up(self, problem: Problem) -> None:
        _warm_up(Gurobi(), problem)

    def solve(self, problem: Problem) -> ReadOut:
        from gurobipy import GRB

        lp = _Model(problem)
        statuses = {GRB.OPTIMAL: "converged", GRB.SUBOPTIMAL: "imprecise", GRB.TIME_LIMIT: "time_limit"}
        with _gurobi_model() as model:
            model.Params.Method, model.Params.Crossover, model.Params.BarConvTol = 2, 0, self.tol
            model.Params.Threads = self.threads or 0
            model.Params.TimeLimit = self.time_limit or GRB.INFINITY
            variables = model.addMVar(len(lp.costs), obj=lp.costs)
            model.addMConstr(lp.matrix, variables, "=", lp.masses * lp.scale)
            model.optimize()
            if model.Status not in statuses:
                raise RuntimeError(f"Gurobi ended with status {model.Status}")
            if model.SolCount == 0:
                raise TimeoutError(f"Gurobi had no point to return after {self.time_limit} s")
            answer = np.array(variables.X), statuses[model.Status], model.BarIterCount
        return lambda: lp.solution(*answer)


@dataclass(frozen=True)
class Highs:
    """HiGHS's interior point. `tol` is `ipm_optimality_tolerance`."""

    tol: float = 1e-6
    time_limit: float | None = None
    threads: int | None = None

    def __post_init__(self) -> None:
        check_settings(self, ("tol", "time_limit"), ("threads",))

    def check(self, problem: Problem) -> None:
        require_grid(problem)
        require_package("highspy", "highspy")

    def memory_bytes(self, problem: Problem) -> float:
        return 820.0 * _variables(require_grid(problem))

    def warm_up(self, problem: Problem) -> None:
        _warm_up(Highs(threads=self.threads), problem)

    def solve(self, problem: Problem) -> ReadOut:
        import highspy

        lp = _Model(problem)
        highs = highspy.Highs()
        options: dict[str, Any] = {
            "output_flag": False,
            "solver": "ipm",
            "run_crossover": "off",
            "ipm_optimality_tolerance": float(self.tol),
            "time_limit": float(self.time_limit or highspy.kHighsInf),
            "threads": self.threads or 0,
        }
        for name, value in options.items():
            if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise ValueError(f"HiGHS refuses {name}={value!r}")
        # HiGHS keeps one pool of threads in a process, and fails if asked for another size.
        highspy.Highs.resetGlobalScheduler(True)
        matrix, masses, count = lp.matrix, lp.masses * lp.scale, len(lp.costs)
        highs.addVars(count, np.zeros(count), np.full(count, highspy.kHighsInf))
        highs.changeColsCost(count, np.arange(count, dtype=np.int32), lp.costs)
        highs.addRows(
            len(masses), masses, masses, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        )
        highs.run()
        ended, known = highs.getModelStatus(), highspy.HighsModelStatus
        statuses = {known.kOptimal: "converged", known.kUnknown: "imprecise", known.kTimeLimit: "time_limit"}
        if ended not in statuses:
            raise RuntimeError(f"HiGHS ended with status {highs.modelStatusToString(ended)!r}")
        point = highs.getSolution()
        if not point.value_valid:
            failure = TimeoutError if ended == known.kTimeLimit else RuntimeError
            raise failure(f"HiGHS had no point to return: {highs.modelStatusToString(ended)}")
        iterations = highs.getInfo().ipm_iteration_count
        return lambda: lp.solution(np.array(point.col_value), statuses[ended], iterations)


def _warm_up(solver: Gurobi | Highs, problem: Problem) -> None:
    """The plan too: its recovery is timed, and compiles on first use."""
    if make_plan := solver.solve(miniature(problem))().make_plan:
        make_plan()


def _variables(grid: Problem) -> int:
    m, n = grid.shape
    return m * n * (m + n)


@contextmanager
def _gurobi_model() -> Iterator[Any]:
    """A silent, empty model. A refusal by the licence becomes `Unavailable`."""
    import gurobipy

    errors = gurobipy.GRB.Error
    try:
        with gurobipy.Env(params={"OutputFlag": 0}) as environment, gurobipy.Model(env=environment) as model:
            yield model
    except gurobipy.GurobiError as error:
        if error.errno == errors.SIZE_LIMIT_EXCEEDED:
            raise Unavailable(f"needs a Gurobi licence for more than {TRIAL_SIZE} variables") from error
        if error.errno == errors.NO_LICENSE:
            raise Unavailable("needs a Gurobi licence: none is valid on this machine") from error
        raise
