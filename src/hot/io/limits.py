"""How large an input may be. Sizes are checked from a file's header, before anything is decoded."""

from __future__ import annotations

from hot.errors import ProblemTooLarge

MAX_PIXELS = 120_000_000
MAX_BINS = 2048 * 2048
MAX_TEXT_BYTES = 256 * 2**20
MAX_TEXT_CELLS = 4096 * 4096
MAX_TEXT_LINES = 2**20
MAX_PIPE_BYTES = 2**30


def check_size(rows: int, columns: int, limit: int = MAX_PIXELS) -> None:
    """Refuse a picture or grid of more than `limit` pixels."""
    size = rows * columns
    if size > MAX_PIXELS:
        raise ProblemTooLarge(f"{rows}x{columns} pixels is over the limit of {MAX_PIXELS:,} pixels")
    if size > limit:
        raise ProblemTooLarge(
            f"{rows}x{columns} is over the limit of {limit:,} bins for one solve; "
            "choose a smaller grid with --res, for example --res 256"
        )
