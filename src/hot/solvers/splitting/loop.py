"""The loop that HOT and ADMM share: steps, residual checks, restarts and the σ update."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field

from hot.runtime.progress import Progress
from hot.solvers.settings import Settings
from hot.solvers.splitting.model.reduced import ReducedModel
from hot.solvers.splitting.model.residuals import Norms
from hot.solvers.splitting.state import State, Weights

CHECK_EVERY = 100
MAX_ITER = 100_000
# The paper does not state its restart rules. These follow its authors' repository, PolyU-IOR/HOT.
# Restart when the residual has fallen to this share of its value at the last restart,
SUFFICIENT_DECAY = 0.3
# or when it has fallen to this share and has now risen by this factor since the last check,
NECESSARY_DECAY, RISE = 0.9, 1.2
# or when this share of all iterations came since the last restart.
LONG_EPOCH = 0.5
# σ stays within this factor of its first value. Only a solve that has already converged reaches the limit.
SIGMA_RANGE = 1e12


@dataclass(frozen=True)
class Outcome:
    """Where a solve stands at a check. It is `settled` if the KKT residual of w̄ is within the tolerance."""

    settled: bool
    capped: bool
    iterations: int
    norms: Norms
    history: list[dict[str, float]]
    ran_on: dict[str, str] = field(default_factory=dict)


def iterate(state: State, model: ReducedModel, settings: Settings, progress: Progress) -> Iterator[Outcome]:
    """Run up to `max_iter` iterations, and yield an `Outcome` at each check. Iteration k produces w̄ᵏ⁻¹."""
    check_every, max_iter = settings.check_every or CHECK_EVERY, settings.max_iter or MAX_ITER
    began, first_sigma = time.perf_counter(), state.sigma
    history: list[dict[str, float]] = []
    at_restart = previous = math.inf
    iterations, steps = 1, 0
    while True:
        restart = False
        if iterations % check_every == 0 or iterations == max_iter:
            norms = state.measure()
            if not math.isfinite(norms.x + norms.z + norms.dual):
                raise FloatingPointError(
                    f"{settings.method} overflowed {settings.dtype} by iteration {iterations}"
                )
            primal, dual, complementarity = norms.terms(model)
            # As in the paper's code, restarts ignore complementarity until the dual term is within `tol`.
            residual = max(primal, dual, complementarity if dual <= settings.tol else 0.0)
            restart = settings.restart and (
                residual < SUFFICIENT_DECAY * at_restart
                or steps + 1 >= LONG_EPOCH * iterations
                or RISE * previous < residual < NECESSARY_DECAY * at_restart
            )
            row = _describe(norms, model)
            timing = {"iteration": iterations, "seconds": time.perf_counter() - began}
            history.append(timing | row | {"sigma": state.sigma, "restarted": 0})
            yield Outcome(residual <= settings.tol, iterations == max_iter, iterations, norms, history)
            if iterations == max_iter:
                return
            history[-1]["restarted"] = int(restart)
            previous = residual
        if restart:
            sigma = _balanced_sigma(norms) or state.sigma
            state.restart(min(max(sigma, first_sigma / SIGMA_RANGE), first_sigma * SIGMA_RANGE))
            at_restart, steps = residual, 0
        else:
            state.step(Weights.of(settings.method, steps))
            steps += 1
        iterations += 1
        _report(progress, history, iterations, settings.tol)


def _balanced_sigma(norms: Norms) -> float:
    """Return σ with σ² = ‖Δx‖(1 + ‖x̄‖) / (‖Δz‖(1 + ‖z̄‖)), or 0 if x or z has not moved from the anchor."""
    if norms.z_step == 0:
        return 0.0
    return math.sqrt(norms.x_step * (1 + norms.x) / (norms.z_step * (1 + norms.z)))


def _describe(norms: Norms, model: ReducedModel) -> dict[str, float]:
    return {
        "residual": max(norms.terms(model)),
        "primal_objective": norms.objective * model.mass_scale * model.potential_unit,
        "scaled_residual": norms.scaled_residual(model),
        "x_norm": norms.x,
        "z_norm": norms.z,
    }


def _report(progress: Progress, history: list[dict[str, float]], iterations: int, tol: float) -> None:
    """Report progress as the share of the way from the first residual to `tol`, on a log scale."""
    if not history:
        progress.update(0.0, f"iteration {iterations}")
        return
    first, last = history[0]["residual"], history[-1]["residual"]
    share = math.log(first / last) / math.log(first / tol) if tol < min(first, last) else 1.0
    progress.update(share, f"iteration {iterations}, residual {last:.1e}")
