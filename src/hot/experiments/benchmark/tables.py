"""The benchmark's tables and figures. Building one makes the measurements that it needs."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import product

from matplotlib.figure import Figure

from hot.experiments import records
from hot.experiments.benchmark import calls, cases
from hot.experiments.benchmark.bench import Bench, Measured, composed, images, times
from hot.experiments.benchmark.cases import CLASSIC, GRIDOT, MAIN_CLASSES, PARTS
from hot.experiments.datasets import dotmark
from hot.experiments.sweeps import experiment_jobs
from hot.report import beyond, scaling
from hot.report.cells import NOTHING, grid_name, number
from hot.report.records import frame_of
from hot.report.table import Table

# Each curve of the figure: its overrides, and its largest grid.
CURVES = {
    "exact": ("solver=exact", 2048),
    "hot_multiscale": ("solver=hot_multiscale backend=numba", 1024),
    "hot": ("solver=hot backend=numba", 512),
    "POT emd": ("solver=pot_emd", 64),
    "LEMON": ("solver=network_simplex", 128),
}
SIZES = [32 * 2**power for power in range(7)]
BASELINE = "The baseline is Algorithm 2 in plain torch, as the paper's code has it, timed for one iteration."
TORCH = "solver=hot backend=torch device=cpu"


def machine(bench: Bench) -> Table:
    hardware, software = records.machine(), records.versions()
    packages = ", ".join(f"{name} {software[name]}" for name in ("python", "numpy", "numba", "POT"))
    row = [hardware["cpu"], packages, str(hardware["cores"]), str(hardware["memory_gb"])]
    return Table("machine", "The machine.", ["Processor", "Software", "Cores", "GB"], [row], 2)


def photographs(bench: Bench) -> Table:
    """The jobs of the figure, with a row for each size."""
    rows = []
    for res in SIZES[1:]:
        job, row = images(CLASSIC, res), [grid_name(res)]
        for curve, largest in CURVES.values():
            found = bench.measure(f"{job} {curve}") if res <= largest else Measured(fault=NOTHING)
            row.append(found.fault or "{} s, {} GB".format(*found.cost()))
        listed = number(bench.measure(job)["gridot_seconds"])
        rows.append([*row, listed if listed == NOTHING else f"{listed} s"])
    caption = f"W2 between two of {_name(CLASSIC)}: time and peak memory."
    return Table("photographs", caption, ["Grid", *CURVES, GRIDOT], rows)


def hot(bench: Bench) -> Table:
    rows = []
    for solver, category, res in product(("hot", "hot_multiscale"), MAIN_CLASSES, (256, 512, 1024)):
        if res == 1024 and (solver, category) != ("hot_multiscale", CLASSIC):
            continue
        ours = _numba(bench, category, res, solver)
        baseline = _baseline_seconds(bench, category, res) if res < 1024 else float("nan")
        numbers = [number(ours["iterations"], "iterations"), *ours.cost(), number(ours.percent_apart)]
        rows.append([solver, _name(category), grid_name(res), *numbers, times(baseline / ours["seconds"])])
    columns = ["Solver", "Images", "Grid", "Iterations", "Seconds", "Peak GB", "Bounds apart, %"]
    caption = "HOT on the numba back end at tolerance 1e-6, with checks, bounds and plan."
    return Table("hot", caption, [*columns, "Baseline / this"], rows, 3, [BASELINE])


def backends(bench: Bench) -> Table:
    speed = bench.measure("res=256 task=probe probe=bandwidth")["bytes_per_second"]
    baseline, streaming = _baseline(bench, 256)["seconds"], 24 * 2 * 256**3 / speed
    # torch's arrays are dense, so its first iterations cost what any others do. Four of them hold a check
    # and a restart, which is all that its memory depends on.
    torch = Measured(bench.record(f"res=256 {TORCH} max_iter=100") or {})
    torch_large = Measured(bench.record(f"res=512 {TORCH} max_iter=4 solver.check_every=2") or {})
    entries = (
        ("Baseline", baseline, _baseline(bench, 512)),
        ("torch, eager", _each_iteration(torch), torch_large),
        ("Streaming 24 bytes a variable", streaming, Measured()),
        ("numba", _each_iteration(_numba(bench, CLASSIC, 256)), _numba(bench, CLASSIC, 512)),
    )
    rows = [
        [name, number(1e3 * t), times(baseline / t), times(streaming / t), number(large["peak_memory_gb"])]
        for name, t, large in entries
    ]
    columns = ["Code", "ms an iteration", "Baseline / this", "Streaming / this", "Peak GB at 512×512"]
    dense = _baseline(bench, 512)
    outcome = f"was not timed ({dense.fault})" if dense.fault else f"takes {number(dense['seconds'])} s"
    notes = [
        BASELINE,
        f"A dense kernel can be no faster than streaming, which reaches {number(speed / 1e9)} GB/s here.",
        f"At 512×512 an iteration of the baseline {outcome}.",
    ]
    caption = (
        f"The back ends on {_name(CLASSIC)} at 256×256: numba over a whole solve, torch over 100 iterations."
    )
    return Table("backends", caption, columns, rows, 1, notes)


def first_run(bench: Bench) -> Table:
    runs = {
        method: bench.measure(f"res=64 task=probe probe=first_run solver={method}")
        for method in ("exact", "hot")
    }
    rows = [[method, run.time(), number(run["cached_seconds"])] for method, run in runs.items()]
    caption = "Seconds for a new process to import hot and solve a 64×64 pair."
    return Table("first_run", caption, ["Method", "First run, compiling", "Later runs"], rows)


def squared_figure(bench: Bench) -> Figure:
    jobs = [
        f"{images(CLASSIC, res)} {curve}"
        for curve, largest in CURVES.values()
        for res in SIZES
        if res <= largest
    ]
    return scaling.time_and_memory(frame_of(filter(None, map(bench.record, jobs))))


def beyond_figure(bench: Bench) -> Figure:
    """The jobs of the experiment `beyond`. Those that a table has measured are not measured again."""
    found = []
    for overrides in experiment_jobs(composed("+experiment=beyond", "preset=cpu")):
        if record := bench.record(" ".join(overrides)):
            found.append(record | {"experiment": "beyond", "study": bench.config(overrides)["study"]})
    return beyond.figure(frame_of(found))


TABLES: dict[str, Callable[[Bench], Table]] = {
    "machine": machine,
    "photographs": photographs,
    **{name: partial(cases.table, name, *part) for name, part in PARTS.items()},
    **{table.__name__: table for table in (first_run, hot, backends, calls.matrices)},
}
# Each figure's file, and how it is drawn.
FIGURES = {
    "beyond": ("beyond.png", beyond_figure),
    "figure": ("benchmark.png", squared_figure),
    "clouds": ("clouds.png", calls.cloud_map),
}


def _name(category: str) -> str:
    return category if dotmark.locate() else f"{dotmark.SHORT_NAMES[category]}-standin"


def _numba(bench: Bench, category: str, res: int, solver: str = "hot") -> Measured:
    return bench.measure(f"{images(category, res)} solver={solver} backend=numba")


def _baseline(bench: Bench, res: int) -> Measured:
    """One iteration. Its arrays are dense, so the images do not matter."""
    return bench.measure(f"res={res} task=probe probe=plain_iteration")


def _baseline_seconds(bench: Bench, category: str, res: int) -> float:
    return float(_baseline(bench, res)["seconds"] * _numba(bench, category, res)["iterations"])


def _each_iteration(solve: Measured) -> float:
    return float(solve["seconds"] / solve["iterations"]) if solve["seconds"] else float("nan")
