"""A caller's masses and prices, checked."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from hot.errors import InputError
from hot.runtime.arrays import Floats, Integers, first_index, real_array

# A sparse input with more bins than this is not made dense, unless over one bin in `SPARSE_SHARE` has mass.
DENSE_BINS = 4096**2
SPARSE_SHARE = 16
# Rounding can put `mass` over the smaller total. It may exceed it by the fraction `TOTAL_SLACK`, or by
# `FLOAT32_SLACK` if `mass` or the weights were rounded to float32.
TOTAL_SLACK, FLOAT32_SLACK = 1e-12, 1e-6


class Owner(NamedTuple):
    """The array that some weights belong to. There is one weight for each "point", "row" or "column"."""

    name: str
    shape: tuple[int, ...]
    kind: str = "point"


def normalise(weights: Floats) -> Floats:
    """Divide by the total. Scaling by a power of two first is exact, and keeps the total finite."""
    scaled = np.ldexp(weights, -math.frexp(weights.max())[1])
    return scaled / scaled.sum()


def checked_masses(values: Any, name: str, ndim: int | None, empty: bool = False) -> Floats:
    """Return `values` as finite, non-negative float64 masses. They may be all zero only if `empty` is true.

    They must have `ndim` axes, or one or two if `ndim` is None.
    """
    masses = real_array(values, name)
    _check_rank(masses.shape, name, ndim)
    if masses.size == 0:
        raise InputError(f"{name} is empty: its shape is {masses.shape}")
    return _checked_signs(masses, name, empty)


def _checked_signs(masses: Floats, name: str, empty: bool) -> Floats:
    if masses.min() < 0:
        where = first_index(masses < 0)
        raise InputError(f"{name} has negative mass {masses[where]:g} at {where}")
    if not empty and masses.max() == 0:
        raise InputError(f"{name} has no mass: every entry is zero")
    return masses


def _check_rank(shape: tuple[int, ...], name: str, ndim: int | None) -> None:
    if len(shape) in ((1, 2) if ndim is None else (ndim,)):
        return
    hint = ""
    if ndim == 2 and len(shape) == 1:
        hint = f"; for one row, pass {name}[None, :]"
    elif ndim is None and len(shape) == 3:
        hint = (
            ". For a volume, pass ndim=3; for a batch, call hot.paired or hot.pairwise; for a colour image, "
            "turn it to grey or call hot.transfer_color"
        )
    elif len(shape) > (ndim or 2):
        hint = "; for a batch, call hot.paired or hot.pairwise"
        if len(shape) > 3:
            hint += (
                f". Grids have up to 3 axes, so give the bins of a larger one to hot.solve_points: "
                f"np.argwhere({name}), or their coordinates, with the weights {name}[{name} > 0]"
            )
    raise InputError(f"{name} must be {ndim or '1- or 2'}-dimensional, but has shape {shape}{hint}")


def checked_histogram(
    values: Any, name: str, ndim: int | None, empty: bool
) -> tuple[Floats, Integers | None, tuple[int, ...]]:
    """Return (masses, places, the grid's shape).

    A large sparse input stays sparse: `masses` holds its entries, and `places` their flat indices. Otherwise
    `masses` is dense and `places` is None.
    """
    size = math.prod(values.shape) if hasattr(values, "tocoo") else 0
    if size <= DENSE_BINS or values.nnz * SPARSE_SHARE > size:
        masses = checked_masses(values, name, ndim, empty)
        return masses, None, masses.shape
    _check_rank(values.shape, name, ndim)
    if size >= 2**63:
        raise InputError(f"{name} has too many bins to number in 64 bits; give its entries to solve_points")
    entries = values.tocoo()
    places, entry_places = np.unique(np.ravel_multi_index(entries.coords, values.shape), return_inverse=True)
    stored = f"the stored entries of {name}"
    masses = np.bincount(entry_places, real_array(entries.data, stored), len(places)).astype(np.float64)
    if not len(places):
        places, masses = np.zeros(1, np.int64), np.zeros(1)
    if masses.min() < 0:
        where = tuple(map(int, np.unravel_index(places[masses.argmin()], values.shape)))
        raise InputError(f"{name} has negative mass {masses.min():g} at {where}")
    return checked_masses(masses, name, 1, empty), places, values.shape


def checked_weights(values: Any, name: str, owner: Owner, empty: bool) -> Floats:
    """One mass for each point, row or column of the `owner`, by default 1."""
    size = owner.shape[owner.kind == "column"]
    if values is None:
        return np.ones(size)
    weights = real_array(values, name)
    if weights.shape != (size,):
        raise InputError(
            f"{name} must hold one weight for each {owner.kind}, but {owner.name} has shape {owner.shape} "
            f"and {name} has shape {weights.shape}"
        )
    return _checked_signs(weights, name, empty) if size else weights


def checked_prices(values: Any, name: str, shape: tuple[int, ...]) -> Floats:
    """One side's penalty for each place, from one number or from an array shaped like its masses."""
    prices = real_array(values, name)
    if prices.shape not in ((), shape):
        raise InputError(
            f"{name} must be one number, or have the shape of its side's masses, {shape}, not {prices.shape}"
        )
    if prices.min(initial=0) < 0:
        raise InputError(f"{name} has a negative price, {prices.min():g}")
    return np.broadcast_to(prices, shape)


def checked_amount(value: Any, name: str) -> float | None:
    if value is None:
        return None
    number = np.asarray(value, object if isinstance(value, list | tuple) else None)
    if number.ndim or number.dtype.kind not in "iuf" or not 0 <= number < math.inf:
        each = "; for a price at each place, give a pair: (the source's, the target's)" * (name == "penalty")
        given = f"an array of shape {number.shape}" if number.size > 4 else repr(value)
        raise InputError(f"{name} must be one finite number that is not negative, not {given}{each}")
    return float(number)


def holds_mass(weights: Floats, total: float, mass: float, in_float32: bool) -> bool:
    """Whether the `total` of the weights is at least `mass`, allowing for the rounding of either.

    The float32 allowance applies if `mass` is `in_float32`, or if every weight is a float32 value, whatever
    its dtype was. Counts and round numbers such as 0.25 do not earn it, since they add up exactly in float32.
    """
    if not total * (1 + TOTAL_SLACK) < mass <= total * (1 + FLOAT32_SLACK):
        return mass <= total * (1 + TOTAL_SLACK)
    steps = (
        weights if total < 2**24 and not (weights % 1).any() else np.ldexp(weights, 20 - math.frexp(total)[1])
    )
    with np.errstate(over="ignore"):
        return in_float32 or bool((steps % 1).any() and (weights.astype(np.float32) == weights).all())
