"""What comes back from a solve."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hot.errors import InputError
from hot.geometry.spaces import Bins, Grid, Space, check_extent
from hot.problem import Problem
from hot.runtime.arrays import Floats, plain_number, real_array
from hot.solution import maps
from hot.solution.answer import Entries
from hot.solution.archive import read_archive, write_archive
from hot.solution.morph import Morph
from hot.types import Method, Status, Value

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from scipy.sparse import csr_array

    from hot.plotting.panels import Panels

SOLVED = ("optimal", "converged")
# What is left of a mass counts as unmatched from this share of it on.
UNMATCHED_FROM = 1e-12


@dataclass(eq=False, repr=False)
class Result:
    """The least total cost, with the plan and the potentials that bound it.

    Attributes:
        problem: The checked input.
        method: "exact", "hot" or "admm".
        status: "optimal" if the bounds meet. "converged" if they are within `rtol`, or if HOT or ADMM has
            reached its tolerance with close bounds. "max_iter" if the cap came first. "imprecise" if the
            input spans more orders of magnitude than the method can resolve.
        value: The best estimate of the least cost, always within the bounds. Under the squared metric it is
            W2², not halved. It is a float, or a tensor if an input was one.
        lower_bound: The dual value of `potentials`.
        upper_bound: The cost of `sparse_plan`, with the penalty for what it leaves unmatched.
        primal_objective: ⟨c, x̄⟩, which the paper reports. It can lie outside the bounds.
        feaserr: The paper's relative feasibility error of x̄.
        potentials: (f, g), shaped like the inputs, with f + g ≤ cost on every pair of bins.
        price: Under `mass` or `penalty`, the level that f and g stay under, and otherwise None. It is a pair
            of arrays if the penalty is.
        unit: The unit of the coordinates, under axes="labels" if the inputs name one, and "km" on the sphere.
        iterations: The iterations of HOT or ADMM, or the rounds of the exact solver.
        history: One dictionary of numbers for each check.
        ran_on: The "backend" and the "device" that ran. An exact solve adds its "route". HOT and ADMM add
            their "kernel", and a "reason" if "auto" decided against the GPU. It is not saved.
        axis_names: What labelled inputs call their axes or coordinates, for `plot`. It is not saved.
        make_plan: Builds the plan on first use. It can be pickled.
    """

    problem: Problem
    method: Method
    status: Status
    value: Value
    lower_bound: float
    primal_objective: float
    feaserr: float
    potentials: tuple[Floats, Floats]
    iterations: int
    make_plan: Callable[[], csr_array]
    history: list[dict[str, float]] = field(default_factory=list)
    upper_bound: float = math.nan
    price: Any = None
    unit: str | None = None
    ran_on: dict[str, str] = field(default_factory=dict)
    axis_names: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if math.isnan(self.upper_bound):
            self.upper_bound = max(self.entries.cost(self.problem.geometry), self.lower_bound)
        self.potentials = self._in_form(self.potentials)

    @property
    def converged(self) -> bool:
        """Whether the status is "optimal" or "converged"."""
        return self.status in SOLVED

    @property
    def metric(self) -> str:
        """The metric's name, or "function" or "matrix"."""
        return self.problem.geometry.metric

    @property
    def power(self) -> float:
        """The cost is the distance to this power: 2 for the squared metric."""
        return self.problem.geometry.cost.power

    @property
    def period(self) -> tuple[float | None, ...] | None:
        """For each axis, the length after which it wraps around, if any axis does."""
        return self.problem.geometry.cost.period

    @property
    def distance(self) -> Value:
        """`value ** (1 / power)`, so W2 under the squared metric. A matrix or a function gives `value`."""
        return self.problem.geometry.cost.root(self.value)

    @cached_property
    def sparse_plan(self) -> csr_array:
        """A feasible plan. Rows are source bins and columns are target bins, in `ravel` order.

        It is a COO array for an input that stayed sparse, since CSR would store a number for each bin.
        """
        spaces = self.problem.geometry.spaces
        if not any(isinstance(space, Bins) for space in spaces):
            return self._plan
        from scipy.sparse import coo_array

        ends = [
            (space.places[places], space.grid.size) if isinstance(space, Bins) else (places, space.size)
            for space, places in zip(spaces, self.entries[:2], strict=True)
        ]
        places, shape = zip(*ends, strict=True)
        return coo_array((self._plan.data, places), shape=shape)

    @property
    def plan(self) -> csr_array:
        """Another name for `sparse_plan`. POT's `plan` is dense: for that, add `.toarray()`."""
        return self.sparse_plan

    @cached_property
    def _plan(self) -> csr_array:
        return self.make_plan()

    @property
    def entries(self) -> Entries:
        """The plan as a list of (source, target, mass), between the places of the problem's spaces."""
        return Entries.of(self._plan)

    @cached_property
    def unmatched(self) -> tuple[Floats, Floats]:
        """What the plan leaves of the source and of the target, shaped like the inputs. Zero if balanced."""
        problem, rests = self.problem, []
        sums = self.entries.marginals(problem.geometry)
        for masses, moved in zip((problem.source, problem.target), sums, strict=True):
            rest = masses - moved.reshape(masses.shape)
            rests.append(np.where(rest > UNMATCHED_FROM * masses, rest * (not problem.balanced), 0.0))
        return self._in_form(rests)

    def _in_form(self, pair: Sequence[Any]) -> tuple[Any, Any]:
        """Values on the two spaces, as sparse arrays where the inputs stayed sparse."""
        source, target = map(_in_form, self.problem.geometry.spaces, pair)
        return source, target

    def barycentric_map(self, points: ArrayLike | None = None, *, inverse: bool = False) -> Floats:
        """The mean destination of each source bin or point: T(p) = Σ π(p, q)·q / Σ π(p, q).

        Mass that is wholly unmatched stays where it is. An empty bin, a point with no weight and each of
        `points` is displaced as the nearest source point with mass is, so the map is finite everywhere.

        Args:
            points: Coordinates of shape (..., d), to map in place of the source's own.
            inverse: Map from the target to the source.

        Returns:
            Coordinates along a last axis of length d, after the shape of the masses or of `points`.

        Example:
            >>> hot.solve_points([[0, 0], [1, 0]], [[5, 0], [6, 0]]).barycentric_map()
            array([[5., 0.],
                   [6., 0.]])
        """
        problem = self.problem
        plan, starts, ends = self._plan, problem.source_points, problem.target_points
        weights, dimension = problem.source_weights, problem.geometry.dimension
        if inverse:
            plan, starts, ends, weights = plan.T.tocsr(), ends, starts, problem.target_weights
        staying = (weights.ravel() > 0) & (not problem.balanced)
        mapped = partial(maps.barycentres, plan, problem.geometry.cost.chart, (starts, ends), staying)
        if points is None:
            return mapped().reshape(*weights.shape, dimension)
        queries = real_array(points.detach().cpu() if hasattr(points, "detach") else points, "points")
        if queries.shape[-1:] != (dimension,):
            raise InputError(f"points must have shape (..., {dimension}), but has shape {queries.shape}")
        check_extent(queries, "points")
        images = mapped(queries.reshape(-1, dimension))
        return images.reshape(queries.shape)

    def displacement(self, t: float) -> tuple[Floats, Floats]:
        """The displacement interpolation as particles: mass π(p, q) at (1 − t)·p + t·q.

        Returns (k, d) positions and k masses, which sum to 1, or under `mass` or `penalty` to the mass that
        moves. A `t` outside [0, 1] extrapolates.
        """
        time = real_array(t, "t")
        if time.ndim:
            raise InputError(f"t must be one number, but has shape {time.shape}")
        places = self.problem.source_points, self.problem.target_points
        return maps.particles(self._plan, self.problem.geometry.cost.chart, places, float(time))

    def interpolate(self, t: float, smooth: bool = False) -> Any:
        """The distribution at time `t` on the way from the source (0) to the target (1), in the inputs' form.

        On one grid that is a histogram: each particle of `displacement(t)` is shared among the bins around
        it. For clouds, and between two grids, it is the particles themselves, `(points, weights)`.

        The particles draw a mesh. With `smooth`, the bins of one grid are stretched to fit together instead.

        Example:
            >>> hot.solve_grid([1, 0, 0], [0, 0, 1]).interpolate(0.5)
            array([0., 1., 0.])
        """
        if smooth:
            return self.morph.frame(t)
        particles, spaces = self.displacement(t), self.problem.geometry.spaces
        grid, other = (space.grid if isinstance(space, Bins) else space for space in spaces)
        if grid is not other or not isinstance(grid, Grid):
            return particles
        chart = self.problem.geometry.cost.chart
        if self.problem.geometry.one_grid:
            return maps.deposit(*particles, *grid.axes, chart=chart)
        from scipy.sparse import coo_array

        bins, shares = zip(*maps.bin_shares(*particles, grid.axes, chart), strict=True)
        histogram = coo_array((np.concatenate(shares), tuple(np.concatenate(bins, axis=1))), shape=grid.shape)
        histogram.sum_duplicates()
        histogram.eliminate_zeros()
        return histogram

    @cached_property
    def morph(self) -> Morph:
        """The smooth morph behind `interpolate(t, smooth=True)`. Its `picture` carries colours along."""
        if not self.problem.geometry.one_grid or self.problem.geometry.cost.chart.wraps:
            raise InputError(
                "a smooth morph needs two dense histograms on one grid that does not wrap; this problem has "
                f"{self.problem.describe()}"
            )
        return Morph(self.entries, self.problem.axes)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the problem, the plan, the potentials and the numbers to a `.npz` file for `hot.load`.

        The file gets exactly this name. If writing fails, a file that was there is untouched.
        """
        write_archive(path, self, self._plan)

    def plot(self, ax: Panels | None = None, *, titles: tuple[str, str] = ("source", "target")) -> Figure:
        """Draw both inputs, the moves and any unmatched mass, as `hot distance --plot` does.

        An arrow's width is in proportion to its mass. Beyond 300 moves, an arrow is the mean move out of a
        block of the source. A volume is drawn as its sums along each axis, and a cloud by its first three
        coordinates. A cost matrix has no places, so its plan is drawn as a matrix.

        Args:
            ax: Where to draw. The default is a new pyplot figure. One matplotlib Axes gets the moves alone.
                An array gets all panels: 3, or 4 with unmatched mass in the plane, for each view.
            titles: The titles of the source and of the target.

        Returns:
            The matplotlib figure.

        Example:
            >>> figure = hot.solve_grid([[1, 0], [0, 0]], [[0, 0], [0, 1]]).plot()
            >>> [panel.get_title() for panel in figure.axes[:2]]
            ['source', 'target']
        """
        from hot.plotting.panels import pyplot_figure
        from hot.plotting.transport import draw

        return draw(self, ax, titles, new_figure=pyplot_figure)

    def __repr__(self) -> str:
        unit = "" if self.unit is None else f", unit={self.unit!r}"
        power = "" if self.power == 1 or self.metric == "sqeuclidean" else f", power={self.power:g}"
        return (
            f"Result(distance={plain_number(self.distance):.10g}{unit}, metric={self.metric!r}{power}, "
            f"value={plain_number(self.value):.10g}, lower_bound={self.lower_bound:.10g}, "
            f"upper_bound={self.upper_bound:.10g}, status={self.status!r}, method={self.method!r})"
        )


def _in_form(space: Space, values: Any) -> Any:
    if not isinstance(space, Bins) or not isinstance(values, np.ndarray):
        return values
    from scipy.sparse import coo_array

    return coo_array((values, np.unravel_index(space.places, space.grid.shape)), shape=space.grid.shape)


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result written by `Result.save`, in this release or an earlier one. Nothing is unpickled.

    Raises:
        InputError: The file is damaged, is not a saved result, or comes from a later release.
        OSError: The file cannot be opened.
    """
    return Result(**read_archive(path))
