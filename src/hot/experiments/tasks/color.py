"""Colour transfer between two photographs: the paper's way with `solver=hot`, ours with `solver=exact`."""

from __future__ import annotations

import time

from PIL import Image

from hot.applications.color import transfer_color
from hot.experiments.config import one_of
from hot.experiments.isolation import Meter, Outcome
from hot.experiments.tasks import Job
from hot.runtime.atomic import atomic_path
from hot.runtime.progress import warming_up
from hot.types import ColorMode

MODES: dict[str, ColorMode] = {"hot": "paper", "exact": "grid"}


def run(job: Job, meter: Meter) -> Outcome:
    solver = job.config["solver"]
    mode = MODES[one_of(solver["name"], "the solver for colour transfer", tuple(MODES))]
    options = job.solver_options
    pictures = dict(job.data.arrays)
    with warming_up():
        transfer_color(pictures["image"][:8, :8], pictures["palette"][:8, :8], mode=mode, bins=4, **options)

    meter.start()
    start = time.perf_counter()
    pictures["result"] = transfer_color(
        pictures["image"], pictures["palette"], mode=mode, bins=job.config["data"]["bins"], **options
    )
    seconds = time.perf_counter() - start
    meter.stop()

    for name, pixels in pictures.items():
        with atomic_path(job.folder / f"{name}.jpg") as partial:
            Image.fromarray(pixels).save(partial, quality=88)
    files = [f"{name}.jpg" for name in pictures]
    return {"status": "done", "seconds": seconds, "mode": mode, "figure": job.config["study"], "files": files}
