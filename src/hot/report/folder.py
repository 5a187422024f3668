"""A folder of tables and figures, which remembers how many records each of its parts was drawn from."""

from __future__ import annotations

import json
import logging
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from hot.errors import InputError
from hot.report.table import Table
from hot.runtime.atomic import atomic_path, write_text

MANIFEST, INDEX, HEADING = "manifest.json", "README.md", "# Tables and figures"
PAPER = "the paper's tables and figures"
# What is drawn here needs files that no clone has, so neither the index nor the manifest speaks of it.
LOCAL = "local/"
# A job that ends so measured nothing.
EMPTY_HANDED = ("skipped", "crashed", "invalid")


class Folder:
    """Fewer records replace a part only with `force`. Files that a part no longer has are removed."""

    def __init__(self, path: Path, force: bool) -> None:
        self.path, self.force = path, force
        self.written: list[Path] = []
        self.index = (path / INDEX).read_text("utf-8", "replace") if (path / INDEX).is_file() else HEADING
        if not self.index.startswith(HEADING):
            if not force:
                raise InputError(f"{path / INDEX} is not an index of figures; --force replaces it")
            self.index = HEADING
        self.parts = self._read_manifest() if (path / MANIFEST).exists() else {}
        self._done = 0

    def takes(self, part: str, records: pd.DataFrame) -> bool:
        """Whether `records` may replace the part. If not, one line says why."""
        new = _counts(records)
        for name, count in self.parts.get(part, {}).get("jobs", {}).items():
            if new.get(name, 0) < count and not self.force:
                print(
                    f"Kept {part} in {self.path}: drawn from {count} jobs of {name}, and these records have "
                    f"{new.get(name, 0)}. Pass --force to replace, or --output to draw elsewhere."
                )
                return False
        return True

    def close(self, part: str, records: pd.DataFrame) -> None:
        """The files written since the last part was closed are this one's."""
        files = [path.relative_to(self.path).as_posix() for path in self.written[self._done :]]
        files = [name for name in files if not name.startswith(LOCAL)]
        self._done = len(self.written)
        for name in set(self.parts.get(part, {}).get("files", ())).difference(files):
            (self.path / name).unlink(missing_ok=True)
        self.parts[part] = {"jobs": _counts(records), "files": sorted(files)}
        write_text(
            self.path / MANIFEST, json.dumps({"format_version": 1, "parts": self.parts}, indent=1) + "\n"
        )

    def text(self, name: str, text: str) -> None:
        self.written.append(write_text(self.path / name, text))

    def table(self, folder: str, table: Table) -> None:
        for suffix, text in (("md", table.markdown()), ("tex", table.latex()), ("csv", table.csv())):
            self.text(f"{folder}/{table.name}.{suffix}", text)

    def figure(self, name: str, figure: Figure) -> None:
        """Without dates or versions in them, the same records give the same files."""
        (self.path / name).parent.mkdir(parents=True, exist_ok=True)
        # After a sweep, Hydra's logging would print every step of embedding a font.
        logging.getLogger("fontTools").setLevel(logging.WARNING)
        formats = {
            "png": {"Software": None},
            "pdf": {"CreationDate": None, "Creator": None, "Producer": None},
        }
        for suffix, metadata in formats.items():
            path = self.path / f"{name}.{suffix}"
            with atomic_path(path) as partial_file:
                # Panels of a fixed shape can push a title to the edge, so the margin is set last.
                figure.savefig(partial_file, metadata=metadata, bbox_inches="tight", pad_inches=0.08)
            self.written.append(path)
            # The layout is settled by the first drawing.
            figure.set_layout_engine("none")

    def _read_manifest(self) -> dict[str, Any]:
        try:
            parts = json.loads((self.path / MANIFEST).read_text(encoding="utf-8"))["parts"]
            return self._still_here(parts)
        except (ValueError, LookupError, TypeError, AttributeError):
            if self.force:
                return {}
            raise InputError(
                f"{self.path / MANIFEST} is not a manifest of figures; --force replaces it"
            ) from None

    def _still_here(self, parts: dict[str, Any]) -> dict[str, Any]:
        return {
            name: {"jobs": {key: int(count) for key, count in part["jobs"].items()}, "files": files}
            for name, part in parts.items()
            if (files := self._inside(part["files"]))
        }

    def _inside(self, names: Iterable[str]) -> list[str]:
        paths = {name: (self.path / name).resolve() for name in names}
        return [
            name for name, path in paths.items() if path.is_file() and self.path.resolve() in path.parents
        ]


def _counts(records: pd.DataFrame) -> dict[str, int]:
    names = records.experiment[~records.status.isin(EMPTY_HANDED)]
    return dict(sorted(Counter(name or "your own" for name in names).items()))
