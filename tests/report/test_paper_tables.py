"""What the paper's tables and figures must show, and what they must not."""

import re

import pytest
from made_up import NO_ANSWER, ON_GPU, claim, job, rows, sinkhorn

from hot.report import build, claims, grid_tables, moons, sample_tables, scaling, solver_figures
from hot.report.index import FIGURES, TABLES, index
from hot.report.records import frame_of
from hot.report.table import Table


def test_the_tuned_sinkhorn_carries_none_of_the_papers_numbers():
    experiments = ("dotmark", "recovery", "sinkhorn_lambda")
    jobs = frame_of([sinkhorn(tuned, experiment=name) for name in experiments for tuned in (True, False)])
    tuned, plain = (f"Conv. Sinkhorn, {kind}, λ = 0.01%" for kind in ("tuned", "plain"))
    row = rows(grid_tables.recovery(jobs), "Classic (paper)", "128×128")[0]
    assert (row[tuned], row[plain]) == ("1.00", "1.00 [39.4]")
    assert tuned not in grid_tables.dotmark(jobs).columns
    assert rows(grid_tables.dotmark_others(jobs))[0][tuned] == "1.00"
    assert "[" not in str([*rows(grid_tables.sinkhorn_lambda(jobs), "Conv. Sinkhorn, tuned")][0])


def test_a_mean_says_which_pairs_it_lacks():
    killed = {"status": "time_limit", "value": None, "seconds": 300.0}
    jobs = frame_of([job(experiment="recovery"), job(experiment="recovery", pair=1, **killed)])
    row = rows(grid_tables.recovery(jobs), "Classic (paper)", "128×128")[0]
    assert row["HOT"].startswith("1.00 (1 + 1 time limit)")


def test_a_solve_that_was_cut_short_states_its_limit():
    jobs = [
        sinkhorn(False, res=res, status="time_limit", seconds=0.9 * limit, limits={"seconds": limit})
        for res, limit in ((128, 300), (256, 15))
    ]
    times = [row for row in rows(grid_tables.dotmark(frame_of(jobs))) if row["Measure"] == "time (s)"]
    shown = [row["Conv. Sinkhorn, plain, λ = 0.01%"].partition(" [")[0] for row in times[1:3]]
    assert shown == ["270† (limit 300 s)", "13.5† (limit 15 s)"]


def test_the_gpus_name_and_memory_are_shown():
    table = grid_tables.dotmark(frame_of([job(peak_memory_gb=1.0, baseline_memory_gb=0.5, **ON_GPU)]))
    assert rows(table, "Classic (paper)", "128×128", "memory (GB)")[0]["HOT, torch, GPU"] == "7.000"
    assert "Card 9" in table.markdown()


def test_gurobi_has_an_accuracy_and_no_time():
    small = {"res": 8, "seconds": 0.777, "gap": 1e-7, "value_error": 1e-7}
    jobs = frame_of(
        [
            job("gurobi", experiment=name, study="tolerance", **small)
            for name in ("gurobi_accuracy", "scaling")
        ]
    )
    assert rows(grid_tables.gurobi_accuracy(jobs))[0]["gap"] == "1.00e-07"
    assert rows(scaling.accuracy(jobs))[0]["time (s)"] == "withheld"
    assert "0.777" not in grid_tables.gurobi_accuracy(jobs).csv() and scaling.accuracy_figure(jobs) is None


def test_the_network_has_its_floor_and_its_whole_memory():
    fields = {"sampling_floor": 2e-3, "peak_memory_gb": 0.8, "baseline_memory_gb": 0.79, "points": 128}
    network = job(
        "w2_neural_dual", {"potential": "icnn"}, experiment="neural_dual", data="ott_circle", **fields
    )
    shown = {
        row["Measure"]: row["W2NeuralDual, ICNN"]
        for row in rows(sample_tables.neural_dual(frame_of([network])))
    }
    assert (shown["sampling floor of the gap"], shown["whole memory (GB)"]) == ("2.00e-03", "0.800 [0.65]")


def test_each_svm_meets_its_own_paper():
    scores = {"svm_accuracies": [0.7], "otda_accuracies": [0.8]}
    scores |= {"default_svm_accuracies": [0.4], "default_otda_accuracies": [0.83]}
    jobs = [
        job(experiment="moons", data_settings={"angle": 50, "points": 50}, status="done", **scores),
        job(experiment="moons", data_settings={"angle": 70, "points": 50}, status="time_limit", **NO_ANSWER),
    ]
    table = moons.moons(frame_of(jobs))
    assert [row["50°"] for row in rows(table, "default", "50", "HOT")] == ["40.0 [40.4]", "83.0 [82.8]"]
    assert [row["50°"] for row in rows(table, "cross-validated")] == ["70.0 [60.0]", "80.0 [79.4]"]
    assert "settled after" in table.markdown()
    found = claim(claims.adaptation, "(default)", *jobs)
    here = "It holds in 2 of 4 cases with HOT, on 50 points a moon. HOT hit the time limit in 1 job."
    assert found[2:] == (here, "in part")


def test_the_linear_system_has_one_log_axis():
    jobs = [
        job(solver, experiment="linear_system", status="done", res=res, solves=1500, factor_seconds=0.5)
        for solver in ("closed_form", "cholmod")
        for res in (32, 64)
    ]
    (panel,) = solver_figures.linear_system(frame_of(jobs)).axes
    assert panel.get_yscale() == "log"


def test_each_lambda_is_labelled_and_an_empty_panel_is_left_out():
    fields = {"experiment": "scaling", "value_error": 0.1, "gap": 0.1}
    jobs = [sinkhorn(True, share, study="tolerance", **fields) for share in (1e-2, 1e-4)]
    jobs = frame_of([*jobs, sinkhorn(True, study="resolution", **fields)])
    for panel in scaling.accuracy_figure(jobs).axes:
        assert {"λ = 1%", "λ = 0.01%"} <= {text.get_text() for text in panel.texts}
    (panel,) = scaling.growth_figure(jobs).axes
    assert "Conv. Sinkhorn, tuned, λ = 0.01%" in panel.get_legend_handles_labels()[1]


@pytest.mark.parametrize("name", build.FIGURES)
def test_a_figure_without_data_is_not_drawn(name):
    experiments = ("color", "linear_system", "absolute_kkt", "neural_dual", "moons", "scaling")
    failed = [job(experiment=experiment, status="crashed", **NO_ANSWER) for experiment in experiments]
    assert build.FIGURES[name](frame_of(failed)) is None


def test_the_index_lists_all_that_it_shows():
    page = index([Table(name, "", ["a"], [["b"]]) for name in TABLES], build.FIGURES)
    headings = [heading.replace("/", "") for heading in re.findall(r"^## (.*)", page, re.MULTILINE)]
    assert re.findall(r"\]\(#(\w+)\)", page) == headings and "gallery" not in page
    assert {name.split("/")[1] for name in build.FIGURES} - {"gallery"} <= set(FIGURES)
