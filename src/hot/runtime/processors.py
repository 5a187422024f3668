"""The processors that a kernel can be compiled for: this very one, or any of a level of x86-64."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

# The instruction sets of the levels, as the x86-64 psABI defines them and LLVM names them.
_V3 = "cmov cx8 fxsr mmx sse sse2 cx16 sahf popcnt sse3 sse4.1 sse4.2 ssse3 avx avx2 bmi bmi2 f16c fma lzcnt"
_V3 += " movbe xsave"
_V4 = f"{_V3} avx512f avx512bw avx512cd avx512dq avx512vl"
LEVELS = {"x86-64-v4": _V4.split(), "x86-64-v3": _V3.split()}


class Processor(NamedTuple):
    """What LLVM compiles for. The `features` read like "+avx2,-avx512f"."""

    triple: str
    name: str
    features: str

    @classmethod
    def current(cls) -> Processor:
        """This machine's processor, or the one that NUMBA_CPU_NAME and NUMBA_CPU_FEATURES describe."""
        from numba.core.registry import cpu_target

        return cls(*cpu_target.target_context.codegen().magic_tuple())

    @property
    def environment(self) -> dict[str, str]:
        """The variables under which a new process compiles for this processor."""
        return {"NUMBA_CPU_NAME": self.name, "NUMBA_CPU_FEATURES": self.features}


def levels(triple: str) -> list[Processor]:
    """AVX-512 and then AVX2, on this operating system. Other architectures have no levels."""
    return [
        Processor(triple, name, ",".join(f"+{feature}" for feature in features))
        for name, features in LEVELS.items()
        if triple.startswith("x86_64")
    ]


@cache
def runs_on(processor: Processor) -> list[Processor]:
    """The processors whose code this one can run, the fastest first."""
    has = set(processor.features.split(","))
    return [
        processor,
        *(level for level in levels(processor.triple) if has >= set(level.features.split(","))),
    ]
