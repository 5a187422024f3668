"""Check that the Triton kernels reproduce the eager iterates on a device, before they are used there."""

from __future__ import annotations

import dataclasses
import functools
import importlib.util
import re
import sys
from collections.abc import Iterator

import numpy as np
import torch

from hot.runtime import devices
from hot.runtime.arrays import Floats
from hot.runtime.extras import missing
from hot.runtime.memory import out_of_gpu_memory
from hot.runtime.notices import first_line
from hot.solvers.splitting.model.reduced import Programme, ReducedModel
from hot.solvers.splitting.state import State, Weights
from hot.solvers.splitting.torch_state import TorchState

# These grids exercise every compiled form of the kernels, each with several tiles and a ragged edge.
GRIDS = ((70, 2), (68,), (3, 19))
# The error allowed, relative to the largest value. In float64 it catches even one number rounded to float32.
TOLERANCE = {torch.float64: 1e-10, torch.float32: 1e-3}
LEAST_TRITON = (3, 4)


@functools.cache
def fault(dtype: torch.dtype, device: torch.device) -> str | None:
    """Return why the kernels cannot be used, or None if they can. Errors of the eager step are not caught."""
    if importlib.util.find_spec("triton") is None:
        if sys.platform != "linux":
            return "the GPU kernels need Triton, which is released only for Linux"
        return missing("triton", "the GPU kernel")
    for shape in GRIDS:
        model = _model(shape)
        expected = list(_iterates(TorchState(model, model.first_sigma, None, dtype, device)))
        try:
            if too_old := _old_triton():
                return too_old
            from hot.solvers.splitting.tiled.state import TiledState

            found = list(_iterates(TiledState(model, model.first_sigma, None, dtype, device)))
        except Exception as error:  # The compilers, the assembler and the driver raise different types.
            if out_of_gpu_memory(error):
                raise
            return f"the Triton kernels cannot run on {device} ({type(error).__name__}: {first_line(error)})"
        for ours, eager in zip(found, expected, strict=True):
            if not np.abs(ours - eager).max() <= TOLERANCE[dtype] * np.abs(eager).max():
                return f"the Triton kernels disagree with the eager step on {device}"
    return None


def _old_triton() -> str | None:
    """Return a message if Triton is too old. CUDA builds of torch pin it, so the fix is a later torch."""
    import triton

    if tuple(map(int, re.findall(r"\d+", triton.__version__)[:2])) >= LEAST_TRITON:
        return None
    return (
        f"the GPU kernels need Triton {'.'.join(map(str, LEAST_TRITON))} or later, and torch "
        f"{torch.__version__} has Triton {triton.__version__}; {devices.better_build()}"
    )


def _model(shape: tuple[int, ...]) -> ReducedModel:
    rng = np.random.default_rng(0)
    source, target = (masses / masses.sum() for masses in rng.random((2, *shape)))
    axes = [np.cumsum(0.5 + rng.random(size)) for size in shape]
    return ReducedModel.of(Programme(axes, source[None], target, np.ones(1)))


def _iterates(state: State) -> Iterator[Floats]:
    """Run each kind of step, and yield all that the state reports. An error in any step shows in these."""
    state.step(Weights.of("admm", 0))
    state.restart(1.7 * state.sigma)
    state.step(Weights.of("hot", 1))
    norms = state.measure()
    # The primal residual is only rounding error, so add ‖x̄‖ to compare it on that scale.
    norms = dataclasses.replace(norms, primal=norms.primal + norms.x)
    yield from np.array([*dataclasses.astuple(norms), state.negative_norm()])[:, None]
    yield state.potentials()
    yield state.layers()[:, 1:]
