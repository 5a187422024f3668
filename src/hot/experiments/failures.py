"""Failures that are the user's to mend get one line and an exit status, and no traceback."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from difflib import get_close_matches

from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from hot.errors import InputError

MOST_OPTIONS_SHOWN = 24
HYDRAS_GROUPS = ("hydra/launcher", "hydra/sweeper")


class JobFailed(RuntimeError):
    """A single job ended without an answer at its tolerance. Its record is on disk."""


@contextmanager
def one_line_errors() -> Iterator[None]:
    """Print the error and raise `SystemExit`, which Hydra passes on with no report of its own."""
    try:
        yield
    except (JobFailed, InputError, HydraException, OmegaConfBaseException, OSError, ImportError) as error:
        print(f"error: {_one_line(error)}", file=sys.stderr)
        raise SystemExit(1 if isinstance(error, JobFailed) else 2) from error


def _one_line(error: BaseException) -> str:
    """An error's message, without the search paths and node dumps that Hydra and OmegaConf append."""
    message = str(error) or str(error.__cause__)
    message = re.split(r"Config search path:|\s+full_key:|\sSee https://", message)[0]
    message, _, options = message.partition("Available options in")
    if options:
        message = re.sub(r"^In '\w+': ", "", message.strip())
        choices = options.split()[1:]
        given = re.findall(r"/([^/']+)'", message)
        near = get_close_matches(given[-1], choices, 1) if given else []
        message += f"; did you mean {near[0]}?" if near else "."
        message += f" Choose from {', '.join(choices[:MOST_OPTIONS_SHOWN])}"
    if unknown := re.match(r"Could not override '([^']+)'\.\s+To append to your config", message):
        message = _no_such_key(unknown[1], getattr(error.__cause__, "parent_node", None))
    if override := getattr(error, "override", None):
        message = f"cannot read the override {override!r}: {message}"
    if isinstance(error, MissingMandatoryValue):
        message = f"this job needs a value for {error.full_key}"
    return " ".join(message.split())


def _no_such_key(key: str, node: object) -> str:
    """Hydra's advice is to add the key with a +, which hides the slip. `node` is a part of the config."""
    config = OmegaConf.to_container(node._get_root()) if isinstance(node, DictConfig) else {}
    keys = [*_keys(config), *HYDRAS_GROUPS]
    if not key.startswith("hydra"):
        keys = [name for name in keys if not name.startswith(("hydra.", "sweep"))]
    # The right name in the wrong place is likelier than another name.
    moved = [name for name in keys if re.split("[./]", name)[-1] == key.rpartition(".")[2]]
    if near := get_close_matches(key, moved, 1, 0) or _respelt(key, keys):
        return f"this job has no key {key}; did you mean {'+' * (near[0] == 'experiment')}{near[0]}?"
    return f"this job has no key {key}; --cfg job lists those that it has"


def _respelt(key: str, keys: list[str]) -> list[str]:
    """Inside a group that exists only the last name counts, or all of its keys would look alike."""
    group, dot, name = key.rpartition(".")
    if group not in keys:
        # Many keys are short for a word, as res is for resolution.
        short = [known for known in keys if key.startswith(known)]
        return get_close_matches(key, keys, 1, 0.8) or short or get_close_matches(key, keys, 1)
    inside = [known.removeprefix(group + dot) for known in keys if known.startswith(group + dot)]
    return [group + dot + near for near in get_close_matches(name, inside, 1, 0.7)]


def _keys(config: object, prefix: str = "") -> Iterator[str]:
    if isinstance(config, dict):
        for key, value in config.items():
            yield f"{prefix}{key}"
            yield from _keys(value, f"{prefix}{key}.")
