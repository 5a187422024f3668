"""What all pictures share: the choice of views, the axes to draw in, and the drawing of masses."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, to_rgba
from matplotlib.figure import Figure
from numpy.typing import NDArray

from hot.errors import InputError
from hot.fields.names import direction
from hot.geometry.spaces import Bins, Grid, Space
from hot.runtime.arrays import Floats

MOST_BINS_A_SIDE = 600
# A view is drawn to scale while its height over its width lies in this range.
ASPECTS = 0.2, 2.0
# In inches: the width of a panel, and what its ticks, labels and title take around it.
PANEL, MARGIN = 3.6, 0.8

# Makes a figure from `figsize` and `layout`.
NewFigure = Callable[..., Figure]
Panels: TypeAlias = Axes | Sequence[Axes] | Sequence[Sequence[Axes]] | NDArray[Any]


class Coordinates(NamedTuple):
    """The name of each axis or "", their unit or "", and whether the vertical axis runs downward."""

    names: Sequence[str]
    unit: str
    downward: bool

    @classmethod
    def of(cls, spaces: Sequence[Space], names: Sequence[str], unit: str | None) -> Coordinates:
        """A grid hangs down like an image, unless it is measured along an axis that is named like y."""
        grids = [one.grid if isinstance(one, Bins) else one for one in spaces if isinstance(one, Grid | Bins)]
        axes = [axis for grid in grids for axis in grid.axes]
        in_bins = bool(axes) and all(np.array_equal(axis, np.arange(len(axis))) for axis in axes)
        is_map = not in_bins and any(direction(name) == "y" and name != "row" for name in names)
        unit = unit or ("bins" if in_bins else "")
        return cls(names or [""] * spaces[0].dimension, unit, bool(grids) and not is_map)

    def label(self, k: int) -> str:
        return (self.names[k] or f"axis {k}") + (f" ({self.unit})" if self.unit else "")


def views_of(spaces: Sequence[Space], coordinates: Coordinates) -> list[list[int]]:
    """The horizontal and the vertical axis of each view. A line has one view, with one axis.

    A volume has three views. So has a cloud in more dimensions, which shows its first three coordinates.
    """
    varying = np.flatnonzero(_extents(spaces)).tolist()[:3] or [0]
    views = []
    for plane in list(combinations(varying, 2))[::-1]:
        first, second = (direction(coordinates.names[k]) for k in plane)
        in_order = first < second if first and second else not isinstance(spaces[0], Grid | Bins)
        views.append(list(plane if in_order else plane[::-1]))
    return views or [varying]


def _extents(spaces: Sequence[Space]) -> Floats:
    return np.ptp(
        np.concatenate([space.corners for space in spaces if space.size] or [np.zeros((1, 1))]), axis=0
    )


def given_panels(ax: Any, rows: int, columns: int) -> Any:
    """The caller's axes as a (rows, columns) array."""
    panels = np.array(ax, dtype=object)
    if panels.size != rows * columns or not all(isinstance(panel, Axes) for panel in panels.flat):
        raise InputError(
            f"ax must be one matplotlib Axes, or the {rows * columns} of plt.subplots({rows}, {columns}), "
            f"but it holds {panels.size} of type {type(panels.flat[0] if panels.size else None).__name__}"
        )
    return panels.reshape(rows, columns)


def pyplot_figure(**settings: Any) -> Figure:
    """A figure that `plt.show()` and notebooks display. Only this imports pyplot, which picks a back end."""
    from matplotlib import pyplot

    return pyplot.figure(**settings)


def figure_of(panel: Axes) -> Figure:
    """The whole figure, also for a panel in a subfigure."""
    return panel.figure.figure


def new_panels(spaces: Sequence[Space], views: list[list[int]], columns: int, new_figure: NewFigure) -> Any:
    """A new figure's axes, with a row for each view of a plane."""
    extent = _extents(spaces)
    heights = np.clip([extent[up] / extent[across] for across, up in views], *ASPECTS)
    size = columns * (PANEL + 0.2) + MARGIN, PANEL * heights.sum() + MARGIN * (len(views) + 0.6)
    return new_figure(figsize=size, layout="compressed").subplots(
        len(views), columns, sharex="row", sharey="row", squeeze=False, height_ratios=heights.tolist()
    )


def frame(panels: Sequence[Axes], spaces: Sequence[Space], view: list[int], coordinates: Coordinates) -> None:
    """Give a row of panels the same limits, their scale, their direction and their labels."""
    across, up = _extents(spaces)[view]
    limits = np.array([[sorted(panel.get_xlim()), sorted(panel.get_ylim())] for panel in panels])
    low, high = limits[..., 0].min(axis=0), limits[..., 1].max(axis=0)
    downward = coordinates.downward or coordinates.names[view[1]] == "row"
    for panel in panels:
        panel.set_xlim(low[0], high[0])
        panel.set_ylim((high[1], low[1]) if downward else (low[1], high[1]))
        panel.set_aspect("equal" if ASPECTS[0] <= up / across <= ASPECTS[1] else "auto")
        panel.locator_params(nbins=5)
        panel.set_xlabel(coordinates.label(view[0]), parse_math=False)
    panels[0].set_ylabel(coordinates.label(view[1]), parse_math=False)


def draw_profile(panel: Axes, space: Space, k: int, masses: Floats, colour: str) -> None:
    """Draw the masses along axis `k`."""
    if isinstance(space, Grid):
        summed, (edges,) = _projected(space, masses, (k,))
        panel.stairs(summed, edges, fill=True, color=colour)
    elif space.size > MOST_BINS_A_SIDE:
        panel.hist(space.points[:, k], MOST_BINS_A_SIDE // 4, weights=masses, color=colour)
    else:
        places, which = np.unique(space.points[:, k], return_inverse=True)
        panel.vlines(places, 0, np.bincount(which, masses), color=colour, linewidth=2)


def draw_masses(panel: Axes, space: Space, masses: Floats, view: list[int], colour: str) -> None:
    """Draw points as dots of this colour, and a grid as light of this colour on black."""
    if not isinstance(space, Grid):
        shown = masses > 0
        sizes = np.clip(8000 / max(space.size, 1), 1, 60) * masses[shown] / (masses.max(initial=0) or 1)
        across, up = space.points[shown][:, view].T
        panel.scatter(across, up, s=sizes, color=colour, linewidths=0, rasterized=True)
        return
    summed, edges = _projected(space, masses, view)
    shades = LinearSegmentedColormap.from_list("", [to_rgba(colour, 0), to_rgba(colour)])
    panel.set_facecolor("black")
    mesh = panel.pcolormesh(*edges, summed.T, cmap=shades, vmin=0, vmax=summed.max() or 1, rasterized=True)
    mesh.set_antialiased(False)


def _projected(grid: Grid, masses: Floats, view: Any) -> tuple[Floats, list[Floats]]:
    """Return the masses summed onto the axes of `view`, averaged down to a drawable size, and their edges."""
    others = [k for k in range(grid.dimension) if k not in view]
    summed = masses.transpose([*view, *others]).sum(axis=tuple(range(len(view), grid.dimension)))
    all_edges = []
    for position, k in enumerate(view):
        axis = grid.axes[k]
        halves = np.diff(axis) / 2 if len(axis) > 1 else np.array([0.5])
        edges = np.concatenate([[axis[0] - halves[0]], (axis[:-1] + axis[1:]) / 2, [axis[-1] + halves[-1]]])
        cuts = np.append(np.arange(0, len(axis), -(-len(axis) // MOST_BINS_A_SIDE)), len(axis))
        merged = np.add.reduceat(summed.swapaxes(position, -1), cuts[:-1], axis=-1) / np.diff(cuts)
        summed = merged.swapaxes(position, -1)
        all_edges.append(edges[cuts])
    return summed, all_edges
