"""Residual checks.

Outside the windows x̄ and z̄ are low-rank, so their norms have closed forms. A check visits only the windows
and the runs where a sign can change. While the prelude still contributes to a band, it visits every entry.
"""

from __future__ import annotations

from typing import NamedTuple

from hot.runtime.arrays import Floats
from hot.runtime.jit import bare_kernel, inner_kernel, signed, unsigned
from hot.runtime.lanes import Lanes, larger, load, smaller, splat, store, tilted
from hot.solvers.splitting.windowed.bands import read_line
from hot.solvers.splitting.windowed.layout import (
    FIRST,
    LAST,
    Gathered,
    Iterate,
    LowRank,
    Slabs,
    Windows,
    anchor_value,
    at,
    gather,
    scatter,
    span_union,
)
from hot.solvers.splitting.windowed.reach import widen

# Rows of the table that `measure` fills for each bundle. Those up to NEGATIVE are sums of squares, in
# the units of x.
X, Z, DUAL, SMALLER, X_STEP, Z_STEP, NEGATIVE, OBJECTIVE, CLOSED_FORMS = range(9)
ROWS = 9
# A bundle is visited in full if its runs cover more than this share of it. Subtracting the runs' terms from a
# closed form would lose digits when so little is left.
VISIT_ALL_ABOVE = 0.5
# Indices into `Slabs.buffers`. The first four buffers hold the `_Matrices`.
_BLEND, _TOTALS, _UNPACKED = range(4, 7)


class Check(NamedTuple):
    """What a check needs beside the `Iterate`.

    Attributes:
        x, old_x: the low-rank part of x̄, now and at the last restart.
        z_share: the KKT residual compares x̄ with this multiple of σz̄.
    """

    x: LowRank
    old_x: LowRank
    z_share: float


class _Matrices(NamedTuple):
    x: Gathered
    t: Gathered
    old_x: Gathered
    old_t: Gathered


@bare_kernel
def measure(
    slabs: Slabs, windows: Windows, iterate: Iterate, check: Check, table: Floats, sums: Floats
) -> None:
    """Add each slab's terms to `table`, [bundle, row, lane], and write the sums of x̄ to `sums`.

    Where row CLOSED_FORMS is 1, the caller must add `negative_squares` of x̄'s low-rank part to row NEGATIVE.
    """
    axis, size = slabs.axis, len(slabs.axis)
    buffers, runs = slabs.buffers, slabs.runs
    blend, totals = buffers[_BLEND], buffers[_TOTALS]
    for bundle in range(len(table)):
        low = _Matrices(
            gather(slabs, bundle, check.x, buffers[0]),
            gather(slabs, bundle, iterate.t, buffers[1]),
            gather(slabs, bundle, check.old_x, buffers[2]),
            gather(slabs, bundle, iterate.old_t, buffers[3]),
        )
        # Choose the runs so that outside them d and D are zero, t ≤ 0, and min(x̄, z̄) is x̄. The last
        # condition holds where the blend x̄ + z_share·t is not positive.
        for row in range(2 * size):
            store(blend, row, load(buffers[0], row) + check.z_share * load(buffers[1], row))
        active = windows.active[bundle]
        spans, old_spans = windows.change.spans[bundle], windows.old.spans[bundle]
        for i in range(size):
            first, last = signed(active[i, FIRST]), signed(active[i, LAST])
            first, last = span_union(first, last, signed(spans[i, FIRST]), signed(spans[i, LAST]))
            first, last = span_union(first, last, signed(old_spans[i, FIRST]), signed(old_spans[i, LAST]))
            runs[i, FIRST], runs[i, LAST] = first, last
        widen(axis, low.t, runs, totals)
        slope = low.x.slope + check.z_share * low.t.slope
        widen(axis, Gathered(blend[:size], blend[size:], slope), runs, totals)
        visits = 0
        for i in range(size):
            visits += runs[i, LAST] - runs[i, FIRST]
        dense = windows.change.background != 0 or windows.old.background != 0
        if dense or visits > VISIT_ALL_ABOVE * size * size:
            for i in range(size):
                runs[i, FIRST], runs[i, LAST] = 0, size
        else:
            _closed_forms(axis, low, table[bundle])
        _low_rank_sums(axis, low.x, totals, table[bundle])
        _visit(slabs, bundle, windows, low, iterate, check.z_share, table[bundle])
        scatter(slabs, bundle, totals, sums)


@inner_kernel
def _visit(
    slabs: Slabs,
    bundle: int,
    windows: Windows,
    low: _Matrices,
    iterate: Iterate,
    z_share: float,
    terms: Floats,
) -> None:
    """Add the terms on `slabs.runs`, minus what closed forms counted there. Add d's sums to the totals."""
    axis, size, runs, counted = slabs.axis, len(slabs.axis), slabs.runs, terms[CLOSED_FORMS, 0]
    change, old, totals = (
        slabs.buffers[_UNPACKED, :size],
        slabs.buffers[_UNPACKED, size:],
        slabs.buffers[_TOTALS],
    )
    old_scale, ratio = iterate.old_scale, iterate.ratio
    for i in range(size):
        run = bundle, i, signed(runs[i, FIRST]), signed(runs[i, LAST])
        read_line(windows.change, windows.prelude, axis, run, change, signed(0))
        read_line(windows.old, windows.prelude, axis, run, old, signed(0))
        x_sum = z_sum = dual = least = x_step = z_step = negative = objective = total = splat(0.0)
        for k in range(run[2], run[3]):
            low_x, low_t = at(low.x, axis, i, k), at(low.t, axis, i, k)
            low_old_x, low_old_t = at(low.old_x, axis, i, k), at(low.old_t, axis, i, k)
            old_d, d = old_scale * load(old, k), iterate.delta * load(change, k)
            if iterate.anchored:
                d += iterate.delta * anchor_value(load(old, k), low_old_t, old_scale, ratio)
            x, t = low_x + d, low_t + d
            # `z` and `old_z` are −σz̄, now and at the restart.
            z, old_z = smaller(t, 0.0), smaller(low_old_t + ratio * old_d, 0.0)
            x_sum += _square(x)
            z_sum += _square(z)
            dual += _square(larger(t, 0.0) - x)
            least += _square(smaller(x, -z_share * z))
            x_step += _square(x - low_old_x - old_d)
            z_step += _square(z - old_z)
            negative += _square(smaller(x, 0.0))
            if counted:
                x_sum -= _square(low_x)
                z_sum -= _square(low_t)
                dual -= _square(low_x)
                least -= _square(low_x)
                x_step -= _square(low_x - low_old_x)
                z_step -= _square(low_t - low_old_t)
                negative -= _square(smaller(low_x, 0.0))
            objective += (axis[i] - axis[unsigned(k)]) ** 2 * d
            total += d
            store(totals, size + k, load(totals, size + k) + d)
        store(totals, i, load(totals, i) + total)
        for row, term in enumerate((x_sum, z_sum, dual, least, x_step, z_step, negative, objective)):
            store(terms, row, load(terms, row) + term)


@inner_kernel
def _square(value: Lanes) -> Lanes:
    return value * value


@inner_kernel
def _low_rank_sums(axis: Floats, matrix: Gathered, totals: Floats, terms: Floats) -> None:
    """Write the matrix's line and entry sums to `totals`, and its inner product with c to `terms`."""
    size, moment = len(axis), 0.0
    lines = entries = weighted = splat(0.0)
    for k in range(size):
        lines, entries = lines + load(matrix.lines, k), entries + load(matrix.entries, k)
        weighted += axis[k] * axis[k] * (load(matrix.lines, k) + load(matrix.entries, k))
        moment += axis[k] * axis[k]
    for k in range(size):
        store(totals, k, float(size) * load(matrix.lines, k) + entries)
        store(totals, size + k, float(size) * load(matrix.entries, k) + lines)
    store(
        terms, OBJECTIVE, float(size) * weighted + moment * (lines + entries) - 2 * matrix.slope * moment**2
    )


@inner_kernel
def _closed_forms(axis: Floats, low: _Matrices, terms: Floats) -> None:
    """Count every entry as if it lay outside the runs, where x̃ = 0 and σz̄ = −t."""
    x_sum = _squared_norm(axis, low.x, 0.0, low.x)
    for row in (X, DUAL, SMALLER):
        store(terms, row, x_sum)
    store(terms, Z, _squared_norm(axis, low.t, 0.0, low.t))
    store(terms, X_STEP, _squared_norm(axis, low.x, 1.0, low.old_x))
    store(terms, Z_STEP, _squared_norm(axis, low.t, 1.0, low.old_t))
    store(terms, CLOSED_FORMS, 1.0)


@bare_kernel
def _squared_norm(axis: Floats, plus: Gathered, weight: float, minus: Gathered) -> Lanes:
    """Return ‖plus − weight·minus‖².

    On a centred axis the matrix splits into four orthogonal parts: its mean, the variation between its lines,
    the variation between its entries, and a multiple of x[i]·x[k].
    """
    size, moment = len(axis), 0.0
    mean = variation = splat(0.0)
    for side, other in ((plus.lines, minus.lines), (plus.entries, minus.entries)):
        side_mean = splat(0.0)
        for k in range(size):
            side_mean += (load(side, k) - weight * load(other, k)) * (1 / size)
        for k in range(size):
            variation += _square(load(side, k) - weight * load(other, k) - side_mean)
        mean += side_mean
    for k in range(size):
        moment += axis[k] * axis[k]
    return (
        _square(float(size) * mean)
        + float(size) * variation
        + ((plus.slope - weight * minus.slope) * moment) ** 2
    )


@bare_kernel
def negative_squares(slabs: Slabs, matrix: LowRank, squares: Floats) -> None:
    """Write ‖min(matrix, 0)‖² of each slab to `squares`, [bundle, lane]."""
    axis, buffer = slabs.axis, slabs.buffers[0]
    for bundle in range(len(squares)):
        (lines, entries, slope), total = gather(slabs, bundle, matrix, buffer), splat(0.0)
        for i in range(len(axis)):
            level, tilt, line_total = load(lines, i), slope * axis[i], splat(0.0)
            for k in range(len(axis)):
                line_total += _square(smaller(level + tilted(entries, axis, tilt, k), 0.0))
            total += line_total
        store(squares, bundle, total)
