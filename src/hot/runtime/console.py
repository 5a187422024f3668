"""Print on a console whose encoding lacks our symbols, such as cp1252."""

from __future__ import annotations

import codecs
import io
import sys

SPELLINGS = {
    **{"→": "->", "≤": "<=", "≥": ">=", "×": "x", "²": "^2", "³": "^3", "–": "-", "−": "-", "…": "..."},
    **{"λ": "lambda", "σ": "sigma", "ρ": "rho"},
}


def spell_what_the_console_lacks() -> None:
    """Standard output and error write `->` for `→`, and an escape for any other character that they lack."""
    codecs.register_error("hot.spell", _spelled)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="hot.spell")


def _spelled(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    lacking = error.object[error.start : error.end]
    return "".join(SPELLINGS.get(character, ascii(character)[1:-1]) for character in lacking), error.end
