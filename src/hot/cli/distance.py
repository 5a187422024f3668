"""`hot distance`."""

from __future__ import annotations

import json
import time
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hot.cli.arguments import PROBLEM_OPTIONS, SOLVER_OPTIONS, given
from hot.cli.inputs import read
from hot.cli.outputs import checked_output, say_written, write_together
from hot.errors import ProblemTooLarge
from hot.io import Inputs
from hot.io.inputs import BINS, SPACING_UNIT
from hot.io.limits import smaller, spelt
from hot.runtime.memory import peak_memory_gb

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hot.solution.result import Result

FORMAT_VERSION = 1
INDEX_NAMES = {1: ["bin"], 2: ["row", "column"], 3: ["layer", "row", "column"]}


def run(arguments: Namespace) -> None:
    files = [arguments.a, arguments.b]
    plan = plot = None
    if arguments.plan is not None:
        plan = checked_output(arguments.plan, (".npz", ".csv"), files)
    if arguments.plot is not None:
        plot = checked_output(arguments.plot, (".png", ".pdf", ".svg", ".jpg", ".jpeg"), files)

    inputs = read(arguments, files)
    start = time.perf_counter()
    try:
        result = inputs.solve(**given(arguments, PROBLEM_OPTIONS + SOLVER_OPTIONS))
    except ProblemTooLarge as error:
        raise ProblemTooLarge(f"{error}; {_smaller_advice(inputs)}") from None
    numbers = _numbers(result, inputs, time.perf_counter() - start, files)

    writers: dict[Path, Callable[[Path], object]] = {}
    if plan is not None:
        writers[plan] = result.save if plan.suffix.lower() == ".npz" else partial(_save_table, result, inputs)
    if plot is not None:
        writers[plot] = lambda path: draw_plot(result, inputs, files).savefig(path, dpi=120)
    write_together(writers)
    print(json.dumps(numbers, allow_nan=False) if arguments.json else _summary(numbers, inputs))
    say_written(writers)


def draw_plot(result: Result, inputs: Inputs, files: list[str]) -> Figure:
    """The picture of `Result.plot`, with the files' names and units."""
    from hot.plotting.panels import Coordinates
    from hot.plotting.transport import draw

    # Undecodable bytes in a file name cannot be drawn.
    source, target = (Path(name).name.encode(errors="replace").decode()[-40:] for name in files)
    coordinates = Coordinates(inputs.axis_names, inputs.unit, inputs.unit in (BINS, SPACING_UNIT))
    return draw(result, None, (f"source: {source}", f"target: {target}"), coordinates)


def _smaller_advice(inputs: Inputs) -> str:
    shape = inputs.masses[0].shape if inputs.points is None else (2**20,) * len(inputs.axis_names)
    return f"choose a smaller grid with --res, for example --res {spelt(smaller(shape))}"


def _numbers(result: Result, inputs: Inputs, seconds: float, files: list[str]) -> dict[str, Any]:
    """The numbers of an experiment's `result.json`, under the same names."""
    problem = result.problem
    shape, target_shape = (list(masses.shape) for masses in inputs.masses)
    unmatched = [0.0, 0.0] if problem.balanced else [float(rest.sum()) for rest in result.unmatched]
    return {
        "format_version": FORMAT_VERSION,
        "solver": result.method,
        "data": "files",
        "files": files,
        "res": shape[0] if inputs.points is None and len(set(shape)) == 1 else None,
        "shape": shape,
        "target_shape": target_shape,
        "dimension": len(inputs.axis_names),
        "metric": result.metric,
        "power": result.power,
        "period": result.period,
        "unit": result.unit or inputs.unit,
        "mass": problem.mass,
        "penalty": problem.penalty,
        "status": result.status,
        "value": float(result.value),
        "distance": float(result.distance),
        "lower_bound": float(result.lower_bound),
        "upper_bound": float(result.upper_bound),
        "moved": 1.0 if problem.balanced else float(result.entries.masses.sum()),
        "unmatched": unmatched,
        "primal_objective": float(result.primal_objective),
        "feaserr": float(result.feaserr),
        "iterations": int(result.iterations),
        "seconds": seconds,
        "peak_memory_gb": peak_memory_gb(),
    }


def _summary(numbers: dict[str, Any], inputs: Inputs) -> str:
    rooted = {1: None, 2: "squared"}.get(numbers["power"], "cost")
    lines = [
        "distance  {distance:.10g}",
        *([f"{rooted:<10}{{value:.10g}}"] if rooted else []),
        *([] if numbers["metric"] == "sqeuclidean" else ["metric    {metric}"]),
        "bounds    {lower_bound:.10g} <= {bounded} <= {upper_bound:.10g}",
    ]
    if numbers["mass"] is not None or numbers["penalty"] is not None:
        lines.append(
            "moved     {moved:.10g}, leaving {unmatched[0]:.10g} of A and {unmatched[1]:.10g} of B unmatched"
        )
    lines += ["solver    {solver}, {status} on {places}", "unit      {unit}"]
    sizes = " and ".join(dict.fromkeys(spelt(masses.shape) for masses in inputs.masses))
    places = f"{sizes} bins" if inputs.points is None else f"{sizes} points in {numbers['dimension']}D"
    return "\n".join(lines).format(**numbers, bounded=rooted or "distance", places=places)


def _save_table(result: Result, inputs: Inputs, path: Path) -> None:
    """A line for each move: its two ends by number and its mass, and then in the files' coordinates."""
    sources, targets, masses = result.entries
    numbers: dict[str, Any] = {}
    coordinates: dict[str, Any] = {}
    for side, space, places in zip(
        ("source", "target"), result.problem.geometry.spaces, (sources, targets), strict=True
    ):
        names = INDEX_NAMES[len(space.shape)] if inputs.points is None else ["point"]
        for name, index in zip(names, np.unravel_index(places, space.shape), strict=True):
            numbers[f"{side}_{name}"] = index
        if inputs.unit not in (BINS, SPACING_UNIT):
            for k, (name, column) in enumerate(
                zip(inputs.axis_names, space.points_at(places).T, strict=True)
            ):
                plain = name.isidentifier() and name not in names and inputs.axis_names.count(name) == 1
                coordinates[f"{side}_{name if plain else f'axis{k}'}"] = column
    columns = numbers | {"mass": masses} | coordinates
    table, header = np.column_stack(list(columns.values())), ",".join(columns)
    np.savetxt(path, table, fmt="%.17g", delimiter=",", header=header, comments="", encoding="utf-8")
