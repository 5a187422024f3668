"""What a sweep remembers, so that nothing is solved twice."""

from __future__ import annotations

import os
import shutil
from dataclasses import dataclass
from pathlib import Path

from hot.baselines.record import RECORD_NAME, SUCCEEDED, Record
from hot.experiments.records import read_record, write_record, write_text

# The same job would end the same way. A crash, bad input or a missing licence may be mended by the next run.
FINAL = (*SUCCEEDED, "max_iter", "imprecise", "time_limit", "memory_limit")


@dataclass(frozen=True)
class Ledger:
    """An index, inside a sweep's folder, of its jobs by fingerprint and of exact optima by `optimum_key`.

    Git ignores it, so records that came with a clone never pass for this machine's own.
    """

    sweep: Path

    def reuse(self, job: Record, folder: Path) -> Record | None:
        """The finished record with `job`'s fingerprint. One from another folder is copied into `folder`."""
        place = self._read("jobs", job["fingerprint"])
        if place is None:
            return None
        origin = self.sweep / place
        record = read_record(origin)
        if record is None or record.get("fingerprint") != job["fingerprint"] or record["status"] not in FINAL:
            return None
        if "warning" in record or not all((origin / name).is_file() for name in record["files"]):
            return None
        if origin.resolve() != folder.resolve():
            (folder / RECORD_NAME).unlink(missing_ok=True)
            for name in record["files"]:
                shutil.copyfile(origin / name, folder / name)
            record |= {key: job[key] for key in ("experiment", "preset", "config")} | {"reused_from": place}
            write_record(folder, record)
        return record

    def begin(self, job: Record, folder: Path) -> None:
        """Enter the job before it runs. It counts as finished from the moment that its record appears."""
        (folder / RECORD_NAME).unlink(missing_ok=True)
        write_text(
            self._entry("jobs", job["fingerprint"]), Path(os.path.relpath(folder, self.sweep)).as_posix()
        )

    def optimum(self, key: str) -> float | None:
        text = self._read("optima", key)
        return float(text) if text else None

    def keep_optimum(self, key: str, value: float) -> None:
        write_text(self._entry("optima", key), repr(float(value)))

    def _entry(self, kind: str, key: str) -> Path:
        return self.sweep / ".ledger" / kind / key

    def _read(self, kind: str, key: str) -> str | None:
        entry = self._entry(kind, key)
        return entry.read_text(encoding="utf-8") if entry.is_file() else None
