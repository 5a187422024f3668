"""The options of a solve, checked."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from hot.errors import InputError

CHOICES = {
    "method": ("exact", "hot", "admm"),
    "backend": ("auto", "numba", "torch"),
    "dtype": ("float64", "float32"),
    "stopping": ("relative", "absolute"),
}


@dataclass(frozen=True)
class Settings:
    """How to solve.

    Attributes:
        method: "exact", "hot" (Algorithm 2) or "admm" (generalised ADMM, ρ = 1.7).
        tol: HOT and ADMM stop at this KKT residual.
        max_iter: cap on iterations; None means 100,000 for HOT and ADMM, and no cap for the exact solver.
        backend: "numba" (CPU), "torch" (any device), or "auto": torch on CUDA and numba otherwise.
        device: a torch device. None means CUDA if there is one.
        dtype: "float64", or "float32" on the torch back end.
        multiscale: start HOT or ADMM from the solution on a coarser grid, not from zero.
        stopping: the "relative" KKT residual, or the "absolute" one, whose costs are in the caller's units.
        check_every: iterations between residual checks; None means the method's own choice.
        restart: False keeps the first anchor and σ to the end, as in the paper's O(1/k) bound.
        compile: fuse the torch kernel with `torch.compile`.
        threads: CPU threads; None means all that this process may use.
        progress: show a bar on standard error; None means only on a terminal.
    """

    method: str = "exact"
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

    def __post_init__(self) -> None:
        # np.float32 and torch.float32 are as good as the name.
        dtype = getattr(self.dtype, "__name__", str(self.dtype)).removeprefix("torch.")
        object.__setattr__(self, "dtype", dtype)
        for name, choices in CHOICES.items():
            if getattr(self, name) not in choices:
                raise InputError(f"{name} must be one of {', '.join(choices)}, not {getattr(self, name)!r}")
        if isinstance(self.tol, bool) or not isinstance(self.tol, Real) or not 0 < self.tol < math.inf:
            raise InputError(f"tol must be a positive number, not {self.tol!r}")
        for name in ("max_iter", "check_every", "threads"):
            count = getattr(self, name)
            if count is not None and (
                isinstance(count, bool) or not isinstance(count, Integral) or count < 1
            ):
                raise InputError(f"{name} must be a positive integer, not {count!r}")
