"""Build a wheel that carries every kernel, compiled for AVX2 and for AVX-512, into dist/.

The kernels fit the Python and the numba that run this script. Run it under several Pythons in turn, and the
last wheel carries the kernels of all of them. What is compiled stays in build/, so a second run is quick.
"""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
STAGED = ROOT / "build" / "compiled"
SOURCES = ("pyproject.toml", "README.md", "LICENSE", "src", "conf")


def stage_kernels() -> None:
    """Compile this checkout's kernels, and replace this Python's folder in `STAGED` with them."""
    os.environ["NUMBA_CACHE_DIR"] = str(ROOT / "build" / "cache")
    sys.path.insert(0, str(ROOT / "src"))
    from hot.cli import main
    from hot.runtime.cache import SHIPPED
    from hot.runtime.catalogue import entries
    from hot.runtime.processors import Processor, levels

    if status := main(["compile", "--portable"]):
        sys.exit(status)
    folder = STAGED / SHIPPED.name
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    for processor in levels(Processor.current().triple):
        for entry in entries():
            shutil.copy(entry.build_for(processor), folder)


def pack() -> None:
    """Build from a copy, so that the checkout never holds kernels that `pip install .` would pack."""
    with tempfile.TemporaryDirectory() as copy:
        for name in SOURCES:
            if (ROOT / name).is_dir():
                shutil.copytree(ROOT / name, Path(copy, name), ignore=shutil.ignore_patterns("__pycache__"))
            else:
                shutil.copy(ROOT / name, copy)
        shutil.copytree(STAGED, Path(copy, "src", "hot", "compiled"))
        for old in ROOT.glob("dist/hot-*.whl"):
            old.unlink()
        pip = [sys.executable, "-m", "pip", "--disable-pip-version-check", "--quiet"]
        subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", ROOT / "dist", copy], check=True)


if __name__ == "__main__":
    stage_kernels()
    pack()
    (wheel,) = ROOT.glob("dist/hot-*.whl")
    pythons = ", ".join(sorted(folder.name for folder in STAGED.iterdir()))
    print(f"wrote {wheel} ({wheel.stat().st_size / 1e6:.1f} MB), with kernels for {pythons}")
