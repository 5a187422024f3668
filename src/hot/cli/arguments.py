"""The flags of the `hot` command."""

from __future__ import annotations

import argparse
import math
import re
from collections.abc import Callable
from typing import Any, NoReturn

READING_OPTIONS = ("invert", "header", "index", "decimal", "delimiter", "skip_rows")
SOLVER_OPTIONS = ("method", "tol", "max_iter", "backend", "device", "threads")


class UsageError(Exception):
    """The command line is wrong."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a later release adds a flag.
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see {self.prog} --help)")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from hot import __version__

        print(f"hot {__version__}")
        parser.exit()


def given(arguments: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    """The options among `names` that the user set. The library holds the defaults of the others."""
    return {name: getattr(arguments, name) for name in names if getattr(arguments, name) is not None}


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="hot", description="Optimal transport between images and 2D histograms.")
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")

    _add_distance(command("distance", "print the Wasserstein-2 distance between two images or grids"))
    _add_color(command("color", "give an image the colours of another"))
    _add_morph(command("morph", "animate the transport of one image or grid into another"))
    command("run", "run experiments with Hydra; see hot run --help")
    return parser


def _add_distance(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--json", action="store_true", help="print the numbers as one JSON object")
    add("--plan", metavar="OUT", help="save the plan: .npz for hot.load, or .csv")
    add("--plot", metavar="OUT", help="draw the inputs and the flow: .png, .pdf, .svg or .jpg")
    _add_pair(parser)


def _add_color(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("image", metavar="IMAGE", help="the image to recolour")
    add("reference", metavar="REFERENCE", help="the image whose colours it takes")
    add("-o", "--output", metavar="OUT", help="the result: .png, .jpg, .tif or .npy")
    add("--mode", choices=("grid", "paper"), default="grid", help="a smooth map (default), or the paper's")
    add("--strength", type=_between(float, 0, 1), default=1.0, help="from 0 to 1 (default: 1)")
    add("--mask", metavar="FILE", help="an image of the same size: white is recoloured and black is kept")
    add("--bins", type=_between(int, 2, 512), default=128, metavar="N", help="bins a side (default: 128)")
    add("--lut", "--cube", metavar="OUT", help="save the map as a .cube look-up table")
    add("--lut-size", type=_between(int, 2, 129), default=33, metavar="N", help="nodes a side (default: 33)")
    _add_solver(parser, "exact, or hot with --mode paper", "1e-5 with --mode paper")


def _add_morph(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "-o",
        "--output",
        metavar="OUT",
        required=True,
        help="a .gif, a .npy stack, or a folder for PNG frames",
    )
    add("--frames", type=_between(int, 2, 1000), default=24, metavar="N", help="with both ends (default: 24)")
    add("--fps", type=_between(float, 0.1, 50), default=12.5, help="speed of the GIF (default: 12.5)")
    add("--bounce", action="store_true", help="go back from B to A, for a seamless loop")
    add("--zoom", type=_between(int, 1, 64), default=1, metavar="N", help="draw a bin as N by N pixels")
    _add_pair(parser)


def _add_pair(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("a", metavar="A", help="the source: an image, a .npy array or a text grid")
    add("b", metavar="B", help="the target")
    add("--res", type=_pair(int), metavar="N", help="resize both to NxN or ROWSxCOLUMNS, keeping their mass")
    add(
        "--spacing", type=_pair(float), metavar="STEP", help="size of a bin: STEP or DOWN,ACROSS (default: 1)"
    )
    add("--invert", action="store_true", help="take darkness as mass, not brightness")
    _add_solver(parser, "exact", "1e-6")

    note = "Detected unless the file is ambiguous. Give a flag once for both files, or twice: for A, then B."
    group = parser.add_argument_group("text grids", note)
    for flag, kind, metavar, summary in (
        ("--header", _yes_or_no, "yes|no", "whether the first row names the columns"),
        ("--index", _yes_or_no, "yes|no", "whether the first column names the rows"),
        ("--decimal", str, "point|comma", "the decimal mark"),
        ("--delimiter", str, "SIGN", "comma, semicolon, tab, space or one character"),
        ("--skip-rows", _between(int, 0), "N", "lines to pass over at the top"),
    ):
        group.add_argument(flag, type=_or_auto(kind), action="append", metavar=metavar, help=summary)


def _add_solver(parser: argparse.ArgumentParser, method: str, tol: str) -> None:
    add = parser.add_argument_group("solver").add_argument
    add("--method", choices=("exact", "hot", "admm"), help=f"default: {method}")
    add("--tol", type=float, help=f"KKT residual at which hot and admm stop (default: {tol})")
    add("--max-iter", type=_between(int, 1), metavar="N", help="fail after this many iterations")
    add("--backend", choices=("auto", "numba", "torch"), help="of hot and admm (default: auto)")
    add("--device", help="a torch device, such as cpu or cuda")
    add("--threads", type=_between(int, 1, 1024), metavar="N", help="CPU threads of the solver")


def _between(kind: type, low: float, high: float = math.inf) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            if low <= kind(text) <= high:
                return kind(text)
        except ValueError:
            pass
        span = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
        raise argparse.ArgumentTypeError(
            f"needs {'an integer' if kind is int else 'a number'} {span}, not {text!r}"
        )

    return parse


def _pair(kind: type) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            values = [kind(part) for part in re.split("[,xX×]", text)]
        except ValueError:
            values = []
        if len(values) not in (1, 2) or not all(0 < value < math.inf for value in values):
            example = "integer, or two as in 48x64" if kind is int else "number, or two as in 3,1"
            raise argparse.ArgumentTypeError(f"needs one positive {example}, not {text!r}")
        return values[0], values[-1]

    return parse


def _yes_or_no(text: str) -> bool:
    if text.lower() not in ("yes", "no", "true", "false"):
        raise argparse.ArgumentTypeError(f"needs yes, no or auto, not {text!r}")
    return text.lower() in ("yes", "true")


def _or_auto(parse: Callable[[str], Any]) -> Callable[[str], Any]:
    return lambda text: None if text == "auto" else parse(text)
