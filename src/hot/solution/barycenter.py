"""The barycenter problem, its solvers' proposals, its lower bound and its result."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hot.geometry.geometry import TARGET, Geometry
from hot.geometry.spaces import Grid, checked_grid
from hot.runtime.arrays import Floats
from hot.solution.answer import Entries
from hot.solution.result import SOLVED
from hot.types import BarycenterMethod, Status, Value

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hot.plotting.panels import Panels

# A few float64 roundings can change a potential by this fraction of its largest entry.
ROUNDING = 2e-15


@dataclass(frozen=True, eq=False)
class BarycenterProblem:
    """Minimise Σ weights[i]·W2²(h, inputs[i]) over the histograms h on `grid`.

    Attributes:
        inputs: (k, *grid.shape). Each sums to 1.
        weights: (k,), positive. They sum to 1.
        axis_names, unit: what labelled inputs call their axes and their unit, for pictures.
    """

    grid: Grid
    inputs: Floats
    weights: Floats
    axis_names: tuple[str, ...] = ()
    unit: str | None = None

    @cached_property
    def geometry(self) -> Geometry:
        """The geometry of each transport, with the barycenter as the source and an input as the target."""
        return Geometry(self.grid, self.grid)


class Coupling(NamedTuple):
    """The exact transport from a histogram to one input: a plan, its cost, and the histogram's potential."""

    plan: Entries
    cost: float
    potential: Floats


@dataclass(frozen=True, eq=False)
class Proposal:
    """One candidate barycenter.

    Attributes:
        histogram: on the grid. Its negative entries are dropped, and it is divided by its total.
        potentials: (k, *shape), on the barycenter's side, for the unweighted cost. Any finite values
            give a valid bound.
        capped: the solver stopped at `max_iter`.
        couplings: the exact transports from `histogram` to each input, if the solver has computed them.
    """

    histogram: Floats
    potentials: Floats
    iterations: int = 0
    history: list[dict[str, float]] = field(default_factory=list)
    capped: bool = False
    couplings: list[Coupling] | None = None


# A solver is a generator of improving proposals. It yields at least one, and is closed once the bounds are
# close.
Proposals = Generator[Proposal, None, None]


@dataclass(eq=False, repr=False)
class Barycenter:
    """A histogram whose weighted mean W2² to the inputs is close to the least, with the proof.

    Attributes:
        histogram: The barycenter, on the inputs' grid. It sums to 1. If an input was a tensor, it is a tensor
            with no gradient.
        upper_bound: The weighted mean of the exact W2² from `histogram` to the inputs.
        lower_bound: No histogram on the grid has a smaller mean than this.
        method: "smooth" or "hot".
        status: "optimal" if the bounds meet, "converged" if they are as close as was asked, "max_iter" if the
            cap came first, or "imprecise" if the method can bring them no closer.
        iterations: The steps on the finest grid, or the iterations of HOT.
        history: One dictionary of numbers for each step or check.
        problem: The checked inputs, their weights and their grid.
    """

    histogram: Value
    upper_bound: float
    lower_bound: float
    method: BarycenterMethod
    status: Status
    iterations: int
    history: list[dict[str, float]]
    problem: BarycenterProblem | None = None

    @property
    def value(self) -> float:
        """The score of `histogram`, which is the upper bound."""
        return self.upper_bound

    @property
    def converged(self) -> bool:
        """Whether the status is "optimal" or "converged"."""
        return self.status in SOLVED

    def plot(self, ax: Panels | None = None) -> Figure:
        """Draw the barycenter beside its inputs, or beside the four with the largest weights.

        Args:
            ax: Where to draw. The default is a new pyplot figure. One matplotlib Axes gets the barycenter
                alone. An array gets all panels: one for each input that is shown and one more, for each view.

        Returns:
            The matplotlib figure.

        Example:
            >>> figure = hot.barycenter([[1, 0, 0], [0, 0, 1]]).plot()
            >>> figure.axes[-1].get_title()
            'barycenter'
        """
        from hot.plotting.barycenter import draw

        histogram = np.asarray(
            self.histogram.tolist() if hasattr(self.histogram, "detach") else self.histogram
        )
        alone = BarycenterProblem(checked_grid(histogram.shape, None, None), np.zeros(0), np.zeros(0))
        return draw(histogram, self.problem or alone, ax)

    def __repr__(self) -> str:
        return (
            f"Barycenter(value={self.value:.10g}, lower_bound={self.lower_bound:.10g}, "
            f"upper_bound={self.upper_bound:.10g}, status={self.status!r}, method={self.method!r})"
        )


def score(problem: BarycenterProblem, couplings: list[Coupling]) -> float:
    """The weighted mean cost of a histogram's plans, which is an upper bound."""
    return float(problem.weights @ [coupling.cost for coupling in couplings])


def lower_bound(problem: BarycenterProblem, potentials: Floats) -> float:
    """Return a lower bound on any histogram's score, from one barycenter-side potential for each input.

    Once the potentials' weighted mean is zero in every bin, the barycenter drops out of the dual value. That
    leaves Σ weights[i]·⟨inputs[i], g[i]⟩, where g[i] is the c-transform of potential i.
    """
    total = 0.0
    sides = zip(
        problem.weights, problem.inputs, potentials, input_potentials(problem, potentials), strict=True
    )
    for weight, masses, f, g in sides:
        total += weight * (np.sum(masses * g) - ROUNDING * (np.abs(f).max() + np.abs(g).max()))
    return float(total) if total > 0 else 0.0


def input_potentials(problem: BarycenterProblem, potentials: Floats) -> Iterator[Floats]:
    """Subtract the weighted mean from the barycenter's potentials, and yield the c-transform of each."""
    mean = np.tensordot(problem.weights, potentials, 1)
    return (problem.geometry.transform(f - mean, TARGET) for f in potentials)
