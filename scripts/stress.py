"""Solve many random problems, and check each plan and potential against a dense cost matrix.

    python scripts/stress.py --cases 100000        # seeds 0 to 99,999, on every core
    python scripts/stress.py --first 4711 --cases 1

A seed fixes a case. Each worker is a process, so a solve that hangs is killed and reported with its seed. The
exit status is 1 after a hang, a crash, a wrong answer, or a route that gave way to the next. Refusals, which
are errors that name their cause, are counted by kind.
"""

from __future__ import annotations

import argparse
import math
import multiprocessing
import os
import re
import sys
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from multiprocessing.connection import Connection, wait
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.sparse import coo_array
from scipy.spatial.distance import cdist

import hot

METRICS = ("sqeuclidean", "sqeuclidean", "cityblock", "cityblock", "euclidean")
# The shares of the cases that have a cost beyond those, and a matrix.
OTHER_COSTS, MATRICES = 0.3, 0.15
# Places on a side, and the share of the cases that have about so many. The largest reach the plane's tiles.
SIZES = {6: 0.1, 60: 0.1, 300: 0.36, 700: 0.36, 1600: 0.076, 8000: 0.004}
FAULTS = ("hang", "crash", "wrong", "fallback")
ROWS_PER_BLOCK = 256


class Case(NamedTuple):
    """`call(**arguments)` solves it. `costs(rows)` gives those rows of its cost matrix.

    `step` is the cost of the shortest step on its grids, if it has any. A cost may be off by `slack`.
    """

    call: Callable[..., hot.Result]
    arguments: dict[str, Any]
    costs: Callable[[slice], np.ndarray]
    step: float = 0.0
    slack: float = 0.0


class Outcome(NamedTuple):
    """`kind` is "solved", "refused" or one of `FAULTS`. `detail` is the route, or the cause."""

    seed: int
    kind: str
    detail: str
    seconds: float


def pick(rng: np.random.Generator, *choices: Any) -> Any:
    return choices[rng.integers(len(choices))]


def random_masses(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    noise, spread = rng.normal(size=shape), pick(rng, 0.3, 1, 2, 3, 4, 6, 8)
    kind = pick(rng, "flat", "counts", "uniform", "noise", "noise", "noise", "smooth", "bump")
    if kind == "smooth":
        noise = gaussian_filter(noise, pick(rng, 1, 3))
        noise /= np.abs(noise).max() / 3
    elif kind == "bump":
        places = np.meshgrid(*(np.linspace(0, 1, side) - rng.random() for side in shape), indexing="ij")
        noise = -12 * np.square(places).sum(axis=0)
    others = {"flat": np.ones(shape), "counts": rng.integers(0, 5, shape) * 1.0, "uniform": rng.random(shape)}
    masses = others.get(kind, np.exp(spread * noise)) * (rng.random(shape) < pick(rng, 1, 1, 1, 0.8, 0.2))
    masses.flat[rng.integers(masses.size)] += masses.mean() or 1
    return masses


def random_axes(rng: np.random.Generator, shape: tuple[int, ...]) -> list[np.ndarray]:
    plain = rng.random() < 0.4

    def axis(size: int) -> np.ndarray:
        steps = pick(
            rng,
            np.ones(size),
            np.ones(size),
            np.full(size, pick(rng, 0.3, 0.5, 2, 30, rng.uniform(0.2, 3))),
            rng.uniform(0.2, 2, size),
            np.geomspace(1, pick(rng, 5, 50, 1000), size) / pick(rng, 1, 10),
            rng.lognormal(0, 2, size),
        )
        return pick(rng, 1, 1, -1) * np.cumsum(steps) + pick(rng, 0, 0, 0.3, -7, 1000)

    return [np.arange(size, dtype=float) if plain else axis(size) for size in shape]


def random_shape(rng: np.random.Generator, places: float, dimension: int) -> tuple[int, ...]:
    return tuple(max(round(places**share), 1) for share in rng.dirichlet(np.full(dimension, 12.0)))


def random_cloud(rng: np.random.Generator, size: int, dimension: int, kind: str) -> np.ndarray:
    if kind == "lattice":
        return rng.integers(0, math.ceil(size ** (1 / dimension)), (size, dimension)) * 0.5
    points = pick(rng, rng.normal, rng.uniform)(size=(size, dimension))
    if kind == "clusters":
        points += pick(rng, 10, 1000) * rng.normal(size=(3, dimension))[rng.integers(3, size=size)]
    return points + 1e4 * (kind == "offset")


def bin_points(axes: list[np.ndarray]) -> np.ndarray:
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def uphill(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return cdist(x, y, "cityblock") + 3 * np.sin(y[:, 0] - 2 * x[:, :1])


def random_cost(rng: np.random.Generator, dimension: int, extent: float) -> dict[str, Any]:
    if rng.random() > OTHER_COSTS:
        return {"metric": pick(rng, *METRICS)}
    period = [pick(rng, None, extent + 1, extent * rng.uniform(0.3, 2)) for _ in range(dimension)]
    power, norm = pick(rng, 0.5, 1, 1.5, 2, 3), pick(rng, "euclidean", "cityblock", "chebyshev")
    return pick(
        rng,
        *[{"metric": pick(rng, *METRICS), "period": period}] * 3,
        {"metric": norm, "power": power, "period": pick(rng, None, None, period)},
        {"metric": "great_circle", "power": pick(rng, 1, 2)} if dimension == 2 else {"metric": norm},
        {"metric": pick(rng, "cosine", uphill)},
    )


def cost_matrix(
    x: np.ndarray, y: np.ndarray, metric: Any, power: float = 1, period: Any = None
) -> np.ndarray:
    if metric == "great_circle":
        x, y = (
            np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
            for lat, lon in (np.radians(points % 360).T for points in (x, y))
        )
        return (2 * 6371.0088 * np.arctan2(cdist(x, y), cdist(x, -y))) ** power
    if metric == "cosine":
        return (
            cdist(*(points / np.linalg.norm(points, axis=1)[:, None] for points in (x, y)), "sqeuclidean") / 2
        )
    if period is None:
        return metric(x, y) if callable(metric) else cdist(x, y, metric) ** power
    steps = np.abs(x[:, None] - y) % (lengths := np.array([length or np.inf for length in period]))
    steps = np.minimum(steps, lengths - steps).reshape(-1, len(period))
    return cdist(steps, 0 * steps[:1], metric).reshape(len(x), len(y)) ** power


def draw_places(rng: np.random.Generator, places: int) -> Case:
    on_grids = rng.random() < 0.75
    if on_grids:
        dimension = pick(rng, 1, 2, 2, 2, 2, 3, 3)
        sides = [random_axes(rng, random_shape(rng, places, dimension)) for _ in range(pick(rng, 1, 1, 1, 2))]
    else:
        dimension, kind = pick(rng, 1, 2, 2, 3, 8, 40), pick(rng, "plain", "lattice", "clusters", "offset")
        sizes = [max(round(min(places, 1600) * pick(rng, 1, 1, rng.random())), 1) for _ in range(2)]
        sides = [
            list(random_cloud(rng, size, dimension, kind).T) for size in sizes[: pick(rng, 1, 2, 2, 2, 2)]
        ]
    cost = random_cost(rng, dimension, np.ptp(sides[0][-1]) or 1.0)
    cost = cost if places < 2000 or cost["metric"] != uphill else {"metric": "chebyshev"}
    reach = max(np.abs(axis).max() for side in sides for axis in side)
    for side in sides:
        if cost["metric"] == "great_circle":
            side[0] = side[0] * (89.9 / max(reach, 89.9))
        elif cost["metric"] == "cosine":
            side[0] = side[0] + 0.123
    x, y = (bin_points(side) if on_grids else np.column_stack(side) for side in (sides[0], sides[-1]))
    shapes = [tuple(map(len, side[: dimension if on_grids else 1])) for side in (sides[0], sides[-1])]
    arguments = {"a": random_masses(rng, shapes[0]), "b": random_masses(rng, shapes[1])} | cost
    power = cost.get("power", 2 if cost["metric"] == "sqeuclidean" else 1)
    # A point is rounded when it is put on a sphere or taken round a period.
    wrapped = (reach + 1) ** max(power, 1) * dimension if cost.get("period") else 0.0
    slack = 1e-14 * {"great_circle": 2e4**power, "cosine": 1}.get(cost["metric"], wrapped)
    case = Case(hot.solve_points, arguments | {"x": x, "y": y}, lambda rows: cost_matrix(x[rows], y, **cost))
    if on_grids:
        arguments |= {"ndim": dimension} | dict(zip(("axes", "target_axes"), sides, strict=False))
        step = min(
            (np.abs(np.diff(axis)).min() for side in sides for axis in side if len(axis) > 1), default=0
        )
        case = Case(hot.solve_grid, arguments, case.costs, step**power)
    return case._replace(slack=slack ** min(power, 1))


def draw_matrix(rng: np.random.Generator, places: int) -> Case:
    """A plan exists, since the masses are the sums of one."""
    n, m = (max(round(min(places, 1600) * pick(rng, 1, 1, 1, rng.random())), 1) for _ in range(2))
    noise, rank_one = rng.normal(size=(n, m)), np.outer(rng.random(n), rng.normal(size=m))
    costs = pick(rng, noise, np.abs(noise), noise.round(), np.exp(4 * noise), 1e6 + noise, rank_one)
    costs = costs * pick(rng, 1, 1, 1e-30, 1e30)
    a, b = (random_masses(rng, (size,)) if rng.random() < 0.7 else np.ones(size) for size in (n, m))
    if (share := pick(rng, 1, 1, 0.5, 0.05, 3 / m)) < 1:
        allowed, longer = rng.random((n, m)) < share, np.arange(max(n, m))
        allowed[longer % n, longer % m] = True
        plan = np.eye(n) if n == m and rng.random() < 0.5 else allowed * random_masses(rng, (n, m))
        plan[0, 0] += 1
        costs, a, b = np.where(allowed, costs, np.inf), plan.sum(axis=1), plan.sum(axis=0)
    stored = np.nonzero(costs < np.inf)
    given = coo_array((costs[stored], stored), shape=(n, m)) if share < 1 and rng.random() < 0.5 else costs
    return Case(hot.solve_matrix, {"cost": given, "a": a, "b": b}, lambda rows: costs[rows].copy())


def draw(seed: int) -> Case:
    rng = np.random.default_rng(seed)
    places = rng.choice(list(SIZES), p=list(SIZES.values()))
    case = (draw_matrix if rng.random() < MATRICES else draw_places)(rng, places)
    arguments = case.arguments
    a, b = arguments["a"], arguments["b"]
    rule = pick(rng, "balanced", "balanced", "mass", "penalty")
    if rule != "balanced":
        b *= pick(rng, 1, a.sum() / b.sum(), a.sum() / b.sum(), 1e7)
    if rule == "mass":
        arguments["mass"] = min(a.sum(), b.sum()) * pick(rng, 1, 0.99, 0.9, 0.5, rng.random(), 1e-3)
    elif rule == "penalty":
        sample = case.costs(slice(None, None, 1 + a.size // 20))
        arguments["penalty"] = level = np.abs(sample[sample < np.inf]).mean() * pick(
            rng, 1e-3, 0.03, 0.3, rng.random(), 30
        )
        if rng.random() < 0.25:
            arguments["penalty"] = tuple(level * rng.lognormal(size=side.shape) for side in (a, b))
    arguments |= pick(rng, *[{}] * 8, {"rtol": 1e-2}, {"rtol": 1e-4})
    return case


def fault(case: Case, result: hot.Result) -> str | None:
    """What is wrong, if anything. A feasible plan and feasible potentials of one value prove the optimum."""
    a, b, mass, penalty, rtol = map(case.arguments.get, ("a", "b", "mass", "penalty", "rtol"))
    balanced = mass is None and penalty is None
    a, b = (side.ravel() / (side.sum() if balanced else 1) for side in (a, b))
    plan, (f, g) = result.sparse_plan, (potential.ravel() for potential in result.potentials)
    prices = [
        np.ravel(side) for side in (penalty if isinstance(penalty, tuple) else [result.price or 0.0] * 2)
    ]
    price = max(np.abs(side).max() for side in prices)
    cost = size = overshoot = largest = 0.0
    for start in range(0, len(a), ROWS_PER_BLOCK):
        rows = slice(start, start + ROWS_PER_BLOCK)
        costs, entries = case.costs(rows), plan[rows].tocoo()
        cost += entries.data @ costs[entries.coords]
        size += entries.data @ np.abs(costs[entries.coords])
        largest = max(largest, np.abs(costs[costs < np.inf]).max(initial=0))
        costs -= g
        overshoot = max(overshoot, (f[rows] - costs.min(axis=1)).max())
    rests = [side - plan.sum(axis=axis) for side, axis in ((a, 1), (b, 0))]
    moved, lighter, scale = plan.sum(), min(a.sum(), b.sum()), max(np.abs(f).max(), np.abs(g).max(), price)
    shift = 0.0 if mass is None else result.price
    terms = np.concatenate([a * (f - shift), b * (g - shift), [2 * shift * (mass or 0.0)]])
    paid = 0.0 if penalty is None else sum(math.fsum(p * rest) for p, rest in zip(prices, rests, strict=True))
    cost, size = cost + paid, size + paid
    bound, rounding = math.fsum(terms), 1e-13 * (np.abs(terms).sum() + scale * (mass or lighter))
    rounding += case.slack * moved
    # What the status "optimal" allows for inputs that nearly coincide.
    lost = moved * min(1e-9 * case.step, 1e-14 * largest)
    checks = {
        "the plan has a negative entry": plan.data.min(initial=0) >= 0,
        "the plan takes more than there is": min(rest.min() for rest in rests) >= -1e-12 * lighter,
        "the plan moves the wrong mass": penalty is not None or math.isclose(moved, mass or 1, rel_tol=1e-12),
        "the potentials pass a cost": np.isfinite(scale)
        and overshoot <= 1e-14 * max(scale, largest) + case.slack,
        "the potentials pass the price": balanced
        or max((f - prices[0]).max(), (g - prices[1]).max()) <= 1e-15 * price,
        "the price is not the penalty": isinstance(penalty, tuple) or penalty in (None, price),
        "the upper bound is not the plan's": abs(result.upper_bound - cost) <= 1e-12 * size + rounding,
        "the lower bound is not the potentials'": abs(result.lower_bound - bound) <= rounding,
        "the bounds are apart": cost - bound + overshoot * moved
        <= max((rtol or 1e-9) * size, lost) + rounding,
        "the value is outside the bounds": result.lower_bound <= result.value <= result.upper_bound,
    }
    return next((cause for cause, holds in checks.items() if not holds), None)


def run(seed: int) -> Outcome:
    case, began = draw(seed), time.perf_counter()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            warnings.simplefilter("ignore", hot.InputWarning)
            result = case.call(**case.arguments, threads=1 + seed % 2, progress=False)
        seconds, cause = time.perf_counter() - began, fault(case, result)
        return Outcome(seed, "wrong" if cause else "solved", cause or result.ran_on["route"], seconds)
    except hot.NotConverged as error:
        kind, detail = "refused", error.result.status
    except hot.InputError as error:
        kind, detail = "refused", re.sub(r"\d[\d.,e+-]*", "…", str(error))
    except Exception as error:
        kind, detail = "fallback" if "takes over" in str(error) else "crash", repr(error)
    return Outcome(seed, kind, detail, time.perf_counter() - began)


def serve(line: Connection, work: Callable[[int], Outcome]) -> None:
    while True:
        line.send(tuple(work(line.recv())))


def supervised(
    seeds: Iterable[int], workers: int, timeout: float, work: Callable[[int], Outcome] = run
) -> Iterator[Outcome]:
    """Each seed's outcome, in the order in which they end. A worker that hangs or dies is replaced."""
    context, waiting = multiprocessing.get_context("spawn"), iter(seeds)
    busy: dict[Any, tuple[Any, int, float]] = {}

    def hand_out(line: Any = None, process: Any = None) -> None:
        if (seed := next(waiting, None)) is None:
            if process is not None:
                process.kill()
            return
        if process is None:
            line, far_end = context.Pipe()
            process = context.Process(target=serve, args=(far_end, work), daemon=True)
            process.start()
            far_end.close()
        line.send(seed)
        busy[line] = process, seed, time.monotonic()

    try:
        for _ in range(workers):
            hand_out()
        while busy:
            ready = wait(list(busy), timeout=1)
            for line, (process, seed, since) in list(busy.items()):
                seconds = time.monotonic() - since
                if line not in ready and seconds < timeout:
                    continue
                del busy[line]
                try:
                    outcome = (
                        Outcome(*line.recv()) if line in ready else Outcome(seed, "hang", "killed", seconds)
                    )
                except (EOFError, OSError):
                    process.join()
                    outcome = Outcome(seed, "crash", f"exit status {process.exitcode}", seconds)
                if outcome.kind == "hang" or not process.is_alive():
                    process.kill()
                    line = process = None
                hand_out(line, process)
                yield outcome
    finally:
        for process, *_ in busy.values():
            process.kill()


def main(argv: list[str]) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cases", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--timeout", type=float, default=300, help="seconds for one case, compiling included")
    arguments = parser.parse_args(argv)
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    seeds, groups = range(arguments.first, arguments.first + arguments.cases), defaultdict(list)
    for outcome in supervised(seeds, arguments.workers, arguments.timeout):
        groups[outcome.kind, outcome.detail].append(outcome)
        if outcome.kind != "solved":
            print(f"seed {outcome.seed}: {outcome.kind}: {outcome.detail}", flush=True)
    for (kind, detail), outcomes in sorted(groups.items()):
        slowest = max(outcomes, key=lambda outcome: outcome.seconds)
        pace = f"the slowest, seed {slowest.seed}, took {slowest.seconds:.1f} s"
        print(f"{len(outcomes):>7,} {kind}: {detail}; {pace}")
    return int(any(kind in FAULTS for kind, _ in groups))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
