"""The exact optimum of any problem, between the places that hold mass, in memory linear in their number."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hot.geometry.spaces import Space
from hot.geometry.tree import kd_order
from hot.problem import Problem
from hot.runtime.arrays import Floats, Integers
from hot.runtime.memory import require_memory
from hot.runtime.progress import Progress
from hot.solution.answer import Answer, Answers, Entries
from hot.solution.matching import match_in_order
from hot.solution.units import Units, whole_masses
from hot.solvers.settings import Settings
from hot.solvers.simplex.course import Course, Solution
from hot.solvers.simplex.network import Forest, Network, Side
from hot.solvers.simplex.pivots import forest_flows

BYTES_PER_PLACE, BYTES_PER_COORDINATE = 3000, 64
# A mass of fewer units than this has lost digits.
LIGHT = 2**32


def takes(problem: Problem) -> bool:
    return True


@dataclass(frozen=True, eq=False)
class _Members:
    """One side's places with units, site by site: `places[k]` has `units[k]`. `side` holds the sites."""

    places: Integers
    units: Integers
    site_of: Integers
    side: Side

    @classmethod
    def of(cls, space: Space, units: Integers, spare: int) -> _Members:
        places = np.flatnonzero(units)
        points, site_of = _distinct(space.points_at(places))
        order = kd_order(points)
        site_of = np.argsort(order)[site_of]
        by_site = np.argsort(site_of, kind="stable")
        places, site_of = places[by_site], site_of[by_site]
        totals = np.add.reduceat(units[places], np.flatnonzero(np.diff(site_of, prepend=-1)))
        side = Side(points[order], np.append(totals, spare) if spare else totals)
        return cls(places, np.append(units[places], spare), site_of, side)


def _distinct(points: Floats) -> tuple[Floats, Integers]:
    """The distinct points, and which of them each point is."""
    order = np.lexsort(points.T) if len(np.unique(points[:, 0])) < len(points) else None
    if order is None:
        return points, np.arange(len(points))
    fresh = np.append(True, (points[order[1:]] != points[order[:-1]]).any(axis=1))
    return points[order[fresh]], (np.cumsum(fresh) - 1)[np.argsort(order)]


def solve(problem: Problem, settings: Settings) -> Answers:
    count = problem.support
    needed = (BYTES_PER_PLACE + BYTES_PER_COORDINATE * problem.geometry.dimension) * count
    require_memory(needed, f"the network simplex on {count:,} points")
    units, staying = _less_common_mass(problem, _with_every_place(problem, whole_masses(problem)))
    totals = int(units.source.sum()), int(units.target.sum())
    if min(totals) == 0 or units.moved == 0 or problem.penalty == 0:
        # Under a penalty the side with mass to spare pays it all.
        level, heavier = problem.useful_penalty, problem.source.sum() >= problem.target.sum()
        yield Answer(np.full(problem.shape, level if heavier else -level), staying, price=level)
        return
    spares = totals[::-1] if units.moved is None else [total - units.moved for total in totals[::-1]]
    members = list(map(_Members.of, problem.geometry.spaces, units[:2], spares))
    penalty = None if problem.penalty is None else problem.useful_penalty
    network = Network((members[0].side, members[1].side), problem.geometry.metric, penalty, settings.threads)
    with Progress("exact", settings.progress) as progress:
        course = Course(network, settings, progress)
        for solution in course.solutions():
            potential, price = _potential(problem, members[0], solution)
            moving = _entries(problem, members, solution.forest, units, exact=not len(staying.masses))
            flow = Entries._make(map(np.concatenate, zip(staying, moving, strict=True)))
            history = course.history
            yield Answer(potential, flow, len(history), history, price, course.capped, plan_leads=True)


def _with_every_place(problem: Problem, units: Units) -> Units:
    """Flat units. In a balanced problem no mass is rounded away: far enough out, the least one counts."""
    sides = [units.source.ravel(), units.target.ravel()]
    for side, masses in enumerate((problem.source, problem.target) if problem.balanced else ()):
        lost = (sides[side] == 0) & (masses.ravel() > 0)
        sides[side] = sides[side] + lost
        sides[side][sides[side].argmax()] -= lost.sum()
    return units._replace(source=sides[0], target=sides[1])


def _less_common_mass(problem: Problem, units: Units) -> tuple[Units, Entries]:
    """What is left to solve once the mass that need not move is set aside, and the plan of that mass."""
    common = np.zeros(0, np.int64)
    geometry = problem.geometry
    if geometry.common_mass_stays or (geometry.source is geometry.target and np.array_equal(*units[:2])):
        common = np.minimum(units.source, units.target)
        moved = units.moved
        if moved is not None:
            common = np.diff(np.minimum(np.cumsum(common), moved), prepend=0)
            moved -= int(common.sum())
        units = Units(units.source - common, units.target - common, units.unit, moved)
    places = np.flatnonzero(common)
    return units, Entries(places, places, units.masses(common[places]))


def _potential(problem: Problem, source: _Members, solution: Solution) -> tuple[Floats, float]:
    """The potential on the problem's source, and the price: the level that both potentials stay under."""
    f, g = solution.f[: source.side.sites], solution.g[: solution.level.sides[1].sites]
    price = problem.useful_penalty
    if problem.penalty is not None:
        f = f + solution.g[-1]
    elif problem.mass is not None:
        price = float(f.max() + g.max()) / 2
        f = f + (price - f.max())
    potential = np.full(problem.shape, -np.inf)
    potential.flat[source.places] = f[source.site_of]
    return potential, price


def _entries(problem: Problem, members: list[_Members], forest: Forest, units: Units, exact: bool) -> Entries:
    """The plan between the problem's places. If `exact`, light masses get back the digits that units lack."""
    owners, partners, flows = forest
    for side in members:
        order = np.argsort(owners, kind="stable")
        taken, entries, flows = match_in_order(side.units, flows[order])
        owners, partners = partners[order[entries]], taken
    sources, targets = (side.places for side in members)
    matched = (owners < len(sources)) & (partners < len(targets))
    owners, partners, masses = owners[matched], partners[matched], units.masses(flows[matched])
    if exact and problem.balanced and min(side.units[:-1].min() for side in members) < LIGHT:
        shares = np.concatenate([problem.source.ravel()[sources], problem.target.ravel()[targets]])
        masses = forest_flows(owners, len(sources) + partners, shares, np.argsort(shares, kind="stable"))
    return Entries(sources[owners], targets[partners], masses)
