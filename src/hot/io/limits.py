"""How large an input may be. Sizes are checked from a file's header, before anything is decoded."""

from __future__ import annotations

import math
from collections.abc import Sequence

from hot.errors import ProblemTooLarge

MAX_PIXELS = 120_000_000
MAX_BINS = 4096 * 4096
MAX_TEXT_BYTES = 256 * 2**20
MAX_TEXT_CELLS = 4096 * 4096
MAX_TEXT_LINES = 2**20
MAX_PIPE_BYTES = 2**30
MAX_SIDECAR_BYTES = 2**24


def check_size(shape: Sequence[int], limit: int = MAX_PIXELS) -> None:
    """Refuse a picture or grid of more than `limit` pixels."""
    size = math.prod(map(int, shape))
    if size > MAX_PIXELS:
        raise ProblemTooLarge(f"{spelt(shape)} pixels is over the limit of {MAX_PIXELS:,} pixels")
    if size > limit:
        raise ProblemTooLarge(
            f"{spelt(shape)} is over the limit of {limit:,} bins for one solve; "
            f"choose a smaller grid with --res, for example --res {spelt(smaller(shape))}"
        )


def smaller(shape: Sequence[int]) -> tuple[int, ...]:
    """Return a shape with the proportions of `shape` that is small enough to solve in seconds."""
    scale = min(1.0, {1: 2**16, 2: 256}.get(sum(side > 1 for side in shape), 32) / max(shape))
    return tuple(max(1, round(side * scale)) for side in shape)


def spelt(shape: Sequence[int]) -> str:
    return "x".join(map(str, shape))
