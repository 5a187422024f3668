"""What a kernel's machine code depends on, as digests.

They are taken of the code and the constants that this process has loaded, which are what numba compiles. A
source file may have been edited since, or its bytecode may be older than it is.
"""

from __future__ import annotations

import hashlib
import sys
from collections.abc import Iterator
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic

# The settings of numba that change the code that it makes.
SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT", "DEBUG_NRT")


def reachable(*kernels: Dispatcher) -> list[Any]:
    """These kernels, and every kernel, intrinsic and plain function that they can call."""
    reached: dict[Any, None] = {}
    waiting = list(kernels)
    while waiting:
        if (function := waiting.pop()) not in reached:
            reached[function] = None
            waiting += _described(function)[1]
    return list(reached)


def code_digest(kernel: Dispatcher) -> str:
    """The digest of the kernel, and of every function, constant and named tuple that it can reach."""
    return _digest([_described(kernel)[0], *sorted(_described(one)[0] for one in reachable(kernel))])


def code_size(*kernels: Dispatcher) -> int:
    """The bytes of bytecode in these kernels and their callees. The time to compile them grows with it."""
    return sum(len(one.__code__.co_code) for one in reachable(*kernels) if isinstance(one, Dispatcher))


def build_digest(arguments: Any, processor: tuple[str, ...]) -> str:
    """The digest of the types of a kernel's arguments, the processor, and the compiler with its settings.

    A build links against Python's binary interface, which patch releases keep, and not against NumPy.
    """
    python = sys.implementation.cache_tag, getattr(sys, "abiflags", "")
    tools = numba.__version__, llvmlite.__version__, np.__version__.partition(".")[0], python
    settings = [getattr(numba.config, name, None) for name in SETTINGS]
    return _digest([[_spelt_type(kind) for kind in arguments], tuple(processor), tools, settings])


def _digest(value: Any) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:24]


@cache
def _described(callee: Any) -> tuple[str, list[Any]]:
    """The digest of one kernel, intrinsic or plain function, and the others that it names."""
    function = getattr(callee, "py_func", None) or getattr(callee, "_defn", callee)
    scope, names = function.__globals__, sorted(set(_names(function.__code__)))
    package = function.__module__.partition(".")[0]
    if isinstance(callee, _Intrinsic):
        # Its module may also define operators, which kernels use without naming them.
        names = [name for name in scope if not name.startswith("__")]
    callees: list[Any] = []

    def spelt(value: Any) -> Any:
        if isinstance(value, Dispatcher | _Intrinsic) or _is_of(package, value, FunctionType):
            callees.append(value)
        elif _is_of(package, value, ModuleType):
            members = ((name, vars(value)[name]) for name in names if name in vars(value))
            return [(name, spelt(member)) for name, member in members if member is not value]
        return _spelt(value)

    named = [(name, spelt(scope[name])) for name in names if name in scope]
    enclosed = [spelt(cell.cell_contents) for cell in function.__closure__ or ()]
    options = sorted((name, _spelt(value)) for name, value in getattr(callee, "targetoptions", {}).items())
    own = _spelt(callee), _spelt(function.__code__), _spelt(function.__defaults__)
    return _digest([own, named, enclosed, options]), callees


def _is_of(package: str, value: Any, kind: type) -> bool:
    """Whether `value` is a function or a module, by `kind`, of this package."""
    origin = "__name__" if kind is ModuleType else "__module__"
    return isinstance(value, kind) and str(getattr(value, origin)).partition(".")[0] == package


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _spelt(value: Any) -> Any:
    """A value in a form that is the same in every process."""
    if value is None or isinstance(value, int | float | str | bytes | np.generic):
        return repr(value)
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, value.co_varnames, _spelt(value.co_consts)
    if isinstance(value, tuple | list):
        return _spelt(type(value)), [_spelt(part) for part in value]
    if isinstance(value, set | frozenset):
        return sorted(repr(_spelt(part)) for part in value)
    if isinstance(value, np.ndarray):
        return str(value.dtype), value.shape, value.tobytes()
    if isinstance(value, type) and issubclass(value, tuple):
        defaults = [_spelt(default) for default in getattr(value, "_field_defaults", {}).values()]
        return value.__module__, value.__qualname__, getattr(value, "_fields", ()), defaults
    return getattr(value, "__module__", None), getattr(value, "__name__", type(value).__name__)


def _spelt_type(kind: Any) -> Any:
    """numba's own name for a named tuple leaves out its module and its fields."""
    if not hasattr(kind, "types"):
        return str(kind)
    return _spelt(getattr(kind, "instance_class", tuple)), [_spelt_type(part) for part in kind.types]
