"""Why a matrix with forbidden pairs has no plan: some rows hold more than their columns can take."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hot.errors import RouteFailed
from hot.geometry.geometry import SOURCE, TARGET
from hot.geometry.matrix import Matrix
from hot.geometry.tables import Sparse
from hot.problem import Problem
from hot.runtime.arrays import Integers
from hot.runtime.progress import Progress
from hot.solution.units import Units
from hot.solvers.settings import Settings
from hot.solvers.simplex.driver import SimplexDriver
from hot.solvers.simplex.network import Forest, Side, SiteNetwork

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Where pairs are forbidden, sums of weights that should agree may differ by this share of the total. So up to
# this share of the mass may have no way through, and is left out as rounding.
ROUNDING_SHARE = 1e-13
MOST_NAMED = 8


def explanation(problem: Problem, units: Units) -> str:
    """Return a message that names a minimum cut.

    The cut comes from a maximum flow, found as the optimal plan when only unmatched mass has a cost.
    """
    assert isinstance(problem.geometry.cost, Matrix)
    places = [np.flatnonzero(side) for side in units[:2]]
    held = [side[own] for side, own in zip(units[:2], places, strict=True)]
    allowed = problem.geometry.cost.allowed()[places[SOURCE]][:, places[TARGET]]
    source, target = (Side(np.append(held[k], held[1 - k].sum()), np.ones(len(held[k]))) for k in (0, 1))
    network = SiteNetwork((source, target), Sparse.of(allowed * 0.0), dummies_joined=True, threads=1)
    *_, largest = SimplexDriver(network, Settings(), Progress("", False)).solutions()
    cuts = [(side, *_bottleneck(allowed, largest.forest, side, held[side])) for side in (SOURCE, TARGET)]
    side, stuck, partners = min(cuts, key=lambda cut: len(cut[1]) + len(cut[2]) if len(cut[1]) else np.inf)
    if not len(stuck):
        raise RouteFailed("it has found no plan, and no reason why there is none")
    masses, kinds = (problem.source, problem.target), ("row", "column")
    stuck, partners = places[side][stuck], places[1 - side][partners]
    outlet = f"no allowed pair leads to a {kinds[1 - side]} with mass"
    if len(partners):
        capacity = masses[1 - side][partners].sum()
        outlet = f"the allowed pairs lead only to {_listed(kinds[1 - side], partners)}, with {capacity:.12g}"
    cause = (
        f"{_listed(kinds[side], stuck)} cannot be served: the mass there is {masses[side][stuck].sum():.12g}"
    )
    if problem.mass is None:
        return (
            f"no plan exists, since {cause} of the total, but {outlet}. With mass= or penalty=, some may stay"
        )
    between = (largest.forest.sources < allowed.shape[0]) & (largest.forest.targets < allowed.shape[1])
    most = units.unit * largest.forest.flows[between].sum()
    return (
        f"no plan moves mass={problem.mass:.12g}, since at most {most:.12g} can move; {cause}, but {outlet}"
    )


def _bottleneck(allowed: csr_array, plan: Forest, side: int, held: Integers) -> tuple[Integers, Integers]:
    """Return (the sites of one side from which no more mass can get through, their allowed partners)."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order

    own, other = allowed.shape[side], allowed.shape[1 - side]
    pairs, ends = allowed.tocoo().coords, (plan[side], plan[1 - side])
    # The search starts at the other side's dummy node. It goes forwards along any allowed pair, and backwards
    # along any pair that carries mass.
    used = (ends[0] < own) & ((ends[1] < other) | (plan.flows > ROUNDING_SHARE * held.sum() / (2 * own)))
    tails, heads = np.r_[pairs[side], own + ends[1][used]], np.r_[own + pairs[1 - side], ends[0][used]]
    graph = csr_array((np.ones(len(tails)), (tails, heads)), shape=(own + other + 1,) * 2)
    reached = np.sort(breadth_first_order(graph, own + other, return_predecessors=False))[:-1]
    return reached[reached < own], reached[reached >= own] - own


def _listed(kind: str, places: Integers) -> str:
    more = f" and {len(places) - MOST_NAMED:,} more" if len(places) > MOST_NAMED else ""
    return f"{kind}{'s' * (len(places) > 1)} {', '.join(map(str, places[:MOST_NAMED]))}{more}"
