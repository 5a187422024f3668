"""Time `hot color` on a 12-megapixel photograph, or measure its results on twelve pairs of small ones.

    python scripts/benchmark_color.py [--formats jpg png tif] [--mode joint] [--repeats 3]
    python scripts/benchmark_color.py --pairs FOLDER

The time runs from process start to written file. The large photograph is
scikit-image's `coffee`, enlarged to 4000×3000 with seeded noise, so that it compresses like a camera's.
The reference is `rocket`, made the same way. Linux and macOS only.

`--pairs` prints the table of docs/pictures.md, and draws every result into FOLDER.
"""

from __future__ import annotations

import argparse
import itertools
import multiprocessing
import os
import statistics
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

SIZE = (4000, 3000)
SIXTEEN_BIT = ("tif",)
PHOTOGRAPHS = ("astronaut", "chelsea", "coffee", "rocket")
CELL = 4  # In Lab units.
TILE = (400, 300)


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


def fitted_maps(image: Any, reference: Any) -> dict[str, Any]:
    """Each method's map of RGB pixels in [0, 1]. POT's is in RGB and clips, as in its own example."""
    import ot

    from hot.applications.color import fit_color_map

    linear = ot.da.LinearTransport().fit(Xs=image.reshape(-1, 3), Xt=reference.reshape(-1, 3))
    return {
        "grid": fit_color_map(image, reference).apply,
        "joint": fit_color_map(image, reference, "joint").apply,
        "linear": lambda pixels: linear.transform(Xs=pixels.reshape(-1, 3)).reshape(pixels.shape).clip(0, 1),
    }


def distance(image: Any, reference: Any) -> float:
    """The exact W2 in Lab, with the pixels of each cell merged at their mean."""
    import numpy as np
    from skimage.color import rgb2lab

    import hot

    clouds = []
    for colors in (rgb2lab(pixels).reshape(-1, 3) for pixels in (image, reference)):
        _, cells, counts = np.unique(colors // CELL @ [1e6, 1e3, 1], return_inverse=True, return_counts=True)
        clouds.append(
            (np.stack([np.bincount(cells, channel) / counts for channel in colors.T], axis=1), counts)
        )
    (x, a), (y, b) = clouds
    return hot.solve_points(x, y, a, b, rtol=1e-3).distance


def compare_pairs(folder: Path) -> None:
    import numpy as np
    from PIL import Image
    from skimage import data
    from skimage.color import rgb2lab

    def clipped(pixels: Any) -> float:
        return 100 * np.isin(np.rint(255 * pixels), (0, 255)).any(axis=2).mean()

    photographs = {name: getattr(data, name)() / 255 for name in PHOTOGRAPHS}
    sheets: dict[str, Any] = {}
    print(
        "| image → reference | distance before | left: grid, joint, linear | % clipped: grid, joint, linear "
        "| in the reference | noise gain: grid, joint, linear |\n|---|---|---|---|---|---|"
    )
    for (row, name), (column, other) in itertools.permutations(enumerate(PHOTOGRAPHS), 2):
        image, reference = photographs[name], photographs[other]
        noisy = (image + np.random.default_rng(0).normal(0, 2 / 255, image.shape)).clip(0, 1)
        noise = np.linalg.norm(rgb2lab(noisy) - rgb2lab(image))
        scores = []
        for method, apply in fitted_maps(image, reference).items():
            result = apply(image)
            gain = np.linalg.norm(rgb2lab(apply(noisy)) - rgb2lab(result)) / noise
            scores.append((distance(result, reference), clipped(result), gain))
            sheet = sheets.setdefault(method, Image.new("RGB", (4 * TILE[0], 4 * TILE[1])))
            for pixels, place in ((result, column), (image, row)):
                tile = Image.fromarray(np.rint(255 * pixels).astype(np.uint8)).resize(TILE)
                sheet.paste(tile, (place * TILE[0], row * TILE[1]))
        left, clips, gains = (
            ", ".join(f"{score:.1f}" for score in kind) for kind in zip(*scores, strict=True)
        )
        print(
            f"| {name} → {other} | {distance(image, reference):.1f} | {left} | {clips} "
            f"| {clipped(reference):.1f} | {gains} |",
            flush=True,
        )
    folder.mkdir(exist_ok=True)
    for method, sheet in sheets.items():
        sheet.save(folder / f"{method}.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--formats", nargs="+", choices=("jpg", "png", "tif"), default=["jpg", "png", "tif"])
    parser.add_argument("--mode", choices=("grid", "joint", "paper"), default="grid")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--pairs", type=Path, metavar="FOLDER")
    options = parser.parse_args()
    if options.pairs:
        compare_pairs(options.pairs)
        return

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
