"""Convolutional Sinkhorn: separable, in the log domain, and with no array over pairs of bins."""

from __future__ import annotations

import math
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from hot.baselines.feasibility import feaserr_of
from hot.baselines.median_cost import entropy_weight
from hot.baselines.protocol import (
    OutOfIterations,
    ReadOut,
    Solution,
    check_settings,
    miniature,
    require_papers,
    torch_device,
)
from hot.problem import Problem
from hot.runtime.arrays import Floats

if TYPE_CHECKING:
    from torch import Tensor

CHECK_EVERY = 10
# When tuned, λ falls by this factor a stage, and a stage before the last stops at this multiple of tol.
ANNEALING = 4.0
STAGE_SLACK = 100.0


@dataclass(frozen=True)
class ConvolutionalSinkhorn:
    """Sinkhorn's iteration on a grid, in torch. The CUDA path has not been run.

    Attributes:
        regularisation: λ as a share of the median cost; the paper's 0.01% is 1e-4.
        tol: stop when the Euclidean norm of the marginal error is under this.
        time_limit: seconds after which the iterate reached is returned, with the status "time_limit". An
            iterate from before the annealing has reached λ is no answer.
        tuned: anneal λ and over-relax. False gives the plain iterates, whose count the paper reports. Both
            have the same limit and use the same convolution.
    """

    regularisation: float = 1e-4
    tol: float = 1e-6
    max_iter: int = 1_000_000
    time_limit: float | None = None
    device: str | None = None
    tuned: bool = True

    def __post_init__(self) -> None:
        check_settings(self, ("regularisation", "tol", "time_limit"), ("max_iter",))

    def check(self, problem: Problem) -> None:
        require_papers(problem)
        torch_device(self.device)

    def memory_bytes(self, problem: Problem) -> float:
        from hot.baselines.convolution import tile_size

        weight = entropy_weight(problem, self.regularisation)
        tiles = max(len(axis) / tile_size(axis, weight) for axis in (problem.rows, problem.columns))
        return (300 + 80 * tiles) * problem.source.size + 32 * max(problem.shape) ** 2

    def warm_up(self, problem: Problem) -> None:
        with suppress(OutOfIterations):
            replace(self, max_iter=3, time_limit=None).solve(miniature(problem))

    def solve(self, problem: Problem) -> ReadOut:
        start = time.perf_counter()
        final = entropy_weight(problem, self.regularisation)
        extent = max(np.ptp(problem.rows), np.ptp(problem.columns)) ** 2
        stages = [final]
        while self.tuned and stages[0] * ANNEALING < extent / 100:
            stages.insert(0, stages[0] * ANNEALING)
        state = _Scalings(problem, torch_device(self.device), stages[0])
        history: list[dict[str, float]] = []
        iterations, status = 0, "converged"
        for weight in stages:
            state.anneal(weight)
            momentum = _momentum(weight, extent) if self.tuned else 0.0
            goal = self.tol * (1 if weight == final else STAGE_SLACK)
            while status == "converged":
                count = min(CHECK_EVERY, self.max_iter - iterations)
                for _ in range(count):
                    state.step(momentum)
                iterations += count
                residual = math.hypot(*(float(np.linalg.norm(block)) for block in state.violations()))
                seconds = time.perf_counter() - start
                # Every check at first, then one in 2%, so that a million iterations leave a short history.
                if not history or iterations >= 1.02 * history[-1]["iteration"] or residual < goal:
                    history.append({"iteration": iterations, "seconds": seconds, "residual": residual})
                if not math.isfinite(residual):
                    raise FloatingPointError(f"Sinkhorn's iteration lost precision at λ = {weight:g}")
                if residual < goal and (weight == final or iterations < self.max_iter):
                    break
                if iterations >= self.max_iter:
                    status = "max_iter"
                elif self.time_limit is not None and seconds >= self.time_limit:
                    status = "time_limit"
            if status != "converged":
                break
        if state.weight != final:
            failure = TimeoutError if status == "time_limit" else OutOfIterations
            raise failure(
                f"stopped after {iterations} iterations, with λ still {state.weight / final:g}× too large"
            )
        objective = state.transport_cost()
        return lambda: Solution(
            status=status,
            primal_objective=objective,
            feaserr=feaserr_of(problem, state.violations()),
            iterations=iterations,
            history=history,
            details={
                "regularisation": self.regularisation,
                "entropy_weight": state.weight,
                "tuned": self.tuned,
            },
        )


def _momentum(weight: float, extent: float) -> float:
    """ω − 1 for successive over-relaxation, from the rate of the slowest mode on a uniform square."""
    slowest = -math.expm1(-(math.pi**2) * weight / (2 * extent)) if extent else 1.0
    return 2 / (1 + math.sqrt(slowest)) - 1


class _Scalings:
    """The plan exp(u[p] + v[q] − |p − q|²/λ), with u and v at −∞ on empty bins."""

    def __init__(self, grid: Problem, device: object, weight: float) -> None:
        import torch

        self.grid, self.weight = grid, weight
        self.source, self.target = (torch.tensor(w).to(str(device)) for w in (grid.source, grid.target))
        self.log_source, self.log_target = self.source.log(), self.target.log()
        self.u, self.v = self.log_source, self.log_target

    def anneal(self, weight: float) -> None:
        """Move to another λ, keeping the potentials."""
        from hot.baselines.convolution import Convolution

        factor, self.weight = self.weight / weight, weight
        self.u = self.log_source + factor * (self.u - self.log_source).nan_to_num(nan=0.0)
        self.forward, self.backward = (
            Convolution(self.grid.rows, self.grid.columns, weight, self.u.device) for _ in range(2)
        )
        self.blurred_u = self.forward(self.u)
        self.v = self.log_target - self.blurred_u

    def step(self, momentum: float) -> None:
        self.v = _relax(self.v, self.log_target - self.blurred_u, momentum)
        self.blurred_v = self.backward(self.v)
        self.u = _relax(self.u, self.log_source - self.blurred_v, momentum)
        self.blurred_u = self.forward(self.u)

    def violations(self) -> list[Floats]:
        sent, received = self._marginals()
        return [(sent - self.source).cpu().numpy(), (received - self.target).cpu().numpy()]

    def transport_cost(self) -> float:
        """Σ π(p, q)·|p − q|², expanded into moments so that it takes two more convolutions and no plan."""
        sent, received = self._marginals()
        cost = 0.0
        for axis in (self.grid.rows[:, None], self.grid.columns[None, :]):
            if axis.size > 1:
                position = self.u.new_tensor(axis - axis.min() + np.ptp(axis) / 100)
                arriving = (self.v + self.forward(self.u + position.log())).exp()
                cost += float((position * (position * (sent + received) - 2 * arriving)).sum())
        return max(cost, 0.0)

    def _marginals(self) -> tuple[Tensor, Tensor]:
        return (self.u + self.blurred_v).exp(), (self.v + self.blurred_u).exp()


def _relax(old: Tensor, exact: Tensor, momentum: float) -> Tensor:
    """Step past the exact update.

    An upward step d overshoots by at most log(1 + d) and a downward one by at most d. Either way the bin ends
    with a smaller share of the dual gap than it began with, so the iteration converges from any start.
    """
    if not momentum:
        return exact
    step = (exact - old).nan_to_num_(nan=0.0)
    return exact.add_(step.minimum(step.abs().log1p_()), alpha=momentum)
