"""Every solver of the comparison, ours included, behind one protocol and scored by one routine."""

from hot.baselines.barrier import Gurobi, Highs
from hot.baselines.conv_sinkhorn import ConvolutionalSinkhorn
from hot.baselines.measurement import Measurement, measure, reference_value
from hot.baselines.network_simplex import NetworkSimplex
from hot.baselines.neural_dual import W2NeuralDual
from hot.baselines.ours import HotSolver
from hot.baselines.pot import PotEmd, Sinkhorn
from hot.baselines.protocol import Solution, Solver, Unavailable

__all__ = [
    "ConvolutionalSinkhorn",
    "Gurobi",
    "Highs",
    "HotSolver",
    "Measurement",
    "NetworkSimplex",
    "PotEmd",
    "Sinkhorn",
    "Solution",
    "Solver",
    "Unavailable",
    "W2NeuralDual",
    "measure",
    "reference_value",
]
