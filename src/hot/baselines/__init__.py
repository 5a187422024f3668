"""Every solver of the comparison, ours included, behind one protocol and scored by one routine.

Each name is imported on first use, so that reading the schema of records loads no solver.
"""

from __future__ import annotations

from importlib import import_module
from typing import Any

_MODULES = {
    **dict.fromkeys(("Gurobi", "Highs"), "barrier"),
    "ConvolutionalSinkhorn": "conv_sinkhorn",
    **dict.fromkeys(("Measurement", "measure", "reference_value"), "measurement"),
    "NetworkSimplex": "network_simplex",
    "W2NeuralDual": "neural_dual",
    "HotSolver": "ours",
    **dict.fromkeys(("PotEmd", "Sinkhorn"), "pot"),
    **dict.fromkeys(("Solution", "Solver", "Unavailable"), "protocol"),
    "Scipy1d": "scipy_1d",
}

__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
