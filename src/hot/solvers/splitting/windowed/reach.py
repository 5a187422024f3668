"""Find where on each line a low-rank matrix is positive, without visiting the other entries.

At (i, k) the matrix is `lines[i]` + `entries[k]` + tilt·x[k], with tilt = `slope`·x[i]. For t the slope is
2β, with β = 2σ − α. If the slope is not negative, the tilt grows from line to line. A linear bound on the
entries before one line's window then holds on all later lines too, and a bound on the entries after it holds
on all earlier lines. So one test at each edge of a window covers all the entries beyond that edge.
"""

from __future__ import annotations

from hot.runtime.arrays import Floats
from hot.runtime.jit import inner_kernel, signed, unsigned
from hot.runtime.lanes import any_positive, larger, load, store, tilted
from hot.solvers.splitting.windowed.layout import FIRST, LAST, Gathered, Spans


@inner_kernel
def widen(axis: Floats, matrix: Gathered, windows: Spans, ceilings: Floats) -> None:
    """Extend each line's window so that no lane of the matrix is positive outside it.

    An empty window still has a position, which divides its line into two sides. `ceilings` is scratch space.
    """
    if matrix.slope >= 0:
        _widen_side(axis, matrix, windows, ceilings, FIRST)
        _widen_side(axis, matrix, windows, ceilings, LAST)
        return
    # With a negative slope, which can follow a large drop in σ, each line rises towards both ends. Every
    # window then spans its line. That makes the sweep dense, so there is no separate dense kernel.
    for i in range(len(axis)):
        windows[i, FIRST], windows[i, LAST] = 0, len(axis)


@inner_kernel
def _widen_side(axis: Floats, matrix: Gathered, windows: Spans, ceilings: Floats, side: int) -> None:
    """Widen the FIRST or LAST edge of each window. Lines and entries run from that end, in direction `way`.

    The invariant: for every k before `known`, `ceilings[k]` + tilt·x[k] is at least the largest
    `entries[j]` + tilt·x[j] from that end up to k, on this line and on all later ones.
    """
    size, (lines, entries, slope) = len(axis), matrix
    way, end = (1, 0) if side == FIRST else (-1, size - 1)
    known = end
    for count in range(size):
        i = unsigned(end + way * count)
        level, tilt = load(lines, i), slope * axis[i]
        # `edge` is the window's outermost entry on this side, and `beyond` the first past its other side.
        edge, beyond = signed(windows[i, side]) - side, signed(windows[i, 1 - side]) - side
        k = known if way * known < way * edge else edge
        while k != end and any_positive(level + tilted(ceilings, axis, tilt, k - way)):
            k -= way
        retreat = k if k != known else edge
        while k != edge:
            ceiling = load(entries, k)
            if k != end:
                step = axis[unsigned(k - way)] - axis[unsigned(k)]
                ceiling = larger(ceiling, load(ceilings, k - way) + tilt * step)
            store(ceilings, k, ceiling)
            if any_positive(level + tilted(ceilings, axis, tilt, k)):
                break
            k += way
        known = known if way * known > way * k else k
        if edge == beyond and k == edge:
            # The window stays empty. If the search had to step back, the line peaks nearer to this end, and
            # moving the window's position that way saves work.
            k = beyond = (edge + retreat) // 2
        elif edge == beyond:
            while beyond - way != k and not any_positive(level + tilted(entries, axis, tilt, beyond - way)):
                beyond -= way
        windows[i, side], windows[i, 1 - side] = k + side, beyond + side
