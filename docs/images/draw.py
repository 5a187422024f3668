"""Redraw overview.jpg: `python docs/images/draw.py`. It needs scikit-image, which ships the pictures.

Credits are in README.md beside this file.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from skimage import data

import hot
from hot.io import resize

TIMES = (0, 0.2, 0.4, 0.6, 0.8, 1)
SIDE = 128


def three_by_two(photo: Any) -> Any:
    rows = min(photo.shape[0], photo.shape[1] * 2 // 3)
    return photo[:rows, : rows * 3 // 2]


def main() -> None:
    figure = Figure(figsize=(9, 4.05), layout="constrained")
    top, bottom = figure.subfigures(2, 1, height_ratios=(1.72, 2.2))

    horse = resize(np.pad(~data.horse(), ((46, 46), (10, 10))), SIDE)
    radius = np.hypot(*(np.indices((8 * SIDE,) * 2) / (4 * SIDE) - 1))
    ring = resize((radius > 0.6) & (radius < 0.85), SIDE)
    result = hot.solve_grid(horse, ring)
    for panel, t in zip(top.subplots(1, len(TIMES)), TIMES, strict=True):
        panel.imshow(result.interpolate(t), cmap="Blues", vmin=0, vmax=1.1 * result.problem.source.max())
        panel.set_title(f"t = {t:g}", fontsize=10)
        panel.set_axis_off()

    image, reference = three_by_two(data.rocket()), three_by_two(data.coffee())
    pictures = {"image": image, "reference": reference, "hot color": hot.transfer_color(image, reference)}
    for panel, (title, picture) in zip(bottom.subplots(1, 3), pictures.items(), strict=True):
        panel.imshow(picture)
        panel.set_title(title, fontsize=10)
        panel.set_axis_off()
    figure.savefig(Path(__file__).with_name("overview.jpg"), dpi=110, pil_kwargs={"quality": 88})


if __name__ == "__main__":
    main()
