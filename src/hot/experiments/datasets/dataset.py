"""Named arrays, and their checksum."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any


@dataclass(frozen=True)
class Dataset:
    """What a job runs on.

    Attributes:
        name: what the record calls the data. A stand-in has a name of its own.
        arrays: the arguments of `solve_grid` or `solve_points`, with axes as tuples; a stack of `images` in
            place of `a` and `b`; or a task's own.
        facts: fields for the record.
        notice: a line that the user must see.
    """

    name: str
    arrays: dict[str, Any] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)
    notice: str | None = None

    @cached_property
    def sha256(self) -> str:
        digest = hashlib.sha256()
        for key, entry in sorted(self.arrays.items()):
            for array in entry if isinstance(entry, tuple) else (entry,):
                digest.update(f"{key} {array.dtype} {array.shape}".encode())
                digest.update(array.tobytes())
        return digest.hexdigest()
