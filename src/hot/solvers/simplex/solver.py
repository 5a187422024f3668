"""The exact optimum of any problem, between the places that hold mass, in memory linear in their number."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hot.errors import InputError, RouteFailed
from hot.geometry.kd_order import kd_order
from hot.geometry.tables import Points, Searched, Table, table_of
from hot.problem import Problem
from hot.runtime.arrays import Floats, Integers
from hot.runtime.memory import require_memory
from hot.runtime.progress import Progress
from hot.solution.answer import Answer, Answers, Entries
from hot.solution.matching import match_in_order
from hot.solution.units import LIGHT, Units, integer_masses
from hot.solvers.settings import Settings
from hot.solvers.simplex.basis import forest_flows
from hot.solvers.simplex.driver import SimplexDriver, Solution, Stranded
from hot.solvers.simplex.infeasible import ROUNDING_SHARE, explanation
from hot.solvers.simplex.network import Forest, Side, SiteNetwork

BYTES_PER_PLACE, BYTES_PER_COORDINATE = 3000, 64
# Mass on forbidden pairs that is only rounding is dropped, and the problem solved again, at most this often.
MOST_TRIMS = 8


def takes(problem: Problem) -> bool:
    return True


@dataclass(frozen=True, eq=False)
class _Members:
    """One side's places with mass, sorted by site: `places[k]` has `units[k]`. `side` holds the sites."""

    places: Integers
    units: Integers
    site_of: Integers
    side: Side

    @classmethod
    def of(cls, places: Integers, units: Integers, prices: Floats, site_of: Integers, dummy: int) -> _Members:
        by_site = np.argsort(site_of, kind="stable")
        places, site_of = places[by_site], site_of[by_site]
        firsts = np.flatnonzero(np.diff(site_of, prepend=-1))
        totals = np.add.reduceat(units[places], firsts)
        side = Side(np.append(totals, dummy) if dummy else totals, prices[places[firsts]])
        return cls(places, np.append(units[places], dummy), site_of, side)


def _network(problem: Problem, units: Units, threads: int | None) -> tuple[SiteNetwork, list[_Members]]:
    """Return (network, each side's members).

    Where a k-d tree is used, places that coincide become one site, and the sites are in k-d order.
    """
    geometry, totals = problem.geometry, [int(side.sum()) for side in units[:2]]
    dummies = totals[::-1] if units.moved is None else [total - units.moved for total in totals[::-1]]
    prices = [side.ravel() for side in problem.prices or map(np.zeros, map(len, units[:2]))]
    places = [np.flatnonzero(side) for side in units[:2]]
    sites = [np.arange(len(side)) for side in places]
    table: Table
    if geometry.is_searched:
        table = table_of(
            geometry.cost, *(space.points_at(own) for space, own in zip(geometry.spaces, places, strict=True))
        )
        assert isinstance(table, Searched)
        points = [table.x, table.y]
        for side in (0, 1):
            distinct, site_of = _distinct(np.column_stack([points[side], prices[side][places[side]]]))
            order = kd_order(distinct := np.ascontiguousarray(distinct[:, :-1]))
            points[side], sites[side] = distinct[order], np.argsort(order)[site_of]
        table = Searched(points[0], points[1], table.formula, ordered=True)
    else:
        table = geometry.table(threads).among(places[0], places[1])
        table = table.stored(threads) if isinstance(table, Points) and table.worth_storing else table
    members = list(map(_Members.of, places, units[:2], prices, sites, dummies))
    forbidden = np.inf
    if not geometry.allows_all_pairs and problem.penalty is None:
        forbidden = 4 * geometry.largest_cost or 1.0
    sides = members[0].side, members[1].side
    return SiteNetwork(
        sides, table, problem.penalty is not None, threads, not geometry.never_negative, forbidden
    ), members


def _distinct(points: Floats) -> tuple[Floats, Integers]:
    """Return (the distinct points, the index of each point among them)."""
    order = np.lexsort(points.T) if len(np.unique(points[:, 0])) < len(points) else None
    if order is None:
        return points, np.arange(len(points))
    fresh = np.append(True, (points[order[1:]] != points[order[:-1]]).any(axis=1))
    return points[order[fresh]], (np.cumsum(fresh) - 1)[np.argsort(order)]


def solve(problem: Problem, settings: Settings) -> Answers:
    count = problem.support
    needed = (BYTES_PER_PLACE + BYTES_PER_COORDINATE * problem.geometry.dimension) * count
    require_memory(needed, f"the network simplex on {count:,} points")
    units, staying = _less_common_mass(problem, _with_every_place(problem, integer_masses(problem)))
    for _ in range(MOST_TRIMS):
        free = problem.one_penalty == 0 and problem.geometry.never_negative
        if not (units.source.any() and units.target.any()) or units.moved == 0 or free:
            yield _unmoved(problem, staying)
            return
        network, members = _network(problem, units, settings.threads)
        try:
            yield from _answers(problem, settings, units, staying, network, members)
            return
        except Stranded as stranded:
            units = _without_rounding(problem, units, members, stranded.forest)
    raise RouteFailed("it keeps finding mass on forbidden pairs")


def _answers(
    problem: Problem,
    settings: Settings,
    units: Units,
    staying: Entries,
    network: SiteNetwork,
    members: list[_Members],
) -> Answers:
    with Progress("exact", settings.progress) as progress:
        driver = SimplexDriver(network, settings, progress)
        for solution in driver.solutions():
            potential, price = _potential(problem, members[0], solution)
            moving = _entries(problem, members, solution.forest, units, exact=not len(staying.masses))
            flow = Entries._make(map(np.concatenate, zip(staying, moving, strict=True)))
            history = driver.history
            yield Answer(
                potential,
                flow,
                len(history),
                history,
                price,
                driver.capped,
                plan_leads=True,
                transformed=True,
            )


def _unmoved(problem: Problem, staying: Entries) -> Answer:
    """The answer when no mass need move. Under a penalty the side with mass to spare pays it all."""
    level, heavier = problem.useful_penalty, problem.source.sum() >= problem.target.sum()
    if problem.mass is not None:
        level, heavier = min(problem.geometry.cost_range[0], 0.0), True
    return Answer(np.full(problem.shape, level if heavier else -level), staying, price=level)


def _without_rounding(problem: Problem, units: Units, members: list[_Members], stranded: Forest) -> Units:
    """Return the units without the `stranded` mass if it is only rounding, or raise since no plan exists."""
    assert units.moved is not None
    lost = int(stranded.flows.sum())
    if lost > ROUNDING_SHARE * units.moved:
        raise InputError(explanation(problem, units))
    sides = [units.source.copy(), units.target.copy()]
    for own, side, sites in zip(sides, members, stranded[:2], strict=True):
        np.subtract.at(own, side.places[sites], stranded.flows)
    return Units(sides[0], sides[1], units.unit, units.moved - lost)


def _with_every_place(problem: Problem, units: Units) -> Units:
    """Flatten the units. If balanced, each place with mass keeps a unit: a tiny mass far out matters."""
    sides = [units.source.ravel(), units.target.ravel()]
    for side, masses in enumerate((problem.source, problem.target) if problem.balanced else ()):
        lost = (sides[side] == 0) & (masses.ravel() > 0)
        sides[side] = sides[side] + lost
        sides[side][sides[side].argmax()] -= lost.sum()
    return units._replace(source=sides[0], target=sides[1])


def _less_common_mass(problem: Problem, units: Units) -> tuple[Units, Entries]:
    """Set aside the mass that need not move. Return (the units left to solve, the plan of that mass)."""
    common = np.zeros(0, np.int64)
    geometry = problem.geometry
    free = geometry.source is geometry.target and geometry.cost.is_dissimilarity
    enough = free and units.moved is not None and np.minimum(*units[:2]).sum() >= units.moved
    if problem.common_mass_stays or enough or (free and np.array_equal(*units[:2])):
        common = np.minimum(units.source, units.target)
        moved = units.moved
        if moved is not None:
            common = np.diff(np.minimum(np.cumsum(common), moved), prepend=0)
            moved -= int(common.sum())
        units = Units(units.source - common, units.target - common, units.unit, moved)
    places = np.flatnonzero(common)
    return units, Entries(places, places, units.masses(common[places]))


def _potential(problem: Problem, source: _Members, solution: Solution) -> tuple[Floats, float]:
    """Return (the potential on the problem's source, the price). Both potentials stay under the price."""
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
    """Return the plan between the problem's places. If `exact`, light masses regain the digits units lose."""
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
