import hashlib
import io
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from hot.experiments.datasets import dotmark, fetch

pytestmark = pytest.mark.usefixtures("workdir")

GRID = "DOTmark_1.0/Data/Shapes/data32_1008.csv"


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return buffer.getvalue()


ZIP = zipped({GRID: 32 * (",".join(32 * "7") + "\n"), "DOTmark_1.0/Pictures/Shapes/picture32_1008.png": "x"})


def trusted(content):
    return ["--sha256", hashlib.sha256(content).hexdigest()]


def on_disk(content):
    Path("local.zip").write_bytes(content)
    return ["--zip", "local.zip", *trusted(content)]


def files():
    return sorted(
        path.as_posix() for path in Path().rglob("*") if path.is_file() and path.name != "local.zip"
    )


@pytest.fixture
def server(monkeypatch):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            if self.path == "/missing":
                return self.send_error(404)
            self.send_response(200)
            self.send_header("Content-Length", str(len(ZIP)))
            self.end_headers()
            self.wfile.write(ZIP[:50] if self.path == "/cut" else ZIP)

        def log_message(self, *_):
            pass

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as loopback:
        threading.Thread(target=loopback.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{loopback.server_port}"
        loopback.shutdown()


def test_jobs_find_what_was_downloaded(server, capsys):
    assert fetch.main(["--url", f"{server}/good", *trusted(ZIP)]) == 0
    assert files() == [f"data/{GRID}"]
    assert dotmark.read(dotmark.locate(), "Shapes", 1008, 32).sum() == 7 * 1024
    assert fetch.main(["--url", f"{server}/missing"]) == 0
    assert "already" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("path", "cause"), [("missing", "404"), ("cut", "ended after 50"), ("good", "SHA-256")]
)
def test_a_bad_download_leaves_the_old_copy(server, path, cause, capsys):
    assert fetch.main(on_disk(zipped({GRID: "old"}))) == 0
    assert fetch.main(["--url", f"{server}/{path}", "--force"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert files() == [f"data/{GRID}"] and Path("data", GRID).read_text() == "old"


def test_force_replaces_a_copy():
    assert fetch.main(on_disk(zipped({GRID: "old"}))) == 0
    assert fetch.main([*on_disk(zipped({GRID: "new"})), "--force"]) == 0
    assert files() == [f"data/{GRID}"] and Path("data", GRID).read_text() == "new"


def test_paths_in_the_zip_are_not_followed():
    content = zipped({"../../stray.txt": "x", "../../Shapes/data32_1008.csv": "1"})
    assert fetch.main([*on_disk(content), "--dest", "deep/er/data"]) == 0
    assert files() == [f"deep/er/data/{GRID}"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"<html>", "cannot be read"), (zipped({"a.txt": "x"}), "no DOTmark grid"), (ZIP, "far more")],
    ids=["not a zip", "no grids", "too large"],
)
def test_a_wrong_zip_is_refused(content, cause, capsys, monkeypatch):
    monkeypatch.setattr(fetch, "MOST_BYTES", 1000)
    assert fetch.main(on_disk(content)) == 1
    assert cause in capsys.readouterr().err
    assert files() == []
