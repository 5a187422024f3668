import subprocess
import sys

import pytest

import hot


def test_importing_loads_nothing_heavy():
    code = """
import sys, hot
assert not {"numpy", "scipy", "numba"} & set(sys.modules)
hot.solve_grid, hot.solve_points, hot.pairwise, hot.load
assert not {"torch", "ot", "sklearn", "hydra", "wandb", "matplotlib"} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("name", hot.__all__)
def test_every_public_name_resolves(name):
    assert name in dir(hot)
    assert getattr(hot, name).__name__ == name and getattr(hot, name).__doc__


def test_version_and_unknown_names():
    assert hot.__version__.split(".")[0].isdigit()
    with pytest.raises(AttributeError, match="solve_grids"):
        _ = hot.solve_grids


@pytest.mark.parametrize("solve", ["solve_grid", "solve_points", "pairwise"])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tolerance": 1}, "unknown option 'tolerance'.*did you mean 'tol'"),
        ({"numItermax": 1}, "did you mean 'max_iter'"),
        ({"zzz": 1}, "unknown option 'zzz'; the options are tol, max_iter"),
        ({"method": "sinkhorn"}, "exact, hot, admm"),
        ({"method": [1, 2]}, "method must be a name"),
    ],
)
def test_bad_options(solve, options, message):
    with pytest.raises(hot.InputError, match=message):
        getattr(hot, solve)([[1, 1]], [[1, 1]], **options)
