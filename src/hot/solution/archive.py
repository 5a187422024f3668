"""The `.npz` file that holds a result: plain arrays and one JSON text, so reading it runs no code.

Version 1 has `format_version`; `summary` (JSON: kind, method, status, the numbers and the history);
`source_weights`, `target_weights`, `source_potential`, `target_potential`; `rows` and `columns` for a grid or
`source_points` and `target_points` for clouds; and the plan as `plan_data`, `plan_indices`, `plan_indptr`.
"""

from __future__ import annotations

import json
import os
import zipfile
import zlib
from functools import partial
from tokenize import TokenError
from typing import TYPE_CHECKING, Any

import numpy as np

from hot.errors import InputError
from hot.problem import PointProblem, Problem, checked_masses, grid_problem
from hot.runtime.arrays import real_array
from hot.runtime.atomic import atomic_path

if TYPE_CHECKING:
    from hot.solution.result import Result

FORMAT_VERSION = 1
NUMBERS = ("lower_bound", "primal_objective", "feaserr")

# What zipfile, NumPy's header parser and the checks below raise on a file that was cut short or altered.
DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    TokenError,
    EOFError,
    OSError,
    RuntimeError,
    LookupError,
    TypeError,
    ValueError,
)


class _NewerFormat(Exception):
    """The file comes from a later release."""


def write_archive(path: str | os.PathLike[str], result: Result) -> None:
    """Write `result` to exactly `path`, atomically."""
    problem, plan = result.problem, result.sparse_plan
    clouds = isinstance(problem, PointProblem)
    # A tensor's value has been rounded to its dtype, which can put it outside the bounds.
    value = result.value.item() if hasattr(result.value, "item") else result.value
    summary = {
        "kind": "points" if clouds else "grid",
        "method": result.method,
        "status": result.status,
        "iterations": int(result.iterations),
        "value": float(min(max(value, result.lower_bound), result.upper_bound)),
        "upper_bound": float(result.upper_bound),
        **{name: float(getattr(result, name)) for name in NUMBERS},
        "history": result.history,
    }
    geometry = ("source_points", "target_points") if clouds else ("rows", "columns")
    arrays: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "summary": json.dumps(summary, default=lambda number: number.item()),
        **{name: getattr(problem, name) for name in ("source_weights", "target_weights", *geometry)},
        "source_potential": result.potentials[0],
        "target_potential": result.potentials[1],
        **{f"plan_{name}": getattr(plan, name) for name in ("data", "indices", "indptr")},
    }
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        np.savez_compressed(file, **arrays)


def read_archive(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The fields of the result saved at `path`."""
    with open(path, "rb") as file:
        try:
            if file.read(2) != b"PK":
                raise ValueError("it is not a .npz file")
            file.seek(0)
            with np.load(file, allow_pickle=False) as arrays:
                return _fields(arrays)
        except _NewerFormat as error:
            raise InputError(
                f"{path} has format version {error}; this release reads up to {FORMAT_VERSION}. Upgrade hot"
            ) from None
        except MemoryError as error:
            raise InputError(f"{path} is damaged, or too large for this machine: {error}") from None
        except DAMAGE as error:
            raise InputError(f"{path} is damaged, or is not a result saved by hot: {error}") from None


def _fields(arrays: Any) -> dict[str, Any]:
    from scipy.sparse import csr_array

    version = int(arrays["format_version"])
    if version > FORMAT_VERSION:
        raise _NewerFormat(version)
    summary = json.loads(str(arrays["summary"]))
    problem = _problem(arrays, summary["kind"])
    shapes = problem.source_weights.shape, problem.target_weights.shape
    potentials = tuple(real_array(arrays[name], name) for name in ("source_potential", "target_potential"))
    if tuple(potential.shape for potential in potentials) != shapes:
        raise ValueError("its potentials are not shaped like its masses")
    parts = real_array(arrays["plan_data"], "plan_data"), arrays["plan_indices"], arrays["plan_indptr"]
    plan = csr_array(parts, shape=(problem.source_weights.size, problem.target_weights.size))
    plan.check_format(full_check=True)
    return {
        "problem": problem,
        "method": str(summary["method"]),
        "status": str(summary["status"]),
        "iterations": int(summary["iterations"]),
        **{name: float(summary[name]) for name in ("value", *NUMBERS)},
        "history": [dict(row) for row in summary["history"]],
        "potentials": potentials,
        "make_plan": partial(csr_array, plan),
    }


def _problem(arrays: Any, kind: str) -> Problem:
    if kind == "grid":
        axes = arrays["rows"], arrays["columns"]
        return grid_problem(arrays["source_weights"], arrays["target_weights"], axes=axes)
    a, b = (checked_masses(arrays[name], name, 1) for name in ("source_weights", "target_weights"))
    x, y = (real_array(arrays[name], name) for name in ("source_points", "target_points"))
    if x.shape != (len(a), 2) or y.shape != (len(b), 2):
        raise ValueError("its points do not match its masses")
    return PointProblem(a, b, x, y)
