"""Solve for real costs in stages of integer precision, and add the arcs that a network turns out to lack.

Rounds are few only while many arcs tie. So reduced costs (slacks) are rounded to a coarse *unit*, which then
shrinks in stages until the flow is optimal for the real costs. On a regular lattice the first unit rounds
nothing.
"""

from __future__ import annotations

import math
import time
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from hot.runtime.arrays import Floats
from hot.runtime.jit import kernel
from hot.runtime.progress import Progress
from hot.solvers.flow.engine.model import CutModel, Model, Pairs, State, flow_cost, integer_slacks, slacks
from hot.solvers.flow.engine.network import (
    LARGEST_COST,
    MOST_EXCESS,
    ArcNetwork,
    Flow,
    new_network,
    read_flow,
    tight_arcs,
    widened,
)
from hot.solvers.flow.engine.phases import Phases
from hot.solvers.flow.engine.rounds import Rounds
from hot.solvers.watchdog import Watchdog, check_rounds

# Missing arcs are first looked for after `FIRST_CHECK` rounds. The wait halves, down to `SOONEST_CHECK`, if
# more than one node lacks arcs per `HARM` nodes with excess. Otherwise it doubles, up to `LATEST_CHECK`.
SOONEST_CHECK, FIRST_CHECK, LATEST_CHECK, HARM = 3, 6, 16, 10
# If more than one node in this many lacks arcs, listing all arcs afresh is cheaper than adding some.
RELIST = 20
# Pairs of (share, factor). The unit shrinks by the first factor that keeps that share of the flow's arcs
# within half a new unit of zero slack.
SHRINKING = ((0.999, 4096), (0.97, 64), (0.0, 8))
# The finest unit, as a share of the largest potential. It is well above a slack's float64 rounding error.
FINEST = 2.0**-47
# On a network with fewer nodes than this, a phase's Python overhead outweighs what phases save.
PHASES_FROM = 2000


class Allowance(NamedTuple):
    """What `rtol` allows.

    Attributes:
        gap: the duality gap allowed, in cost times mass.
        leftover_cost: the estimated cost per unit of mass of finishing a plan by matching its excess in
            order.
        plan: a feasible flow, if one is known.
    """

    gap: float = 0.0
    leftover_cost: float = 1.0
    plan: Flow | None = None


EXACT = Allowance()


class FlowDriver:
    """Solves one model after another, within `max_iter` rounds and phases in all, and keeps their history.

    Once a model has used up its `rounds_before_phases`, the input is `hard`, and later models start in
    phases.
    """

    def __init__(self, max_iter: int | None, progress: Progress, nodes: int) -> None:
        self.rounds, self.history, self.hard = 0, list[dict[str, float]](), False
        self._max_iter, self._progress = max_iter or math.inf, progress
        self._began, self._done, self._nodes = time.perf_counter(), 0, nodes

    @property
    def capped(self) -> bool:
        return self.rounds >= self._max_iter

    def first_unit(self, model: Model) -> float:
        """Return the starting unit. Phases move the potentials a unit at a time, so they take `lattice`."""
        return (
            model.lattice
            if isinstance(model, CutModel) and not self._rounds_before_phases(model)
            else model.unit
        )

    def settled(self, model: Model, start: State) -> State:
        """Return the optimum in the start's unit of cost, which is precise enough for a coarse grid."""
        *_, state = self._stage(model, start, EXACT)
        return state

    def refining(self, model: Model, start: State, allowed: Allowance) -> Iterator[State]:
        """Yield the optimum in ever finer units, and in between any states that may be within the gap."""
        while True:
            for state in self._stage(model, start, allowed):
                yield state
            if state.unit > model.unit and not self.capped:
                start = state._replace(unit=model.unit)
                continue
            finest = FINEST * max(float(np.abs(state.potential).max()), model.rounding)
            if self.capped or state.unit <= 2 * finest:
                return
            retraced = model.feasible(_retraced(model, state))
            yield state._replace(potential=retraced)
            start = _next_stage(model, state, retraced, finest)

    def _rounds_before_phases(self, model: Model) -> float:
        if not isinstance(model, CutModel) or len(model.supply) < PHASES_FROM:
            return math.inf
        return 0 if self.hard else model.rounds_before_phases

    def _stage(self, model: Model, state: State, allowed: Allowance) -> Iterator[State]:
        """Solve in one unit of cost. Yield the unfinished states that `allowed` admits, then the last.

        Units finer than the first never use phases: a few nodes then move far, and only a round moves them
        all at once.
        """
        rounds_before_phases, before = (
            self._rounds_before_phases(model) if state.unit >= model.unit else math.inf,
            self.rounds,
        )
        finished = False
        if rounds_before_phases:
            state, finished = yield from self._in_rounds(
                model, state, allowed.gap / allowed.leftover_cost, rounds_before_phases
            )
        if isinstance(model, CutModel):
            self.hard |= 0 < model.rounds_before_phases <= self.rounds - before
            state = state if finished else (yield from self._in_phases(model, state, allowed))
        self._done += (size := len(model.supply))
        row = {"iteration": self.rounds, "seconds": time.perf_counter() - self._began}
        self.history.append(row | {"nodes": size, "cost_unit": state.unit})
        yield state._replace(potential=state.potential - np.median(state.potential))

    def _in_phases(self, model: CutModel, start: State, allowed: Allowance) -> Generator[State, None, State]:
        """Run phases, yield the states that may be within the allowed gap, and return the last state.

        The lower bound converges long before the flow is feasible, so `allowed.plan` may meet the gap early.
        """
        base, unit, arcs = model.arcs(start.potential, start.unit, only_tight=True)
        phases = Phases(*tight_arcs(arcs, model.supply, start.flow), base, unit, model.crossing)
        del arcs
        gap, early, plan = allowed.gap, allowed.gap / allowed.leftover_cost, allowed.plan
        cost = flow_cost(model, plan) if plan else math.inf
        while True:
            left = phases.excess[phases.excess > 0]
            excess = float(left.sum(dtype=np.float64))
            if self.capped or not excess:
                return State(phases.potential, read_flow(phases.tight), unit, excess)
            if plan and cost + model.supply @ phases.potential < gap:
                yield State(phases.potential, plan, unit)
                plan = None
            if excess < early:
                yield State(phases.potential, read_flow(phases.tight), unit, excess)
                early = excess / 4
            check_rounds(phases.count, len(base))
            phases.step()
            self._report(model, len(left))

    def _in_rounds(
        self, model: Model, start: State, early: float, rounds_before_phases: float
    ) -> Generator[State, None, tuple[State, bool]]:
        """Run rounds, and yield unfinished states once the excess is under `early`.

        Returns (last state, finished). `finished` is False if phases are to take over.
        """
        base, unit, network = _listed(model, start)
        rounds, size = Rounds(network, model.pace), len(model.supply)
        wait, horizon, most_lacking = FIRST_CHECK, model.horizon, size / RELIST
        watchdog = Watchdog(size)
        while True:
            overfull = rounds.excess > MOST_EXCESS
            for _ in range(0 if overfull else wait):
                if self.capped or not rounds.last.with_excess:
                    break
                rounds.step(horizon / unit)
                self._report(model, rounds.last.with_excess)
                horizon = 2 * horizon if rounds.last.stuck else model.horizon
                if rounds.last.stuck:
                    break
            network, excess = rounds.network, rounds.excess
            potential = base + unit * network.potential
            missing = model.violated(potential, unit)
            lacking, drifted = len(np.unique(missing.tails)), overfull or _drifted(network, missing, unit)
            finished = self.capped or not (excess or lacking or drifted)
            if finished or (rounds.count >= rounds_before_phases and unit == start.unit):
                return State(potential, read_flow(network.tight), unit, excess), finished
            watchdog.look(rounds.count, excess)
            if 0 < excess < early:
                yield State(potential, read_flow(network.tight), unit, excess)
                early = excess / 4
            harmful = HARM * lacking > rounds.last.with_excess
            wait = max(wait // 2, SOONEST_CHECK) if harmful else min(2 * wait, LATEST_CHECK)
            if lacking > most_lacking or drifted:
                # Doubling this ensures termination: while arcs are only added, none can be missed twice.
                most_lacking *= 2
                base, unit, network = _listed(model, State(potential, read_flow(network.tight), unit))
                rounds.take_up(network)
                continue
            if rounds.last.stuck:
                bridges = model.bridges(potential, rounds.reached, rounds.mirrored, network.excess)
                missing = Pairs._make(map(np.concatenate, zip(missing, bridges, strict=True)))
            if len(missing.tails):
                rounds.take_up(widened(network, *missing[:2], integer_slacks(missing.slacks, unit)))

    def _report(self, model: Model, with_excess: int) -> None:
        self.rounds += 1
        size = len(model.supply)
        # The unbalanced nodes die out at a roughly steady rate on a log scale.
        share = 1 - math.log(1 + with_excess) / math.log(2 + size)
        self._progress.update((self._done + share * size) / self._nodes, f"{model.name}, round {self.rounds}")


def _listed(model: Model, state: State) -> tuple[Floats, float, ArcNetwork]:
    """Return (base potentials, cost unit, network). The network's integer potentials count from the base."""
    base, unit, arcs = model.arcs(state.potential, state.unit)
    return base, unit, new_network(arcs, model.supply, model.intake, state.flow)


def _drifted(network: ArcNetwork, missing: Pairs, unit: float) -> bool:
    """Whether the integer potentials are too large for 32-bit costs, or will be once `missing` is added."""
    lift = -missing.slacks.min(initial=0) / unit
    return bool(np.abs(network.potential).max() + lift > LARGEST_COST / 4)


def _next_stage(model: Model, state: State, retraced: Floats, finest: float) -> State:
    """Return the next stage's start. It takes the `retraced` potentials unless they add slack to the flow."""
    flow = state.flow
    tried = [(np.abs(slacks(model, potential, flow)), potential) for potential in (retraced, state.potential)]
    errors, potential = min(tried, key=lambda pair: pair[0].sum())
    for share, factor in SHRINKING:
        unit = max(state.unit / factor, finest)
        if np.count_nonzero(errors < unit / 2) >= share * len(errors):
            break
    return State(potential, flow, unit)


def _retraced(model: Model, state: State) -> Floats:
    """Return potentials that make a spanning forest of the flow tight for the real costs.

    Each tree keeps its mean potential.
    """
    flow = state.flow
    return state.potential + _forest_shifts(len(state.potential), flow, slacks(model, state.potential, flow))


@kernel
def _forest_shifts(size: int, flow: Flow, slack: Floats) -> Floats:
    tails, heads, _ = flow
    # Linked lists of each node's arcs. Item 2·k is arc k at its tail, and 2·k + 1 at its head.
    first, following = np.full(size, -1, np.int64), np.empty(2 * len(tails), np.int64)
    for item in range(len(following)):
        node = heads[item >> 1] if item & 1 else tails[item >> 1]
        following[item], first[node] = first[node], item
    shift, seen, queue = np.zeros(size), np.zeros(size, np.bool_), np.empty(size, np.int64)
    for root in range(size):
        if seen[root]:
            continue
        seen[root], queue[0], head, tail, total = True, root, 0, 1, 0.0
        while head < tail:
            node = queue[head]
            head, total, item = head + 1, total + shift[node], first[node]
            while item >= 0:
                other = tails[item >> 1] if item & 1 else heads[item >> 1]
                if not seen[other]:
                    shift[other] = shift[node] + (1 - 2 * (item & 1)) * slack[item >> 1]
                    seen[other], queue[tail] = True, other
                    tail += 1
                item = following[item]
        for k in range(tail):
            shift[queue[k]] -= total / tail
    return shift
