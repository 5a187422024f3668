"""How mass travels between two places: straight, the short way round a period, or along a great circle."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hot.runtime.arrays import Floats


@dataclass(frozen=True, eq=False)
class Chart:
    """Mass travels in straight lines. Points have their coordinates along the last axis."""

    @property
    def wraps(self) -> bool:
        return type(self) is not Chart

    def periods(self, dimension: int) -> Floats:
        """The period of each coordinate, or infinity."""
        return np.full(dimension, np.inf)

    def steps(self, starts: Floats, ends: Floats) -> Floats:
        """The velocity that takes each start to its end in a time of 1."""
        return ends - starts

    def moved(self, starts: Floats, steps: Floats) -> Floats:
        """Return the point that each step leads to. Periodic coordinates may lie outside the usual range."""
        return starts + steps

    def bent(self, starts: Floats, ends: Floats, changes: Floats) -> Floats:
        """Add `changes` to the steps from `starts` to `ends`, and return the new end points."""
        return ends + changes

    def carried(self, starts: Floats, ends: Floats, others: Floats) -> Floats:
        """Return `others`, each displaced by the step from its start to its end."""
        return ends + self.steps(starts, others)

    def unrolled(self, points: Floats) -> Floats:
        """Embed the points in a flat space where neighbours are close even across the seam of a period."""
        return points

    def wrapped_like(self, points: Floats, known: Floats) -> Floats:
        """Wrap each periodic coordinate into the range that the `known` points use, such as 0…360 or ±180."""
        points = points.copy()
        for axis, period in enumerate(self.periods(points.shape[1])):
            if period < np.inf and len(known):
                low, high, own = known[:, axis].min(), known[:, axis].max(), points[:, axis]
                start = next((one for one in (0, -period / 2) if one <= low <= high <= one + period), low)
                outside = (own < start) | (own > max(high, np.nextafter(start + period, start)))
                own[outside] = start + (own[outside] - start) % period
        return points


STRAIGHT = Chart()


@dataclass(frozen=True, eq=False)
class Torus(Chart):
    """Some axes wrap around. `lengths` has the period of each, or infinity."""

    lengths: Floats

    def periods(self, dimension: int) -> Floats:
        return self.lengths

    def steps(self, starts: Floats, ends: Floats) -> Floats:
        return centred(ends - starts, self.lengths)

    def unrolled(self, points: Floats) -> Floats:
        wraps = self.lengths < np.inf
        radii = self.lengths[wraps] / (2 * np.pi)
        angles = points[:, wraps] / radii
        return np.hstack([points[:, ~wraps], radii * np.cos(angles), radii * np.sin(angles)])


@dataclass(frozen=True, eq=False)
class Sphere(Chart):
    """Points are latitudes and longitudes in degrees, and steps are 3D tangent vectors in radians.

    `latitude` says which of the two coordinates is the latitude.
    """

    latitude: int

    def periods(self, dimension: int) -> Floats:
        return np.roll([np.inf, 360.0], self.latitude)

    def unrolled(self, points: Floats) -> Floats:
        north, east = self._radians(points)
        return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=1)

    def directions(self, points: Floats) -> tuple[Floats, Floats]:
        """The unit vectors to the north and to the east of each point."""
        north, east = self._radians(points)
        up = np.stack([-np.sin(north) * np.cos(east), -np.sin(north) * np.sin(east), np.cos(north)], axis=1)
        return up, np.stack([-np.sin(east), np.cos(east), np.zeros(len(points))], axis=1)

    def steps(self, starts: Floats, ends: Floats) -> Floats:
        """All paths to the antipode are equally short, so the step to it heads north."""
        here, there = self.unrolled(starts), self.unrolled(ends)
        north, east = self.directions(starts)
        along = [np.sum((there - here) * way, axis=1, keepdims=True) for way in (north, east)]
        sines = np.hypot(*along)
        angles = np.arctan2(sines, np.sum(here * there, axis=1, keepdims=True))
        bearings = np.where((sines < 1e-14) & (angles > 1), 0.0, np.arctan2(along[1], along[0]))
        return angles * (np.cos(bearings) * north + np.sin(bearings) * east)

    def moved(self, starts: Floats, steps: Floats) -> Floats:
        """Each step is first projected onto the tangent plane, since it may come from another point."""
        here = self.unrolled(starts)
        steps = steps - here * np.sum(here * steps, axis=1, keepdims=True)
        angles = np.linalg.norm(steps, axis=1, keepdims=True)
        x, y, z = (np.cos(angles) * here + np.sinc(angles / np.pi) * steps).T
        ends = np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])
        return np.where(angles > 0, np.roll(ends, self.latitude, axis=0).T, starts)

    def bent(self, starts: Floats, ends: Floats, changes: Floats) -> Floats:
        turned = self.moved(starts, self.steps(starts, ends) + changes)
        return np.where(changes.any(axis=1, keepdims=True), turned, ends)

    def carried(self, starts: Floats, ends: Floats, others: Floats) -> Floats:
        turned = self.moved(others, self.steps(starts, ends))
        return np.where((others == starts).all(axis=1, keepdims=True), ends, turned)

    def _radians(self, points: Floats) -> tuple[Floats, Floats]:
        north, east = points[:, self.latitude], points[:, 1 - self.latitude]
        return np.radians(north), np.radians(centred(east, np.array(360.0)))


def centred(values: Floats, periods: Floats) -> Floats:
    """Wrap the values into ±period/2, with no rounding error. An infinite period changes nothing."""
    values = np.fmod(values, periods)
    return np.where(np.abs(values) > periods / 2, values - np.copysign(periods, values), values)
