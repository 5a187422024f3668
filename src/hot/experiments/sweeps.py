"""Turn an experiment's blocks and the command line into an ordered list of jobs.

Hydra's own sweeper runs one Cartesian product. An experiment is a union of several, because slow solvers get
smaller grids and fewer pairs, so each preset lists its blocks under `sweep.<preset>`.
"""

from __future__ import annotations

import glob
import hashlib
import itertools
import os
import re
import shlex
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, Override, Quote, QuotedString
from hydra.core.plugins import Plugins
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig, read_write

from hot.errors import InputError
from hot.experiments.config import job_config, whole
from hot.experiments.datasets import dotmark
from hot.experiments.lost import launch_all
from hot.experiments.sources import forget_sources
from hot.experiments.tracking import GROUP_VARIABLE

Choices = dict[str, list[str]]

SELECTORS = ("+experiment", "preset")
# Overrides that leave a job's folder as it is. A new limit or DOTmark folder replaces the old record.
UNNAMED = ("experiment", "preset", "logger", "limits", "output_dir", "resume", "publish", "data.root")
FILE_KEYS = ("data.source", "data.target")
LONGEST_NAME = 140


def run_sweep(context: HydraContext, task: TaskFunction, config: DictConfig, arguments: list[str]) -> Any:
    launcher = Plugins.instance().instantiate_launcher(
        hydra_context=context, task_function=task, config=config
    )
    jobs = plan_jobs(context, config, arguments)
    most = whole(config.hydra.sweeper.max_batch_size, "hydra.sweeper.max_batch_size", 1)
    Path(config.hydra.sweep.dir).mkdir(parents=True, exist_ok=True)
    forget_sources()
    if GROUP_VARIABLE not in os.environ:
        # Every launcher adds these overrides to each job. The same command gives the same group.
        with read_write(config.hydra.overrides.hydra):
            config.hydra.overrides.hydra.append(
                f"++hydra.job.env_set.{GROUP_VARIABLE}='{job_folder(None, arguments)}'"
            )
    returns = [
        job
        for first in range(0, len(jobs), most)
        for job in launch_all(launcher, context, config, jobs[first : first + most], first)
    ]
    outcomes = [job.return_value for job in returns]
    counts = Counter(outcome["status"] for outcome in outcomes)
    print(f"{len(jobs)} jobs: " + ", ".join(f"{count} {status}" for status, count in counts.most_common()))
    print(f"The records are in {config.hydra.sweep.dir}")
    for outcome in outcomes:
        if outcome["status"] == "invalid":
            raise InputError(f"{counts['invalid']} of the jobs had bad input. The first: {outcome['reason']}")
    return [returns]


def plan_jobs(context: HydraContext, config: DictConfig, arguments: list[str]) -> list[list[str]]:
    """Each job's overrides, lowest `round` first. A wrong override or DOTmark folder fails here, up front."""
    loader = context.config_loader
    parser = OverridesParser.create(config_loader=loader)
    params = [f"{key}={value}" for key, value in (config.hydra.sweeper.params or {}).items()]
    given = _choices(parser, [*params, *arguments])
    selectors = {key: given.pop(key) for key in SELECTORS if key in given}
    rounds: list[tuple[int, list[str]]] = []
    for selection in _product(selectors):
        for order, block in _blocks(parser, loader.load_sweep_config(config, selection), given):
            rounds += [(order, [*selection, *job]) for job in _product(block)]
    jobs: dict[frozenset[str], list[str]] = {}
    checked: set[str] = set()
    for _, job in sorted(rounds, key=lambda entry: entry[0]):
        jobs.setdefault(frozenset(job), job)
        # Composing every job twice would take minutes, so each override is checked in its first job only.
        if not checked.issuperset(job):
            data = job_config(loader.load_sweep_config(config, job))["data"]
            if "root" in data:
                dotmark.locate(data["root"])
            checked.update(job)
    if not jobs:
        raise InputError("the sweep has no jobs")
    return list(jobs.values())


def experiment_jobs(config: DictConfig) -> list[list[str]]:
    """The overrides of each job that a composed experiment lists for its preset."""
    return [job for _, block in _blocks(OverridesParser.create(), config, {}) for job in _product(block)]


def _blocks(parser: OverridesParser, config: DictConfig, given: Choices) -> list[tuple[int, Choices]]:
    """The experiment's blocks, with the values of the command line in place of their own."""
    if "sweep" not in config:
        return [(0, given)]
    if config.preset not in config.sweep:
        raise InputError(f"experiment {config.experiment} has these presets: {', '.join(config.sweep)}")
    blocks = [
        (block.get("round", 1), _choices(parser, shlex.split(block.jobs)))
        for block in config.sweep[config.preset]
    ]
    # A solver that the experiment lists keeps its own blocks, which are sized for it.
    wanted = given.get("solver", [])
    listed = {solver for _, block in blocks for solver in block.get("solver", [])}
    if wanted and listed.issuperset(wanted):
        return [
            (
                order,
                block
                | given
                | {"solver": [solver for solver in block.get("solver", []) if solver in wanted]},
            )
            for order, block in blocks
        ]
    return [(order, block | given) for order, block in blocks]


def _choices(parser: OverridesParser, overrides: list[str]) -> Choices:
    choices = {}
    for override in parser.parse_overrides(overrides):
        if not override.is_sweep_override():
            values = [override.get_value_element_as_str()]
        elif override.is_discrete_sweep():
            values = list(override.sweep_string_iterator()) or _matching_files(override)
        else:
            raise InputError(f"cannot sweep over {override.input_line}: list the values, or use range()")
        choices[override.get_key_element()] = values
    return choices


def _matching_files(override: Override) -> list[str]:
    """Hydra's `glob` knows only the choices of a config group. For the user's data it means files."""
    patterns = override.value()
    if not isinstance(patterns, Glob) or override.key_or_group not in FILE_KEYS:
        raise InputError(f"{override.input_line} gives no value to sweep over")
    wanted, unwanted = (
        {path for pattern in group for path in glob.glob(os.path.expanduser(pattern), recursive=True)}
        for group in (patterns.include, patterns.exclude)
    )
    if not wanted - unwanted:
        raise InputError(f"{override.input_line} matches no file in {Path.cwd()}")
    return [QuotedString(path, Quote.single).with_quotes() for path in sorted(wanted - unwanted)]


def _product(choices: Choices) -> Iterator[list[str]]:
    for values in itertools.product(*choices.values()):
        yield [f"{key}={value}" for key, value in zip(choices, values, strict=True)]


def job_folder(experiment: str | None, overrides: Iterable[str]) -> str:
    """A job's folder within its sweep. It depends on the overrides, and not on their order."""
    named = sorted(
        override
        for override in overrides
        if not any(re.match(rf"[+~]*{re.escape(key)}[.=]", override) for key in UNNAMED)
    )
    name = "_".join(named).replace("=", "-") or "default"
    safe = re.sub(r"[^a-z0-9_.-]+", "-", name.lower()).strip(".-")[:LONGEST_NAME]
    if safe != name:
        safe += "_" + hashlib.sha256(repr(named).encode()).hexdigest()[:8]
    return f"{experiment or 'sweep'}/{safe}"
