"""The parser of the `hot` command."""

from __future__ import annotations

import argparse
import re
from importlib import import_module
from typing import Any, NoReturn

COMMANDS = ("distance", "barycenter", "color", "morph", "compile")
PROBLEM_OPTIONS = ("metric", "power", "period", "mass", "penalty", "absolute_mass")
SOLVER_OPTIONS = ("method", "rtol", "tol", "max_iter", "backend", "device", "threads")


class UsageError(Exception):
    """The command line is wrong."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a later release adds a flag.
        super().__init__(allow_abbrev=False, **settings)
        # By itself argparse takes -3.4e38 and -1,2 for flags.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf)")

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
    parser = _Parser(prog="hot", description="Optimal transport between images, grids, volumes and points.")
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")

    for name in COMMANDS:
        flags = import_module(f"hot.cli.flags.{name}")
        flags.add_flags(command(name, flags.SUMMARY))
    command("run", "run experiments with Hydra; see hot run --help")
    command("figures", "draw sweeps and the paper's figures from run records; see hot figures --help")
    return parser
