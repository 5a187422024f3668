"""What an editor, a type checker and `help()` tell a user about the public calls."""

import inspect
import re
import subprocess
import sys
from pathlib import Path
from typing import get_args

import pytest

import hot
from hot import api, types
from hot.applications.color import fit_color_map, transfer
from hot.geometry.costs import COSTS

ROOT = Path(__file__).parents[2]
# Exactly the lines that are marked must fail.
SCRIPT = """
import numpy as np
import pandas as pd
import torch
from scipy.sparse import coo_array

import hot

a = np.ones((4, 4))
result = hot.solve_grid(a, a.tolist(), "hot", rtol=1e-3, spacing=(1, 2.5), dtype=np.float32, device="cpu")
bound: float = result.lower_bound + result.distance
result.plot().savefig("flow.png")
hot.solve_grid(torch.ones(3), pd.Series([1, 2, 3]), axes="labels").value.backward()
hot.solve_grid(a, a, axes=(np.arange(4), [0, 1, 2, 4]), period=(None, 360), penalty=(a, 2.0))
hot.solve_points([(0, 1)], a, a=[1.5], metric=lambda x, y: x @ y.T, threads=2)
hot.solve_matrix(coo_array(a), mass=np.float32(2), absolute_mass=True)
hot.pairwise([a, coo_array(a)], metric="cityblock", progress=False, n_jobs=2)
hot.barycenter([a, a], [1, 2], "hot", max_iter=10).histogram.sum()
hot.WassersteinLoss("sum", metric="euclidean", ndim=1)
hot.transfer_color(a, a, "joint", rtol=0.1)
hot.DomainAdapter(options={"metric": "cosine"})

hot.solve_grid(a, a, rtoll=1e-3)  # fails
hot.solve_grid(a, a, method="sinkhorn")  # fails
hot.solve_points(a, a, metric="manhattan")  # fails
hot.solve_matrix(a, metric="euclidean")  # fails
hot.paired(a, a, threads="all")  # fails
hot.barycenter([a], absolute_mass=True)  # fails
hot.WassersteinLoss(metrik="euclidean")  # fails
hot.transfer_color(a, a, mode="lab")  # fails
hot.solve_grids  # fails
result.status == "solved"  # fails
result.potentials[0].toarray()  # fails
"""
CALLS = [name for name in hot.__all__ if inspect.isfunction(getattr(hot, name)) and name != "load"]


def test_mypy_accepts_a_users_script_and_rejects_its_mistakes(tmp_path):
    pytest.importorskip("mypy")
    script = tmp_path / "script.py"
    command = [sys.executable, "-m", "mypy", "--no-error-summary", str(script)]
    script.write_text(SCRIPT + "# mypy: strict-equality\n")
    said = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    failed = {int(line) for line in re.findall(r"script.py:(\d+): error", said)}
    assert failed == {n for n, line in enumerate(SCRIPT.splitlines(), 1) if line.endswith("# fails")}, said


def test_the_types_list_what_the_code_takes():
    assert set(types.Options.__annotations__) == set(api.OPTIONS)
    assert set(get_args(types.MetricName)) == set(COSTS)
    assert get_args(types.ColorMode) == transfer.MODES
    assert set(types.PairedOptions.__annotations__) == set(inspect.signature(hot.paired).parameters) - {
        "a",
        "b",
    }


@pytest.mark.parametrize("name", [*CALLS, "WassersteinLoss", "fit_color_map"])
def test_help_explains_every_argument_in_place(name):
    call = fit_color_map if name == "fit_color_map" else getattr(hot, name)
    parameters = inspect.signature(call).parameters
    assert parameters["rtol"].default is None and parameters["backend"].default == "auto"
    assert re.findall(r"(?m)^    ([a-z_]+): \S", inspect.getdoc(call)) == list(parameters)
