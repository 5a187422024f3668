"""KKT residuals, from the norms that a back end measures."""

from __future__ import annotations

import math
from dataclasses import dataclass

from hot.solvers.splitting.model.reduced import ReducedModel


@dataclass(frozen=True)
class Norms:
    """Norms of w̄ = (ȳ, z̄, x̄), in the model's scaled units.

    Attributes:
        x, z: ‖x̄‖ and ‖z̄‖.
        primal: ‖Ax̄ − b‖.
        dual: ‖Aᵀȳ + z̄ − c‖.
        complementarity: ‖min(x̄, z̄)‖ in the units of the KKT residual.
        x_step, z_step: the distances of x̄ and z̄ from the anchor.
        objective: ⟨c, x̄⟩.
    """

    x: float
    z: float
    primal: float
    dual: float
    complementarity: float
    x_step: float
    z_step: float
    objective: float

    def terms(self, model: ReducedModel) -> tuple[float, float, float]:
        """The primal, dual and complementarity terms of the model's relative or absolute KKT residual."""
        if model.absolute:
            return self.primal * model.mass_scale, self.dual * model.residual_unit, self.complementarity
        size = 1 + self.x * model.mass_scale + self.z * model.cost_scale
        return self.primal, self.dual, self.complementarity / size

    def scaled_residual(self, model: ReducedModel) -> float:
        """‖R(w̄)‖ of Proposition 3, with min(x̄, z̄) taken in the residual's units and then scaled like x̄."""
        return math.hypot(self.primal, self.dual, self.complementarity / model.mass_scale)
