"""The exact optimum by the network simplex on the support, with a certificate of our own."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from hot.geometry.clouds import BLOCK, Indices, cloud_transform, forest_flows, share_out
from hot.geometry.envelopes import c_transform
from hot.problem import GridProblem, PointProblem, Problem
from hot.runtime.arrays import Floats
from hot.runtime.memory import require_memory
from hot.runtime.progress import Progress
from hot.solution.result import Result
from hot.solution.scores import feasibility_error
from hot.solvers.pricing import EPSILON, TARGET_GAP, Basis, Cloud, Pricing
from hot.solvers.settings import Settings

RELATIVE_GAP = 1e-9
# When the inputs nearly coincide, the rounding of their masses alone passes RELATIVE_GAP of the tiny value.
# A gap under this share of the squared spacing of the points is rounding too.
SPACING_GAP = 1e-12
TOTAL_UNITS = 2.0**52
BYTES_PER_POINT = 6000


@dataclass(frozen=True)
class _Sites:
    """The distinct points of one input. Point k of the input sits at site `site_of[k]`."""

    points: Floats
    site_of: Indices
    masses: Floats
    support: Indices

    @classmethod
    def of(cls, points: Floats, masses: Floats) -> _Sites:
        as_complex, site_of = np.unique(points[:, 0] + 1j * points[:, 1], return_inverse=True)
        points = np.stack([as_complex.real, as_complex.imag], axis=1)
        if len(points) > BLOCK:
            order = KDTree(points, leafsize=1).indices
            points, site_of = points[order], np.argsort(order)[site_of]
        totals = _site_totals(site_of, masses)
        return cls(points, site_of, totals, np.flatnonzero(totals))

    def on_support(self, values: Floats) -> Floats:
        """The total of `values`, which has one entry for each point, at each site that has mass."""
        return _site_totals(self.site_of, values)[self.support]


def solve_support(problem: Problem, settings: Settings) -> Result:
    """The optimum between the points or bins that have mass, in memory linear in their number.

    The potentials are feasible on every point, those with no mass too. The status is "optimal" if the bounds
    meet, "max_iter" if the cap on pricing rounds came first, and otherwise "imprecise".
    """
    if isinstance(problem, GridProblem):
        return _solve_bins(problem, settings)
    started = time.perf_counter()
    source = _Sites.of(problem.source_points, problem.source)
    target = _Sites.of(problem.target_points, problem.target)
    size = len(source.support) + len(target.support)
    require_memory(BYTES_PER_POINT * size, f"the network simplex on {size:,} points")

    history: list[dict[str, float]] = []
    with Progress("exact", settings.progress) as progress:

        def report(gap: float) -> bool:
            seconds = time.perf_counter() - started
            history.append({"iteration": len(history) + 1, "seconds": seconds, "relative_gap": gap})
            progress.update(math.log(max(gap, TARGET_GAP)) / math.log(TARGET_GAP), f"gap {gap:.0e}")
            return settings.max_iter is None or len(history) < settings.max_iter

        progress.update(0.0, "coarse problems")
        if _coincide(source, target):
            same = np.arange(len(source.support))
            basis, stopped = Basis(same, same, source.masses[source.support], np.zeros(len(same))), False
        else:
            x, y = source.points[source.support], target.points[target.support]
            units = _whole_units(problem, source, target)
            supply, demand = units or _rounded_units(source, target)
            pricing = Pricing(Cloud(x, supply), Cloud(y, demand), report)
            basis, stopped = pricing.solve(), pricing.stopped
            if units:
                flows = basis.flows / supply.sum()
            else:
                masses = np.concatenate([source.masses[source.support], target.masses[target.support]])
                flows = forest_flows(basis.sources, len(x) + basis.targets, masses)
            basis = Basis(basis.sources, basis.targets, flows, basis.potential)

    result = _certified(problem, source, target, basis)
    result.iterations, result.history = len(history), history
    if stopped and not result.converged:
        result.status = "max_iter"
    return result


def plan_between_points(
    problem: PointProblem,
    source_site: Indices,
    target_site: Indices,
    entries: tuple[Indices, Indices, Floats],
) -> csr_array:
    """The plan between the caller's points, from the entries (source, target, flow) of one between sites."""
    sources, targets, flows = entries
    sources, targets, flows = share_out(sources, targets, flows, source_site, problem.source)
    targets, sources, flows = share_out(targets, sources, flows, target_site, problem.target)
    return csr_array((flows, (sources, targets)), shape=(len(source_site), len(target_site)))


def _solve_bins(problem: GridProblem, settings: Settings) -> Result:
    """Solve between the bins that hold mass, then extend the plan and the potentials to the whole grid."""
    a, b, axes = problem.source_weights, problem.target_weights, (problem.rows, problem.columns)
    sources, targets = np.flatnonzero(a), np.flatnonzero(b)
    x, y = (np.stack([axes[0][i], axes[1][j]], axis=1) for i, j in (a.nonzero(), b.nonzero()))
    result = solve_support(PointProblem(a.ravel()[sources], b.ravel()[targets], x, y), settings)
    g = np.full(problem.shape, -np.inf)
    g.flat[targets] = result.potentials[1]
    f = c_transform(g, *axes)
    entries = result.sparse_plan.tocoo()
    plan = csr_array((entries.data, (sources[entries.row], targets[entries.col])), shape=(a.size, b.size))
    potentials = f, c_transform(f, *axes)
    whole = replace(result, problem=problem, potentials=potentials, make_plan=partial(csr_array, plan))
    # The same entries in the same order cost the same.
    whole.upper_bound = result.upper_bound
    return whole


def _certified(problem: PointProblem, source: _Sites, target: _Sites, basis: Basis) -> Result:
    entries = source.support[basis.sources], target.support[basis.targets], basis.flows
    plan = plan_between_points(problem, source.site_of, target.site_of, entries)
    f = cloud_transform(source.points, target.points[target.support], basis.potential)
    g = cloud_transform(target.points, source.points, f)
    terms = np.concatenate([source.masses * f, target.masses * g])
    dual, rounding = math.fsum(terms), 4 * EPSILON * float(np.abs(terms).sum())
    if dual <= rounding:
        f, g, dual, rounding = np.zeros_like(f), np.zeros_like(g), 0.0, 0.0

    masses = np.concatenate([problem.source, problem.target])
    violation = np.concatenate([plan.sum(axis=1), plan.sum(axis=0)]) - masses
    norms = (float(np.linalg.norm(values)) for values in (plan.data, violation, masses))
    result = Result(
        problem=problem,
        method="exact",
        status="optimal",
        value=0.0,
        lower_bound=0.0,
        primal_objective=0.0,
        feaserr=feasibility_error(0.0, *norms),
        potentials=(f[source.site_of], g[target.site_of]),
        iterations=0,
        make_plan=partial(csr_array, plan),
    )
    cost = result.value = result.primal_objective = result.upper_bound
    result.lower_bound = min(dual - rounding, cost)
    gap = abs(cost - dual) + rounding
    if gap > RELATIVE_GAP * cost and gap > SPACING_GAP * _squared_spacing(source, target):
        result.status = "imprecise"
    return result


def _squared_spacing(source: _Sites, target: _Sites) -> float:
    """The harmonic mean of the squared distance to the nearest other site, which outliers do not raise."""
    points = np.unique(np.concatenate([source.points[source.support], target.points[target.support]]), axis=0)
    squares = KDTree(points).query(points, k=2)[0][:, 1] ** 2
    least = float(squares.min())
    return least / float(np.mean(least / squares)) if 0 < least < math.inf else 0.0


def _coincide(source: _Sites, target: _Sites) -> bool:
    """Whether the inputs are one distribution, up to the rounding of dividing each by its total."""
    if not np.array_equal(source.points[source.support], target.points[target.support]):
        return False
    return np.allclose(source.masses[source.support], target.masses[target.support], rtol=8 * EPSILON, atol=0)


def _whole_units(problem: PointProblem, source: _Sites, target: _Sites) -> tuple[Floats, Floats] | None:
    """The masses as whole numbers with one total and no rounding, as counts and equal weights can be."""
    counts = []
    for sites, weights in ((source, problem.source_weights), (target, problem.target_weights)):
        if ((weights == 0) | (weights == weights.max())).all():
            weights = np.sign(weights)
        if weights.max() > TOTAL_UNITS or (weights != np.rint(weights)).any():
            return None
        counts.append(sites.on_support(weights))
    totals = [int(count.sum()) for count in counts]
    total = math.lcm(*totals)
    if total > TOTAL_UNITS:
        return None
    return counts[0] * (total // totals[0]), counts[1] * (total // totals[1])


def _rounded_units(source: _Sites, target: _Sites) -> tuple[Floats, Floats]:
    """The masses rounded to whole numbers with one total. Every site keeps at least one unit."""
    masses = np.concatenate([source.masses[source.support], target.masses[target.support]])
    # Masses that differ only by the rounding of their totals get the same number. A stray unit would have to
    # cross the cloud, and the potentials would grow to match.
    values, index = np.unique(masses, return_inverse=True)
    distinct = np.diff(values, prepend=0) > 8 * EPSILON * values
    masses = np.maximum.accumulate(values * distinct)[index]
    a, b = np.split(np.maximum(np.rint(masses * TOTAL_UNITS), 1), [len(source.support)])
    total = max(a.sum(), b.sum())
    for units in (a, b):
        units[units.argmax()] += total - units.sum()
    return a, b


def _site_totals(site_of: Indices, values: Floats) -> Floats:
    # Unlike bincount, reduceat sums pairwise, so a site with many points keeps its last digits.
    order = np.argsort(site_of, kind="stable")
    return np.add.reduceat(values[order], np.flatnonzero(np.diff(site_of[order], prepend=-1)))
