"""What the name of an axis says about its direction, and the spellings of units."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Any

# Each unit has (base unit, size in the base unit, pattern of its spellings). Letter case counts only where it
# changes the meaning.
UNITS = {
    "Mm": ("m", 1e6, r"(?-i:Mm)|megamet(er|re)s?"),
    "nmi": ("m", 1852.0, r"(?-i:NM)|nmi|nautical[_ ]miles?"),
    "km": ("m", 1e3, r"km|kilomet(er|re)s?"),
    "m": ("m", 1.0, r"m|met(er|re)s?"),
    "cm": ("m", 1e-2, r"cm|centimet(er|re)s?"),
    "mm": ("m", 1e-3, r"mm|millimet(er|re)s?"),
    "um": ("m", 1e-6, r"[uµμ]m|\\u00b5m|microns?|micromet(er|re)s?"),
    "nm": ("m", 1e-9, r"nm|nanomet(er|re)s?"),
    "angstrom": ("m", 1e-10, r"å|angstroms?"),
    "ft": ("m", 0.3048, r"ft|(international[_ ])?f(oo|ee)t"),
    "US survey ft": ("m", 1200 / 3937, r"us[_ ]survey[_ ]f(oo|ee)?t|foot_us|us-ft|ftus"),
    "degree": ("degree", 1.0, r"°|deg|(decimal )?degrees?([_ ]?(north|east|n|e))?"),
    "arcmin": ("degree", 1 / 60, r"arc[_ ]?min(ute)?s?"),
    "arcsec": ("degree", 1 / 3600, r"arc[_ ]?sec(ond)?s?"),
    "rad": ("degree", 180 / math.pi, r"rad(ians?)?"),
}
ANGLE_NAMES = re.compile(r"(decimal_?|grid_|r)?(lat|latitude|lon|long|lng|longitude)s?")
DIRECTIONS = {
    "x": re.compile(r"x|(decimal_?|grid_|r)?(lon|long|lng|longitude)s?|easting|col|column"),
    "y": re.compile(r"y|(decimal_?|grid_|r)?(lat|latitude)s?|northing|row"),
    "z": re.compile(r"z|layer"),
}


def direction(name: str) -> str | None:
    """Which of "x", "y" and "z" the axis `name` runs along, if its name says so."""
    return next((key for key, names in DIRECTIONS.items() if names.fullmatch(name.lower())), None)


def latitude_among(names: Sequence[str]) -> int | None:
    """Return the index of the latitude among two coordinates, if a name tells. "y" counts as latitude."""
    roles = [
        direction(name) if ANGLE_NAMES.fullmatch(name.lower()) or name.lower() in ("x", "y") else None
        for name in names
    ]
    if len(roles) != 2 or roles[0] == roles[1]:
        return None
    return roles.index("y") if "y" in roles else 1 - roles.index("x")


def unit_of(name: Any, declared: Any = None) -> str | None:
    """Return the standard spelling of an axis's unit. Latitude and longitude default to degrees."""
    spelling = "" if declared is None else str(declared).strip()
    if spelling.lower() in ("", "1", "unknown"):
        return "degree" if ANGLE_NAMES.fullmatch(str(name).lower()) else None
    return next(
        (unit for unit, (*_, words) in UNITS.items() if re.fullmatch(words, spelling, re.I)), spelling
    )


def factor(unit: str | None, wanted: str | None) -> float | None:
    """Return the factor that converts `unit` to `wanted`, or None. It is 1 if either unit is missing."""
    if not unit or not wanted or unit == wanted:
        return 1.0
    if unit in UNITS and wanted in UNITS and UNITS[unit][0] == UNITS[wanted][0]:
        return UNITS[unit][1] / UNITS[wanted][1]
    return None
