import importlib
import os
from pathlib import Path

import pytest
from job_support import records, stamps

from hot.experiments.main import main
from hot.experiments.tracking import track

pytestmark = pytest.mark.usefixtures("workdir")


def test_each_job_is_an_offline_run_of_its_own(monkeypatch):
    monkeypatch.setenv("WANDB_MODE", "offline")
    assert main(["-m", "res=6", "solver=hot,admm"]) == 0
    # The client's service may still be writing after a run has finished. This waits for it.
    importlib.import_module("wandb").teardown()
    logs = list(Path("outputs").rglob("offline-run-*/run-*.wandb"))
    assert len({log.name for log in logs}) == 2
    for log in logs:
        (record,) = records(log.parents[2]).values()
        content = log.read_bytes()
        assert record["fingerprint"].encode() in content
        assert b"hot.baselines.HotSolver" in content
        assert b"scaled_residual" in content
        assert b"sweep/res-6_solver-hot-admm" in content  # This is the sweep's group.


def test_resuming_completes_a_run_that_was_cut_off(monkeypatch):
    monkeypatch.setenv("WANDB_MODE", "offline")
    sweep = ["-m", "res=6", "solver=hot"]

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    with monkeypatch.context() as patched:
        patched.setattr("wandb.sdk.wandb_run.Run.log", interrupt)
        assert main(sweep) == 130
    finished, runs = stamps("outputs"), []
    for _ in range(3):
        importlib.import_module("wandb").teardown()
        (log,) = Path("outputs").rglob("offline-run-*/run-*.wandb")
        runs.append((b"scaled_residual" in log.read_bytes(), log.stat().st_mtime_ns))
        assert main(sweep) == 0
    assert [whole for whole, _ in runs] == [False, True, True] and runs[1] == runs[2]
    assert stamps("outputs") == finished


@pytest.mark.parametrize("mode", ["offline", "online"])
def test_the_environment_can_turn_wandb_off(mode, monkeypatch, capsys):
    opened = []
    monkeypatch.setenv("WANDB_MODE", "disabled")
    monkeypatch.setattr("wandb.init", lambda **arguments: opened.append(arguments))
    track({"name": "wandb", "mode": mode, "project": "hot", "entity": None}, Path(), print)
    assert not opened and os.environ["WANDB_MODE"] == "disabled"
    assert ("WANDB_MODE=disabled" in capsys.readouterr().err) == (mode == "online")


def test_a_failure_of_wandb_loses_nothing(monkeypatch, capsys):
    def refuse(**_):
        raise RuntimeError("the disk is on fire")

    monkeypatch.setenv("WANDB_MODE", "offline")
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    monkeypatch.setattr("wandb.init", refuse)
    assert main(["res=6", "solver=exact"]) == 0
    assert [record["status"] for record in records("outputs").values()] == ["optimal"]
    assert "W&B failed, and the result is kept: the disk is on fire" in capsys.readouterr().err
