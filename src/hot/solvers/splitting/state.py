"""What the loop asks of a back end.

Algorithm 2 depends on (x, z) only through u = x + σz. With s = c − Aᵀȳ and t = u − 2σs:

    AAᵀȳ = b/σ − A(u/σ − c)        x̄ = u − σs        σz̄ = max(−t, 0)        x̃ = max(t, 0)

A state always holds some u together with its ȳ, so w̄ can be measured at any time.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from hot.runtime.arrays import Floats
from hot.solvers.splitting.model.residuals import Norms

ADMM_RELAXATION = 1.7


@dataclass(frozen=True)
class Weights:
    """One step: u ← anchor·u⁰ + iterate·u + reflection·|t|."""

    anchor: float
    iterate: float
    reflection: float

    @classmethod
    def of(cls, method: str, step: int) -> Weights:
        """The weights of step k = `step` since the last restart."""
        if method == "admm":
            return cls(0.0, 1 - ADMM_RELAXATION / 2, ADMM_RELAXATION / 2)
        return cls(1 / (step + 2), 0.0, (step + 1) / (step + 2))


class State(Protocol):
    """The iterate, in scaled units. It starts from zero, or from x = 0, z = c − Aᵀy with a feasible y."""

    sigma: float

    @property
    def ran_on(self) -> dict[str, str]:
        """See `Result.ran_on`."""

    def step(self, weights: Weights) -> None:
        """Update u, then ȳ."""

    def measure(self) -> Norms: ...

    def restart(self, sigma: float) -> None:
        """Make w̄ the anchor and the iterate, under a new σ."""

    def negative_norm(self) -> float:
        """‖min(x̄, 0)‖."""

    def potentials(self) -> Floats:
        """ȳ, as [input, layer, *grid]."""

    def layers(self) -> Floats:
        """The mass that x̄ brings into each node, as [input, layer, *grid]."""
