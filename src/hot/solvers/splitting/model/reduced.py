"""The reduced model, matrix-free, in the units that HOT and ADMM iterate in.

On d axes, mass passes through d + 1 *layers* of nodes, from the source to the target. *Stage* t moves it
along axis t, from layer t to layer t + 1, and is a stack of square *slabs*, one for each grid line. In a
slab, *line* i is a node of layer t and *entry* k one of layer t + 1. A has +1 where an arc leaves and −1
where it enters, so the reduced cost is s[i, k] = (x[i] − x[k])² − yₜ[i] + yₜ₊₁[k].

Values on the nodes are held in arrays [input, layer, *grid]. Only a barycenter has several inputs.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hot.geometry.spaces import increasing
from hot.problem import Problem
from hot.runtime.arrays import Floats

# Ax − b is sums[LEAVING] − sums[ENTERING], in an array of `ReducedModel.sums`.
LEAVING, ENTERING = 0, 1


def line_costs(axis: Floats) -> Floats:
    """Squared distances between the positions on one axis."""
    return np.square(axis[:, None] - axis[None, :])


@dataclass(frozen=True)
class Programme:
    """The LP in the caller's units: carry each of `sources`, [input, *grid], to one target.

    The axes increase. The masses of each input, and the `weights` of the inputs' costs, add up to 1. If
    `target` is None, the LP chooses the target, which is then the barycenter.
    """

    axes: Sequence[Floats]
    sources: Floats
    target: Floats | None
    weights: Floats

    @classmethod
    def of(cls, problem: Problem) -> Programme:
        return cls(
            [increasing(axis) for axis in problem.axes], problem.source[None], problem.target, np.ones(1)
        )


@dataclass(frozen=True)
class ReducedModel:
    """The scaled LP.

    Costs are first divided by the largest cost of a path, `cost_unit`. The iteration then runs on
    b / (1 + ‖b‖) and c / (1 + ‖c‖), which is what `scaled` holds, on centred axes. The relative KKT residual
    takes costs in `cost_unit`, and the `absolute` one in the caller's squared distance. Every inner product
    counts each input by its weight.
    """

    scaled: Programme
    cost_unit: float
    mass_norm: float
    cost_norm: float
    absolute: bool

    @classmethod
    def of(cls, programme: Programme, absolute: bool = False) -> ReducedModel:
        sources, target, weights = programme.sources, programme.target, programme.weights
        diameter = math.hypot(*(axis[-1] - axis[0] for axis in programme.axes)) or 1.0
        axes = [(axis - axis.mean()) / diameter for axis in programme.axes]
        squares = np.square(sources).reshape(len(weights), -1).sum(axis=1)
        mass_norm = math.sqrt(weights @ squares + (0.0 if target is None else np.square(target).sum()))
        slab_norms = (2 * len(x) * np.sum(x**4) + 6 * np.sum(x**2) ** 2 for x in axes)
        cost_norm = math.sqrt(
            sum(sources[0].size / len(x) * norm for x, norm in zip(axes, slab_norms, strict=True))
        )
        scaled = Programme(
            [axis / math.sqrt(1 + cost_norm) for axis in axes],
            sources / (1 + mass_norm),
            None if target is None else target / (1 + mass_norm),
            weights,
        )
        return cls(scaled, diameter**2, mass_norm, cost_norm, absolute)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.scaled.sources.shape[1:]

    @property
    def nodes(self) -> tuple[int, ...]:
        """The shape [input, layer, *grid]."""
        return len(self.scaled.weights), len(self.shape) + 1, *self.shape

    @property
    def variables(self) -> int:
        """N, which is m²n + mn² for one input on two axes."""
        return self.scaled.sources.size * sum(self.shape)

    @property
    def mass_scale(self) -> float:
        return 1 + self.mass_norm

    @property
    def cost_scale(self) -> float:
        return 1 + self.cost_norm

    @property
    def potential_unit(self) -> float:
        """One scaled unit of cost, in the caller's squared distance."""
        return self.cost_unit * self.cost_scale

    @property
    def residual_unit(self) -> float:
        """One scaled unit of cost, in the units of the KKT residual."""
        return self.potential_unit if self.absolute else self.cost_scale

    @property
    def first_sigma(self) -> float:
        """σ = ‖b‖ / (‖c‖·√(longest side)), scaled. A grid of one bin has no cost, so any σ works there."""
        if self.cost_norm == 0:
            return 1.0
        scaled_masses, scaled_costs = self.mass_norm / self.mass_scale, self.cost_norm / self.cost_scale
        return scaled_masses / (scaled_costs * math.sqrt(max(self.shape)))

    def sums(self, cost: float = 0.0) -> Floats:
        """Return the outflow and inflow of each node under x = `cost`·c, as [LEAVING or ENTERING, *nodes].

        The sources count as inflow of the first layer, and the target as outflow of the last, whatever x is.
        """
        sums = np.zeros((2, *self.nodes))
        sums[ENTERING, :, 0] = self.scaled.sources
        if self.scaled.target is not None:
            sums[LEAVING, :, -1] = self.scaled.target
        for stage, x in enumerate(np.ix_(*self.scaled.axes) if cost else ()):
            sums[LEAVING, :, stage] = sums[ENTERING, :, stage + 1] = cost * (x.size * x**2 + np.sum(x**2))
        return sums

    def slab_weights(self, stage: int) -> Floats:
        """The weight of each of a stage's slabs, in `ravel` order of the input and the other axes."""
        return np.repeat(self.scaled.weights, math.prod(self.shape) // self.shape[stage])
