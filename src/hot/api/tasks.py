"""What one worker does with a few pairs: it solves the small ones together in kernels, and the rest alone."""

from __future__ import annotations

import numpy as np

from hot.api.pairs import COSTS, MASSES, POINTS, PRICES, Pair, Recipe, Solved
from hot.api.solve import checked_result
from hot.errors import InputError, NotConverged
from hot.geometry.geometry import Geometry
from hot.geometry.spaces import Cloud, Grid
from hot.geometry.tables import Stored, table_of
from hot.runtime.arrays import Floats
from hot.runtime.interrupts import raise_if_interrupted
from hot.runtime.progress import reporting
from hot.solution import dense
from hot.solution.gradients import cost_gradient, mass_gradient, point_gradient, price_gradient
from hot.solution.units import LIGHT
from hot.solvers import small_pairs
from hot.solvers.flow.plane.small import takes_stack
from hot.solvers.simplex.dense import MOST_STORED, is_small
from hot.solvers.table import solve_problem

# The two ways to solve many pairs in one kernel: by the solver for 2D grids, or as stored cost matrices.
PLANE, MATRICES = "plane", "matrices"
# On a balanced line with over this many source-target pairs, matching the masses in order is faster than a
# cost matrix, even with the Python overhead of a solve on its own.
LINE_PAIRS = 64**2
# With fewer bins than these, in 1, 2 and 3 dimensions, a single exact solve spends most of its time in
# Python.
FEW_BINS = (15_000, 2500, 2500)

Found = dict[int, tuple[float, list[Floats]]]


def batch_route(pair: Pair, recipe: Recipe) -> str | None:
    """Return PLANE or MATRICES if the pair can be solved together with others like it, and otherwise None."""
    _, source, target = pair
    space, pairs = source.space, source.space.size * target.space.size
    if recipe.settings.method != "exact" or recipe.settings.max_iter is not None or not pairs:
        return None
    small = is_small(space.size, target.space.size)
    if source.matrix is not None:
        return MATRICES if small and isinstance(source.matrix, Stored) else None
    balanced = recipe.mass is None and recipe.penalty is None
    if balanced and space.dimension == 1 and pairs > LINE_PAIRS and recipe.cost.convex_on_a_line:
        return None
    if isinstance(space, Cloud):
        return MATRICES if small else None
    if not (isinstance(source.masses, np.ndarray) and isinstance(target.masses, np.ndarray)):
        return None
    if balanced and space is target.space and takes_stack(Geometry(space, space, recipe.cost)):
        return PLANE
    if small or pairs > MOST_STORED:
        return MATRICES if small else None
    return MATRICES if is_small(*(int(np.count_nonzero(one.masses)) for one in (source, target))) else None


def mostly_python(pair: Pair, recipe: Recipe, places: int) -> bool:
    """Whether pairs like this one, with up to `places` places a side, hold the GIL most of the time."""
    space = pair.source.space
    few = FEW_BINS[space.dimension - 1] if isinstance(space, Grid) or space.dimension == 1 else 0
    return recipe.settings.method == "exact" and places < few and batch_route(pair, recipe) is None


def solve_task(pairs: list[Pair], recipe: Recipe, show: bool | None = False) -> list[Solved]:
    """Solve each pair. `show` is the `progress` option, for a process that has not seen the call."""
    solved, found = [], Found()
    with reporting(show):
        for way, indices in _groups(pairs, recipe).items():
            together = _on_plane if way[0] == PLANE else _as_matrices
            try:
                found |= {indices[k]: one for k, one in together([pairs[k] for k in indices], recipe).items()}
            except InputError:
                continue  # The loop below solves these pairs alone, and names the one at fault.
        for index, pair in enumerate(pairs):
            raise_if_interrupted()
            try:
                value, gradients = found.get(index) or _alone(pair, recipe)
            except Exception as error:
                raise _named(error, pair) from error.__cause__
            for (kind, side), gradient in zip(recipe.gradients, gradients, strict=True):
                if kind == MASSES and len(gaps := pair[1 + side].gaps):  # type: ignore[union-attr]
                    gradient.flat[gaps] = 0
            solved.append(Solved(pair.place, value, gradients))
    return solved


def _groups(pairs: list[Pair], recipe: Recipe) -> dict[tuple[object, ...], list[int]]:
    """Group the indices of the pairs that can be solved together, by way of solving and by their grids."""
    groups: dict[tuple[object, ...], list[int]] = {}
    for index, pair in enumerate(pairs):
        if way := batch_route(pair, recipe):
            grids = (pair.source.space, pair.target.space) if isinstance(pair.source.space, Grid) else ()
            groups.setdefault((way, *grids), []).append(index)
    return groups


def _on_plane(pairs: list[Pair], recipe: Recipe) -> Found:
    grid = pairs[0].source.space
    a, b = np.array([pair.source.masses for pair in pairs]), np.array([pair.target.masses for pair in pairs])
    values, optimal, gradients = small_pairs.solve_on_plane(Geometry(grid, grid, recipe.cost), a, b)
    return {
        index: (values[index], [gradients[side, index] for _, side in recipe.gradients])
        for index in np.flatnonzero(optimal).tolist()
    }


def _as_matrices(pairs: list[Pair], recipe: Recipe) -> Found:
    sides = [pair.source for pair in pairs], [pair.target for pair in pairs]
    starts = np.zeros((3, len(pairs) + 1), np.int64)
    sizes = np.array([[member.masses.size for member in side] for side in sides])
    np.cumsum([sizes[0] * sizes[1], *sizes], axis=1, out=starts[:, 1:])
    a, b = (np.concatenate([member.masses for member in side], axis=None) for side in sides)
    masses = dense.Masses(a, b, dense.BALANCED if recipe.mass is None else float(recipe.mass))
    if sides[0][0].prices is not None:
        prices = (np.concatenate([member.prices for member in side], axis=None) for side in sides)
        masses = dense.Masses(a, b, dense.PRICED, *prices)
    elif recipe.penalty is not None:
        masses = dense.Masses(
            a, b, dense.PRICED, *(np.full(len(side), float(recipe.penalty)) for side in (a, b))
        )
    space, points, stays = sides[0][0].space, [], False
    if isinstance(space, Grid):
        geometry = _shared_geometry(pairs[0], recipe)
        starts[0], stays = 0, geometry.common_mass_stays and sides[0][0].prices is None
        costs = np.asarray(geometry.matrix).ravel()
    elif isinstance(space, Cloud):
        points = [np.concatenate([member.space.points for member in side]) for side in sides]
        costs = _costs_of_clouds(pairs, recipe, points, starts)
    else:
        costs = np.concatenate([member.matrix.matrix for member in sides[0]], axis=None)
    # Only a gradient that is read from the plan needs the digits of the lightest masses.
    least = LIGHT * any(kind in (POINTS, COSTS) for kind, _ in recipe.gradients)
    values, optimal, in_masses, plan = small_pairs.solve_matrices(
        small_pairs.Matrices(costs, starts), masses, stays, least
    )
    flat: list[tuple[np.ndarray, list[int]]] = []
    for kind, side in recipe.gradients:
        gradient: np.ndarray
        if kind == COSTS:
            owners = np.searchsorted(starts[1], plan.sources, "right") - 1
            rows, columns = plan.sources - starts[1, owners], plan.targets - starts[2, owners]
            gradient = np.bincount(
                starts[0, owners] + rows * sizes[1, owners] + columns, plan.masses, len(costs)
            )
        elif kind == POINTS:
            gradient = recipe.cost.gradient(points[0], points[1], plan, side)
        else:
            gradient = (
                in_masses[side] if kind == MASSES else dense.left_over((a, b)[side], plan[side], plan.masses)
            )
        flat.append((gradient, starts[0 if kind == COSTS else 1 + side].tolist()))
    return {
        k: (values[k], [gradient[ends[k] : ends[k + 1]] for gradient, ends in flat])
        for k in np.flatnonzero(optimal).tolist()
    }


def _shared_geometry(pair: Pair, recipe: Recipe) -> Geometry:
    """Return the geometry of the pair's grids with its cost matrix, and cache it for the next pairs."""
    grids = pair.source.space, pair.target.space
    if (geometry := recipe.shared.get(grids)) is None:
        geometry = Geometry(*grids, recipe.cost)
        geometry.table(1, stored=True)
        recipe.shared.clear()
        recipe.shared[grids] = geometry
    return geometry


def _costs_of_clouds(pairs: list[Pair], recipe: Recipe, points: list[Floats], starts: np.ndarray) -> Floats:
    cost = recipe.cost
    if cost.formula is None:
        tables = (table_of(cost, pair.source.space.points, pair.target.space.points) for pair in pairs)
        return np.concatenate([table.stored(1).matrix for table in tables], axis=None)
    matrices = small_pairs.Matrices(np.empty(starts[0, -1]), starts)
    small_pairs.fill_matrices(cost.embedded(points[0]), cost.embedded(points[1]), cost.formula, matrices)
    return matrices.costs


def _alone(pair: Pair, recipe: Recipe) -> tuple[float, list[Floats]]:
    result = solve_problem(recipe.problem(pair.source, pair.target), recipe.settings)
    if recipe.strict:
        checked_result(result, recipe.settings)
    of = {MASSES: mass_gradient, POINTS: point_gradient, PRICES: price_gradient, COSTS: cost_gradient}
    return float(result.value), [of[kind](result, side) for kind, side in recipe.gradients]


def _named(error: Exception, pair: Pair) -> Exception:
    """The error, with its pair in the message."""
    members = (
        f"{pair.source.name} against {pair.target.name}" if pair.source.matrix is None else pair.source.name
    )
    where = f"pair {pair.place}, {members}".replace(",)", ")")
    if isinstance(error, InputError | NotConverged):
        error.args = (f"{where}: {error}",)
        return error
    named = RuntimeError(f"{where}: {type(error).__name__}: {error}")
    return named.with_traceback(error.__traceback__)
