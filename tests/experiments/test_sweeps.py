import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from job_support import ROOT, keep_then_fail, records, stamps

from hot.experiments import sources
from hot.experiments.gpus import gpu_use
from hot.experiments.isolation import run_isolated
from hot.experiments.main import main
from hot.experiments.paths import CONFIGS, sweep_folder
from hot.experiments.sweeps import job_folder

pytestmark = pytest.mark.usefixtures("workdir")

SWEEP = ["-m", "solver=exact", "logger=none"]
TROUBLED = [*SWEEP, "res=4", "solver._target_=job_support.Troubled"]


def test_limits_and_crashes_become_rows():
    troubles = "+solver.trouble=hang,raise,die,slow_warm_up"
    assert main([*TROUBLED, troubles, "limits.seconds=1"]) == 0
    assert main([*TROUBLED, "+solver.trouble=hog", "limits.memory_gb=0.7"]) == 0
    rows = {row["config"]["solver"]["trouble"]: row for row in records("outputs").values()}
    assert {trouble: row["status"] for trouble, row in rows.items()} == {
        "hang": "time_limit",
        "raise": "crashed",
        "die": "crashed",
        "slow_warm_up": "optimal",
        "hog": "memory_limit",
    }
    assert rows["raise"]["reason"] == "ZeroDivisionError: no luck"
    assert rows["hang"]["seconds"] >= 1 and rows["raise"]["seconds"] is None
    assert rows["slow_warm_up"]["seconds"] < 1
    assert all(row["value"] is None for row in rows.values() if row["status"] != "optimal")


def test_a_record_has_the_gpu_and_its_peak_without_the_warm_up():
    assert main([*TROUBLED, "+solver.trouble=gpu,full_gpu"]) == 0
    rows = {row["status"]: row for row in records("outputs").values()}
    assert rows.keys() == {"optimal", "memory_limit"}
    assert {(row["machine"]["gpu"], row["peak_gpu_memory_gb"]) for row in rows.values()} == {
        ("Fake GPU 1", 3)
    }


def test_a_record_says_that_auto_fell_back(capsys):
    assert main(["-m", "logger=none", "res=4", "solver._target_=job_support.WithoutRoomOnTheGpu"]) == 0
    (row,) = records("outputs").values()
    assert (row["status"], row["backend"], row["backend_used"]) == ("converged", "auto", "numba")
    assert row["details"]["ran_on"]["reason"] == "the GPU is too small"
    assert "windowed kernel on cpu" in capsys.readouterr().out
    assert (row["machine"]["gpu"], row["peak_gpu_memory_gb"]) == (None, None)


def test_jax_is_asked_for_its_gpu_only_by_a_job_that_uses_it(monkeypatch):
    device = SimpleNamespace(
        platform="gpu", device_kind="Fake", memory_stats=lambda: {"peak_bytes_in_use": 2e9}
    )
    monkeypatch.setitem(sys.modules, "torch", None)
    monkeypatch.setitem(sys.modules, "jax", SimpleNamespace(local_devices=lambda: [device]))
    monkeypatch.delitem(sys.modules, "ott", raising=False)
    assert gpu_use() == (None, None)
    monkeypatch.setitem(sys.modules, "ott", SimpleNamespace())
    assert gpu_use() == ("Fake", 2)


def test_an_answer_outlives_a_failure_in_its_scoring():
    outcome = run_isolated(keep_then_fail, None, None, None)
    assert (outcome["status"], outcome["value"]) == ("converged", 3.0)
    assert "no reference" in outcome["warning"]


def test_bad_input_is_a_row_and_fails_the_sweep_at_its_end():
    assert main([*SWEEP, "res=1024,4"]) == 2
    assert {row["res"]: row["status"] for row in records("outputs").values()} == {
        1024: "invalid",
        4: "optimal",
    }


def test_only_the_same_settings_and_data_are_reused():
    np.save("a.npy", [[1, 0, 0]])
    np.save("b.npy", [[0, 0, 1]])

    def redone(*overrides):
        before = stamps("outputs")
        assert main([*SWEEP, "data=files", "data.source=a.npy", "data.target=b.npy", *overrides]) == 0
        (path,) = stamps("outputs")
        return stamps("outputs") != before

    assert redone()
    assert not redone()
    assert redone("resume=false")
    np.save("b.npy", [[0, 1, 0]])
    assert redone()
    assert [row["value"] for row in records("outputs").values()] == [pytest.approx(1)]
    assert redone("limits.seconds=50")
    assert redone()
    next(Path("outputs").rglob("result.json")).write_text('{"format_version": 1, "sta')
    assert redone()
    # A fresh clone has records and no ledger.
    shutil.rmtree("outputs/custom/.ledger")
    assert redone()


def test_an_edit_to_the_solver_runs_its_jobs_again(workdir, monkeypatch, capsys):
    monkeypatch.syspath_prepend(workdir)
    Path("mine").mkdir()
    Path("mine/__init__.py").write_text("from .inner import Solver\n")
    inner = "from hot.baselines.ours import HotSolver as Solver\n"
    Path("mine/inner.py").write_text(inner)
    sweep = [*SWEEP, "res=4", "solver._target_=mine.Solver"]
    assert main(sweep) == 0
    (path,) = stamps("outputs")
    first = path.read_text()
    assert '"optimal"' in first

    Path("mine/notes.txt").touch()
    assert main(sweep) == 0
    assert "finished earlier" in capsys.readouterr().out

    Path("mine/inner.py").write_text(inner + "EDITED = True\n")
    assert main(sweep) == 0
    assert "runs again: the source of hot or of its solver changed" in capsys.readouterr().out
    assert path.read_text() != first
    assert [earlier.read_text() for earlier in path.parent.glob(".earlier/*")] == [first]


def test_an_edit_to_hot_counts_unless_it_is_to_a_report(workdir, monkeypatch):
    monkeypatch.setattr(sources, "PACKAGE", workdir)
    sources.forget_sources()
    digests = []
    for name in ("solvers/line.py", "report/cells.py", "problem.py"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(f"# {name}")
        digests.append(sources.source_digest({"solver": {"_target_": "hot.baselines.HotSolver"}}))
        sources.forget_sources()
    assert digests[0] == digests[1] != digests[2]


def test_only_publishing_writes_where_a_clone_keeps_its_records():
    job = [
        "-m",
        "+experiment=dotmark",
        "preset=cpu",
        "solver=exact",
        "res=4",
        "data=classic",
        "pair=0",
        "logger=none",
    ]
    assert Path(sweep_folder("outputs", "cpu", False)) == Path("outputs/cpu")
    shutil.copytree(CONFIGS, "conf")
    assert main(job) == 0
    assert records("outputs/local/cpu") and not Path("outputs/cpu").exists()
    assert Path(sweep_folder(Path("outputs").absolute(), "cpu", False)).parent.name == "local"
    assert main([*job, "publish=true"]) == 0
    assert records("outputs/cpu").keys() == records("outputs/local/cpu").keys()


def test_a_long_sweep_is_launched_in_arrays_that_slurm_takes(monkeypatch):
    arrays = []

    def launch(_, jobs, initial_job_idx):
        arrays.append((initial_job_idx, len(jobs)))
        return [SimpleNamespace(return_value={"status": "done"})] * len(jobs)

    launcher = type("Launcher", (), {"launch": launch})()
    monkeypatch.setattr("hydra.core.plugins.Plugins.instantiate_launcher", lambda *_, **__: launcher)
    monkeypatch.setattr("hot.experiments.sweeps.plan_jobs", lambda *_: [["res=4"]] * 1700)
    slurm = ["hydra/launcher=submitit_slurm", "hydra.launcher.gpus_per_node=1"]
    assert main([*SWEEP, *slurm]) == 0
    assert arrays == [(0, 1000), (1000, 700)]


def wait_for(condition, seconds):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can end a job that holds the GIL")
@pytest.mark.parametrize("blow", ["kill", "ctrl-c"])
def test_a_killed_sweep_resumes(blow):
    np.save("a.npy", [[1, 0, 0]])
    np.save("b.npy", [[0, 0, 1]])
    files = ["data=files", "data.source=a.npy", "data.target=b.npy"]
    arguments = [*TROUBLED, *files, "+solver.trouble=no,gate,never"]
    with subprocess.Popen(
        [sys.executable, ROOT / "run.py", *arguments],
        env=os.environ | {"PYTHONPATH": os.pathsep.join([str(Path(__file__).parent), *sys.path])},
        stderr=subprocess.PIPE,
        start_new_session=True,
        # A shell starts its background jobs with Ctrl-C ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as sweep:
        try:
            wait_for(Path("pid").exists, 300)
            if blow == "ctrl-c":
                os.killpg(sweep.pid, signal.SIGINT)
                assert sweep.wait(30) == 130
        finally:
            sweep.kill()
        wait_for(lambda: has_ended(int(Path("pid").read_text())), 20)
        assert b"Traceback" not in sweep.stderr.read()
    finished = stamps("outputs")
    assert len(finished) == 1

    Path("open").touch()
    assert main(arguments) == 0
    assert [row["status"] for row in records("outputs").values()] == 3 * ["optimal"]
    assert finished.items() < stamps("outputs").items()


@pytest.mark.parametrize(
    "launcher", ["hydra/launcher=joblib hydra.launcher.n_jobs=2", "hydra/launcher=submitit_local"]
)
def test_other_launchers(launcher):
    np.save("a.npy", [[1, 0, 0]])
    np.save("b.npy", [[0, 0, 1]])
    files = ["data=files", "data.source=a.npy", "data.target=b.npy", "data.spacing=1,2"]
    command = [sys.executable, ROOT / "run.py", "-m", "solver=exact", *files, *launcher.split()]
    subprocess.run(command, check=True, timeout=300)
    assert sorted(row["value"] for row in records("outputs").values()) == pytest.approx([4, 16])
    assert len(list(Path("outputs").rglob("*.wandb"))) == 2


@pytest.mark.parametrize("launcher", ["submitit_local", "joblib hydra.launcher.n_jobs=2"])
def test_a_lost_task_is_a_row_and_runs_again(launcher, monkeypatch, capsys):
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(Path(__file__).parent), *sys.path]))
    monkeypatch.setattr("submitit.Job._results_timeout_s", 0)
    sweep = [*TROUBLED, "+solver.trouble=lose_task,beside,later", "hydra.sweeper.max_batch_size=2"]
    assert main([*sweep, *f"hydra/launcher={launcher}".split()]) == 0
    rows = {row["config"]["solver"]["trouble"]: row for row in records("outputs").values()}
    assert rows["lose_task"]["status"] == "crashed" and "lost the job's task" in rows["lose_task"]["reason"]
    assert rows["later"]["status"] == "optimal" and "3 jobs: " in capsys.readouterr().out
    # joblib ends its other workers too.
    assert rows["beside"]["status"] == "optimal" or "joblib" in launcher

    Path("open").touch()
    assert main(sweep) == 0
    assert [row["status"] for row in records("outputs").values()] == 3 * ["optimal"]
    printed = capsys.readouterr().out
    assert "runs again: it ended as crashed" in printed and "finished earlier" in printed


def test_job_folders_are_stable_distinct_and_flat():
    assert job_folder("moons", ["res=8", "preset=cpu", "solver=hot"]) == "moons/res-8_solver-hot"
    assert job_folder(None, ["solver=hot", "limits.seconds=3", "res=8"]) == "sweep/res-8_solver-hot"
    paths = ["../a/b.png", "../a-b.png", "../a/B.png", "é.png", "è.png", 300 * "x", 301 * "x"]
    folders = {job_folder(None, [f"data.source={path}"]) for path in paths}
    assert len(folders) == len(paths)
    assert all(folder.count("/") == 1 and len(folder) < 200 for folder in folders)
