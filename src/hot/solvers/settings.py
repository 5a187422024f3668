"""The options of a solve, checked."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, get_args

from hot.errors import InputError
from hot.types import Backend, Method, Precision, Stopping

CHOICES = {
    "method": get_args(Method),
    "backend": get_args(Backend),
    "dtype": get_args(Precision),
    "stopping": get_args(Stopping),
}
# Checking a device by its name spares the exact solver the import of torch.
DEVICE = re.compile(r"(cpu|cuda|mps|xpu|xla|hip|hpu|ipu|mtia|npu|meta|vulkan|privateuseone)(:\d+)?|\d+")
# The options that the exact solvers have no use for.
ITERATIVE_ONLY = ("tol", "device", "dtype", "multiscale", "stopping", "check_every", "restart", "compile")


@dataclass(frozen=True)
class Settings:
    """How to solve. The docstring of `hot.solve_grid` explains each option."""

    method: Method = "exact"
    tol: float = 1e-6
    max_iter: int | None = None
    backend: str = "auto"
    device: Any = None
    dtype: str = "float64"
    multiscale: bool = False
    stopping: str = "relative"
    check_every: int | None = None
    restart: bool = True
    compile: bool = False
    threads: int | None = None
    progress: bool | None = None
    rtol: float | None = None
    absolute_mass: bool = False

    def __post_init__(self) -> None:
        # np.float32 and torch.float32 are as good as the name.
        dtype = getattr(self.dtype, "__name__", str(self.dtype)).removeprefix("torch.")
        object.__setattr__(self, "dtype", dtype)
        for name, choices in CHOICES.items():
            if getattr(self, name) not in choices:
                raise InputError(f"{name} must be one of {', '.join(choices)}, not {getattr(self, name)!r}")
        for name in ("tol",) if self.rtol is None else ("tol", "rtol"):
            number = getattr(self, name)
            if isinstance(number, bool) or not isinstance(number, Real) or not 0 < float(number) < math.inf:
                raise InputError(f"{name} must be a positive number, not {number!r}")
        for name in ("multiscale", "restart", "compile", "progress", "absolute_mass"):
            if getattr(self, name) not in (True, False, None):
                raise InputError(f"{name} must be True or False, not {getattr(self, name)!r}")
        if self.method == "exact" and self.backend == "torch":
            raise InputError(
                "the exact solver runs on the CPU, in numba; backend='torch' needs method='hot' or 'admm'"
            )
        if self.method == "exact" and self.device is not None and not DEVICE.fullmatch(str(self.device)):
            raise InputError(f"device must be a torch device such as 'cpu' or 'cuda:0', not {self.device!r}")
        for name in ("max_iter", "check_every", "threads"):
            count = getattr(self, name)
            if count is not None and (
                isinstance(count, bool) or not isinstance(count, Integral) or count < 1
            ):
                raise InputError(f"{name} must be a positive integer, not {count!r}")

    def without_effect(self) -> str | None:
        """A message about the options that were set and that this solve has no use for, if there are any."""
        unused = ITERATIVE_ONLY if self.method == "exact" else ("tol",) if self.rtol is not None else ()
        given = [
            f"{field.name}={value!r}"
            for field in fields(self)
            if field.name in unused and (value := getattr(self, field.name)) != field.default
            if not (field.name == "device" and str(value).startswith("cpu"))
        ]
        if not given:
            return None
        listed = f"{', '.join(given)} {'has' if len(given) == 1 else 'have'} no effect"
        if self.method != "exact":
            return f"{listed} on when the solve stops, since rtol is given"
        return f"{listed} on method='exact', which runs on the CPU in float64; rtol is its way to stop early"
