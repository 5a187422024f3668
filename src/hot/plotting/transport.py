"""The picture of a result: both inputs, the moves, and what is left unmatched."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, Patch

from hot.errors import InputError
from hot.geometry.charts import centred
from hot.geometry.spaces import Grid
from hot.plotting.panels import (
    Coordinates,
    NewFigure,
    draw_masses,
    draw_profile,
    figure_of,
    frame,
    given_panels,
    new_panels,
    views_of,
)
from hot.runtime.arrays import Floats, plain_number

if TYPE_CHECKING:
    from hot.solution.result import Result

SOURCE_COLOUR, TARGET_COLOUR = "#e8710a", "#2b8cd6"
# Grids are drawn on black, and points on white.
MOVE_ON_BLACK, MOVE_ON_WHITE, DIMMED_ON_BLACK, DIMMED_ON_WHITE = "#ffd23f", "#c2185b", "#808080", "#b0b0b0"
MOST_ARROWS, BLOCKS_A_SIDE, BLOCKS_OF_A_LINE = 300, 20, 60
MOVES = "moves, to scale; width shows mass"


class Moves(NamedTuple):
    """Each move's two ends, (k, d), and its mass."""

    starts: Floats
    ends: Floats
    masses: Floats

    def seen_along(self, view: list[int]) -> Moves:
        return _bundled(Moves(self.starts[:, view], self.ends[:, view], self.masses))


def draw(
    result: Result,
    ax: Any = None,
    titles: Sequence[str] = ("source", "target"),
    coordinates: Coordinates | None = None,
    new_figure: NewFigure = Figure,
) -> Figure:
    """Draw a line as profiles, a plane as it is, a volume as its three projections, and a matrix's plan."""
    if isinstance(titles, str) or len(titles) != 2:
        raise InputError(f"titles must be two strings, for the source and the target, not {titles!r}")
    geometry = result.problem.geometry
    if result.metric == "matrix":
        panel = _draw_matrix(result, ax, titles, new_figure)
    else:
        coordinates = coordinates or _coordinates(result)
        views = views_of(geometry.spaces, coordinates)
        draw_views = _draw_line if len(views[0]) == 1 else _draw_planes
        panel = draw_views(result, ax, views, titles, coordinates, new_figure)
    if ax is None:
        figure_of(panel).suptitle(_heading(result))
    return figure_of(panel)


def _coordinates(result: Result) -> Coordinates:
    spaces, cost = result.problem.geometry.spaces, result.problem.geometry.cost
    if (latitude := getattr(cost, "latitude", None)) is not None:
        return Coordinates(
            ("longitude", "latitude") if latitude else ("latitude", "longitude"), "degree", False
        )
    return Coordinates.of(spaces, result.axis_names, result.unit)


def _heading(result: Result) -> str:
    distance, value = plain_number(result.distance), plain_number(result.value)
    heading = f"$W_{{{result.power:g}}}$ ({result.metric}) = {distance:.6g}"
    if result.metric == "sqeuclidean":
        heading = f"$W_2$ = {distance:.6g}      $W_2^2$ = {value:.6g}"
    elif result.metric in ("matrix", "function", "cosine"):
        heading = f"least cost ({result.metric}) = {value:.6g}"
    if not result.problem.balanced:
        moved = result.entries.masses.sum()
        heading = f"total cost ({result.metric}) = {value:.6g}      mass moved = {moved:.6g}"
    return f"{heading}      ({result.method}{'' if result.converged else f', {result.status}'})"


def _moves(result: Result) -> Moves:
    geometry, (sources, targets, masses) = result.problem.geometry, result.entries
    starts, ends = geometry.source.points_at(sources), geometry.target.points_at(targets)
    if geometry.cost.chart.wraps:
        # A move across a seam leaves the picture by the near side.
        ends = starts + centred(ends - starts, geometry.cost.chart.periods(geometry.dimension))
    return Moves(starts, ends, masses)


def _unmatched(result: Result) -> list[Floats]:
    """One value for each place of the problem, also where the result has sparse arrays."""
    return [rest if isinstance(rest, np.ndarray) else rest.data for rest in result.unmatched]


def _draw_matrix(result: Result, ax: Any, titles: Sequence[str], new_figure: NewFigure) -> Axes:
    (n,), (m,) = (space.shape for space in result.problem.geometry.spaces)
    sources, targets, masses = result.entries
    if ax is None:
        ax = new_figure(figsize=(6, 6), layout="constrained").subplots()
    panel: Axes = given_panels(ax, 1, 1)[0, 0]
    largest = np.clip((280 / max(n, m, 1)) ** 2, 2, 400)
    panel.scatter(targets, sources, largest * masses / masses.max(initial=1e-300), MOVE_ON_WHITE, marker="s")
    panel.set(xlim=(-0.5, max(m, 1) - 0.5), ylim=(max(n, 1) - 0.5, -0.5), title="plan; area shows mass")
    panel.locator_params(integer=True)
    panel.set_ylabel(f"{titles[0]} (row)", parse_math=False)
    panel.set_xlabel(f"{titles[1]} (column)", parse_math=False)
    return panel


def _draw_line(
    result: Result,
    ax: Any,
    views: list[list[int]],
    titles: Sequence[str],
    coordinates: Coordinates,
    new_figure: NewFigure,
) -> Axes:
    problem, ((k,),) = result.problem, views
    if ax is None:
        ax = new_figure(figsize=(10, 6), layout="constrained").subplots(3, 1, sharex=True)
    panels = [ax] if isinstance(ax, Axes) else given_panels(ax, 3, 1)[:, 0].tolist()
    masses, middle = (problem.source, problem.target), panels[len(panels) // 2]
    for side, panel in enumerate(panels[::2] if len(panels) > 1 else ()):
        draw_profile(
            panel, problem.geometry.spaces[side], k, masses[side], (SOURCE_COLOUR, TARGET_COLOUR)[side]
        )
        if not problem.balanced:
            rest = _unmatched(result)[side]
            draw_profile(panel, problem.geometry.spaces[side], k, rest, "black")
            panel.legend(handles=[Patch(color="black", label=f"unmatched: {rest.sum():.4g}")])
        panel.set_title(titles[side], parse_math=False)
        panel.set(ylim=(0, None), ylabel="mass")
    starts, ends, moved = _moves(result).seen_along([k])
    _draw_arrows(
        middle, Moves(np.insert(starts, 1, 1, axis=1), np.insert(ends, 1, 0, axis=1), moved), MOVE_ON_WHITE
    )
    middle.update_datalim(
        [(x, 0) for space in problem.geometry.spaces if space.size for x in space.corners[:, k]]
    )
    middle.autoscale_view()
    middle.set(ylim=(0, 1), yticks=[], title="moves; width shows mass")
    for panel in panels[1:]:
        if not panel.get_shared_x_axes().joined(panel, panels[0]):
            panel.sharex(panels[0])
    panels[0].autoscale(axis="x")
    panels[-1].set_xlabel(coordinates.label(k), parse_math=False)
    return middle


def _draw_planes(
    result: Result,
    ax: Any,
    views: list[list[int]],
    titles: Sequence[str],
    coordinates: Coordinates,
    new_figure: NewFigure,
) -> Axes:
    problem, moves = result.problem, _moves(result)
    spaces, masses, colours = (
        problem.geometry.spaces,
        (problem.source, problem.target),
        (SOURCE_COLOUR, TARGET_COLOUR),
    )
    if isinstance(ax, Axes):
        _draw_moves(ax, result, moves, views[0])
        frame([ax], spaces, views[0], coordinates)
        return ax
    columns = 3 if problem.balanced else 4
    rows = (
        new_panels(spaces, views, columns, new_figure)
        if ax is None
        else given_panels(ax, len(views), columns)
    )
    for panels, view in zip(rows, views, strict=True):
        for side, space in enumerate(spaces):
            draw_masses(
                panels[side], space, masses[side], view, "white" if isinstance(space, Grid) else colours[side]
            )
            if not problem.balanced:
                draw_masses(panels[3], space, _unmatched(result)[side], view, colours[side])
        _draw_moves(panels[2], result, moves, view)
        frame(panels, spaces, view, coordinates)
    for panel, title in zip(rows[0], (*titles, MOVES, "unmatched"), strict=False):
        panel.set_title(title, parse_math=False)
    if not problem.balanced:
        sides = zip(("source", "target"), colours, _unmatched(result), strict=True)
        rows[0][3].legend(
            handles=[Patch(color=c, label=f"{side}: {rest.sum():.4g}") for side, c, rest in sides]
        )
    return rows[0][0]


def _draw_moves(panel: Axes, result: Result, moves: Moves, view: list[int]) -> None:
    """Draw the arrows over a dimmed source. Points get their targets too, so that the arrows end on them."""
    problem = result.problem
    source, target = problem.geometry.spaces
    on_black = isinstance(source, Grid)
    draw_masses(panel, source, problem.source, view, DIMMED_ON_BLACK if on_black else DIMMED_ON_WHITE)
    if not isinstance(target, Grid):
        draw_masses(panel, target, problem.target, view, TARGET_COLOUR)
    elif target is not source:
        panel.update_datalim(target.corners[:, view])
        panel.autoscale_view()
    _draw_arrows(panel, moves.seen_along(view), MOVE_ON_BLACK if on_black else MOVE_ON_WHITE)


def _bundled(moves: Moves) -> Moves:
    """The moves themselves if they are few, and otherwise the mean move out of each block of the source."""
    starts, ends, masses = moves
    if len(masses) <= MOST_ARROWS:
        return moves
    count = BLOCKS_OF_A_LINE if starts.shape[1] == 1 else BLOCKS_A_SIDE
    low, side = starts.min(axis=0), np.ptp(starts, axis=0).max() / count or 1
    cells = np.minimum((starts - low) / side, count - 1).astype(np.intp)
    blocks = np.ravel_multi_index(tuple(cells.T), (count,) * starts.shape[1])
    totals = np.bincount(blocks, masses).astype(np.float64)
    used = totals > 0

    def means(points: Floats) -> Floats:
        return np.column_stack([np.bincount(blocks, masses * axis)[used] / totals[used] for axis in points.T])

    return Moves(means(starts), means(ends), totals[used])


def _draw_arrows(panel: Axes, moves: Moves, colour: str) -> None:
    """Draw an arrow for each move, whose width is in proportion to its mass."""
    widest = np.clip(30 / np.sqrt(len(moves.masses) + 1), 2, 5)
    for start, end, share in zip(
        moves.starts, moves.ends, moves.masses / moves.masses.max(initial=1e-300), strict=True
    ):
        if share > 0.005 and (start != end).any():
            width = widest * share
            arrow = FancyArrowPatch(
                start, end, arrowstyle="-|>", mutation_scale=3 + 2.5 * width, linewidth=width, color=colour
            )
            arrow.shrinkA = arrow.shrinkB = 0
            panel.add_artist(arrow)
