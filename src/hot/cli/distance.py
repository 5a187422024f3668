"""`hot distance`."""

from __future__ import annotations

import json
import time
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import hot
from hot.cli.arguments import SOLVER_OPTIONS, given
from hot.cli.inputs import read
from hot.cli.outputs import checked_output, write_together
from hot.runtime.memory import peak_memory_gb

FORMAT_VERSION = 1


def run(arguments: Namespace) -> None:
    inputs = (arguments.a, arguments.b)
    plan = plot = None
    if arguments.plan is not None:
        plan = checked_output(arguments.plan, (".npz", ".csv"), inputs)
    if arguments.plot is not None:
        plot = checked_output(arguments.plot, (".png", ".pdf", ".svg", ".jpg", ".jpeg"), inputs)
        from hot.cli.plot import save_plot

    files = read(arguments, inputs)
    start = time.perf_counter()
    result = files.solve(**given(arguments, SOLVER_OPTIONS))
    numbers = _numbers(result, time.perf_counter() - start, inputs)

    writers: dict[Path, Callable[[Path], object]] = {}
    if plan is not None:
        writers[plan] = result.save if plan.suffix.lower() == ".npz" else partial(_save_table, result)
    if plot is not None:
        writers[plot] = partial(save_plot, result, [Path(name).name for name in inputs])
    write_together(writers)
    print(json.dumps(numbers, allow_nan=False) if arguments.json else _summary(numbers))


def _numbers(result: hot.Result, seconds: float, inputs: tuple[str, str]) -> dict[str, Any]:
    """The numbers of an experiment's `result.json`, under the same names."""
    rows, columns = result.problem.source_weights.shape
    return {
        "format_version": FORMAT_VERSION,
        "solver": result.method,
        "data": "files",
        "files": list(inputs),
        "res": rows if rows == columns else None,
        "shape": [rows, columns],
        "status": result.status,
        "value": float(result.value),
        "distance": float(result.distance),
        "lower_bound": float(result.lower_bound),
        "upper_bound": float(result.upper_bound),
        "primal_objective": float(result.primal_objective),
        "feaserr": float(result.feaserr),
        "iterations": int(result.iterations),
        "seconds": seconds,
        "peak_memory_gb": peak_memory_gb(),
    }


def _summary(numbers: dict[str, Any]) -> str:
    return (
        "distance  {distance:.10g}\n"
        "squared   {value:.10g}\n"
        "bounds    {lower_bound:.10g} <= squared <= {upper_bound:.10g}\n"
        "solver    {solver}, {status} on {shape[0]}x{shape[1]} bins"
    ).format(**numbers)


def _save_table(result: hot.Result, path: Path) -> None:
    plan, shape = result.sparse_plan.tocoo(), result.problem.source_weights.shape
    table = np.column_stack(
        [*np.unravel_index(plan.row, shape), *np.unravel_index(plan.col, shape), plan.data]
    )
    names = "source_row,source_column,target_row,target_column,mass"
    np.savetxt(path, table, fmt="%d,%d,%d,%d,%.17g", header=names, comments="")
