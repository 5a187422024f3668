"""The benchmark's baseline is the real algorithm, and its tables say what ran. No time is asserted."""

import dataclasses
import json

import numpy as np
import pytest
from grids import random_grid
from literal import Literal

from hot.experiments.benchmark import tables
from hot.experiments.benchmark.main import main
from hot.experiments.benchmark.plain import PlainHot
from hot.problem import grid_problem
from hot.solvers.splitting.model.reduced import ReducedModel


def test_the_baseline_is_algorithm_2():
    a, b, axes = random_grid(0, (5, 7), "uniform", "uneven")
    literal, plain = Literal(a, b, *axes, "hot"), PlainHot(ReducedModel.of(grid_problem(a, b, axes=axes)))
    for _ in range(20):
        literal.step()
        plain.step()
    # The literal model orders its flows [i, k, j], then [k, j, l].
    flows = plain.x[0].permute(1, 2, 0).ravel(), plain.x[1].transpose(1, 2).ravel()
    np.testing.assert_allclose(np.concatenate(flows), literal.iterate[1], rtol=0, atol=1e-13)


def test_a_small_run_names_its_stand_ins_and_leaves_the_rest_blank(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("hot.experiments.datasets.dotmark.locate", lambda: None)
    parts = ["exact", "peers", "classes", "hot", "backends", "figure"]
    assert main(["--largest", "32", "--output", str(tmp_path), "--only", *parts]) == 0
    outcomes = json.loads((tmp_path / "benchmark.json").read_text())["outcomes"]
    values = {key.split()[0]: outcome["value"] for key, outcome in outcomes.items()}
    assert values["network_simplex"] == pytest.approx(values["exact"], rel=1e-9)
    assert all("classic-standin" in key for key in outcomes)
    assert "| 512×512 | – | – | – | – |" in capsys.readouterr().out
    assert (tmp_path / "benchmark.png").is_file()


def test_a_wrong_optimum_fails_the_run(dotmark_dir, tmp_path, monkeypatch, capsys):
    wrong = [dataclasses.replace(pair, value=pair.value * (1 + 1e-9)) for pair in tables.listed_optima()]
    monkeypatch.setattr(tables, "listed_optima", lambda: wrong)
    assert main(["--largest", "64", "--output", str(tmp_path), "--only", "exact"]) == 2
    assert "ClassicImages" in capsys.readouterr().err.splitlines()[-1]
