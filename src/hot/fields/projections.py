"""Map projections, as text: their units, and whether two are the same."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from importlib import import_module
from typing import Any

import numpy as np

from hot.errors import InputError
from hot.fields.names import unit_of

# The prefix of a projection that is kept as raw GeoTIFF keys, because rasterio is not installed to read them.
UNREAD_CRS = "GeoTIFF keys "


def crs_of(attributes: Mapping[str, Any]) -> str | None:
    """The projection that the attributes of a CF grid mapping describe, as WKT if pyproj is installed."""
    text = attributes.get("crs_wkt") or attributes.get("spatial_ref") or attributes.get("epsg_code")
    if text or "grid_mapping_name" not in attributes:
        return str(text) if text else None
    if attributes["grid_mapping_name"] != "latitude_longitude":
        with suppress(ImportError, KeyError, RuntimeError):
            return import_module("pyproj").CRS.from_cf(dict(attributes)).to_wkt()
    numbers = {key: np.ravel(value) for key, value in sorted(attributes.items())}
    parameters = [f"{key}={value.tolist()}" for key, value in numbers.items() if value.dtype.kind in "iuf"]
    return " ".join([str(attributes["grid_mapping_name"]), *parameters])


def crs_unit(crs: str | None) -> str | None:
    """The unit of the map coordinates of a projection that is given as WKT."""
    units = re.findall(r'UNIT\["([^"]+)"', re.split(r"VERT_?C(?:R?S)", crs or "")[0])
    return unit_of("", units[-1]) if units else None


def same_projection(first: str | None, second: str | None) -> bool:
    """Whether two projections are the same, however they are spelt. A missing projection matches any."""
    if not first or not second or first == second:
        return True
    if _epsg(first) is not None and _epsg(first) == _epsg(second):
        return True
    if "latitude_longitude" in (first.split()[0], second.split()[0]):  # CF's name for "not projected".
        return all(re.match(r"latitude_longitude|GEO[GD]|EPSG:4326", crs, re.I) for crs in (first, second))
    try:
        import rasterio
        from rasterio.crs import CRS

        # GDAL's general parser would open a file name or a URL.
        with rasterio.Env():
            one, other = (
                CRS.from_wkt(crs) if "[" in crs else CRS.from_epsg(_epsg(crs) or 0) for crs in (first, second)
            )
            # A CF grid mapping may give WGS 84 only by its ellipsoid.
            own, wanted = (
                {k.replace("datum", "ellps"): x for k, x in crs.to_dict().items()} for crs in (one, other)
            )
            same = one == other or (own and own == wanted)
            return bool(same or (one.to_epsg() and one.to_epsg() == other.to_epsg()))
    except (ImportError, ValueError):
        return False


def check_projections(projections: Sequence[str | None], names: Sequence[str]) -> None:
    """Refuse to measure between two different projections."""
    known = [(crs, name) for crs, name in zip(projections, names, strict=True) if crs]
    for crs, name in known[1:]:
        if not same_projection(known[0][0], crs):
            raise InputError(
                f"{known[0][1]} and {name} are in different projections ({_title(known[0][0])} and "
                f"{_title(crs)}); reproject one to match the other"
            )


def _epsg(crs: str) -> int | None:
    found = re.search(r'^EPSG:(\d+)$|(?:AUTHORITY|ID)\["EPSG", ?"?(\d+)"?\]\]$', crs.strip(), re.I)
    return int(found[1] or found[2]) if found else None


def _title(text: str) -> str:
    named = re.match(r'\s*\w+\["([^"]+)"', text)
    return f"EPSG:{_epsg(text)}" if _epsg(text) else named[1] if named else text[:80]
