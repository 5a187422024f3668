"""The `.npz` file that holds a result: plain arrays and one JSON text, so reading it runs no code.

Version 1 has `format_version`; `summary` (JSON: kind, method, status, the numbers and the history);
`source_weights`, `target_weights`, `source_potential`, `target_potential`; `rows` and `columns` for a grid or
`source_points` and `target_points` for clouds; and the plan as `plan_data`, `plan_indices`, `plan_indptr`.
It holds balanced problems in the plane under the squared metric, and is still written for those.

Version 2 holds any problem. Its summary adds `metric`, `mass`, `penalty`, `price` and `dimension`. A grid's
sides have `source_axis_0`, … and `target_axis_0`, …; a side that stayed sparse also has `source_bins` or
`target_bins`, the flat indices to which its weights, its potential and the plan refer.

Version 3 is written only for what version 2 cannot hold. Its summary adds `power`, `period` and `latitude`,
and its metric may be any name, "function" or "matrix". A function itself is not saved. A dense matrix is
saved as `cost`, and a sparse one as `cost_data`, `cost_indices` and `cost_indptr`. A penalty for each place
is saved as `source_penalty` and `target_penalty`.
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
from hot.geometry.costs import Function, checked_cost
from hot.geometry.geometry import Geometry
from hot.geometry.matrix import Matrix
from hot.geometry.spaces import Bins, Cloud, Grid, Space, checked_cloud, checked_grid
from hot.geometry.tables import Sparse
from hot.masses import checked_masses
from hot.problem import Problem, checked_geometry, checked_problem, is_pair, matrix_problem
from hot.runtime.arrays import real_array
from hot.runtime.atomic import atomic_path

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from hot.solution.result import Result

FORMAT_VERSION = 3
VERSION_2_METRICS = ("sqeuclidean", "cityblock", "euclidean")
CSR_PARTS = ("data", "indices", "indptr")
NUMBERS = ("lower_bound", "upper_bound", "primal_objective", "feaserr")
SIDES = ("source", "target")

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


def write_archive(path: str | os.PathLike[str], result: Result, plan: csr_array) -> None:
    """Write `result`, with the `plan` between the places of its spaces, to exactly `path`, atomically."""
    problem, geometry = result.problem, result.problem.geometry
    clouds, cost, each_place = (
        type(geometry.source) is Cloud,
        geometry.cost,
        isinstance(problem.penalty, tuple),
    )
    plain = problem.balanced and geometry.is_squared and geometry.dimension == 2
    version = 1 if plain and result.unit is None and (clouds or geometry.one_grid) else 2
    if each_place or cost.arguments not in [{"metric": name} for name in VERSION_2_METRICS]:
        version = 3
    # A tensor's value has been rounded to its dtype, which can put it outside the bounds.
    value = result.value.item() if hasattr(result.value, "item") else result.value
    summary: dict[str, Any] = {
        "kind": "matrix" if isinstance(cost, Matrix) else "points" if clouds else "grid",
        "method": result.method,
        "status": result.status,
        "iterations": int(result.iterations),
        "value": float(min(max(value, result.lower_bound), result.upper_bound)),
        **{name: float(getattr(result, name)) for name in NUMBERS},
        "history": result.history,
    }
    if version > 1:
        summary |= {"metric": geometry.metric, "dimension": geometry.dimension, "unit": result.unit}
        summary |= {"mass": problem.mass, "penalty": problem.penalty, "price": result.price}
    if version > 2:
        summary |= {
            "power": None,
            "period": None,
            "latitude": getattr(cost, "latitude", None),
        } | cost.arguments
        summary |= {"penalty": None, "price": None} if each_place else {}
    arrays: dict[str, Any] = {
        "format_version": version,
        "summary": json.dumps(summary, default=lambda number: number.item()),
        **{f"plan_{name}": getattr(plan, name) for name in CSR_PARTS},
    }
    if isinstance(problem.penalty, tuple):
        arrays |= {f"{side}_penalty": prices for side, prices in zip(SIDES, problem.penalty, strict=True)}
    if isinstance(cost, Matrix) and isinstance(cost.table, Sparse):
        arrays |= {f"cost_{name}": getattr(cost.table.matrix, name) for name in CSR_PARTS}
    elif isinstance(cost, Matrix):
        arrays["cost"] = geometry.matrix
    for side, space, potential in zip(SIDES, geometry.spaces, result.potentials, strict=True):
        arrays[f"{side}_weights"] = getattr(problem, f"{side}_weights")
        arrays[f"{side}_potential"] = potential.data if isinstance(space, Bins) else potential
        if isinstance(space, Bins):
            arrays[f"{side}_bins"], space = space.places, space.grid
        if isinstance(space, Grid):
            arrays |= zip(_axis_names(side, version, space.dimension), space.axes, strict=True)
        elif isinstance(space, Cloud):
            arrays[f"{side}_points"] = space.points
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        np.savez_compressed(file, **arrays)


def _axis_names(side: str, version: int, dimension: int) -> list[str]:
    return ["rows", "columns"] if version == 1 else [f"{side}_axis_{axis}" for axis in range(dimension)]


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
    problem = _problem(arrays, summary, version)
    shapes = problem.source_weights.shape, problem.target_weights.shape
    potentials = tuple(real_array(arrays[name], name) for name in ("source_potential", "target_potential"))
    if tuple(potential.shape for potential in potentials) != shapes:
        raise ValueError("its potentials are not shaped like its masses")
    plan = _csr(arrays, "plan", (problem.source_weights.size, problem.target_weights.size))
    plan.data = real_array(plan.data, "plan_data")
    return {
        "problem": problem,
        "unit": summary.get("unit"),
        "method": str(summary["method"]),
        "status": str(summary["status"]),
        "iterations": int(summary["iterations"]),
        **{name: float(summary[name]) for name in ("value", *NUMBERS)},
        "history": [dict(row) for row in summary["history"]],
        "potentials": potentials,
        "price": problem.penalty if problem.mass is None else float(summary["price"]),
        "make_plan": partial(csr_array, plan),
    }


def _problem(arrays: Any, summary: dict[str, Any], version: int) -> Problem:
    plain: dict[str, Any] = {"metric": "sqeuclidean", "dimension": 2, "mass": None, "penalty": None}
    rule = plain if version == 1 else summary
    penalty = [arrays[f"{side}_penalty"] for side in SIDES] if "source_penalty" in arrays else rule["penalty"]
    empty = penalty is not None
    if summary["kind"] == "matrix":
        a, b = (arrays[f"{side}_weights"] for side in SIDES)
        costs = arrays["cost"] if "cost" in arrays else _csr(arrays, "cost", (len(a), len(b)))
        return matrix_problem(costs, a, b, mass=rule["mass"], penalty=penalty)
    spaces: list[Space] = []
    if summary["kind"] == "points":
        spaces += (checked_cloud(arrays[f"{side}_points"], f"{side}_points", empty) for side in SIDES)
    else:
        listed = ([arrays[name] for name in _axis_names(side, version, rule["dimension"])] for side in SIDES)
        grid, other = (checked_grid(tuple(map(len, axes)), None, axes) for axes in listed)
        for side, whole in zip(SIDES, (grid, grid if grid.equals(other) else other), strict=True):
            spaces.append(Bins.of(whole, arrays[f"{side}_bins"]) if f"{side}_bins" in arrays else whole)
    a, b = (
        checked_masses(arrays[f"{side}_weights"], f"{side}_weights", len(space.shape), empty)
        if space.size
        else real_array(arrays[f"{side}_weights"], f"{side}_weights")
        for side, space in zip(SIDES, spaces, strict=True)
    )
    if [(space.shape, space.dimension) for space in spaces] != [(x.shape, rule["dimension"]) for x in (a, b)]:
        raise ValueError("its points do not match its masses")
    if rule["metric"] == Function.name:
        # Without the function, the costs cannot be checked again.
        prices: Any = tuple(real_array(side, "penalty") for side in penalty) if is_pair(penalty) else penalty
        return Problem(Geometry(spaces[0], spaces[1], Function()), a, b, rule["mass"], prices)
    cost = checked_cost(rule["metric"], rule.get("power"), rule.get("period"))
    cost = cost.named(("lon", "lat")) if rule.get("latitude") else cost
    return checked_problem(
        checked_geometry(spaces[0], spaces[1], (a, b), cost), (a, b), rule["mass"], penalty
    )


def _csr(arrays: Any, name: str, shape: tuple[int, int]) -> csr_array:
    from scipy.sparse import csr_array

    matrix = csr_array(tuple(arrays[f"{name}_{part}"] for part in CSR_PARTS), shape=shape)
    matrix.check_format(full_check=True)
    return matrix
