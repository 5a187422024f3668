"""The frames between two histograms, without the mesh pattern that the plan's particles would draw."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from hot.errors import InputError
from hot.runtime.arrays import Floats, Integers, real_array
from hot.solution.answer import Entries
from hot.solution.warp import Warp, coordinates, positions, push, summed, trust


class End(NamedTuple):
    """One end of a plan's moves, and the warp to the other end.

    For each move, `bins` has its flat bin, `places` that bin's position, and `misses` the warp's error in
    bins.
    """

    bins: Integers
    places: Floats
    warp: Warp
    misses: Floats


class Morph:
    """A plan between two histograms on the grid `axes`, ready to be drawn at any time from 0 to 1.

    A frame blends the source, warped forward, with the target, warped backward. So it has the detail of both,
    and equals the source at time 0 and the target at time 1. A move that one warp fits badly, as at a
    discontinuity, is left to the other warp. A move that both fit badly is drawn as a particle.
    """

    def __init__(self, plan: Entries, axes: tuple[Floats, ...]) -> None:
        self._axes, self._shape = axes, tuple(map(len, axes))
        moved = plan.masses > 0
        sides, self._masses = (plan.sources[moved], plan.targets[moved]), plan.masses[moved]
        places = [np.stack(np.unravel_index(bins, self._shape), axis=1).astype(np.float64) for bins in sides]
        # Where the map contracts, many bins go to one. The opposite warp tells where in that bin each lands.
        finer, ends = list(places), {}
        for side in (0, 1, 0):
            warp = Warp.fit(self._shape, sides[side], finer[1 - side], self._masses)
            offsets, misses = warp.locate(places[1 - side], self._masses)
            finer[side] = places[side] + offsets * trust(misses)[:, None]
            ends[side] = End(sides[side], places[side], warp, misses)
        self._ends = ends[0], ends[1]

    def frame(self, t: float) -> Floats:
        """The histogram at time `t`."""
        ones = np.ones((*self._shape, 1))
        return self._carry(t, ones, ones)[..., 0]

    def picture(self, t: float, source: Any, target: Any) -> Floats:
        """Return the frame at time `t` between two pictures, whose colours travel with the mass.

        The pictures, like the result, are (*shape, channels), in floats from 0 to 1 or in unsigned integers.
        A bin with no mass counts as black.
        """
        cargoes, widths = [], []
        dimension = max(1, sum(size > 1 for size in self._shape))
        for end, image, name in zip(self._ends, (source, target), ("source", "target"), strict=True):
            light, dtype = real_array(image, name), np.asarray(image).dtype
            light /= np.iinfo(dtype).max if dtype.kind == "u" else 1
            if light.shape[:-1] != self._shape or light.shape != np.shape(source):
                raise InputError(
                    f"both pictures must be {self._shape} with equal channels; {name} has {light.shape}"
                )
            if light.min() < 0 or light.max() > 1 + 1e-6:
                raise InputError(f"{name} must lie between 0 and 1, or be unsigned integers")
            masses = np.bincount(end.bins, self._masses, light[..., 0].size).reshape(*self._shape, 1)
            total = float(np.sum(light, where=masses > 0))
            cargoes.append(np.divide(light / (total or 1), masses, out=0 * light, where=masses > 0))
            widths.append(total ** (1 / dimension))
        # Interpolate the total light as width ** dimension, so a shape that grows keeps its brightness.
        light = self._carry(t, *cargoes) * ((1 - t) * widths[0] + t * widths[1]) ** dimension
        return light / np.maximum(light.max(axis=-1, keepdims=True), 1)

    def _carry(self, t: float, source: Floats, target: Floats) -> Floats:
        """Return the frame at time `t`. The inputs give what a unit of mass carries, (*shape, channels)."""
        time = real_array(t, "t")
        if time.ndim or not 0 <= time <= 1:
            raise InputError(f"in a smooth morph, t must be one number from 0 to 1, not {t!r}")
        times = float(time), 1 - float(time)
        loads, trusted = [], []
        for end, amounts, away in zip(self._ends, (source, target), times, strict=True):
            cargo = amounts.reshape(-1, amounts.shape[-1]).take(end.bins, 0)
            loads.append((1 - away) * self._masses[:, None] * cargo)
            trusted.append(trust(away * end.misses)[:, None])
        spare = [load * (1 - share) for load, share in zip(loads, trusted, strict=True)]

        total = np.zeros(source.shape)
        for side, (_, _, warp, _) in enumerate(self._ends):
            boxed = summed(warp.boxes, (loads[side] + spare[1 - side]) * trusted[side])
            total += push(self._between(warp.starts, warp.ends, times[side]), boxed, self._shape, warp.links)
        strays = spare[0] * (1 - trusted[1]) + spare[1] * (1 - trusted[0])
        left = strays.any(axis=1)
        starts, ends = (end.places[left] for end in self._ends)
        return total + push(self._between(starts, ends, times[0]), strays[left], self._shape)

    def _between(self, starts: Floats, ends: Floats, t: float) -> Floats:
        start, end = coordinates(starts, self._axes), coordinates(ends, self._axes)
        return positions(start + t * (end - start), self._axes)
