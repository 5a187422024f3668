"""The benchmark's tables. Building one makes the measurements that it needs."""

from __future__ import annotations

import statistics
from itertools import product

from hot.experiments.benchmark.bench import CLASSIC, MAIN_CLASSES, Bench, Measured
from hot.experiments.datasets import dotmark
from hot.experiments.datasets.optima import ListedPair, listed_optima
from hot.report.cells import NOTHING, grid_name, number
from hot.report.table import Table

# The exact solver must agree with GridOT this closely, or the benchmark fails.
AGREEMENT = 1e-10


class WrongOptimum(RuntimeError):
    """The exact solver's value is not the listed one."""


def times(ratio: float) -> str:
    return NOTHING if number(ratio) == NOTHING else f"{number(ratio)}×"


def exact(bench: Bench) -> Table:
    listed = {(pair.category, pair.res, pair.source, pair.target): pair for pair in _listed(bench)}
    rows = []
    for category, res in product(MAIN_CLASSES, (64, 128, 256, 512, 1024)):
        source, target = dotmark.pairs(category)[0]
        pair = listed.get((category, res, source, target))
        ours = _checked(bench, pair) if pair else bench.solve("exact", category, res)
        gridot = [number(pair.gridot_seconds), times(pair.gridot_seconds / ours["seconds"])] if pair else []
        own = [bench.name(category), grid_name(res), number(ours["seconds"]), number(ours["peak_memory_gb"])]
        rows.append(own + (gridot or [NOTHING] * 2))
    columns = ["Images", "Grid", "Seconds", "Peak GB", "GridOT seconds", "GridOT / exact"]
    return Table("exact", "The exact solver, with its plan.", columns, rows, 2)


def peers(bench: Bench) -> Table:
    rows = []
    for solver, name, sizes in (
        ("pot_emd", "POT emd", (32, 64)),
        ("network_simplex", "LEMON", (32, 64, 128)),
    ):
        for res in sizes:
            theirs, ours = bench.solve(solver, CLASSIC, res), bench.solve("exact", CLASSIC, res)
            numbers = [number(theirs["seconds"]), number(theirs["peak_memory_gb"])]
            rows.append([name, grid_name(res), *numbers, times(theirs["seconds"] / ours["seconds"])])
    columns = ["Peer", "Grid", "Seconds", "Peak GB", "Peer / exact"]
    return Table("peers", f"Exact solvers from PyPI, on {bench.name(CLASSIC)}.", columns, rows, 2)


def classes(bench: Bench) -> Table:
    rows, errors = [], {}
    for pair in _listed(bench):
        if pair.res >= 128 and pair.res <= bench.largest:
            errors[pair] = abs(_checked(bench, pair)["value"] / pair.value - 1)
    pairs = [pair for pair in errors if pair.res == 128]
    seconds = {pair: _checked(bench, pair)["seconds"] for pair in pairs}
    groups = {name: [pair for pair in pairs if pair.category == name] for name in dotmark.CATEGORIES if pairs}
    means = {name: statistics.mean(seconds[pair] for pair in group) for name, group in groups.items()}
    for name, group in groups.items():
        least = min(pair.gridot_seconds / seconds[pair] for pair in group)
        share = means[name] / statistics.median(means.values())
        rows.append([name, number(means[name]), times(share), times(least)])
    columns = ["Class", "Mean seconds", "Over the median class", "GridOT / exact, worse pair"]
    notes = [
        f"On the {len(errors)} listed pairs of 128×128 and more, the value is within"
        f" {max(errors.values(), default=0):.0e} of GridOT's."
    ]
    caption = "The exact solver on DOTmark's classes at 128×128, two pairs each."
    return Table("classes", caption, columns, rows, 1, notes if errors else [])


def small(bench: Bench) -> Table:
    rows = []
    for category, res in product((*MAIN_CLASSES, "digits"), (28, 32)):
        both = bench.beside_emd2(category, res)
        ours, theirs = 1e3 * both["seconds"], 1e3 * both["pot_seconds"]
        name = bench.name(category) if category in MAIN_CLASSES else "Enlarged digits"
        rows.append([name, grid_name(res), number(ours), number(theirs), times(theirs / ours)])
    columns = ["Images", "Grid", "exact, ms", "ot.emd2, ms", "POT / exact"]
    return Table("small", "The value of small images: means over ten pairs.", columns, rows, 2)


def hot(bench: Bench) -> Table:
    rows = []
    for solver, category, res in product(("hot", "hot_multiscale"), MAIN_CLASSES, (256, 512, 1024)):
        if res == 1024 and solver == "hot":
            continue
        ours = bench.solve(solver, category, res)
        baseline = _baseline_seconds(bench, category, res) if res < 1024 else float("nan")
        gap = 100 * (ours["upper_bound"] / ours["lower_bound"] - 1)
        numbers = [number(ours["iterations"], "iterations"), number(ours["seconds"])]
        numbers += [number(ours["peak_memory_gb"]), number(gap), times(baseline / ours["seconds"])]
        rows.append([solver, bench.name(category), grid_name(res), *numbers])
    columns = ["Solver", "Images", "Grid", "Iterations", "Seconds", "Peak GB", "Bounds apart, %"]
    caption = "HOT on the numba back end at tolerance 1e-6, with checks, bounds and plan."
    return Table("hot", caption, [*columns, "Baseline / this"], rows, 3)


def backends(bench: Bench) -> Table:
    iterations, baseline = (
        bench.solve("hot", CLASSIC, 256)["iterations"],
        _baseline_seconds(bench, CLASSIC, 256),
    )
    speed = bench.bandwidth()["bytes_per_second"]
    streaming = 24 * 2 * 256**3 * iterations / speed
    numba, torch = (bench.solve(solver, CLASSIC, 256)["seconds"] for solver in ("hot", "torch"))
    entries = (
        ("Baseline", baseline, bench.plain_iteration(512)),
        ("torch, eager", torch, bench.solve("torch_briefly", CLASSIC, 512)),
        ("Streaming 24 bytes a variable", streaming, Measured()),
        ("numba", numba, bench.solve("hot", CLASSIC, 512)),
    )
    rows = [
        [name, number(1e3 * t / iterations), times(baseline / t), times(streaming / t)]
        + [number(large["peak_memory_gb"])]
        for name, t, large in entries
    ]
    columns = ["Code", "ms an iteration", "Baseline / this", "Streaming / this", "Peak GB at 512×512"]
    notes = [
        f"The machine streams {number(speed / 1e9)} GB/s. At 512×512 an iteration of the baseline takes"
        f" {number(bench.plain_iteration(512)['seconds'])} s."
    ]
    caption = f"The back ends over a whole solve of {bench.name(CLASSIC)} at 256×256."
    return Table("backends", caption, columns, rows, 1, notes)


def first_run(bench: Bench) -> Table:
    runs = {method: bench.first_run(method) for method in ("exact", "hot")}
    rows = [[method, number(run["seconds"]), number(run["cached_seconds"])] for method, run in runs.items()]
    caption = "Seconds for a new process to import hot and solve a 64×64 pair."
    return Table("first_run", caption, ["Method", "First run, compiling", "Later runs"], rows)


TABLES = {table.__name__: table for table in (exact, peers, classes, small, hot, backends, first_run)}


def _baseline_seconds(bench: Bench, category: str, res: int) -> float:
    return float(bench.plain_iteration(res)["seconds"] * bench.solve("hot", category, res)["iterations"])


def _listed(bench: Bench) -> list[ListedPair]:
    return listed_optima() if bench.root else []


def _checked(bench: Bench, pair: ListedPair) -> Measured:
    ours = bench.solve("exact", pair.category, pair.res, (pair.source, pair.target))
    if ours and not abs(ours["value"] - pair.value) <= AGREEMENT * pair.value:
        raise WrongOptimum(f"the exact solver ended with {ours['status']} and {ours['value']!r} on {pair}")
    return ours
