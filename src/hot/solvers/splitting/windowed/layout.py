"""How the windowed back end stores u.

Exactly, u = αc − Aᵀv + d, with a scalar α, a vector v the size of y, and d = γ·d⁰ + δ·e. The scalars γ and δ
absorb the part of a step that treats all entries alike, so e changes only where x̃ is positive.

Each line of a slab has three windows, counted in aligned blocks of `BLOCK` entries:

    active   where x̃ may be positive now; a step reads and writes nothing else
    stored   where x̃ may have been positive since the restart; e and d⁰ are kept here
    old      where d was not zero at the restart; elsewhere in it d⁰ is a multiple of that old d

Potentials are held as Y = σȳ, in arrays [slab, LINE or ENTRY, position].
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numba.typed import List
from numpy.typing import NDArray

from hot.runtime.arrays import Floats
from hot.runtime.jit import kernel
from hot.solvers.splitting.model.reduced import Stage

BLOCK = 4
LINE, ENTRY = 0, 1
# Columns of `spans` and `old_spans`. Entry k of a line lies at BASE + k in its slab's buffer.
FIRST, LAST, BASE, ACTIVE_FIRST, ACTIVE_LAST = range(5)
# Columns of `idle`: the largest |d⁰| and |e| outside the active window.
IDLE_ANCHOR, IDLE_CHANGE = 0, 1

Spans = NDArray[np.int32]


class Windows(NamedTuple):
    """The sparse part of one stage. Each slab has its own buffers, so that it can grow alone."""

    spans: Spans
    idle: Floats
    change: Any
    anchor: Any
    old_spans: Spans
    old: Any


class Affine(NamedTuple):
    """The matrix `cost`·c + p + q, with the potentials p and q as [slab, LINE or ENTRY, position]."""

    cost: float
    potentials: Floats


class Scalars(NamedTuple):
    """d = `anchor`·d⁰ + `change`·e, and d⁰ = `fade`·(old d) outside the stored window."""

    anchor: float
    change: float
    fade: float


def padded_axis(stage: Stage) -> Floats:
    """The centred positions, filled up to whole blocks."""
    centred = stage.axis - stage.axis.mean()
    return np.pad(centred, (0, -len(centred) % BLOCK))


def empty_windows(stage: Stage) -> Windows:
    slabs, size = stage.masses.shape
    spans, old_spans = np.zeros((slabs, size, 5), np.int32), np.zeros((slabs, size, 3), np.int32)
    idle = np.zeros((slabs, size, 2))
    return Windows(spans, idle, _buffers(slabs), _buffers(slabs), old_spans, _buffers(slabs))


@kernel
def _buffers(slabs: int) -> Any:
    buffers = List()
    for _ in range(slabs):
        buffers.append(np.zeros(0))
    return buffers
