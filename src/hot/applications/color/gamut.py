"""Bring Lab colours into sRGB along straight lines to a grey, which keeps their hue.

A colour's *saturation* here is its distance from that grey, divided by the distance from the grey to the edge
of sRGB. `room` is the range of saturation, just under 1, that also takes the colours that lie outside.
"""

from __future__ import annotations

import math

import numpy as np

from hot.applications.color.lab import KNEE, TO_RGB, Colors
from hot.applications.color.pixels import Palette
from hot.runtime.jit import helper_kernel, kernel

# The gamut test's tolerance, in linear RGB: above float32 rounding, and far below a step of 8-bit colour.
SLACK = 1e-5
HALVINGS = 16
# A dark colour moves towards a lighter grey, by up to this much lightness per unit of chroma, because there a
# little more lightness allows much more chroma. Light colours keep their lightness, and so fade to white.
LIGHTNESS_PER_CHROMA = 0.3
MOST_ROOM = 0.1
# At `room` = MOST_ROOM, linear RGB stays between DARKEST and BRIGHTEST, so 8 bits do not round it to 0 or 1.
DARKEST, BRIGHTEST = 2e-4, 0.994
# `room_for` ignores this share of an image: the colours that lie furthest outside the gamut.
IGNORED = 0.002


def into_gamut(lab: Colors, room: float = 0.0, keep_lightness: bool = True) -> Colors:
    """Return `lab` with all saturations above 1 − `room` compressed, in order, to lie between that and 1.

    If `room` is 0, colours inside the gamut are unchanged, and the others land on its edge.
    """
    inside = np.array(lab, np.float32, order="C")
    _squeeze(inside, room, 0.0 if keep_lightness else LIGHTNESS_PER_CHROMA)
    return inside


def room_for(colors: Palette) -> float:
    """Return the `room` for `colors`: their relative excess of chroma, up to MOST_ROOM, or 0 if all fit."""
    chroma, allowed = (np.hypot(*lab[1:]) for lab in (colors.lab, into_gamut(colors.lab)))
    overshoots = (chroma - allowed) / np.maximum(allowed, 1)
    overshoot = np.quantile(overshoots, 1 - IGNORED, weights=colors.weights, method="inverted_cdf")
    return min(float(overshoot), MOST_ROOM)


@kernel
def _squeeze(lab: Colors, room: float, lightness_per_chroma: float) -> None:
    knee = 1 - room
    limits = DARKEST * room / MOST_ROOM - SLACK, 1 - (1 - BRIGHTEST) * room / MOST_ROOM + SLACK
    for k in range(lab.shape[1]):
        lightness, a, b = min(max(lab[0, k], 0.0), 100.0), lab[1, k], lab[2, k]
        lab[0, k] = lightness
        grey = lightness + max(50 - lightness, 0.0) * min(
            lightness_per_chroma * math.sqrt(a * a + b * b) / 50, 1.0
        )
        low, high = 0.0, 1 / knee
        if _fits(grey + high * (lightness - grey), high * a, high * b, limits):
            continue
        # The colour that is `low` of the way from the grey fits, and the one at `high` does not.
        for _ in range(HALVINGS):
            scale = (low + high) / 2
            if _fits(grey + scale * (lightness - grey), scale * a, scale * b, limits):
                low = scale
            else:
                high = scale
        over = 1 - knee * low
        scale = low * (knee + room * over / (over + room * low))
        lab[0, k], lab[1, k], lab[2, k] = grey + scale * (lightness - grey), scale * a, scale * b


@helper_kernel
def _fits(lightness: float, a: float, b: float, limits: tuple[float, float]) -> bool:
    """Whether this colour has linear RGB within the `limits`."""
    root = (lightness + 16) * (1 / 116)
    x, y, z = _cubed(root + 0.002 * a), _cubed(root), _cubed(root - 0.005 * b)
    fits = True
    for row in range(3):
        channel = TO_RGB[row, 0] * x + TO_RGB[row, 1] * y + TO_RGB[row, 2] * z
        fits &= (channel >= limits[0]) & (channel <= limits[1])
    return fits


@helper_kernel
def _cubed(root: float) -> float:
    return root * root * root if root > KNEE else 3 * KNEE**2 * (root - 4 / 29)
