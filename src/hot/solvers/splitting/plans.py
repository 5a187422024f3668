"""Build a feasible plan close to an iterate, on any number of axes.

The masses in the layers determine a flow, since the rest is one-dimensional transport in each slab. That
transport exists if both layers of every stage have the same sum in each slab, so only the masses need repair.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hot.geometry.geometry import Geometry
from hot.problem import Problem
from hot.runtime.arrays import Floats, Integers
from hot.solution.answer import Entries, Transport
from hot.solution.matching import match_in_order
from hot.solution.repair import repair_middle, repaired
from hot.solution.units import integer_masses

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def feasible_flow(problem: Problem, layers: Floats) -> Transport:
    """Return a feasible plan from the masses, of any total, that an iterate brings into each layer."""
    if problem.geometry.dimension == 2:
        return repaired(problem, layers[1])
    source, target, *_ = integer_masses(problem)
    if source.ndim == 1 or np.array_equal(source, target):
        return Chain([*[source] * source.ndim, target])
    # Repair the sums of the middle stage's slabs first. Each plane of either inner layer is then a 2D repair.
    slabs = _repaired(np.maximum(layers[1:3], 0).sum((0, 2)), target.sum((1, 2)), source.sum((0, 1)))
    first = map(_repaired, np.moveaxis(layers[1], 2, 0), slabs.T, source.sum(0).T)
    second = map(_repaired, layers[2], target.sum(2), slabs)
    return Chain([source, np.stack(list(first), 2), np.stack(list(second)), target])


def _repaired(plane: Floats, row_sums: Integers, column_sums: Integers) -> Integers:
    return repair_middle(plane, row_sums, column_sums) if row_sums.any() else np.zeros(plane.shape, np.int64)


class Chain(NamedTuple):
    """The cheapest plan through layers of integer masses, from the source to the target."""

    layers: list[Integers]

    def _stages(self) -> Iterator[tuple[Integers, Integers, Integers]]:
        """Yield (tails, heads, amounts) for each stage. Slab sums agree, so one matching serves all slabs."""
        bins = np.arange(self.layers[0].size).reshape(self.layers[0].shape)
        for axis in range(bins.ndim):
            order = np.moveaxis(bins, axis, -1).ravel()
            leaving, entering = (layer.ravel()[order] for layer in self.layers[axis : axis + 2])
            tails, heads, amounts = match_in_order(leaving, entering)
            yield order[tails], order[heads], amounts

    def _shares(self, amounts: Integers) -> Floats:
        return amounts.ravel().astype(np.float64) / float(self.layers[0].sum())

    def cost(self, geometry: Geometry) -> float:
        stages = (Entries(tails, heads, self._shares(amounts)) for tails, heads, amounts in self._stages())
        return sum(stage.cost(geometry) for stage in stages)

    def marginals(self, geometry: Geometry) -> tuple[Floats, Floats]:
        layers = self.layers
        fits = all(
            layers[axis].min() >= 0 and np.array_equal(layers[axis].sum(axis), layers[axis + 1].sum(axis))
            for axis in range(len(layers) - 1)
        )
        # If the layers do not fit together there is no plan, and both marginals are zero.
        return self._shares(fits * layers[0]), self._shares(fits * layers[-1])

    def plan(self, geometry: Geometry) -> csr_array:
        """Join the stages by Algorithm 1: each bin of an inner layer matches inflow to outflow, in order."""
        stages = self._stages()
        sources, places, amounts = next(stages)
        for tails, heads, leaving in stages:
            arrivals, departures = places.argsort(kind="stable"), tails.argsort(kind="stable")
            came, left, amounts = match_in_order(amounts[arrivals], leaving[departures])
            sources, places = sources[arrivals[came]], heads[departures[left]]
        return Entries(sources, places, self._shares(amounts)).plan(geometry)
