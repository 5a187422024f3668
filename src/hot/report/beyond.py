"""The `beyond` experiment: time against size for the problems that the paper does not solve."""

from __future__ import annotations

import pandas as pd
from matplotlib.figure import Figure

from hot.report import style
from hot.report.cells import SOLVERS, variants
from hot.report.records import finished, option, where
from hot.report.scaling import against_size, by_size, draw_gridot

# Each study, and its title.
PANELS = {
    "volumes": "Volumes",
    "cityblock": "Earth mover's distance, cityblock",
    "euclidean": "Earth mover's distance, Euclidean",
    "unequal": "Unequal masses",
}

NAMES = {"exact": "hot", "network_simplex": "LEMON", "pot_emd": "POT"}


def figure(records: pd.DataFrame) -> Figure:
    studies = {title: finished(where(records, experiment="beyond", study=s)) for s, title in PANELS.items()}
    studies = {title: frame for title, frame in studies.items() if len(frame)}
    if not studies:
        return style.one_sentence("Beyond the paper: not measured")
    rows, columns = (len(studies) + 1) // 2, min(len(studies), 2)
    drawing, panels = style.panels(rows, columns, style.PAGE * columns / 2, 2.8 * rows)
    for panel in panels.flat[len(studies) :]:
        panel.remove()
    for panel, (title, frame) in zip(panels.flat, studies.items(), strict=False):
        # The penalty grows with the grid, so that one curve has several.
        for solver, label, own in variants(frame, ignoring=("metric", "penalty")):
            priced = option(own, "penalty").notna().any()
            second = priced or option(own, "rtol").notna().any()
            look = style.line(solver) | ({"color": style.RED} if second else {})
            label = label.replace(SOLVERS[solver], NAMES[solver]) if solver in NAMES else label
            seconds = by_size(own, "seconds")
            panel.plot(
                seconds.index, seconds.to_numpy(), label=style.text(label + ", penalty" * int(priced)), **look
            )
        draw_gridot(panel, frame)
        against_size(panel, frame, "Time (s)")
        panel.set_title(title)
        # The curves rise to the right, and the top of the panel is kept free for the legend.
        low, high = panel.get_ylim()
        panel.set_ylim(low, high * (high / low) ** (0.15 * len(panel.lines)))
        panel.legend(loc="upper left")
    return drawing
