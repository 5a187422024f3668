"""Interior-point methods on the reduced model, without crossover: Gurobi and HiGHS."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from hot.baselines.feasibility import feaserr_of
from hot.baselines.protocol import (
    ReadOut,
    Solution,
    Unavailable,
    check_settings,
    miniature,
    require_package,
    require_papers,
)
from hot.problem import Problem
from hot.runtime.arrays import Floats
from hot.solution.repair import repaired
from hot.solvers.splitting.model.matrix import reduced_lp

# The licence inside the gurobipy wheel stops at this many variables or constraints.
TRIAL_SIZE = 2000


# The flows, the status and the number of iterations.
Point = tuple[Floats, str, int]


@dataclass(frozen=True)
class _Barrier(ABC):
    """What the two solvers share: their settings, and the way from a problem to an LP and back."""

    tol: float = 1e-6
    time_limit: float | None = None
    threads: int | None = None

    def __post_init__(self) -> None:
        check_settings(self, ("tol", "time_limit"), ("threads",))

    @abstractmethod
    def minimise(self, matrix: csr_array, masses: Floats, costs: Floats) -> Point:
        """min ⟨costs, x⟩ subject to matrix·x = masses and x ≥ 0."""

    def warm_up(self, problem: Problem) -> None:
        """The plan too: its recovery is timed, and compiles on first use."""
        if make_plan := type(self)(threads=self.threads).solve(miniature(problem))().make_plan:
            make_plan()

    def solve(self, problem: Problem) -> ReadOut:
        matrix, masses, costs = reduced_lp(problem)
        m, n = problem.shape
        # Masses with a mean of one, so that absolute tolerances mean the same at every size.
        scaled_flow, status, iterations = self.minimise(matrix, masses * (m * n), costs)

        def read_out() -> Solution:
            flow = scaled_flow / (m * n)
            middle = flow[: n * m * m].reshape(n, m, m).sum(axis=1).T
            return Solution(
                status=status,
                primal_objective=float(costs @ flow),
                feaserr=feaserr_of(problem, [matrix @ flow - masses], flow),
                iterations=iterations,
                make_plan=lambda: repaired(problem, middle).plan(problem.geometry),
            )

        return read_out


class Gurobi(_Barrier):
    """Gurobi's barrier. `tol` is `BarConvTol`. The wheel's licence forbids publishing its timings."""

    def check(self, problem: Problem) -> None:
        require_papers(problem)
        require_package("gurobipy")
        # An empty model just past the trial size asks the licence, without building the real one.
        with _gurobi_model() as model:
            model.addMVar(min(max(_variables(problem), 3 * problem.source.size - 1), TRIAL_SIZE + 1))
            model.optimize()

    def memory_bytes(self, problem: Problem) -> float:
        """The model, and a Cholesky factor that fills in on one layer. Not measured: that needs a licence."""
        return 400.0 * _variables(problem) + 4.0 * problem.source.size**2

    def minimise(self, matrix: csr_array, masses: Floats, costs: Floats) -> Point:
        from gurobipy import GRB

        statuses = {GRB.OPTIMAL: "converged", GRB.SUBOPTIMAL: "imprecise", GRB.TIME_LIMIT: "time_limit"}
        with _gurobi_model() as model:
            model.Params.Method, model.Params.Crossover, model.Params.BarConvTol = 2, 0, self.tol
            model.Params.Threads = self.threads or 0
            model.Params.TimeLimit = self.time_limit or GRB.INFINITY
            variables = model.addMVar(len(costs), obj=costs)
            model.addMConstr(matrix, variables, "=", masses)
            model.optimize()
            if model.Status not in statuses:
                raise RuntimeError(f"Gurobi ended with status {model.Status}")
            if model.SolCount == 0:
                failure = TimeoutError if model.Status == GRB.TIME_LIMIT else RuntimeError
                raise failure(f"Gurobi had no point to return: {statuses[model.Status]}")
            return np.array(variables.X), statuses[model.Status], model.BarIterCount


class Highs(_Barrier):
    """HiGHS's interior point. `tol` is `ipm_optimality_tolerance`."""

    def check(self, problem: Problem) -> None:
        require_papers(problem)
        require_package("highspy")

    def memory_bytes(self, problem: Problem) -> float:
        return 820.0 * _variables(problem)

    def minimise(self, matrix: csr_array, masses: Floats, costs: Floats) -> Point:
        highspy = require_package("highspy")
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
        count = len(costs)
        highs.addVars(count, np.zeros(count), np.full(count, highspy.kHighsInf))
        highs.changeColsCost(count, np.arange(count, dtype=np.int32), costs)
        highs.addRows(
            len(masses), masses, masses, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        )
        highs.run()
        ended, known = highs.getModelStatus(), highspy.HighsModelStatus
        statuses = {known.kOptimal: "converged", known.kUnknown: "imprecise", known.kTimeLimit: "time_limit"}
        if ended not in statuses:
            raise RuntimeError(f"HiGHS ended with status {highs.modelStatusToString(ended)!r}")
        point = highs.getSolution()
        iterations = highs.getInfo().ipm_iteration_count
        # Before its first iteration HiGHS has a vector of zeros, which it calls valid.
        if not point.value_valid or (ended != known.kOptimal and iterations < 1):
            failure = TimeoutError if ended == known.kTimeLimit else RuntimeError
            raise failure(f"HiGHS had no point to return: {highs.modelStatusToString(ended)}")
        return np.array(point.col_value), statuses[ended], iterations


def _variables(problem: Problem) -> int:
    m, n = problem.shape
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
