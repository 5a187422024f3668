import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from job_support import ROOT, keep_then_fail, records, stamps

from hot.experiments.isolation import run_isolated
from hot.experiments.main import main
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
    assert rows["slow_warm_up"]["seconds"] < 1
    assert all(row["value"] is None for row in rows.values() if row["status"] != "optimal")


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


def test_job_folders_are_stable_distinct_and_flat():
    assert job_folder("moons", ["res=8", "preset=cpu", "solver=hot"]) == "moons/res-8_solver-hot"
    assert job_folder(None, ["solver=hot", "limits.seconds=3", "res=8"]) == "sweep/res-8_solver-hot"
    paths = ["../a/b.png", "../a-b.png", "../a/B.png", "é.png", "è.png", 300 * "x", 301 * "x"]
    folders = {job_folder(None, [f"data.source={path}"]) for path in paths}
    assert len(folders) == len(paths)
    assert all(folder.count("/") == 1 and len(folder) < 200 for folder in folders)
