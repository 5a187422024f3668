"""Limits that stop an exact solver's loop if it fails to finish. No known input reaches them."""

from __future__ import annotations

import math

from hot.errors import RouteFailed

# A network may take LEAST_ROUNDS rounds, plus ROUNDS_PER_NODE per node. The hardest inputs take far fewer.
LEAST_ROUNDS, ROUNDS_PER_NODE = 20_000, 20
# The most calls of `Watchdog.look` in a row that may report no less remaining work than the call before.
IDLE_LOOKS = 300


def round_limit(nodes: int) -> int:
    return LEAST_ROUNDS + ROUNDS_PER_NODE * nodes


def check_rounds(rounds: int, nodes: int) -> None:
    if rounds > round_limit(nodes):
        raise RouteFailed(f"it has not finished in {round_limit(nodes):,} rounds")


class Watchdog:
    """Ends the rounds of one network if they make no progress, or too little to finish."""

    def __init__(self, nodes: int) -> None:
        self._nodes, self._left, self._idle = nodes, math.inf, 0

    def look(self, rounds: int, left: float) -> None:
        """Raise if the solve is stuck. `rounds` is the total so far, and `left` measures remaining work."""
        self._idle, self._left = 0 if left < self._left else self._idle + 1, left
        if self._idle > IDLE_LOOKS:
            raise RouteFailed("its rounds have stopped making progress")
        check_rounds(rounds, self._nodes)
