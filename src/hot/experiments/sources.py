"""A checksum of the source that a job runs, so that resuming notices an edit. It needs no Git."""

from __future__ import annotations

import hashlib
from functools import cache
from importlib.machinery import PathFinder
from pathlib import Path

from hot.experiments.config import Config
from hot.experiments.paths import PACKAGE

# These parts of hot only start jobs, or draw their records.
BYSTANDERS = ("cli", "plotting", "report")


def source_digest(config: Config) -> str:
    """It covers hot, and the package or module of a user's own solver."""
    return _digest(str(config["solver"].get("_target_", "hot")).partition(".")[0])


def forget_sources() -> None:
    """Each file is read once in a sweep, as Python reads it: an edit on the way counts from the next."""
    _digest.cache_clear()


@cache
def _digest(package: str) -> str:
    paths = [path for path in PACKAGE.rglob("*.py") if path.relative_to(PACKAGE).parts[0] not in BYSTANDERS]
    if package != "hot" and (spec := PathFinder.find_spec(package)):
        folders = spec.submodule_search_locations or []
        paths += [path for folder in folders for path in Path(folder).rglob("*.py")] or [
            Path(str(spec.origin))
        ]
    texts = (path.read_bytes().replace(b"\r\n", b"\n") for path in paths if path.is_file())
    return hashlib.sha256(b"".join(sorted(hashlib.sha256(text).digest() for text in texts))).hexdigest()[:24]
