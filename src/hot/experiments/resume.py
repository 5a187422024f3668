"""What a sweep remembers, so that nothing is solved twice."""

from __future__ import annotations

import os
import re
import shutil
from dataclasses import dataclass
from pathlib import Path

from hot.baselines.record import RECORD_NAME, SUCCEEDED, Record
from hot.experiments.records import read_record, write_record
from hot.runtime.atomic import write_text

# The same job would end the same way. A crash, bad input or a missing licence may be mended by the next run.
FINAL = (*SUCCEEDED, "max_iter", "imprecise", "time_limit", "memory_limit")
# Inside a job's folder. Reports and Git pass over it.
EARLIER = ".earlier"


@dataclass(frozen=True)
class Ledger:
    """An index, inside a sweep's folder, of its jobs by fingerprint and of exact optima by `optimum_key`.

    Git ignores it, so records that came with a clone never pass for this machine's own.
    """

    sweep: Path

    def reuse(self, job: Record, folder: Path) -> Record | None:
        """The finished record of the same job and source. One from elsewhere is copied into `folder`."""
        place = self._read("jobs", job["fingerprint"])
        if place is None:
            return None
        origin = self.sweep / place
        record = read_record(origin)
        if record is None or self._objection(job, record, origin):
            return None
        if origin.resolve() != folder.resolve():
            copy = read_record(folder)
            if copy is None or copy.get("created") != record["created"]:
                set_aside(folder)
            (folder / RECORD_NAME).unlink(missing_ok=True)
            for name in record["files"]:
                shutil.copyfile(origin / name, folder / name)
            record |= {key: job[key] for key in ("experiment", "preset", "config")} | {"reused_from": place}
            write_record(folder, record)
        return record

    def why_again(self, job: Record, folder: Path) -> str | None:
        """Why the record in `folder` does not serve for a job that `reuse` turned down. None without one."""
        if (record := read_record(folder)) is None:
            return None
        reason = self._objection(job, record, folder) or "its record is not in this folder's ledger"
        return f"{reason}; the earlier record moves to {EARLIER}/"

    def begin(self, job: Record, folder: Path) -> None:
        """Enter the job before it runs. It counts as finished from the moment that its record appears."""
        set_aside(folder)
        write_text(
            self._entry("jobs", job["fingerprint"]), Path(os.path.relpath(folder, self.sweep)).as_posix()
        )

    def optimum(self, key: str) -> float | None:
        text = self._read("optima", key)
        return float(text) if text else None

    def keep_optimum(self, key: str, value: float) -> None:
        write_text(self._entry("optima", key), repr(float(value)))

    def _objection(self, job: Record, record: Record, folder: Path) -> str | None:
        """What keeps `record`, which is in `folder`, from standing for `job`."""
        if record.get("status") not in FINAL:
            return f"it ended as {record.get('status')}"
        if record.get("data_sha256") != job["data_sha256"]:
            return "its data changed"
        if record.get("fingerprint") != job["fingerprint"]:
            return "its settings, its limits or the version of hot changed"
        if record.get("source_sha256") != job["source_sha256"]:
            return "the source of hot or of its solver changed"
        if "warning" in record:
            return "its scoring failed"
        if not all((folder / name).is_file() for name in record["files"]):
            return "a file of its record is missing"
        return None

    def _entry(self, kind: str, key: str) -> Path:
        return self.sweep / ".ledger" / kind / key

    def _read(self, kind: str, key: str) -> str | None:
        entry = self._entry(kind, key)
        return entry.read_text(encoding="utf-8") if entry.is_file() else None


def set_aside(folder: Path) -> None:
    """Move the record in `folder`, with its side files, out of the way of the next."""
    if (record := read_record(folder)) is None:
        (folder / RECORD_NAME).unlink(missing_ok=True)
        return
    (folder / EARLIER).mkdir(exist_ok=True)
    stem = re.sub(r"[^\w-]", "-", str(record.get("created"))[:19])
    while (folder / EARLIER / f"{stem}.json").exists():
        stem += "+"
    (folder / RECORD_NAME).rename(folder / EARLIER / f"{stem}.json")
    for path in list(folder.iterdir()):
        if path.name in record.get("files", ()):
            path.rename(folder / EARLIER / f"{stem}.{path.name}")
