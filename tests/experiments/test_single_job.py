import json
import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from job_support import ROOT, records
from scipy.optimize import linprog

from hot.experiments.datasets import standins
from hot.experiments.main import main
from hot.experiments.records import read_record, short_history, write_record
from hot.experiments.summary import long_summary, short_summary
from hot.report.records import frame_of

pytestmark = pytest.mark.usefixtures("workdir")


def run(*overrides, status=0):
    assert main([*overrides, "logger=none", "hydra.run.dir=job"]) == status
    return read_record(Path("job"))


def optimum(a, b):
    points = np.indices(a.shape).reshape(2, -1).T
    cost = ((points[:, None] - points[None]) ** 2).sum(-1)
    eye, ones = np.eye(a.size), np.ones(a.size)
    masses = np.concatenate([a.ravel() / a.sum(), b.ravel() / b.sum()])
    return linprog(cost.ravel(), A_eq=np.vstack([np.kron(eye, ones), np.kron(ones, eye)]), b_eq=masses).fun


def test_the_main_job_on_the_stand_in(capsys, workdir):
    assert main(["solver=hot", "data=classic", "res=8", "logger=none"]) == 0
    (record,) = records("outputs/runs").values()
    truth = optimum(*(standins.image("ClassicImages", image_id, 8) for image_id in (1001, 1002)))
    assert (record["solver"], record["data"], record["res"]) == ("hot", "classic-standin", 8)
    assert record["status"] == "converged"
    assert record["lower_bound"] - 1e-9 <= truth <= record["upper_bound"] + 1e-9
    assert record["reference"] == pytest.approx(truth, rel=1e-7)
    assert record["gap"] == pytest.approx(abs(record["primal_objective"] - truth) / (truth + 1), abs=1e-7)
    assert record["history"][-1]["iteration"] == record["iterations"]
    assert record["peak_memory_gb"] >= 0.99 * record["baseline_memory_gb"] > 0
    assert record["config"]["solver"]["tol"] == 1e-6
    assert (record["machine"]["gpu"], record["peak_gpu_memory_gb"]) == (None, None)
    assert str(workdir) not in json.dumps(record)
    assert socket.gethostname() not in record["machine"].values()
    printed = capsys.readouterr()
    assert "proved bounds" in printed.out
    (notice,) = printed.err.splitlines()
    assert "classic-standin" in notice and re.search("fetch.dotmark", notice)

    promised = json.loads((ROOT / "tests/experiments/record_v1.json").read_text())
    assert record["format_version"] == promised["format_version"]
    assert record.keys() >= promised.keys()
    assert record["config"].keys() >= promised["config"].keys()


def test_the_main_job_on_dotmark(dotmark_dir):
    record = run("solver=hot", "data=shapes", "res=32", f"data.root='{dotmark_dir}'")
    assert (record["data"], record["ids"]) == ("shapes", [1008, 1010])
    assert record["reference"] == pytest.approx(24.836805, abs=1e-6)
    assert record["primal_objective"] == pytest.approx(24.836004, rel=1e-3)
    assert str(dotmark_dir) not in json.dumps(record)


NO_CARD = "this machine has no NVIDIA driver|CUDA_VISIBLE_DEVICES hides every card"
CPU_ONLY = "this solver runs only on the CPU"


@pytest.mark.parametrize(
    ("overrides", "backend_used", "kernel", "reason"),
    [
        ("solver=hot", "numba", "windowed", NO_CARD),
        ("solver=hot backend=numba", "numba", "windowed", "backend=numba asks for the CPU"),
        ("solver=admm device=cpu", "numba", "windowed", "device=cpu asks for the CPU"),
        ("solver=hot backend=torch", "torch", "eager", NO_CARD),
        ("solver=hot task=barycenter data=shapes data.ids=[1001,1002]", "numba", "windowed", NO_CARD),
        ("solver=conv_sinkhorn tol=0.1", None, None, NO_CARD),
        ("solver=exact", None, None, CPU_ONLY),
        ("solver=highs", None, None, CPU_ONLY),
    ],
)
def test_the_summary_says_what_ran_and_why_not_the_gpu(overrides, backend_used, kernel, reason, capsys):
    record = run("res=4", *overrides.split())
    rows = {line[:19].strip(): line[19:] for line in capsys.readouterr().out.splitlines()}
    assert (record["backend_used"], rows["device"], rows.get("kernel")) == (backend_used, "cpu", kernel)
    assert re.fullmatch(reason, rows["why not the GPU"]) and "ran_on" not in record
    assert rows.get("route") == record["details"]["ran_on"].get("route")


@pytest.mark.parametrize(
    ("solver", "ran_on", "backend_used", "words"),
    [
        ("exact", {"backend": "numba", "device": "cpu", "route": "plane"}, None, "plane route"),
        (
            "hot",
            {"backend": "torch", "device": "cuda:0", "kernel": "triton"},
            "torch",
            "triton kernel on cuda:0",
        ),
    ],
)
def test_a_route_and_a_gpu_reach_the_record(solver, ran_on, backend_used, words, monkeypatch):
    outcome = {"status": "optimal", "value": 1.0, "ran_on": {}, "details": {"ran_on": ran_on}}
    monkeypatch.setattr("hot.experiments.runner.run_isolated", lambda *_: outcome)
    record = run("res=4", f"solver={solver}")
    assert record["backend_used"] == backend_used and words in short_summary(record)
    assert list(frame_of([record]).backend_used) == [backend_used or ""]
    summary = long_summary(record, Path("job"))
    assert words.split()[0] in summary and ("why not the GPU" in summary) == (solver == "exact")


@pytest.mark.parametrize("length", [76, 200])
def test_a_job_runs_under_a_long_temporary_folder(length, workdir):
    (folder := workdir / ("t" * max(1, length - len(str(workdir)) - 1))).mkdir()
    command = [sys.executable, ROOT / "run.py", "solver=exact", "res=4", "hydra.run.dir=job"]
    done = subprocess.run(command, env=os.environ | {"TMPDIR": str(folder)}, capture_output=True, text=True)
    assert done.returncode == 0 and "W&B failed" not in done.stderr, done.stderr
    assert read_record(Path("job"))["status"] == "optimal" and list(Path("job").rglob("*.wandb"))


def test_a_pair_of_files():
    a, b = np.zeros((2, 2, 5))
    a[0, 0] = b[1, 4] = 1
    np.savetxt("my a.csv", a, delimiter=",")
    np.save("b.npy", b)
    record = run(
        "solver=exact", "data=files", "data.source='my a.csv'", "data.target=b.npy", "data.spacing=[3,1]"
    )
    assert (record["value"], record["distance"]) == pytest.approx((25, 5))
    assert record["shape"] == [2, 5]


def test_a_solve_that_falls_short_fails_and_keeps_its_record():
    record = run("res=8", "max_iter=1", status=1)
    assert record["status"] == "max_iter"
    assert record["lower_bound"] <= record["reference"] <= record["upper_bound"]


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ("solver=hott", "Choose from admm"),
        ("ress=64", "no key ress; did you mean res?"),
        ("resolution=64", "did you mean res?"),
        ("resme=false", "did you mean resume?"),
        ("-m ress=8,16", "did you mean res?"),
        ("solvr=hot", "did you mean solver?"),
        ("experimnt=moons", "did you mean +experiment?"),
        ("+experiment=mons", "did you mean moons?"),
        ("limit.seconds=3", "did you mean limits.seconds?"),
        ("seconds=3", "did you mean limits.seconds?"),
        ("solver=sinkhorn solver.regularization=1", "did you mean solver.regularisation?"),
        ("hydra/lancher=joblib", "did you mean hydra/launcher?"),
        ("solver.colour=red", "no key solver.colour; --cfg job"),
        ("publish=true", "give +experiment and preset=cpu"),
        ("res", "cannot read the override 'res'"),
        ("res=big", "res must be a whole number"),
        ("res=1024", "from 1 to 512"),
        ("res=8,16", "--multirun"),
        ("pair=10", "from 0 to 9"),
        ("tol=-1", "tol must be positive"),
        ("backend=cupy", "backend must be one of"),
        ("+solver.colour=red", "colour"),
        ("data.root=nowhere", "data.root=nowhere is not a folder"),
        ("data.ids=[1001]", "two ids"),
        ("data=dotmark", "WhiteNoise needs DOTmark"),
        ("data=files", "source"),
        ("data=files data.source=no.png data.target=no.png", "no.png"),
        ("metric=manhattan", "did you mean 'cityblock'"),
        ("mass=0.5 penalty=1", "either mass or penalty"),
        ("solver=exact res=4 mass=2", "more than there is"),
        ("data=moons metric=cityblock", "metric is for task=solve"),
        ("data=volumes data.source=a.npy", "both data.source and data.target"),
        ("data=volumes data.spacing=2", "data.spacing is for your own volumes"),
        ("-m data=files data.source=glob(maps/*.csv) data.target=b.csv", "matches no file"),
        ("-m solver=glob(none*)", "gives no value"),
        ("logger.mode=loud", "logger.mode must be one of"),
        ("-m res=8 +experiment=moons preset=custom", "has these presets"),
        ("-m res=8,16 data.root=nowhere", "is not a folder"),
        ("-m res=8,16 solver=hot,hott", "Choose from admm"),
    ],
)
def test_a_wrong_override_gets_one_line(overrides, cause, capfd):
    assert main(overrides.split()) == 2
    (line,) = (line for line in capfd.readouterr().err.splitlines() if "standin" not in line)
    assert line.startswith("error: ") and cause in line


def test_an_untimed_record_holds_no_time():
    def times(fields):
        return [value for key, value in fields.items() if key.endswith("seconds")]

    record = run("res=8", "timed=false")
    assert record["gap"] < 1e-2 and record["history"]
    assert set(times(record)) == {None} == {value for row in record["history"] for value in times(row)}


def test_a_record_is_strict_json(workdir):
    write_record(
        workdir, {"value": np.float64("nan"), "history": [{"iteration": np.int64(3), "sigma": np.inf}]}
    )
    assert read_record(workdir) == {"value": None, "history": [{"iteration": 3, "sigma": None}]}


def test_a_long_history_keeps_its_ends():
    steps = [row["iteration"] for row in short_history([{"iteration": step} for step in range(5000)])]
    assert len(steps) <= 200
    assert steps[:3] == [0, 1, 2] and steps[-1] == 4999 and steps == sorted(set(steps))
