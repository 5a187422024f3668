"""The low-rank half of a step. It is linear except for x̃, which enters through one solve on its sums.

The kernels see arrays as [sheet, i, j, k]: a sheet for each layer of each input, on a grid padded in front to
three axes. An array that is constant along an axis has length 1 there.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hot.runtime.arrays import Floats
from hot.runtime.jit import unsigned, vector_kernel
from hot.runtime.lanes import aligned
from hot.runtime.threads import Team
from hot.solvers.splitting.model.normal_equations import NormalEquations
from hot.solvers.splitting.model.reduced import ReducedModel
from hot.solvers.splitting.state import Weights

# With fewer nodes than this, a pass ends before a second thread would have woken.
THREADED_NODES = 150_000


class Potentials:
    """Holds Y = σȳ and P = 2Y − v, both [input, layer, *grid]. The low-rank part of t is (α − 2σ)c + AᵀP.

    Attributes:
        flow_sums: the `ReducedModel.sums` of x̃, which the sweep of the windows fills before each `step`.
    """

    def __init__(self, model: ReducedModel, team: Team) -> None:
        self.equations, self._team, nodes = NormalEquations.of(model.scaled), team, model.nodes
        self._now, self._anchor, self.flow_sums = memory = aligned(3, 2, *nodes)
        self.y, self.p = self._now
        self.flow_sums[:] = model.sums()
        sheets, (depth, height, width), padding = (
            math.prod(nodes[:2]),
            (1, 1, *model.shape)[-3:],
            5 - len(nodes),
        )
        self._sheets = _Sheets(*memory.reshape(6, sheets, depth, height, width))
        # A padding axis has no term. On a 2D grid its sums would fill whole sheets, so they share one row.
        shapes = (1, 1 if padding else height, width), (depth, 1, width), (depth, height, 1)
        along_i, along_j, along_k = self._terms = [np.zeros((sheets, *shape)) for shape in shapes]
        self._solve = _Solve(
            np.tile(self.equations.inverse_diagonal.ravel(), nodes[0]), along_i, along_j, along_k
        )
        self._axis_terms = [
            term.reshape(*nodes[:2], *term.shape[1 + padding :]) for term in self._terms[padding:]
        ]

    def solved(self, sums: Floats) -> Floats:
        """Return (AAᵀ)⁻¹(Ax − b), given the `ReducedModel.sums` of x."""
        return self.equations.solve(self.equations.imbalance(sums))

    def anchor(self, y: Floats, v: Floats) -> None:
        self.y[:], self.p[:] = y, 2 * y - v
        self._anchor[:] = self._now

    def step(self, weights: Weights) -> None:
        sheets, solve, numbers = (
            self._sheets,
            self._solve,
            (weights.anchor, weights.iterate, weights.reflection),
        )
        self.equations.share_target(self.flow_sums)
        self._share(lambda first, last: _sum_imbalance(sheets, solve, first, last), len(sheets.y))
        for term, correction in zip(
            self._axis_terms, self.equations.corrections(self._axis_terms), strict=True
        ):
            term[:] = correction
        for term in self._terms[: -len(self._axis_terms)]:
            term.fill(0.0)
        self._share(lambda first, last: _advance(sheets, solve, numbers, first, last), solve.along_k.size)

    def _share(self, work: Callable[[int, int], None], count: int) -> None:
        members = min(self._team.size, count) if self.y.size >= THREADED_NODES else 1
        runs = list(itertools.pairwise(count * member // members for member in range(members + 1)))
        self._team.run(lambda member: work(*runs[member]), members)


class _Sheets(NamedTuple):
    y: Floats
    p: Floats
    anchor_y: Floats
    anchor_p: Floats
    leaving: Floats
    entering: Floats


class _Solve(NamedTuple):
    """(AAᵀ)⁻¹(Ax̃ − b) is (leaving − entering)·`inverse_diagonal`[sheet], plus one term for each axis."""

    inverse_diagonal: Floats
    along_i: Floats
    along_j: Floats
    along_k: Floats


@vector_kernel
def _sum_imbalance(sheets: _Sheets, solve: _Solve, first: int, last: int) -> None:
    """For first ≤ sheet < last, write the sums of Ax̃ − b along each axis to the terms of `solve`."""
    leaving, entering, (_, along_i, along_j, along_k) = sheets.leaving, sheets.entering, solve
    depth, height, width = leaving.shape[1:]
    for sheet in range(unsigned(first), unsigned(last)):
        for term in (along_i, along_j):
            term[sheet].fill(0.0)
        for i in range(unsigned(depth)):
            for j in range(unsigned(height)):
                folded, total = min(j, unsigned(along_i.shape[2] - 1)), 0.0
                for k in range(unsigned(width)):
                    imbalance = leaving[sheet, i, j, k] - entering[sheet, i, j, k]
                    along_i[sheet, 0, folded, k] += imbalance
                    along_j[sheet, i, 0, k] += imbalance
                    total += imbalance
                along_k[sheet, i, j, 0] = total


@vector_kernel
def _advance(
    sheets: _Sheets, solve: _Solve, weights: tuple[float, float, float], first: int, last: int
) -> None:
    """Step Y and P on the rows first ≤ (sheet, i, j) < last, so that AAᵀY = b − A(u − σc) still holds."""
    (y, p, anchor_y, anchor_p, leaving, entering), (anchored, kept, reflected) = sheets, weights
    depth, height, width = y.shape[1:]
    step = np.empty(width)
    for row in range(first, last):
        sheet, i, j = (
            unsigned(row // (depth * height)),
            unsigned(row // height % depth),
            unsigned(row % height),
        )
        inverse, level = solve.inverse_diagonal[sheet], solve.along_k[sheet, i, j, 0]
        folded = min(j, unsigned(solve.along_i.shape[2] - 1))
        for k in range(unsigned(width)):
            terms = solve.along_i[sheet, 0, folded, k] + solve.along_j[sheet, i, 0, k] + level
            step[k] = 2 * reflected * ((leaving[sheet, i, j, k] - entering[sheet, i, j, k]) * inverse + terms)
        for k in range(unsigned(width)):
            node = sheet, i, j, k
            p[node] = (
                anchored * anchor_p[node] + (kept - reflected) * p[node] + 2 * (reflected * y[node] - step[k])
            )
            y[node] = anchored * anchor_y[node] + (kept + reflected) * y[node] - step[k]
