from pathlib import Path

import numpy as np
import ot
import pytest
from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.types import HydraContext
from job_support import records

from hot.experiments import reproduce, runner
from hot.experiments.config import job_config
from hot.experiments.datasets import samples
from hot.experiments.paths import CONFIGS
from hot.experiments.sweeps import job_folder, plan_jobs
from hot.experiments.tasks.linear_system import apply_normal_matrix
from hot.experiments.tasks.sampling import sampling_floor
from hot.experiments.tasks.solve import build_solver
from hot.experiments.tracking import log_job
from hot.problem import grid_problem, point_problem
from hot.solvers.splitting.model.matrix import reduced_lp

EXPERIMENTS = sorted(path.stem for path in (CONFIGS / "experiment").glob("*.yaml"))
SOLVERS = sorted(path.stem for path in (CONFIGS / "solver").glob("*.yaml"))


@pytest.fixture
def plan():
    with initialize_config_dir(str(CONFIGS), version_base="1.3"):
        context = HydraContext(GlobalHydra.instance().config_loader(), None)
        yield lambda *arguments: plan_jobs(
            context, compose("config", return_hydra_config=True), list(arguments)
        )


@pytest.mark.parametrize("name", SOLVERS)
def test_every_solver_config_builds(name, plan):
    config = job_config(compose("config", [f"solver={name}", "tol=1e-5", "limits.seconds=10"]))
    solver = build_solver(config)
    assert config["solver"]["name"] == name
    assert callable(solver.solve)
    if "tol" in config["solver"]:
        assert solver.tol == 1e-5
    if "time_limit" in config["solver"]:
        assert solver.time_limit < 10


@pytest.mark.parametrize("preset", ["quick", "cpu", "paper"])
def test_every_preset_plans_every_experiment(preset, plan):
    jobs = plan("+experiment=glob(*)", f"preset={preset}")
    assert len(EXPERIMENTS) == 12
    assert {job[0] for job in jobs} == {f"+experiment={name}" for name in EXPERIMENTS}
    assert len({job_folder(job[0], job) for job in jobs}) == len(jobs)
    if preset == "cpu":
        # These records are public. Gurobi's free licence, good up to 10 × 10, forbids publishing timings.
        for job in jobs:
            if "solver=gurobi" in job:
                config = compose("config", job)
                assert config.res > 10 or not config.timed


def test_the_command_line_narrows_an_experiment(plan):
    jobs = plan("+experiment=dotmark", "preset=paper", "solver=hot", "res=64", "data=shapes")
    assert [set(job[2:]) for job in jobs] == [
        {"solver=hot", "res=64", "data=shapes", f"pair={n}"} for n in range(10)
    ]


def test_the_sampling_floor_of_a_shifted_gaussian_has_a_closed_form(monkeypatch):
    monkeypatch.setitem(samples.MIXTURES, "shift", (np.zeros((1, 2)), np.array([[0.2, 0.0]])))
    x, y = samples.sample_mixtures("shift", np.random.default_rng(3), 12)
    optimum = ot.emd2([], [], ot.dist(x, y))
    # For a shift by (1, 0), the potentials are −2x₁ and 2y₁ − 1.
    ideal = 2 * (y[:, 0].mean() - x[:, 0].mean()) - 1
    floor = sampling_floor("shift", point_problem(x, y), optimum, seed=0)
    assert floor == pytest.approx((optimum - ideal) / (optimum + 1), rel=0.1)


def test_the_normal_matrix_is_that_of_the_model():
    potentials = np.random.default_rng(0).standard_normal((3, 3, 4))
    potentials[-1, -1, -1] = 0
    matrix = reduced_lp(grid_problem(np.ones((3, 4)), np.ones((3, 4))))[0]
    assert np.allclose(
        apply_normal_matrix(potentials).ravel()[:-1], matrix @ matrix.T @ potentials.ravel()[:-1]
    )


def test_every_experiment_runs_and_is_drawn(workdir, monkeypatch):
    # A run of W&B costs more than its job, so only the job with pictures gets one.
    monkeypatch.setattr(
        runner, "log_job", lambda record, folder: record["task"] == "color" and log_job(record, folder)
    )
    assert reproduce.main(["--preset", "smoke"]) == 0
    found = {name: list(records(Path("outputs/smoke", name)).values()) for name in EXPERIMENTS}
    for name, rows in found.items():
        assert rows and {row["experiment"] for row in rows} == {name}
        for row in rows:
            expected = ["optimal", "converged", "done"]
            expected += ["skipped"] * (row["device"] == "cuda") + ["max_iter"] * (name == "absolute_kkt")
            assert row["status"] in expected, row
    assert all(row["gap"] < 1e-2 for row in found["dotmark"] + found["neural_dual"])
    assert all(row["residual"] < 1e-10 for row in found["linear_system"])
    assert all("reused_from" in row for row in found["recovery"])
    assert all(min(row["otda_accuracy"], row["default_otda_accuracy"]) > 0.5 for row in found["moons"])
    for suffix in ("md", "tex", "csv", "pdf", "png"):
        assert list(Path("outputs/smoke/figures").rglob(f"*.{suffix}"))
    assert Path("outputs/smoke/figures/figures/beyond.png").is_file()
    assert list(Path("outputs/smoke/wandb").glob("offline-run-*/files/media/*"))
