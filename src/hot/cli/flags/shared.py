"""The flags that several commands take, and the types of their values."""

from __future__ import annotations

import argparse
import math
import re
from collections.abc import Callable
from typing import Any


def add_pair(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("a", metavar="A", help="the source: an image, a .npy array or a text grid")
    add("b", metavar="B", help="the target")
    add("--res", type=pair(int), metavar="N", help="resize both to NxN or ROWSxCOLUMNS, keeping their mass")
    add("--spacing", type=pair(float), metavar="STEP", help="size of a bin: STEP or DOWN,ACROSS (default: 1)")
    add("--invert", action="store_true", help="take darkness as mass, not brightness")
    add_solver(parser, "exact", "1e-6")

    note = "Detected unless the file is ambiguous. Give a flag once for both files, or twice: for A, then B."
    group = parser.add_argument_group("text grids", note)
    for flag, kind, metavar, summary in (
        ("--header", _yes_or_no, "yes|no", "whether the first row names the columns"),
        ("--index", _yes_or_no, "yes|no", "whether the first column names the rows"),
        ("--decimal", str, "point|comma", "the decimal mark"),
        ("--delimiter", str, "SIGN", "comma, semicolon, tab, space or one character"),
        ("--skip-rows", between(int, 0), "N", "lines to pass over at the top"),
    ):
        group.add_argument(flag, type=_or_auto(kind), action="append", metavar=metavar, help=summary)


def add_solver(parser: argparse.ArgumentParser, method: str, tol: str) -> None:
    add = parser.add_argument_group("solver").add_argument
    add("--method", choices=("exact", "hot", "admm"), help=f"default: {method}")
    add("--tol", type=float, help=f"KKT residual at which hot and admm stop (default: {tol})")
    add("--max-iter", type=between(int, 1), metavar="N", help="fail after this many iterations")
    add("--backend", choices=("auto", "numba", "torch"), help="of hot and admm (default: auto)")
    add("--device", help="a torch device, such as cpu or cuda")
    add("--threads", type=between(int, 1, 1024), metavar="N", help="CPU threads of the solver")


def between(kind: type, low: float, high: float = math.inf) -> Callable[[str], Any]:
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


def pair(kind: type) -> Callable[[str], Any]:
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
