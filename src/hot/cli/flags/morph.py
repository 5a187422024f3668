"""The flags of `hot morph`."""

from __future__ import annotations

import argparse

from hot.cli.flags.shared import add_reading, add_solver, between

SUMMARY = "animate the transport of one image, grid or volume into another"


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("a", metavar="A", help="the first frame: an image, a raster, a volume, an array or a text grid")
    add("b", metavar="B", help="the last frame, on the same grid")
    add(
        "-o",
        "--output",
        metavar="OUT",
        required=True,
        help="a .gif, a .npy or .tif stack, or a folder for PNG frames",
    )
    add("--frames", type=between(int, 2, 1000), default=24, metavar="N", help="with both ends (default: 24)")
    add("--fps", type=between(float, 0.1, 50), default=12.5, help="speed of the GIF (default: 12.5)")
    add("--color", action="store_true", help="carry the colours of the two images along")
    add("--bounce", action="store_true", help="go back from B to A, for a seamless loop")
    add("--zoom", type=between(int, 1, 64), default=1, metavar="N", help="draw a bin as N by N pixels")
    add_solver(parser, "exact", "1e-6")
    add_reading(parser)
