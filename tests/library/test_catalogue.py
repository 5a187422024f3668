"""The catalogue from which kernels are compiled ahead of time, and the command that compiles them."""

import importlib
import re
from pathlib import Path

import pytest
from numba.core.dispatcher import Dispatcher

import hot
from hot.cli import main
from hot.runtime import catalogue, precompile, processors, progress
from hot.runtime.fingerprints import reachable

SOURCE = Path(hot.__file__).parents[1]
LINUX = "x86_64-unknown-linux-gnu"


def test_every_kernel_is_listed_or_called_by_one_that_is():
    """If not, run scripts/list_kernels.py."""
    defined = set()
    for path in SOURCE.glob("hot/**/*.py"):
        if "experiments" not in path.parts[-3:] and re.search(r"(?m)^@\w*kernel$", path.read_text("utf-8")):
            module = importlib.import_module(".".join(path.relative_to(SOURCE).with_suffix("").parts))
            defined |= {value for value in vars(module).values() if isinstance(value, Dispatcher)}
    assert len(defined) > 200 and not defined - set(reachable(*(one.kernel for one in catalogue.entries())))


def test_each_entry_names_types_that_its_kernel_takes():
    for entry in catalogue.entries():
        assert catalogue.Entry.of(entry.kernel, entry.types) == entry
        assert len(entry.types) == entry.kernel.__code__.co_argcount


@pytest.mark.parametrize(
    ("triple", "lacking", "levels"),
    [
        (LINUX, "", ["x86-64-v4", "x86-64-v3"]),
        (LINUX, "avx512vl", ["x86-64-v3"]),
        (LINUX, "fma", []),
        ("arm64-apple-darwin", "", []),
    ],
)
def test_a_processor_runs_the_levels_whose_every_feature_it_has(triple, lacking, levels):
    features = ",".join(f"{'-' if name == lacking else '+'}{name}" for name in processors.LEVELS["x86-64-v4"])
    own = processors.Processor(triple, "own", features)
    assert [one.name for one in processors.runs_on(own)] == ["own", *levels]


def test_the_command_compiles_what_is_missing(monkeypatch, tmp_path, capsys):
    few = [entry for entry in catalogue.entries() if entry.name.endswith(":weighted_mean")]
    monkeypatch.setattr("hot.cli.compile.entries", lambda: few)
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    monkeypatch.setitem(vars(few[0].kernel._cache), "folder", tmp_path)
    assert main(["compile", "--jobs", "1"]) == main(["compile"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert [line.split()[0] for line in lines] == ["compiling", "all", "all"] and str(tmp_path) in lines[-1]


@pytest.mark.parametrize(("threads", "started"), [(1, 0), (2, 1)])
def test_a_first_solve_shares_its_group_within_its_threads(threads, started, monkeypatch):
    calls, group = [], catalogue.groups()["images"]
    entry = next(one for one in group if one.name.endswith(":coarser"))

    def fail(entries, *_):
        calls.append(entries)
        raise precompile.CompileFailed("no worker starts")

    monkeypatch.setattr(precompile, "_tried", set())
    monkeypatch.setattr(precompile, "missing", lambda entries, _: entries)
    monkeypatch.setattr(precompile, "compile_entries", fail)
    monkeypatch.setattr(progress, "available_threads", lambda: 4)
    with progress.reporting(False, threads):
        for _ in range(2):
            precompile.compile_group_of(entry.kernel, entry.types)
    assert calls == [group] * started
