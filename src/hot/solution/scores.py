"""The paper's two measures of a solution, shared by every solver."""

from __future__ import annotations


def objective_gap(objective: float, reference: float) -> float:
    """The paper's gap: |⟨c, x⟩ − ⟨c, x*⟩| / (|⟨c, x*⟩| + 1)."""
    return abs(objective - reference) / (abs(reference) + 1)


def feasibility_error(negative_norm: float, norm: float, violation_norm: float, mass_norm: float) -> float:
    """The paper's feaserr, from ‖min(x, 0)‖, ‖x‖, ‖Ax − b‖ and ‖b‖."""
    return max(negative_norm / (1 + norm), violation_norm / (1 + mass_norm))
