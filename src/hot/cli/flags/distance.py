"""The flags of `hot distance`."""

from __future__ import annotations

import argparse

from hot.cli.flags.shared import add_pair, add_problem

SUMMARY = "print the Wasserstein distance between two images, grids, volumes or tables of points"


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--json", action="store_true", help="print the numbers as one JSON object")
    add("--plan", metavar="OUT", help="save the plan: .npz for hot.load, or .csv")
    add("--plot", metavar="OUT", help="draw the inputs and the flow: .png, .pdf, .svg or .jpg")
    add_problem(parser)
    add_pair(parser)
