import json
import re
import shlex
import socket
import sys

import pytest

from hot.cli import main


class Command:
    """`hot distance`, in this process."""

    def __init__(self, capsys):
        self.capsys = capsys

    def __call__(self, line, warns=None):
        """The JSON of a line that succeeds, with no warning unless one must hold `warns`."""
        status = main(["distance", *shlex.split(line), "--json"])
        out, self.said = self.capsys.readouterr()
        assert status == 0, self.said
        assert warns in self.said if warns else "warning" not in self.said, self.said
        return json.loads(out)

    def refuses(self, line, *causes, status=2):
        assert main(["distance", *shlex.split(line)]) == status
        out, self.said = self.capsys.readouterr()
        assert (out, len(self.said.splitlines())) == ("", 1)
        assert all(cause in self.said for cause in causes), self.said

    def advice(self, which=0):
        """The flags that the last message said to pass, word for word."""
        flags = r"(?:--[a-z-]+(?: (?!and |or |if |for )(?:'[^']*'|[^\s;]*[^\s;,]))?)"
        return re.findall(rf"(?:[Pp]ass|such as|for example|otherwise) ({flags}(?: {flags})*)", self.said)[
            which
        ]


@pytest.fixture
def distance(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    return Command(capsys)


@pytest.fixture
def without(monkeypatch):
    """Hides a package, as if it were not installed."""

    def hide(package):
        for name in [name for name in sys.modules if name.startswith(f"{package}.")]:
            monkeypatch.delitem(sys.modules, name)
        monkeypatch.setitem(sys.modules, package, None)

    return hide


@pytest.fixture
def server():
    """A socket on loopback, whose `accept` shows whether anything has called."""
    with socket.create_server(("127.0.0.1", 0)) as listening:
        listening.setblocking(False)
        yield listening
