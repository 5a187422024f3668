"""The source files that a job's answer depends on, so that resuming notices an edit.

They are found by following imports through the files on disk, which needs no Git and runs none of them.
"""

from __future__ import annotations

import ast
import hashlib
from collections.abc import Iterator
from functools import cache
from importlib.machinery import PathFinder
from pathlib import Path

from hot import baselines
from hot.experiments.config import Config
from hot.experiments.paths import PACKAGE
from hot.solvers.barycenters.driver import METHODS
from hot.solvers.table import SOLVERS

# These run, read or draw jobs. The data that a job is given has a checksum of its own.
BYSTANDERS = ("hot.cli", "hot.experiments", "hot.io", "hot.report")
# What tasks call by a name that no import statement shows.
CALLED_BY_NAME = {
    "barycenter": ("hot.api.barycenter", *METHODS.values()),
    "adaptation": ("hot.applications.domain_adaptation",),
    "probe": ("hot.api.batches", "hot.api.loss"),
}


def sources_of(config: Config) -> dict[str, str]:
    """A checksum for each module behind the job's solver, and for those that time and score it."""
    task, solver = config["task"], config["solver"]
    task_module = f"hot.experiments.tasks.{task}"
    modules = {task_module, "hot.experiments.clock"}
    if task == "solve":
        # These import hot's own solvers for the reference, which is proved and so cannot change.
        modules |= {"hot.baselines.measurement", "hot.solution.scores"}
        waiting = []
    else:
        waiting = [*_imports(task_module), *CALLED_BY_NAME.get(task, ())]
    package, _, name = str(solver.get("_target_")).rpartition(".")
    if config["commit"] is None:
        listed = package == baselines.__name__ and name in baselines.__all__
        waiting.append(getattr(baselines, name).__module__ if listed else package)
        if "method" in solver and task != "linear_system":
            # A barycenter is scored by the exact solver.
            method = "exact" if task == "barycenter" else solver["method"]
            waiting += ["hot.api", *(row.module for row in SOLVERS if method in row.methods)]
    followed = ("hot", package.partition(".")[0])
    while waiting:
        module = waiting.pop()
        if module in modules or module.startswith(BYSTANDERS) or module.partition(".")[0] not in followed:
            continue
        modules.add(module)
        waiting += [module.rpartition(".")[0], *_imports(module)]
    return {module: _checksum(module) for module in sorted(modules) if _path(module)}


def forget_sources() -> None:
    """Each file is read once in a sweep, as Python reads it: an edit on the way counts from the next."""
    for known in (_path, _checksum, _imports):
        known.cache_clear()


@cache
def _path(module: str) -> Path | None:
    """None for a name that is not a module's."""
    top, *parts = module.split(".")
    if top == "hot":
        stem = PACKAGE
    elif (spec := PathFinder.find_spec(top)) is None:
        return None
    else:
        stem = Path(next(iter(spec.submodule_search_locations or [str(spec.origin)]))).with_suffix("")
    stem = stem.joinpath(*parts)
    return next((path for path in (stem / "__init__.py", stem.with_suffix(".py")) if path.is_file()), None)


def _text(module: str) -> bytes:
    path = _path(module)
    return path.read_bytes().replace(b"\r\n", b"\n") if path else b""


@cache
def _checksum(module: str) -> str:
    return hashlib.sha256(_text(module)).hexdigest()[:16]


@cache
def _imports(module: str) -> tuple[str, ...]:
    """Every name that the module imports and that may be a module's, inside its functions too."""
    try:
        statements = list(_statements(ast.parse(_text(module))))
    except SyntaxError:
        return ()  # The job will say so.
    path, names = _path(module), []
    for node in statements:
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert path is not None
            above = f"{module}.__init__" if path.stem == "__init__" else module
            base = above.split(".")[: -node.level] + ([node.module] if node.module else [])
            names += [".".join([*base, alias.name]) for alias in node.names]
    return tuple(names)


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.If) and ast.unparse(child.test) == "TYPE_CHECKING":
            continue
        if not isinstance(child, ast.expr):
            yield child
            yield from _statements(child)
