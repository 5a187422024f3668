"""Run HOT or ADMM on a programme: from zero, or through the levels of its pyramid."""

from __future__ import annotations

from collections.abc import Generator
from contextlib import closing
from dataclasses import replace

from hot.errors import InputError
from hot.runtime import devices
from hot.runtime.notices import warn
from hot.runtime.progress import Progress
from hot.solvers.settings import Settings
from hot.solvers.splitting import multiscale
from hot.solvers.splitting.backends import SlowerOnGpu, StateFactory, may_leave_gpu, open_backend
from hot.solvers.splitting.loop import Outcome, iterate
from hot.solvers.splitting.model.reduced import Programme, ReducedModel
from hot.solvers.splitting.state import State

Checks = Generator[tuple[ReducedModel, State, Outcome], None, None]


def checks(programme: Programme, settings: Settings) -> Checks:
    """Yield (model, state, outcome) at each check on the finest grid, up to `max_iter`.

    Closing the generator releases the back end. If "auto" chose a GPU and that fails before the first check,
    numba takes over. By that check the GPU has allocated all its memory and run its steps, and the caller has
    seen nothing yet.
    """
    reason = devices.why_no_gpu() if settings.device is None and settings.backend != "numba" else None
    automatic = settings.backend == "auto"
    if may_leave_gpu(settings):
        with closing(_checks(programme, settings, None, automatic)) as pauses:
            try:
                first = next(pauses)
            except SlowerOnGpu as verdict:
                reason = str(verdict)
            except InputError as error:
                reason = str(error)
                warn(f"numba runs on the CPU in place of the GPU: {reason}", RuntimeWarning)
            else:
                yield first
                yield from pauses
                return
        settings = replace(settings, backend="numba")
    yield from _checks(programme, settings, reason, automatic)


def _checks(programme: Programme, settings: Settings, reason: str | None, automatic: bool) -> Checks:
    """`reason` says why the solve is not on a GPU. `ran_on` includes it if the choice was `automatic`."""
    model = ReducedModel.of(programme, absolute=settings.stopping == "absolute")
    with open_backend(model, settings) as new_state:
        state = _start(programme, model, settings, new_state)
        devices.note(state.ran_on, reason)
        ran_on = state.ran_on | ({"reason": reason} if reason and automatic else {})
        with _progress(model, settings) as progress:
            for outcome in iterate(state, model, settings, progress):
                yield model, state, replace(outcome, ran_on=ran_on)


def _start(programme: Programme, model: ReducedModel, settings: Settings, new_state: StateFactory) -> State:
    """Return the first state on this grid: zero, or a warm start from a solve on the next coarser grid."""
    coarse = multiscale.coarsen(programme) if settings.multiscale else None
    if coarse is None:
        return new_state(model, model.first_sigma, None)
    coarse_model, coarse_settings = ReducedModel.of(coarse), multiscale.coarse_settings(settings)
    state = _start(coarse, coarse_model, coarse_settings, new_state)
    with _progress(coarse_model, settings) as progress:
        any(outcome.settled for outcome in iterate(state, coarse_model, coarse_settings, progress))
    potentials = state.potentials()[:, 0] * coarse_model.potential_unit
    del state
    start = multiscale.warm_start(programme, coarse, potentials) / model.potential_unit
    return new_state(model, multiscale.SIGMA, start)


def _progress(model: ReducedModel, settings: Settings) -> Progress:
    return Progress(f"{settings.method} {'×'.join(map(str, model.shape))}", settings.progress)
