"""`hot color`."""

from __future__ import annotations

import warnings
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from hot.applications.color import fit_color_map
from hot.applications.color.pixels import image_with_gaps
from hot.cli.arguments import SOLVER_OPTIONS, UsageError, given
from hot.cli.outputs import checked_output, say_written, write_together
from hot.io import Picture, read_image
from hot.io.encode import FORMATS, in_profile, stored_type, write_image


def run(arguments: Namespace) -> None:
    if arguments.output is None and arguments.lut is None:
        raise UsageError("say where the result goes, with -o OUT or --lut OUT (see hot color --help)")
    inputs = (arguments.image, arguments.reference, arguments.mask)
    output = None if arguments.output is None else checked_output(arguments.output, FORMATS, inputs)
    lut = None if arguments.lut is None else checked_output(arguments.lut, (".cube",), inputs)

    image, other = (_read(name, arguments.nodata) for name in inputs[:2])
    if output is not None and image.tags and FORMATS[output.suffix.lower()] != "TIFF":
        warnings.warn(
            f"{output} cannot hold the coordinates and gaps of {inputs[0]}; .tif does", stacklevel=1
        )
    if output is not None and (stored := stored_type(output, image)) != image.pixels.dtype:
        warnings.warn(
            f"{output} holds {stored}, not {image.pixels.dtype}; .tif keeps the depth", stacklevel=1
        )
    # The result keeps the image's profile, so the reference's colours must be given in it.
    reference = replace(other, pixels=in_profile(other, image.profile)).masked
    mask = None if arguments.mask is None else read_image(arguments.mask).pixels
    options = given(arguments, ("bins", "keep_lightness", *SOLVER_OPTIONS))
    colors = fit_color_map(image.masked, reference, arguments.mode, mask=mask, **options)

    writers: dict[Path, Callable[[Path], object]] = {}
    if output is not None:
        recolored = replace(image, pixels=np.asarray(colors.apply(image.masked, arguments.strength, mask)))
        writers[output] = partial(write_image, picture=recolored)
    if lut is not None:
        writers[lut] = partial(colors.save_cube, size=arguments.lut_size, strength=arguments.strength)
    write_together(writers)
    say_written(writers)


def _read(name: str, nodata: float | None) -> Picture:
    picture = read_image(name)
    return replace(picture, gaps=image_with_gaps(picture.masked, name, nodata)[2])
