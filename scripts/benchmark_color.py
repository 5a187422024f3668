"""Time `hot color` on a 12-megapixel photograph, from process start to written file, with its peak memory.

    python scripts/benchmark_color.py [--formats jpg png tif] [--mode paper] [--repeats 3]

The photograph is scikit-image's `coffee`, enlarged to 4000×3000 with seeded noise, so that it compresses
like a camera's. The reference is `rocket`, made the same way. Linux and macOS only.
"""

from __future__ import annotations

import argparse
import multiprocessing
import os
import statistics
import sys
import tempfile
import time
from pathlib import Path

SIZE = (4000, 3000)
SIXTEEN_BIT = ("tif",)


def make_photographs(folder: Path, formats: list[str]) -> None:
    import numpy as np
    from PIL import Image
    from skimage import data

    from hot.io import Picture
    from hot.io.encode import write_image

    rng = np.random.default_rng(0)
    for name, small, suffixes in (("image", data.coffee(), formats), ("reference", data.rocket(), ["jpg"])):
        Image.fromarray(small).save(folder / f"small-{name}.jpg")
        large = np.asarray(Image.fromarray(small).resize(SIZE, Image.Resampling.BICUBIC), np.float32)
        large = (large + 2 * rng.standard_normal(large.shape, np.float32)).clip(0, 255)
        for suffix in suffixes:
            pixels = (large * 257).astype(np.uint16) if suffix in SIXTEEN_BIT else large.astype(np.uint8)
            write_image(folder / f"{name}.{suffix}", Picture(pixels))


def measure(*arguments: object) -> tuple[float, float]:
    """Seconds and peak gigabytes of one `hot color`."""
    command = [sys.executable, "-m", "hot", "color", *map(str, arguments)]
    start = time.perf_counter()
    _, status, usage = os.wait4(os.posix_spawn(sys.executable, command, os.environ), 0)
    if status:
        sys.exit(f"failed: {' '.join(command)}")
    return time.perf_counter() - start, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--formats", nargs="+", choices=("jpg", "png", "tif"), default=["jpg", "png", "tif"])
    parser.add_argument("--mode", choices=("grid", "paper"), default="grid")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()

    with tempfile.TemporaryDirectory() as name:
        folder, mode = Path(name), f"--mode={options.mode}"
        # A child's peak memory starts from its parent's, so this process must stay small.
        maker = multiprocessing.Process(target=make_photographs, args=(folder, options.formats))
        maker.start()
        maker.join()
        # Untimed: numba compiles the solver the first time that it runs.
        small = (folder / "small-image.jpg", folder / "small-reference.jpg")
        measure(*small, "-o", folder / "warm.jpg", mode, "--bins=48")

        print("| image and output | median seconds | peak GB |\n|---|---|---|")
        for suffix in options.formats:
            files = (folder / f"image.{suffix}", folder / "reference.jpg", "-o", folder / f"out.{suffix}")
            seconds, peaks = zip(*(measure(*files, mode) for _ in range(options.repeats)), strict=True)
            depth = 16 if suffix in SIXTEEN_BIT else 8
            print(
                f"| {depth}-bit .{suffix} | {statistics.median(seconds):.1f} | {max(peaks):.2f} |", flush=True
            )


if __name__ == "__main__":
    main()
