"""Time, iterations and error along the lines of a sweep.

Numbers run along the horizontal axis. Words are listed down the side, where there is room for a file's name.
"""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullFormatter, NullLocator
from matplotlib.transforms import offset_copy

from hot.report import style, sweeps
from hot.report.sweep_tables import MEASURES, causes, spread
from hot.report.sweeps import REPEATS, Line, Point, Settings, describe, telling

COLOURS = (style.RED, style.BLUE, style.GREEN, style.ORANGE, style.PURPLE, style.SKY, "black", "0.55")
MARKERS, DASHES, CROSSES = "osD^v<>p", ("-", "--", ":", "-."), "x+1234|_"
# A title always names these, so that a figure of a stand-in or of one's own files says so.
NAMED = ("solver", "data", "res", "data.source", "data.target", "gpu")
MOST_INCHES = 60


@dataclass(frozen=True)
class Places:
    """Where each point lies along `key`: at its number, or at the row of its name."""

    key: str
    of: dict[Point, float]
    names: list[str]

    def xy(self, place: Any, value: Any) -> tuple[Any, Any]:
        return (value, place) if self.names else (place, value)


def figures(key: str, lines: list[Line], among: Sequence[Settings]) -> Iterator[Figure | None]:
    """The figures along `key`, with None for one that has no number. `among` are all the sweep's settings."""
    for batch in _batches(lines):
        yield _figure(key, batch, among)


def _batches(lines: list[Line]) -> list[list[Line]]:
    """No more lines in a figure than there are colours. Solvers are the last to be parted."""
    if len(lines) <= len(COLOURS):
        return [lines]
    shared = sweeps.common([line.settings for line in lines])
    keys = [key for key in sweeps.keys_of(line.settings for line in lines) if key not in shared]
    key = min(keys, key=lambda key: (key.startswith("solver"), key != "solver"))
    batches: list[list[Line]] = [[]]
    for group in sweeps.grouped(lines, lambda line: line.settings.get(key)):
        for batch in _batches(group):
            if len(batches[-1]) + len(batch) > len(COLOURS):
                batches.append([])
            batches[-1] += batch
    return batches


def _figure(key: str, lines: list[Line], among: Sequence[Settings]) -> Figure | None:
    points = [point for line in lines for point in line.points]
    measures = [measure for measure in MEASURES if any(spread(point, measure) for point in points)]
    if "width" in measures and all(spread(p, "value_error") or not spread(p, "width") for p in points):
        measures.remove("width")
    if not measures:
        return None
    places, looks = _places(key, points), _looks(lines)
    crosses = dict(
        zip(sorted({cause for point in points for cause in causes(point)}), CROSSES * 2, strict=False)
    )
    odd = [] if key in REPEATS else _of_other_repeats(points)
    entries = _legend_entries(lines, looks, crosses)
    legend_columns = 1 if any(len(words) > 55 for words in entries) else 2 if len(entries) != 3 else 3

    width, height = max(style.PAGE, 2.5 * len(measures)), 2.1
    if places.names:
        depth = max(0.07 * len(lines), *(0.14 * name.count("\n") for name in places.names)) + 0.2
        width, height = width + 1.5, min(0.7 + depth * len(places.names), MOST_INCHES)
    elif crosses:
        height += 0.06 * len(lines)
    title = textwrap.fill(_title(points, among), 120)
    notes = _notes(points, odd)
    height += 0.17 * (title.count("\n") + 2 + len(notes) + math.ceil(len(entries) / legend_columns))
    figure, (panels,) = style.panels(1, len(measures), width, height, sharey=bool(places.names))
    for panel, measure in zip(panels, measures, strict=True):
        for index, (line, look) in enumerate(zip(lines, looks, strict=True)):
            shift = (index - (len(lines) - 1) / 2) * 0.6 / len(lines) if places.names else 0
            _draw(panel, line, measure, places, shift, look)
            _mark(panel, line, places, shift, index, look["color"], crosses)
        _scale_values(panel, measure, points, places)
        _scale_places(panel, places)
    _count(panels[0], measures[0], odd, places)
    figure.suptitle("\n".join([*map(style.text, title.splitlines()), *notes]), fontsize=9)
    if entries:
        figure.legend(list(entries.values()), list(entries), loc="outside lower center", ncols=legend_columns)
    return figure


def _places(key: str, points: Sequence[Point]) -> Places:
    values = [point.settings.get(key) for point in points]
    if key not in REPEATS and all(map(sweeps.is_number, values)):
        return Places(key, dict(zip(points, values, strict=True)), [])  # type: ignore[arg-type]
    own = [{k: v for k, v in p.settings.items() if not key or sweeps.goes_with(k, key)} for p in points]
    names = []
    for settings, value in zip(own, values, strict=True):
        others = [other for other in telling(settings, own) if other != key]
        if key:
            others = [other for other in others if other in settings]
        words = [sweeps.value_text(key, value) if key else "", describe(settings, others)]
        names.append(", ".join(filter(None, words)))
    order = sorted(range(len(points)), key=lambda index: sweeps.rank(key, values[index]))
    rows = list(dict.fromkeys(names[index] for index in order))
    shown = ["\n".join(map(style.text, textwrap.wrap(name, 40))) for name in rows]
    return Places(key, dict(zip(points, map(rows.index, names), strict=True)), shown)


def _of_other_repeats(points: Sequence[Point]) -> list[Point]:
    """The points whose means are not over the pairs and seeds that most share."""
    groups = sweeps.grouped(
        (point for point in points if point.finished),
        lambda point: frozenset(tuple(map(job["settings"].get, REPEATS)) for job in point.finished),
    )
    groups.sort(key=lambda group: (len(group), len(group[0].finished)))
    return [point for group in groups[:-1] for point in group]


def _looks(lines: Sequence[Line]) -> list[dict[str, Any]]:
    """Among several solvers the colour is the solver's, and the marker is that of the other settings."""
    solvers = [line.settings.get("solver") for line in lines]
    rests = [{k: v for k, v in line.settings.items() if not sweeps.goes_with(k, "solver")} for line in lines]
    pairs = [
        (list(dict.fromkeys(solvers)).index(solver), rests.index(rest))
        for solver, rest in zip(solvers, rests, strict=True)
    ]
    if len(set(solvers)) == 1 or len(set(pairs)) < len(lines):
        pairs = [(index, index) for index in range(len(lines))]
    return [
        {"color": COLOURS[colour], "marker": MARKERS[shape], "linestyle": DASHES[shape % len(DASHES)]}
        for colour, shape in pairs
    ]


def _draw(panel: Axes, line: Line, measure: str, places: Places, shift: float, look: dict[str, Any]) -> None:
    """Only points whose jobs all finished are filled and joined."""
    points = sorted(line.points, key=places.of.__getitem__)
    whole = []
    for point in points:
        found, place = spread(point, measure), places.of[point] + shift
        whole.append(found.mean if found and not point.unfinished else math.nan)
        if found and found.least < found.most:
            panel.plot(*places.xy([place] * 2, found[1:]), color=look["color"], linewidth=2.5, alpha=0.3)
        if found and point.unfinished:
            panel.plot(*places.xy(place, found.mean), **look, markerfacecolor="white", clip_on=False)
    joined = look | {"linestyle": "none"} if places.names else look
    panel.plot(*places.xy([places.of[point] + shift for point in points], whole), **joined, clip_on=False)


def _mark(
    panel: Axes, line: Line, places: Places, shift: float, index: int, colour: str, crosses: dict[str, str]
) -> None:
    """A cross for each way in which jobs failed, outside the panel, where it cannot be read as a value."""
    edge = panel.get_yaxis_transform() if places.names else panel.get_xaxis_transform()
    for point in line.points:
        for order, cause in enumerate(causes(point)):
            x, y = (6 + 6 * order, 0) if places.names else (6 * order, 5 + 4 * index)
            beyond = offset_copy(edge, panel.figure, x, y, units="points")  # type: ignore[arg-type]
            spot = places.xy(places.of[point] + shift, 1)
            panel.plot(*spot, crosses[cause], color=colour, markersize=5, transform=beyond, clip_on=False)


def _count(panel: Axes, measure: str, points: Sequence[Point], places: Places) -> None:
    for point in points:
        if found := spread(point, measure):
            spot = places.xy(places.of[point], found.mean)
            panel.annotate(f"n={len(point.finished)}", spot, (3, 3), textcoords="offset points", fontsize=6)


def _scale_values(panel: Axes, measure: str, points: Sequence[Point], places: Places) -> None:
    name, _, is_error = MEASURES[measure]
    letter, axis = ("x", panel.xaxis) if places.names else ("y", panel.yaxis)
    scale, limit = getattr(panel, f"set_{letter}scale"), getattr(panel, f"set_{letter}lim")
    values = [value for point in points for value in spread(point, measure) or ()]
    positive = [value for value in values if value > 0]
    if positive and (is_error or max(positive) > 10 * min(positive)):
        low, high = math.floor(math.log10(min(positive))), math.floor(math.log10(max(positive))) + 1
        if len(positive) == len(values):
            scale("log")
            limit(10.0**low, 10.0**high)
        else:
            # An exact solver's error is 0, which a log axis lacks.
            step = math.ceil((high - low) / 4)
            scale("symlog", linthresh=10.0**low, linscale=step)
            axis.set_ticks([0, *(10.0**power for power in range(low, high + 1, step))])
            limit(0, 10.0**high)
        axis.set_minor_formatter(NullFormatter())
    elif positive:
        limit(0, 1.1 * max(positive))
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=measure == "iterations"))
    else:
        limit(-1, 1)
        axis.set_ticks([0])
    axis.set_label_text(textwrap.fill(name[0].upper() + name[1:], 36 if places.names else 24))
    style.grid(panel)


def _scale_places(panel: Axes, places: Places) -> None:
    if places.names:
        panel.set_yticks(range(len(places.names)), places.names)
        panel.set_ylim(len(places.names) - 0.5, -0.5)
        if panel is panel.figure.axes[0]:
            panel.set_ylabel(style.text(places.key))
        return
    values = sorted(set(places.of.values()))
    low, high = values[0], values[-1]
    if low > 0 and (high >= 8 * low or places.key == "res"):
        panel.set_xscale("log")
        margin = (high / low) ** 0.08
        panel.set_xlim(low / margin, high * margin)
    else:
        panel.set_xlim(low - 0.08 * (high - low), high + 0.08 * (high - low))
    # A tick at each value, but for those too close to the last one to be read.
    along = (panel.transScale + panel.transLimits).transform([(value, 1) for value in values])[:, 0]
    ticks: list[float] = []
    last = -math.inf
    for value, share in zip(values, along, strict=True):
        if share - last >= 0.03 * (len(f"{value:g}") + 1):
            ticks, last = [*ticks, value], share
    panel.set_xticks(ticks, [f"{value:g}" for value in ticks])
    panel.xaxis.set_minor_locator(NullLocator())
    panel.set_xlabel(style.text(places.key))


def _title(points: Sequence[Point], among: Sequence[Settings]) -> str:
    shared = sweeps.common([point.settings for point in points])
    told = telling(points[0].settings, among)
    return describe(shared, [key for key in sweeps.keys_of([shared]) if key in NAMED or key in told])


def _notes(points: Sequence[Point], odd: Sequence[Point]) -> list[str]:
    notes = []
    if any(len(point.finished) > 1 for point in points):
        notes.append("Means over pairs and seeds, with bars from the least to the most.")
    if odd:
        notes.append("A point marked n is of other pairs or seeds than the rest.")
    return [" ".join(notes)] if notes else []


def _legend_entries(
    lines: Sequence[Line], looks: Sequence[dict[str, Any]], crosses: dict[str, str]
) -> dict[str, Line2D]:
    among = [line.settings for line in lines]
    entries = {
        style.text(describe(line.settings, telling(line.settings, among))): Line2D([], [], **look)
        for line, look in zip(lines, looks, strict=True)
        if len(lines) > 1
    }
    plain: dict[str, Any] = {"color": "0.3", "linestyle": "none"}
    for cause, cross in crosses.items():
        entries[style.text(f"not finished: {cause}")] = Line2D([], [], marker=cross, markersize=5, **plain)
    if any(
        p.unfinished and spread(p, measure) for line in lines for p in line.points for measure in MEASURES
    ):
        hollow = Line2D([], [], marker="o", markerfacecolor="white", **plain)
        entries["only the jobs that finished, or else the error reached"] = hollow
    return entries
