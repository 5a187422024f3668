"""Warnings about inputs that could be meant in two ways. Each says how to ask for either meaning."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from hot.errors import InputError
from hot.runtime.notices import warn

# An array is lopsided if one side is over this many times the other.
LOPSIDED = 10


@contextmanager
def maybe_points(
    name: str, shape: tuple[int, ...], call: str, rows_per_column: int = LOPSIDED
) -> Iterator[None]:
    """Warn if a histogram is so narrow that it may be a cloud, and add the advice to errors raised inside."""
    if not (len(shape) == 2 and shape[1] in (2, 3) and shape[0] > rows_per_column * shape[1]):
        yield
        return
    advice = f"If those are {shape[0]} points in {shape[1]}D, call hot.{call}"
    warn(f"{name} is read as {shape[0]}×{shape[1]} bins. {advice}; if they are bins, pass ndim=2 to say so")
    try:
        yield
    except InputError as error:
        error.args = (f"{error}. {advice}",)
        raise


def maybe_a_share(mass: Any, total: float, share: str = "mass=", meant: str = "absolute_mass=True") -> None:
    """Warn if `mass` may be meant as a share of `total`, the lighter input's mass.

    POT's `m` is a share, since its inputs have totals of 1.
    """
    if mass is not None and 0 < mass < 1 < total / 1.001:
        warn(
            f"the mass {mass:g} is in the inputs' own units, and the lighter holds {total:g}. For that share "
            f"of it, pass {share}{mass * total:.9g}, or divide each input by its total; otherwise {meant}"
        )


def maybe_lines(*sides: Any) -> None:
    """Warn if two 2D arrays, read as one pair of images, may be a batch because their rows sum to 1."""
    single = all(isinstance(one, np.ndarray) and one.ndim == 2 and len(one) > 1 for one in sides)
    if single and any(np.allclose(one.sum(axis=1), 1, atol=0.01) for one in sides):
        warn("the inputs are read as two images. If each row is a histogram, pass ndim=1; otherwise ndim=2")


def maybe_channels_first(shapes: Sequence[tuple[int, ...]], ndim: Any) -> None:
    """Check the clouds' `shapes` against the caller's `ndim`, or without it warn if they look transposed."""
    if ndim is not None and ndim != shapes[0][1]:
        raise InputError(
            f"ndim is {ndim!r}, but the points have {shapes[0][1]} coordinates, along the last axis"
        )
    count, dimension = shapes[0]
    if (
        ndim is None
        and count in (2, 3)
        and dimension > LOPSIDED * count
        and all(one == shapes[0] for one in shapes)
    ):
        warn(
            f"each cloud is read as {count} points in {dimension}D. If it is {dimension} points in {count}D, "
            f"swap the last two axes; otherwise pass ndim={dimension}"
        )


def maybe_other_stack(count: int, shape: tuple[int, ...]) -> None:
    """Warn if a barycenter's `count` inputs, each of this `shape`, look like a transposed stack or clouds."""
    if len(shape) == 1 and count > LOPSIDED * shape[0]:
        warn(
            f"stack is read as {count} histograms of {shape[0]} bins. If each column is one, as in POT, pass "
            "its transpose; otherwise pass ndim=1"
        )
    elif len(shape) == 2 and shape[1] in (2, 3) and shape[0] > LOPSIDED * shape[1]:
        warn(
            f"each input is read as {shape[0]}×{shape[1]} bins. If those are points, count them into a grid "
            "with np.histogramdd; otherwise pass ndim=2"
        )
