"""`hot morph`."""

from __future__ import annotations

import os
from argparse import Namespace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image

import hot
from hot.cli.arguments import SOLVER_OPTIONS, given
from hot.cli.inputs import read
from hot.cli.outputs import check_writable, checked_output, write_together
from hot.errors import InputError, ProblemTooLarge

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
        kind, files = output.suffix.lower(), [checked_output(name, (".gif", ".npy"), inputs)]

    pair = read(arguments, inputs, grids=True)
    a = pair.masses[0]
    zoom = 1 if kind == ".npy" else arguments.zoom
    if len(steps) * a.size * zoom**2 > MAX_ANIMATION_PIXELS:
        raise ProblemTooLarge(
            f"the frames would hold over {MAX_ANIMATION_PIXELS:,} pixels; lower --frames, --zoom or --res"
        )
    if kind == ".gif" and max(a.shape) * zoom > GIF_LONGEST_SIDE:
        raise ProblemTooLarge(f"a GIF side is at most {GIF_LONGEST_SIDE:,} pixels; lower --zoom or --res")
    result = pair.solve(**given(arguments, SOLVER_OPTIONS))

    times = np.linspace(0, 1, arguments.frames).tolist()
    if kind == ".npy":
        stack = np.stack([result.interpolate(times[step]) for step in steps])
        write_together({output: partial(_save_stack, stack)})
        return
    pictures = [Image.fromarray(_frame(result, t, zoom, arguments.invert)) for t in times]
    if kind == ".gif":
        delay = 10 * round(100 / arguments.fps)  # GIF counts hundredths of a second.
        delays = [delay + PAUSE_MS * (step in (0, arguments.frames - 1)) for step in steps]
        rest = [pictures[step] for step in steps[1:]]
        save = partial(
            pictures[0].save, format="GIF", save_all=True, append_images=rest, duration=delays, loop=0
        )
        write_together({output: save})
    else:
        output.mkdir(exist_ok=True)
        write_together({file: pictures[step].save for file, step in zip(files, steps, strict=True)})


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


def _frame(result: hot.Result, t: float, zoom: int, invert: bool) -> NDArray[np.uint8]:
    """The histogram at time `t`, exposed so that the fullest bin of each end is white."""
    exposure = (1 - t) / result.problem.source.max() + t / result.problem.target.max()
    grey = np.rint(255 * np.clip(exposure * result.interpolate(t), 0, 1)).astype(np.uint8)
    return (255 - grey if invert else grey).repeat(zoom, axis=0).repeat(zoom, axis=1)


def _save_stack(stack: NDArray[np.float64], path: Path) -> None:
    with path.open("wb") as file:  # Given a name, NumPy would add ".npy" to ".NPY".
        np.save(file, stack)
