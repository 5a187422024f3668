"""The paper's own figures, which are cited data and never mix with the records."""

from __future__ import annotations

import tomllib
from functools import cache
from importlib.resources import files
from typing import Any


@cache
def _everything() -> dict[str, Any]:
    return tomllib.loads(files("hot.report").joinpath("published.toml").read_text(encoding="utf-8"))


def published(*keys: object) -> Any:
    """The entry of published.toml under `keys`, or None where the paper has none.

    The paper's own inputs, such as classic_paper, go by the name of their category.
    """
    entry: Any = _everything()
    for key in keys:
        name = f"{key:g}" if isinstance(key, float) else str(key).removesuffix("_paper")
        entry = entry.get(name) if isinstance(entry, dict) else None
    return entry
