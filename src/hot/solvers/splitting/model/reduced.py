"""The reduced model, matrix-free, in the units that HOT and ADMM iterate in.

Mass moves along axis 0 from the source to a middle layer, then along axis 1 to the target. Each of the two
stages is a stack of square slabs, one for each grid line. In a slab, line i is a source (or target) bin and
entry k is a middle bin, and the reduced cost is s[i, k] = (x[i] − x[k])² − p[i] − q[k].
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hot.geometry.spaces import increasing
from hot.problem import Problem
from hot.runtime.arrays import Floats


def line_costs(axis: Floats) -> Floats:
    """Squared distances between the positions on one axis."""
    return np.square(axis[:, None] - axis[None, :])


@dataclass(frozen=True)
class Stage:
    """One stack of slabs: positions along a slab, and the masses of its lines as [slab, line]."""

    axis: Floats
    masses: Floats

    @cached_property
    def slab_masses(self) -> Floats:
        return self.masses.sum(axis=1)

    @property
    def cost_sums(self) -> Floats:
        """The sum of the costs on each line of a slab, which is also the sum at each entry."""
        centred = self.axis - self.axis.mean()
        return len(centred) * centred**2 + np.sum(centred**2)

    @property
    def squared_cost_norm(self) -> float:
        centred = self.axis - self.axis.mean()
        return len(self.masses) * float(2 * len(centred) * np.sum(centred**4) + 6 * np.sum(centred**2) ** 2)


@dataclass(frozen=True)
class ReducedModel:
    """The scaled LP.

    Costs are first divided by the largest two-stage cost, `cost_unit`. The iteration then runs on
    b / (1 + ‖b‖) and c / (1 + ‖c‖), which is what `stages` holds. The relative KKT residual takes costs in
    `cost_unit`, and the `absolute` one in the caller's squared distance.
    """

    stages: tuple[Stage, Stage]
    cost_unit: float
    mass_norm: float
    cost_norm: float
    absolute: bool

    @classmethod
    def of(cls, problem: Problem, absolute: bool = False) -> ReducedModel:
        axes = increasing(problem.rows), increasing(problem.columns)
        masses = np.ascontiguousarray(problem.source.T), problem.target
        diameter = math.hypot(axes[0][-1], axes[1][-1]) or 1.0
        unit = [Stage(axis / diameter, mass) for axis, mass in zip(axes, masses, strict=True)]
        mass_norm = math.sqrt(sum(float(np.sum(mass**2)) for mass in masses))
        cost_norm = math.sqrt(sum(stage.squared_cost_norm for stage in unit))
        first, second = (Stage(s.axis / math.sqrt(1 + cost_norm), s.masses / (1 + mass_norm)) for s in unit)
        return cls((first, second), diameter**2, mass_norm, cost_norm, absolute)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.stages[0].axis), len(self.stages[1].axis)

    @property
    def variables(self) -> int:
        """N = m²n + mn²."""
        m, n = self.shape
        return m * n * (m + n)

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
        """σ = ‖b‖ / (‖c‖·√max(m, n)) on the scaled data. A grid of one bin has no cost, and any σ does."""
        if self.cost_norm == 0:
            return 1.0
        scaled_masses, scaled_costs = self.mass_norm / self.mass_scale, self.cost_norm / self.cost_scale
        return scaled_masses / (scaled_costs * math.sqrt(max(self.shape)))
