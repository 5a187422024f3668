"""Download DOTmark's zip, check it, and unpack its grids."""

from __future__ import annotations

import argparse
import hashlib
import http.client
import re
import shutil
import sys
import tempfile
import urllib.request
import zipfile
import zlib
from pathlib import Path

from tqdm import tqdm

from hot.errors import InputError
from hot.experiments.datasets.dotmark import CATEGORIES, classes_in

URL = "https://www.stochastik.math.uni-goettingen.de/DOTmark_1.0.zip"
# DOTmark's authors publish no checksum. This one comes from a third party.
SHA256 = "11156bef4a1e1710f5f394271ea24d49e95a7b341d9ee0fa0feda50b43bc8201"
FOLDER = "DOTmark_1.0"
GRID = re.compile(rf"(?:^|/)((?:{'|'.join(CATEGORIES)})/data[0-9]+_[0-9]+\.csv)\Z")
# The zip has about 110 MB, and its grids a few hundred.
MOST_BYTES = 2 * 10**9
TIMEOUT_SECONDS = 60


def main(argv: list[str] | None = None, home: Path | None = None) -> int:
    """The command. It unpacks into `home`/data unless told otherwise."""
    parser = argparse.ArgumentParser(
        description="Download DOTmark (about 110 MB), or unpack a zip that you have."
    )
    parser.add_argument("--zip", type=Path, help="a zip on disk, in place of the download")
    parser.add_argument("--url", default=URL, help="where to download from (default: %(default)s)")
    parser.add_argument("--dest", type=Path, default=(home or Path()) / "data", help="default: %(default)s")
    parser.add_argument("--sha256", default=SHA256, help="the checksum to expect, for a zip that you trust")
    parser.add_argument("--force", action="store_true", help="replace a copy that is already there")
    arguments = parser.parse_args(argv)
    if not arguments.force and (present := classes_in(arguments.dest)):
        print(f"DOTmark is already in {present}. Use --force to fetch it again.")
        return 0
    try:
        count = fetch(arguments.dest, arguments.zip, arguments.url, arguments.sha256)
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    print(f"Unpacked {count} grids into {arguments.dest / FOLDER}.")
    print(f"Jobs look in ./data. From anywhere else, set DOTMARK_DIR={arguments.dest.resolve()}")
    return 0


def fetch(destination: Path, archive: Path | None, url: str, sha256: str) -> int:
    """Put the grids in `destination`/DOTmark_1.0 and count them. A failure leaves an older copy as it was."""
    destination.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=destination, prefix=".fetch-") as scratch:
        source = archive or _download(url, Path(scratch) / "download.zip")
        with source.open("rb") as file:
            found = hashlib.file_digest(file, "sha256").hexdigest()
        if found != sha256.lower():
            raise InputError(
                f"the SHA-256 of {archive or url} is {found}, not {sha256}, so nothing was unpacked; "
                "if you trust the file, pass its checksum with --sha256"
            )
        count = _unpack(source, Path(scratch) / "Data")
        final = destination / FOLDER / "Data"
        final.parent.mkdir(exist_ok=True)
        if final.exists():
            final.rename(Path(scratch) / "replaced")
        (Path(scratch) / "Data").rename(final)
    return count


def _download(url: str, path: Path) -> Path:
    try:
        with urllib.request.urlopen(url, timeout=TIMEOUT_SECONDS) as response, path.open("wb") as file:
            total = int(response.headers.get("Content-Length") or 0)
            with tqdm(total=total or None, unit="B", unit_scale=True, desc="DOTmark", disable=None) as bar:
                while chunk := response.read(1 << 16):
                    bar.update(file.write(chunk))
                    if file.tell() > MOST_BYTES:
                        raise OSError("it is far larger than DOTmark")
            if file.tell() < total:
                raise OSError(f"it ended after {file.tell()} of {total} bytes")
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise InputError(
            f"cannot download {url}: {error}. Get the zip another way and pass --zip FILE"
        ) from None
    return path


def _unpack(archive: Path, folder: Path) -> int:
    """Write each grid under a name of our own making, so no path or link in the zip is ever followed."""
    try:
        with zipfile.ZipFile(archive) as members:
            grids = {match[1]: info for info in members.infolist() if (match := GRID.search(info.filename))}
            if not grids:
                raise InputError("the zip holds no DOTmark grid, such as ClassicImages/data32_1001.csv")
            if sum(info.file_size for info in grids.values()) > MOST_BYTES:
                raise InputError("the zip unpacks to far more than DOTmark does")
            for name, info in grids.items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                with members.open(info) as packed, (folder / name).open("wb") as file:
                    shutil.copyfileobj(packed, file)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"the zip cannot be read: {error}") from None
    return len(grids)
