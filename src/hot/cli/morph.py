"""`hot morph`."""

from __future__ import annotations

import math
import os
from argparse import Namespace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image

import hot
from hot.applications.color.pixels import checked_image, unit_rgb
from hot.cli.arguments import SOLVER_OPTIONS, UsageError, given
from hot.cli.inputs import read
from hot.cli.outputs import check_writable, checked_output, say_written, write_together
from hot.errors import InputError, ProblemTooLarge
from hot.io import Picture, read_image, resize
from hot.io.encode import in_profile, write_array
from hot.io.picture import white_level
from hot.runtime.arrays import Floats
from hot.runtime.progress import Progress

STACKS = (".npy", ".tif", ".tiff")
MAX_ANIMATION_PIXELS = 2**29
GIF_LONGEST_SIDE = 65_535
PAUSE_MS = 500


def run(arguments: Namespace) -> None:
    inputs = (arguments.a, arguments.b)
    steps = list(range(arguments.frames))
    if arguments.bounce:
        steps += steps[-2:0:-1]
    name = arguments.output
    output = Path(os.path.expanduser(name))
    if name and (name.endswith(("/", os.sep)) or os.path.isdir(output) or not output.suffix):
        kind, files = "folder", _frame_files(output, len(steps), inputs)
    else:
        kind, files = output.suffix.lower(), [checked_output(name, (".gif", *STACKS), inputs)]

    if arguments.color and kind in STACKS:
        raise UsageError(f"--color draws pictures, so the output must be a .gif or a folder, not {kind}")
    pair = read(arguments, inputs, one_grid=True)
    shape = pair.masses[0].shape
    zoom = 1 if kind in STACKS else arguments.zoom
    _check_frames(kind, shape, len(steps), zoom)
    inks = [_ink(name, shape, arguments) for name in inputs] if arguments.color else None
    result = pair.solve(**given(arguments, SOLVER_OPTIONS))

    pictures = []
    with Progress("frames", None) as progress:
        for t in np.linspace(0, 1, arguments.frames).tolist():
            progress.update(t, "")
            pictures.append(
                result.interpolate(t, smooth=True)
                if kind in STACKS
                else _frame(result, t, inks, arguments.invert)
            )
    if kind in STACKS:
        write_together({output: partial(write_array, array=np.stack([pictures[step] for step in steps]))})
        say_written([output])
        return
    images = [Image.fromarray(np.atleast_2d(frame).repeat(zoom, 0).repeat(zoom, 1)) for frame in pictures]
    if kind == ".gif":
        delay = 10 * round(100 / arguments.fps)  # GIF counts hundredths of a second.
        delays = [delay + PAUSE_MS * (step in (0, arguments.frames - 1)) for step in steps]
        rest = [images[step] for step in steps[1:]]
        save = partial(
            images[0].save, format="GIF", save_all=True, append_images=rest, duration=delays, loop=0
        )
        write_together({output: save})
    else:
        output.mkdir(exist_ok=True)
        write_together({file: images[step].save for file, step in zip(files, steps, strict=True)})
    say_written([output if kind == ".gif" else f"{len(files)} frames in {output}"])


def _check_frames(kind: str, shape: tuple[int, ...], count: int, zoom: int) -> None:
    if len(shape) == 3 and kind not in STACKS:
        raise InputError("volumes morph into a stack; name a .npy or a .tif as the output")
    if count * math.prod(shape) * zoom**2 > MAX_ANIMATION_PIXELS:
        raise ProblemTooLarge(
            f"the frames would hold over {MAX_ANIMATION_PIXELS:,} pixels; lower --frames, --zoom or --res"
        )
    if kind == ".gif" and max(shape) * zoom > GIF_LONGEST_SIDE:
        raise ProblemTooLarge(f"a GIF side is at most {GIF_LONGEST_SIDE:,} pixels; lower --zoom or --res")


def _frame_files(folder: Path, count: int, inputs: tuple[str, str]) -> list[Path]:
    files = [folder / f"frame_{number:04d}.png" for number in range(count)]
    if not os.path.lexists(folder):
        check_writable(folder.parent, str(folder))
        return files
    if not folder.is_dir():
        raise InputError(f"cannot write frames to {folder}: it is a file; name a folder or a .gif")
    if stale := sorted(set(folder.glob("frame_[0-9][0-9][0-9][0-9].png")) - set(files)):
        raise InputError(
            f"{stale[0]} is left from a longer morph; remove the old frames or name a new folder"
        )
    return [checked_output(str(file), (".png",), inputs) for file in files]


def _ink(name: str, shape: tuple[int, ...], arguments: Namespace) -> Floats:
    """The light of an image, or with --invert what it takes from white, as (*shape, 3) in [0, 1]."""
    for flag in ("select", "slice", "points", "stored_values", "coordinates", "ndim"):
        if getattr(arguments, flag) not in (None, False, "bins", 2):
            raise UsageError(
                f"--color takes two plain images, so it cannot go with --{flag.replace('_', '-')}"
            )
    try:
        pixels = checked_image(in_profile(read_image(name), None), name)
    except InputError as error:
        raise InputError(f"--color needs two images: {error}") from None
    if len(shape) != 2 or (arguments.res is None and pixels.shape[:2] != shape):
        raise InputError(f"--color needs two images, but {name} holds a grid of shape {shape}")
    flat = pixels.reshape(-1, pixels.shape[2])
    ink = 1 - unit_rgb(flat) if arguments.invert else unit_rgb(flat)
    if Picture(pixels).has_alpha:
        ink *= flat[:, -1] / white_level(pixels.dtype)
    channels = [resize(channel.reshape(pixels.shape[:2]), shape) for channel in ink]
    return np.stack(channels, axis=-1) * (math.prod(shape) / len(flat))


def _frame(result: hot.Result, t: float, inks: list[Floats] | None, invert: bool) -> NDArray[np.uint8]:
    """Without `inks` the frame is grey, and exposed so that the fullest bin of each end is white."""
    if inks is None:
        ends = result.problem.source, result.problem.target
        light = result.morph.picture(t, *(end[..., None] / end.max() for end in ends))[..., 0]
    else:
        light = result.morph.picture(t, *inks)
    levels = np.rint(255 * light).astype(np.uint8)
    return 255 - levels if invert else levels
