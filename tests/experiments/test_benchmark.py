"""The benchmark's tables say what ran, and its jobs are Hydra's. No time is asserted."""

import dataclasses
import json
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from hydra import compose, initialize_config_dir
from job_support import ROOT, records, stamps

from hot.baselines import races
from hot.baselines.races import RACES
from hot.experiments.benchmark import calls, cases
from hot.experiments.benchmark.bench import Bench
from hot.experiments.benchmark.main import main
from hot.experiments.benchmark.tables import TABLES
from hot.experiments.config import job_config
from hot.experiments.datasets import optima
from hot.experiments.main import main as run
from hot.experiments.paths import CONFIGS
from hot.experiments.records import settings_of
from hot.report.page import fill_page

pytestmark = pytest.mark.usefixtures("workdir")

STUB = """
from types import SimpleNamespace
from hot.constants import VALUE

def solve_grid(a, b, method, axes, strict):
    numbers = dict.fromkeys(("value", "primal_objective", "lower_bound", "upper_bound"), VALUE)
    return SimpleNamespace(status="optimal", feaserr=0, iterations=1, history=[], sparse_plan=None, **numbers)
"""


def test_a_small_run_names_its_stand_ins_and_refills_only_what_it_measured(capsys):
    page = Path("page.md")
    page.write_text("<!-- table: peers -->\n<!-- end -->\n<!-- table: hot -->\nkept\n<!-- end -->\n")
    arguments = ["--largest", "32", "--docs", "page.md", "--only", "exact", "peers", "classes", "backends"]
    assert main([*arguments, "figure"]) == 0
    found = {row["solver"]: row for row in records("outputs/benchmark").values()}
    assert found["network_simplex"]["value"] == pytest.approx(found["exact"]["value"], rel=1e-9)
    assert {row["data"] for row in found.values()} == {"classic-standin"}
    assert "| ClassicImages, 512² | not run | – |" in capsys.readouterr().out
    assert re.search(r"LEMON \| \d.*classic-standin.*kept", page.read_text(encoding="utf-8"), re.DOTALL)
    assert Path("images/benchmark.png").read_bytes() == Path("outputs/benchmark/benchmark.png").read_bytes()
    kept = json.loads(Path("page.json").read_text(encoding="utf-8")).values()
    assert found["network_simplex"]["seconds"] in [job["seconds"] for job in kept]
    before = stamps("outputs")
    assert main([*arguments, "--resume"]) == 0
    assert stamps("outputs") == before


@pytest.mark.parametrize("race", RACES)
def test_hot_and_its_peers_agree_in_every_race(race, monkeypatch):
    monkeypatch.setattr(races, "BATCH", 5)
    calls = RACES[race](*np.random.default_rng(0).random((2, 40, 3)))
    values = [call() for call in calls.values()]
    assert len(values) > 1 and values == pytest.approx([values[0]] * len(values), rel=1e-9)


def test_the_map_of_clouds_names_the_best_peer(workdir, monkeypatch):
    monkeypatch.setattr(calls, "DIMENSIONS", (2,))
    panel = calls.cloud_map(Bench(workdir, largest=4)).axes[1]
    assert [text.get_text().split("\n")[-1] for text in panel.texts] == ["POT", *["not run"] * 4]


def test_a_table_shows_its_peers_and_their_failures(workdir):
    rows = [
        cases.Case("alone", "res=4"),
        cases.Case("twice", "res=4", "itself", "solver=exact"),
        cases.Case("refused", "res=4", "HiGHS", "solver=highs metric=cityblock"),
    ]
    bench = Bench(workdir)
    table = cases.table("name", "Caption.", rows, bench)
    assert table.columns == ["Problem", "Seconds", "Peak GB", "Peer", "Its seconds", "Its GB", "Peer / hot"]
    assert [row[-1] for row in table.rows] == ["–", "1.00×", "–"] and table.rows[2][4] == "skipped"
    assert "classic-standin" in table.notes[0]
    assert len(bench.records) == 2


def test_every_case_names_jobs_that_hydra_would_run(workdir):
    every = [case for _, part in cases.PARTS.values() for case in part]
    bench, jobs = (
        Bench(workdir, largest=0),
        {job for one in every for job in one.jobs() + one.jobs(one.change)},
    )
    assert not any(map(bench.record, jobs))
    overrides = [
        "solver=hot",
        "data=altered",
        "res=600",
        "rtol=1e-4",
        "task=barycenter",
        "data.ids=[1003,1005]",
    ]
    ours = bench.config(overrides)
    with initialize_config_dir(str(CONFIGS), version_base="1.3"):
        assert settings_of(ours) == settings_of(job_config(compose("config", overrides)))


def test_the_page_shows_the_committed_measurements(workdir, monkeypatch):
    page, jobs = ((ROOT / f"docs/performance.{kind}").read_text(encoding="utf-8") for kind in ("md", "json"))
    committed = json.loads(jobs)
    monkeypatch.setattr(Bench, "record", lambda _, job: committed[job])
    monkeypatch.setattr("hot.experiments.datasets.dotmark.locate", lambda: workdir)
    shown = set(re.findall(r"<!-- table: (\w+) -->", page)) - {"machine"}
    assert (
        len(shown) > 3 and fill_page(page, [TABLES[name](Bench(workdir)) for name in shown], TABLES) == page
    )


def test_the_released_parts_keep_their_names():
    released = (
        "machine sizes growth hard rtol main_job general everyday volumes earth_movers unequal barycenters"
    )
    assert TABLES.keys() >= {
        *released.split(),
        "exact",
        "classes",
        "small",
        "first_run",
        "peers",
        "hot",
        "backends",
    }


def test_another_commit_runs_its_own_code_and_must_agree(workdir, monkeypatch, capsys):
    package = workdir / "clone/src/hot"
    package.mkdir(parents=True)
    (package / "__init__.py").write_text(STUB)
    (package / "constants.py").write_text("VALUE = 123.0")
    git = ["git", "-C", "clone", "-c", "user.name=test", "-c", "user.email=test@example.com"]
    for words in ("init -q", "add .", "commit -q --no-gpg-sign -m stub"):
        subprocess.run([*git, *words.split()], check=True)
    monkeypatch.setattr("hot.experiments.commits.CHECKOUT", workdir / "clone")

    assert run(["solver=exact", "res=4", "commit=HEAD", "logger=none"]) == 0
    (record,) = records("outputs/runs").values()
    assert record["value"] == 123 and len(record["commit"]) >= 40
    assert record["reference"] < 18  # The reference is today's solver's.

    assert main(["--only", "sizes", "--largest", "28", "--against", "HEAD"]) == 2
    printed = capsys.readouterr()
    assert "wrong value" in printed.out and "gave 123.0" in printed.err
    assert main(["--only", "sizes", "--against", "nonesuch"]) == 2
    assert "cannot read commit nonesuch" in capsys.readouterr().err


def test_a_wrong_optimum_fails_the_run(dotmark_dir, monkeypatch, capsys):
    monkeypatch.setenv("DOTMARK_DIR", str(dotmark_dir))
    wrong = [dataclasses.replace(pair, value=pair.value * (1 + 1e-9)) for pair in optima.listed_optima()]
    monkeypatch.setattr(optima, "_rows", lambda: wrong)
    assert main(["--largest", "64", "--only", "exact"]) == 2
    assert "GridOT" in capsys.readouterr().err.splitlines()[-1]
