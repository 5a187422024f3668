"""The images of a data set, for the paper's figure of them."""

from __future__ import annotations

import numpy as np

from hot.experiments.isolation import Meter, Outcome
from hot.experiments.tasks import Job


def run(job: Job, meter: Meter) -> Outcome:
    images = job.data.arrays["images"]
    greys = np.round(255 * images / images.max(axis=(1, 2), keepdims=True)).astype(np.uint8)
    return {"status": "done", "files": [job.save("gallery.npz", {"images": greys})]}
