import importlib
import io
import re
import subprocess
import sys
import time
import warnings
from contextlib import nullcontext
from types import SimpleNamespace

import numba
import pytest

from hot.runtime import cache, progress

IMPORT = "from hot.runtime.jit import kernel\n"
CALLEE = IMPORT + "@kernel\ndef callee():\n    return {}\n"
CALLER = IMPORT + "from toy.callee import callee\n@kernel\ndef caller():\n    return callee()\n"


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """A loader of a package of two kernels, which imports it afresh as a new process would."""
    (tmp_path / "toy").mkdir()
    (tmp_path / "toy" / "caller.py").write_text(CALLER)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(progress, "_compiler", progress._Compiler())
    monkeypatch.setattr(cache, "_warned", False)

    def forget():
        for name in ("toy", "toy.caller", "toy.callee"):
            sys.modules.pop(name, None)

    def load(answer):
        forget()
        (tmp_path / "toy" / "callee.py").write_text(CALLEE.format(answer))
        importlib.invalidate_caches()
        return importlib.import_module("toy.caller").caller

    yield load
    forget()


def test_a_kernel_is_renewed_with_one_that_it_calls(toy):
    assert toy(1)() == 1
    again = toy(1)
    assert again() == 1 and again.stats.cache_hits
    assert toy(22)() == 22


@pytest.mark.parametrize("stream", [Terminal, io.StringIO])
@pytest.mark.parametrize(("show", "count"), [(None, 2), (True, 2), (False, 0)])
def test_each_call_that_compiles_says_so_once(stream, show, count, toy, monkeypatch, capsys):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(progress, "NEW_WAIT_SECONDS", float("inf"))
    for answers in ((1, 22), (22,), (333,)):
        with progress.reporting(show), progress.reporting(False):
            for answer in answers:
                toy(answer)()
    assert sys.stderr.getvalue().count("compiling") == count and not capsys.readouterr().out


def test_compiling_is_no_part_of_a_solves_time(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(progress, "_compiler", progress._Compiler())
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr("tqdm.std.time", lambda: now[0])

    def pass_time(seconds, compiling=False):
        with progress.compiling() if compiling else nullcontext():
            now[0] += seconds

    with progress.Progress("work", None) as bar:
        pass_time(30, compiling=True)
        bar.update(0.01, "")
        assert "left" not in sys.stderr.getvalue()
        pass_time(10)
        bar.update(0.25, "")
        pass_time(10)
        pass_time(600, compiling=True)
        bar.update(0.5, "")
    assert "00:10, 00:20 left" in sys.stderr.getvalue() and sys.stderr.getvalue().count("compiling") == 2


def test_a_warm_up_shows_no_bar(capsys):
    with progress.warming_up(), progress.Progress("work", True) as bar:
        bar.update(0.5, "")
    assert not capsys.readouterr().err


@pytest.mark.parametrize(
    ("broken", "error"),
    [("CompileResultCacheImpl.__init__", RuntimeError()), ("atomic_path", OSError("full"))],
)
def test_a_cache_that_cannot_be_written_warns_once(broken, error, toy, monkeypatch):
    def fail(*_):
        raise error

    monkeypatch.setattr(f"hot.runtime.cache.{broken}", fail)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert toy(1)() == 1
    assert ["NUMBA_CACHE_DIR" in str(warning.message) for warning in caught] == [True]


def test_the_bar_shows_the_time_left(capsys):
    with progress.Progress("work", True) as bar:
        bar.update(0.1, "")
        time.sleep(0.15)
        bar.update(0.2, "")
    assert re.search(r"\d\d:\d\d left", capsys.readouterr().err)


def test_a_warm_solve_loads_only_what_it_needs():
    code = """
import sys, hot
a, b = [[1, 0, 2], [1, 1, 1]], [[0, 0, 1], [2, 1, 1]]
assert hot.solve_grid(a, b).value == hot.paired(a, b) > 0
print(*{"scipy.linalg", "pandas", "xarray", "torch"} & set(sys.modules))
"""
    exec(code, {})
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert set(done.stdout.split()) <= (
        {"scipy.linalg"} if numba.version_info.short > cache.CHECKED_NUMBA else set()
    )
