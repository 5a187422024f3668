"""Choose a back end, and refuse a problem that it cannot hold."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING

from hot.errors import InputError, ProblemTooLarge
from hot.runtime import devices
from hot.runtime.arrays import Floats
from hot.runtime.extras import missing
from hot.runtime.memory import out_of_gpu_memory, require_memory
from hot.runtime.notices import first_line, warn
from hot.runtime.threads import Team
from hot.solvers.settings import Settings
from hot.solvers.splitting.model.reduced import ReducedModel
from hot.solvers.splitting.state import State

if TYPE_CHECKING:
    import torch

StateFactory = Callable[[ReducedModel, float, Floats | None], State]

_counts_to_restore: list[int] = []
_counts_lock = threading.Lock()


class SlowerOnGpu(Exception):
    """The GPU works, but numba is likely to be faster. It is raised only if `may_leave_gpu` holds."""


def backend_name(settings: Settings) -> str:
    """The back end that `settings` leads to. "auto" is torch on a GPU or for a torch-only option."""
    on_cpu = settings.device is not None and str(settings.device).split(":")[0] == "cpu"
    wants = {
        f"device={settings.device!r}": settings.device is not None and not on_cpu,
        "dtype='float32'": settings.dtype == "float32",
        "compile=True": settings.compile,
    }
    torch_only = [option for option, given in wants.items() if given]
    if settings.backend == "auto":
        return "torch" if torch_only or (not on_cpu and devices.cuda_available()) else "numba"
    if settings.backend == "numba" and torch_only:
        raise InputError(f"{torch_only[0]} needs backend='torch'; numba runs in float64 on the CPU")
    return settings.backend


def may_leave_gpu(settings: Settings) -> bool:
    """Whether "auto" chose a GPU that no option requires, so that numba may take over if the GPU fails."""
    free = settings.device is None and settings.dtype == "float64" and not settings.compile
    return settings.backend == "auto" and free and devices.cuda_available()


@contextmanager
def open_backend(model: ReducedModel, settings: Settings) -> Iterator[StateFactory]:
    """Yield a factory of states. The back end's threads stay set up until the block ends."""
    what = f"{settings.method} on a {'×'.join(map(str, model.shape))} grid"
    if (inputs := len(model.scaled.weights)) > 1:
        what += f" for {inputs:,} inputs"
    if backend_name(settings) == "torch":
        with _gpu_errors(model, settings, what):
            new_state = _torch_backend(model, settings, what)
            with _torch_threads(settings.threads):
                yield new_state
        return
    from hot.solvers.splitting.windowed.state import WindowedState, memory_needed

    advice = (
        "use a coarser grid" if settings.multiscale else f"multiscale=True and {_lean(model)} need far less"
    )
    require_memory(memory_needed(model, from_zero=not settings.multiscale), what, advice)
    with Team(settings.threads) as team:
        yield partial(WindowedState, team=team, method=settings.method)


def _lean(model: ReducedModel) -> str:
    return "method='smooth'" if model.scaled.target is None else "method='exact'"


@contextmanager
def _torch_threads(threads: int | None) -> Iterator[None]:
    """Set torch's global thread count. Solves that overlap all restore the count that the first one found."""
    import torch

    if threads is None:
        yield
        return
    with _counts_lock:
        found = torch.get_num_threads()
        _counts_to_restore.append(_counts_to_restore[0] if _counts_to_restore else found)
        torch.set_num_threads(threads)
    try:
        yield
    finally:
        with _counts_lock:
            torch.set_num_threads(_counts_to_restore.pop())


def _torch_backend(model: ReducedModel, settings: Settings, what: str) -> StateFactory:
    try:
        import torch
    except ImportError:
        raise InputError(devices.wrong_build() or missing("torch", "the torch back end")) from None
    from hot.solvers.splitting.torch_state import TorchState, memory_needed

    name, dtype = _device_name(settings), getattr(torch, settings.dtype)
    try:
        device = torch.device(name)
        free = _free_memory(dtype, device)
    except (AssertionError, ImportError, RuntimeError, TypeError) as error:
        if out_of_gpu_memory(error):
            raise
        raise InputError(f"device {name!r} cannot run {settings.dtype} here: {_cause(error, name)}") from None
    if may_leave_gpu(settings) and torch.version.hip is None:
        from hot.solvers.splitting.pace import why_numba_is_faster

        if reason := why_numba_is_faster(model, settings, torch.cuda.get_device_properties(device)):
            raise SlowerOnGpu(reason)
    require_memory(
        memory_needed(model, dtype, device), f"{what} with torch on {device}", _advice(model), free
    )
    if device.type == "cuda" and not settings.compile:
        from hot.solvers.splitting.tiled import self_check

        if (fault := self_check.fault(dtype, device)) is None:
            from hot.solvers.splitting.tiled.state import TiledState

            return partial(TiledState, dtype=dtype, device=device)
        # The eager step moves so many bytes that numba is the better second choice.
        if may_leave_gpu(settings):
            raise InputError(fault)
        warn(f"{fault}. The eager step runs instead; backend='numba' may be faster", RuntimeWarning)
    return partial(TorchState, dtype=dtype, device=device, fused=settings.compile)


def _device_name(settings: Settings) -> str:
    if settings.device is None:
        return "cuda" if devices.cuda_available() else "cpu"
    return f"cuda:{settings.device}" if isinstance(settings.device, int) else str(settings.device)


def _free_memory(dtype: torch.dtype, device: torch.device) -> int | None:
    """The bytes free on a GPU, and None on other devices. It raises if `device` cannot compute in `dtype`."""
    import torch

    torch.ones(1, dtype=dtype, device=device).mul_(2).cpu()
    if device.type != "cuda":
        return None
    cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    # torch 2.4 refuses a device that has no index, but takes None for the current one.
    return torch.cuda.mem_get_info(device.index)[0] + cached


def _cause(error: Exception, device: str) -> str:
    """Return the first line of torch's error, plus what to install if the build is at fault."""
    build = devices.wrong_build() if device.startswith("cuda") else None
    return f"{first_line(error)}; {build}" if build else first_line(error)


def _advice(model: ReducedModel) -> str:
    return f"backend='numba' with multiscale=True, and {_lean(model)}, need far less"


@contextmanager
def _gpu_errors(model: ReducedModel, settings: Settings, what: str) -> Iterator[None]:
    """Turn what a GPU raises into hot's own errors."""
    try:
        yield
    except RuntimeError as error:
        name = _device_name(settings)
        if name.startswith("cpu"):
            raise
        if out_of_gpu_memory(error):
            raise ProblemTooLarge(f"{what} ran out of memory on {name}; {_advice(model)}") from error
        if "CUDA" in first_line(error):
            raise InputError(f"device {name!r} cannot run {what}: {_cause(error, name)}") from error
        raise
