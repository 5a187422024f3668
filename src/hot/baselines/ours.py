"""This library's own solvers, called as a user calls them."""

from __future__ import annotations

from dataclasses import asdict, dataclass, fields, replace
from importlib import import_module
from typing import Any, ClassVar

from hot.baselines.protocol import ReadOut, Solution, Unavailable, miniature, require_package, torch_device
from hot.baselines.record import problem_changes
from hot.problem import Problem
from hot.solution.result import Result
from hot.solvers.settings import Settings
from hot.solvers.splitting import solver as splitting
from hot.solvers.splitting.backends import backend_name, may_leave_gpu
from hot.solvers.splitting.model.reduced import Programme, ReducedModel

# Large enough that the coarse-to-fine solvers take every path, the tiles of the exact one too.
WARM_UP_SIDE, EXACT_WARM_UP_SIDE = 48, 96


@dataclass(frozen=True)
class HotSolver:
    """`hot.solve_grid` or `hot.solve_points`. The settings are those of `hot.solvers.settings.Settings`."""

    # A job records a solve that falls short, and has warned of a likely share when it read its files.
    always: ClassVar[dict[str, bool]] = {"strict": False, "absolute_mass": True}

    method: str = "hot"
    tol: float = 1e-6
    max_iter: int | None = None
    multiscale: bool = False
    backend: str = "auto"
    device: str | None = None
    dtype: str = "float64"
    stopping: str = "relative"
    check_every: int | None = None
    restart: bool = True
    compile: bool = False
    threads: int | None = None
    rtol: float | None = None

    def __post_init__(self) -> None:
        Settings(**asdict(self))

    @property
    def options(self) -> dict[str, Any]:
        """The settings that are not at their defaults, so that an earlier hot is given no name it lacks."""
        given = {field.name: x for field in fields(self) if (x := getattr(self, field.name)) != field.default}
        return given | {"method": self.method}

    def check(self, problem: Problem) -> None:
        # Clouds are put on a grid first, and no grid helps with another metric or mass rule.
        taken = splitting.takes(problem) if problem.geometry.on_grids else not _asked(problem)
        if self.method != "exact" and not taken:
            raise Unavailable(f"method={self.method!r} does not take {problem.describe()}; solver=exact does")
        if self.backend == "torch" or self.dtype == "float32" or self.compile:
            require_package("torch")
        if self.device not in (None, "cpu"):
            torch_device(self.device)

    def memory_bytes(self, problem: Problem) -> float:
        """For the exact solver, point clouds and GPUs only a floor: those refuse with their own figure."""
        if self.method != "exact" and problem.geometry.on_grids:
            model = ReducedModel.of(Programme.of(problem))
            if backend_name(Settings(**asdict(self))) == "numba":
                from hot.solvers.splitting.windowed import state

                return state.memory_needed(model, from_zero=not self.multiscale)
            if (device := torch_device(self.device)).type == "cpu":
                import torch

                from hot.solvers.splitting import torch_state

                return torch_state.memory_needed(model, getattr(torch, self.dtype), device)
        return 100.0 * (problem.source_weights.size + problem.target_weights.size)

    def warm_up(self, problem: Problem) -> None:
        side = WARM_UP_SIDE if problem.geometry.on_grids else 8
        small = miniature(problem, EXACT_WARM_UP_SIDE if self.method == "exact" else side)
        # Two checks, so that the restart is compiled too.
        short = self if self.method == "exact" else replace(self, max_iter=250)
        short._run(small).sparse_plan  # noqa: B018
        if self.method != "exact" and may_leave_gpu(Settings(**asdict(self))):
            # The problem itself may be too large for the GPU.
            replace(short, backend="numba")._run(small)
        if self.compile:
            # torch.compile specialises on the shape.
            replace(self, max_iter=2)._run(problem)

    def solve(self, problem: Problem) -> ReadOut:
        result = self._run(problem)
        # An earlier commit's result does not say.
        ran_on = getattr(result, "ran_on", None)
        return lambda: Solution(
            status=result.status,
            primal_objective=result.primal_objective,
            value=float(result.value),
            feaserr=float(result.feaserr),
            iterations=result.iterations,
            lower_bound=float(result.lower_bound),
            make_plan=lambda: result.sparse_plan,
            upper_bound=lambda: result.upper_bound,
            history=result.history,
            details={"ran_on": dict(ran_on)} if ran_on else {},
        )

    def _run(self, problem: Problem) -> Result:
        # Looked up now, because a job may have put another commit's hot in its place.
        hot, geometry = import_module("hot"), problem.geometry
        options = self.options | _asked(problem) | self.always
        weights = problem.source_weights, problem.target_weights
        if not geometry.on_grids:
            return hot.solve_points(problem.source_points, problem.target_points, *weights, **options)
        if not geometry.one_grid:
            options["target_axes"] = geometry.grids[1].axes
        return hot.solve_grid(*weights, axes=problem.axes, **options)


def _asked(problem: Problem) -> dict[str, Any]:
    return problem_changes(
        problem.geometry.cost.arguments | {"mass": problem.mass, "penalty": problem.penalty}
    )
