"""The flags of `hot barycenter`."""

from __future__ import annotations

import argparse

from hot.cli.flags.shared import add_reading, between

SUMMARY = "average images, grids or volumes by optimal transport"


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", metavar="INPUT", help="files that hold histograms on one grid")
    add(
        "-o",
        "--output",
        metavar="OUT",
        required=True,
        help="the histogram as .npy, .tif or .csv, or a picture of it as .png or .jpg",
    )
    add("--weights", type=_numbers, nargs="+", metavar="W", help="one for each input (default: equal)")
    add("--json", action="store_true", help="print the numbers as one JSON object")

    add = parser.add_argument_group("solver").add_argument
    add("--method", choices=("smooth", "hot"), help="a clean picture (default), or the linear programme")
    add("--rtol", type=float, metavar="X", help="how close the bounds must be, as a share of the value")
    add("--max-iter", type=between(int, 1), metavar="N", help="fail after this many iterations")
    add("--backend", choices=("auto", "numba", "torch"), help="of hot (default: auto)")
    add("--device", help="a torch device, such as cpu or cuda")
    add("--threads", type=between(int, 1, 1024), metavar="N", help="CPU threads of the solver")
    add_reading(parser)


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"needs numbers, as in 1 3 or 1,3, not {text!r}") from None
