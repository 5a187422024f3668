"""The list of every kernel that Python calls, with the types of its arguments.

With the types at hand, a kernel can be compiled without a problem to solve, and for a processor that this
machine lacks. `scripts/list_kernels.py` writes the list, in groups: one for each kind of problem.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple

import numba
import numpy as np

from hot.runtime.processors import Processor

# numba's stubs lack much of what its types have.
types: Any = numba.types

CATALOGUE = Path(__file__).with_name("kernels.json")
_ARRAY = re.compile(r"(readonly )?(\S+) (\d)d ([CFA])")


class Entry(NamedTuple):
    """One build: the kernel as "module:function", and the types of its arguments as `spelt` gives them."""

    name: str
    arguments: Any

    @property
    def kernel(self) -> Any:
        return resolve_name(self.name)

    @property
    def types(self) -> tuple[Any, ...]:
        return tuple(map(parsed, self.arguments))

    def build_for(self, processor: Processor) -> Path | None:
        """The file that holds this entry, compiled for this very processor, if there is one."""
        return next((path for path, _ in self.kernel._cache.stored(self.types, [processor])), None)

    @classmethod
    def of(cls, kernel: Any, arguments: Iterable[Any]) -> Entry:
        return cls(_name(kernel), [spelt(kind) for kind in arguments])


def _name(value: Any) -> str:
    return f"{value.__module__}:{value.__name__}"


def spelt(kind: Any) -> Any:
    """A numba type as JSON: "int64", "float64 2d C", a list for a tuple, {class: fields} for a named one."""
    if isinstance(kind, types.Array):
        return f"{'' if kind.mutable else 'readonly '}{spelt(kind.dtype)} {kind.ndim}d {kind.layout}"
    if isinstance(kind, types.Record):
        return ",".join(f"{name}={field}" for name, field in kind.members)
    if isinstance(kind, types.BaseNamedTuple):
        return {_name(kind.instance_class): [spelt(part) for part in kind.types]}
    if isinstance(kind, types.BaseTuple):
        return [spelt(part) for part in kind.types]
    return str(kind)


def parsed(spelling: Any) -> Any:
    """The numba type that `spelt` gives this spelling."""
    if isinstance(spelling, dict):
        ((name, fields),) = spelling.items()
        return types.BaseTuple.from_types([parsed(field) for field in fields], resolve_name(name))
    if isinstance(spelling, list):
        return types.BaseTuple.from_types([parsed(part) for part in spelling])
    if array := _ARRAY.fullmatch(spelling):
        return types.Array(parsed(array[2]), int(array[3]), array[4], readonly=bool(array[1]))
    if "=" in spelling:
        return numba.from_dtype(np.dtype([tuple(field.split("=")) for field in spelling.split(",")]))
    return types.boolean if spelling == "bool" else getattr(types, spelling)


@cache
def groups() -> dict[str, list[Entry]]:
    """Each group's entries. An entry stands only in the first group that needs it."""
    listed = json.loads(CATALOGUE.read_text(encoding="utf-8"))
    return {group: [Entry(*entry) for entry in entries] for group, entries in listed.items()}


def entries() -> list[Entry]:
    return [entry for group in groups().values() for entry in group]


def as_text(grouped: Mapping[str, list[Entry]]) -> str:
    """The contents of the catalogue's file, with one entry on each line."""
    blocks = (
        f"{json.dumps(group)}: [\n" + ",\n".join(f"  {json.dumps(entry)}" for entry in members) + "\n]"
        for group, members in grouped.items()
    )
    return "{\n" + ",\n".join(blocks) + "\n}\n"
