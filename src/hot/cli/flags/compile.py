"""The flags of `hot compile`."""

from __future__ import annotations

import argparse

from hot.cli.flags.shared import between

SUMMARY = "compile every kernel now, on all cores, so that no solve waits for the compiler"


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--portable",
        action="store_true",
        help="compile for any processor with AVX2 and for any with AVX-512, in place of this machine's own: "
        "for a container or a cluster that runs elsewhere",
    )
    add(
        "--jobs",
        type=between(int, 1, 1024),
        metavar="N",
        help="processes (default: one for each core, up to 8)",
    )
