"""hot as it was at another commit, for a job to call through its public names."""

from __future__ import annotations

import io
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType

from hot.errors import InputError
from hot.experiments.paths import CHECKOUT


def resolve(name: str) -> str:
    """The full hash of a commit, a tag or a branch."""
    return _git(name, "rev-parse", "--verify", "--end-of-options", f"{name}^{{commit}}").decode().strip()


def unpack(commit: str, outputs: Path) -> Path:
    """The commit's `src` folder, under `outputs`. It stays there, and so do the kernels compiled from it."""
    folder = outputs.absolute() / ".commits" / commit
    if not folder.is_dir():
        archive = zipfile.ZipFile(io.BytesIO(_git(commit, "archive", "--format=zip", commit, "src")))
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            archive.extractall(Path(scratch, commit))
            # Another job may have been quicker.
            with suppress(OSError):
                Path(scratch, commit).rename(folder)
    if not (folder / "src/hot/__init__.py").is_file():
        raise InputError(f"commit {commit[:7]} has no src/hot")
    return folder / "src"


@contextmanager
def imported_from(source: Path | None) -> Iterator[None]:
    """Inside, `import hot` gives the package in `source`. Names imported before stay as they are."""
    if source is None:
        yield
        return
    ours = _forget_hot()
    sys.path.insert(0, str(source))
    try:
        yield
    finally:
        sys.path.remove(str(source))
        _forget_hot()
        sys.modules.update(ours)


def _forget_hot() -> dict[str, ModuleType]:
    return {name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] == "hot"}


def _git(name: str, *arguments: str) -> bytes:
    if CHECKOUT is None:
        raise InputError(
            f"commit {name} can be unpacked only in a clone of hot, and this hot is from a wheel"
        )
    try:
        return subprocess.run(["git", "-C", CHECKOUT, *arguments], capture_output=True, check=True).stdout
    except FileNotFoundError:
        raise InputError(f"unpacking commit {name} needs git, which is not installed") from None
    except subprocess.CalledProcessError as error:
        cause = error.stderr.decode(errors="replace").strip()
        raise InputError(f"git cannot read commit {name} in this clone: {cause}") from None
