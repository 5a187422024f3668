"""`hot color`."""

from __future__ import annotations

import warnings
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from hot.applications.color import fit_color_map
from hot.applications.color.pixels import checked_image
from hot.cli.arguments import SOLVER_OPTIONS, UsageError, given
from hot.cli.outputs import checked_output, write_together
from hot.io import Picture, read_image
from hot.io.encode import FORMATS, in_profile, stored_type, write_image


def run(arguments: Namespace) -> None:
    if arguments.output is None and arguments.lut is None:
        raise UsageError("say where the result goes, with -o OUT or --lut OUT (see hot color --help)")
    inputs = (arguments.image, arguments.reference, arguments.mask)
    output = None if arguments.output is None else checked_output(arguments.output, FORMATS, inputs)
    lut = None if arguments.lut is None else checked_output(arguments.lut, (".cube",), inputs)

    image = _read(arguments.image)
    if output is not None and (stored := stored_type(output, image)) != image.pixels.dtype:
        warnings.warn(
            f"{output} holds {stored}, not {image.pixels.dtype}; .tif keeps the depth", stacklevel=1
        )
    # The result keeps the image's profile, so the reference's colours must be given in it.
    reference = in_profile(_read(arguments.reference), image.profile)
    mask = None if arguments.mask is None else read_image(arguments.mask).pixels
    options = given(arguments, ("bins", "keep_lightness", *SOLVER_OPTIONS))
    colors = fit_color_map(image.pixels, reference, arguments.mode, mask=mask, **options)

    writers: dict[Path, Callable[[Path], object]] = {}
    if output is not None:
        recolored = replace(image, pixels=colors.apply(image.pixels, arguments.strength, mask))
        writers[output] = partial(write_image, picture=recolored)
    if lut is not None:
        writers[lut] = partial(colors.save_cube, size=arguments.lut_size, strength=arguments.strength)
    write_together(writers)


def _read(name: str) -> Picture:
    picture = read_image(name)
    checked_image(picture.pixels, name)
    return picture
