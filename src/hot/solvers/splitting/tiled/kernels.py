"""The Triton kernels: a step, a restart and a check. Each is one launch for a stage, and sums its result.

No GPU has run them: they are tested in Triton's interpreter, and compiled for three architectures.

A program owns a square *tile* of one slab, or of four small ones, and takes it in *strips* of 16 lines. It
computes the costs from the axis, and writes its tile's line and entry sums to locations of its own. torch
then adds those up and solves the normal equations. So no atomics are needed, and every run gives the same
bits. Offsets are 64-bit. `TorchState` is the eager equivalent, and its module explains the arrays.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import torch
import triton
import triton.language as tl
from torch import Tensor

STRIP_LINES = tl.constexpr(16)
# A tile is WIDE×WIDE. If the side is at most 2·NARROW, a program takes NARROW×NARROW tiles of four slabs.
WIDE, NARROW = tl.constexpr(64), 16
# This gives each thread four variables of a strip.
WARPS = 8
# The numbers that `measure` writes for each strip.
NORMS = tl.constexpr(8)


class Arrays(NamedTuple):
    """One stage. Each array is contiguous, and starts its own storage so that it is aligned.

    Attributes:
        u, old: [slab, line, entry].
        p, q, old_p, old_q: [slab, line or entry]. The reduced cost is c − p − q.
        sums: [slab, tile across, line], then [slab, tile down, entry]: what each tile adds to a sum.
        norms: [slab, strip, NORMS].
    """

    u: Tensor
    old: Tensor
    axis: Tensor
    p: Tensor
    q: Tensor
    old_p: Tensor
    old_q: Tensor
    sums: Tensor
    norms: Tensor


class Tiling(NamedTuple):
    """How a stage of `slabs` slabs of side `size` is shared among programs."""

    slabs: int
    size: int

    @property
    def width(self) -> int:
        return WIDE.value if self.size > 2 * NARROW else NARROW

    @property
    def unit(self) -> int:
        """A factor of the side that the compiler is told of, so that it can load whole vectors."""
        return 4 if self.width > NARROW and self.size % 4 == 0 else 1

    @property
    def tiles(self) -> int:
        """The number of tiles along one side of a slab."""
        return -(-self.size // self.width)

    @property
    def strips(self) -> int:
        """The number of strips in one slab."""
        return self.tiles**2 * self.width // STRIP_LINES.value

    @property
    def programs(self) -> int:
        return -(-self.slabs * self.width // WIDE.value) * self.tiles**2


def launch(kernel: Any, arrays: Arrays, *numbers: float) -> None:
    """Queue `kernel` on the arrays' device. The scalars are launch arguments, so the host never waits."""
    tiling = Tiling(*arrays.u.shape[:2])
    counts = tiling.slabs, tiling.size // tiling.unit
    options = {"WIDTH": tiling.width, "UNIT": tiling.unit, "num_warps": WARPS}
    # Later releases of Triton fuse a multiplication and an addition only on request.
    options["enable_fp_fusion"] = True
    if torch.version.hip is None:
        # Without an explicit limit, ptxas spills a few registers to fit one more program on a multiprocessor.
        options["maxnreg"] = 255 if kernel is measure else 128
    with torch.cuda.device_of(arrays.u):
        kernel[(tiling.programs,)](arrays, *counts, *map(float, numbers), **options)


@triton.jit
def _sweep(
    visit: tl.constexpr,
    arrays: tl.tuple,
    numbers: tl.tuple,
    slabs: tl.int32,
    size: tl.int32,
    WIDTH: tl.constexpr,
) -> None:
    """Visit each strip of this program's tile, as [slab, line, entry], and add up what `visit` returns."""
    SLABS: tl.constexpr = WIDE // WIDTH
    STRIPS: tl.constexpr = WIDTH // STRIP_LINES
    tiles = (size + WIDTH - 1) // WIDTH
    tile = tl.program_id(0) % (tiles * tiles)
    down, across = tile // tiles, tile % tiles
    slab = (tl.program_id(0) // (tiles * tiles)).to(tl.int64) * SLABS + tl.arange(0, SLABS)[:, None, None]
    entry = across * WIDTH + tl.arange(0, WIDTH)[None, None, :]
    is_entry = (slab < slabs) & (entry < size)
    end = tl.load(arrays.axis + entry, entry < size, 0)
    q = tl.load(arrays.q + slab * size + entry, is_entry, 0)
    old_q = tl.load(arrays.old_q + slab * size + entry, is_entry, 0)
    total = tl.full((SLABS, STRIP_LINES, WIDTH), 0, end.dtype)
    for strip in range(STRIPS):
        line = down * WIDTH + strip * STRIP_LINES + tl.arange(0, STRIP_LINES)[None, :, None]
        is_line = (slab < slabs) & (line < size)
        distance = tl.load(arrays.axis + line, line < size, 0) - end
        cost = distance * distance
        s = cost - tl.load(arrays.p + slab * size + line, is_line, 0) - q
        old_s = cost - tl.load(arrays.old_p + slab * size + line, is_line, 0) - old_q
        at, inside = (slab * size + line) * size + entry, is_line & is_entry
        norms = arrays.norms + ((slab * tiles * tiles + tile) * STRIPS + strip) * NORMS
        values = visit(
            (arrays.u + at, arrays.old + at, inside), (cost, s, old_s), (norms, slab < slabs), numbers
        )
        values = tl.where(inside, values, 0)
        line_sums = tl.sum(values, 2, keep_dims=True)
        tl.store(arrays.sums + (slab * tiles + across) * size + line, line_sums, is_line)
        total += values
    entry_sums = tl.sum(total, 1, keep_dims=True)
    tl.store(arrays.sums + ((slabs + slab) * tiles + down) * size + entry, entry_sums, is_entry)


@triton.jit
def _step(places: tl.tuple, costs: tl.tuple, _norms: tl.tuple, numbers: tl.tuple) -> tl.tensor:
    u_at, old_at, inside = places
    _, s, old_s = costs
    twice_sigma, iterate, reflection, on_positive, on_negative, on_old_s = numbers
    u = tl.load(u_at, inside, 0)
    if on_positive != 0:
        old = tl.load(old_at, inside, 0)
        kept = tl.where(old > 0, on_positive, on_negative) * old + on_old_s * old_s
    else:
        kept = iterate * u
    u = kept + reflection * tl.abs(u - twice_sigma * s)
    tl.store(u_at, u, inside)
    return u


@triton.jit
def _restart(places: tl.tuple, costs: tl.tuple, _norms: tl.tuple, numbers: tl.tuple) -> tl.tensor:
    u_at, old_at, inside = places
    _, s, _ = costs
    sigma, growth = numbers
    x = tl.load(u_at, inside, 0) - sigma * s
    t = x - sigma * s
    u = x + growth * tl.maximum(-t, 0)
    tl.store(old_at, t, inside)
    tl.store(u_at, u, inside)
    return u


@triton.jit
def _measure(places: tl.tuple, costs: tl.tuple, norms: tl.tuple, numbers: tl.tuple) -> tl.tensor:
    u_at, old_at, inside = places
    cost, s, old_s = costs
    sigma, over_sigma, old_sigma, old_z_weight, mass_scale, residual_unit = numbers
    # Masking s and old_s makes every term zero outside the slab.
    s, old_s = tl.where(inside, s, 0), tl.where(inside, old_s, 0)
    x, old = tl.load(u_at, inside, 0) - sigma * s, tl.load(old_at, inside, 0)
    t = x - sigma * s
    z = tl.maximum(-t, 0) * over_sigma
    terms = (
        x,
        z,
        (tl.maximum(t, 0) - x) * over_sigma,
        tl.minimum(x * mass_scale, z * residual_unit),
        old + old_sigma * old_s - x,
        tl.maximum(-old, 0) * old_z_weight - z,
    )
    for place in tl.static_range(NORMS - 2):
        _store_sum(norms, place, terms[place] * terms[place])
    _store_sum(norms, NORMS - 2, x * cost)
    _store_sum(norms, NORMS - 1, x * tl.minimum(x, 0))
    return x


@triton.jit
def _store_sum(norms: tl.tuple, place: tl.constexpr, values: tl.tensor) -> None:
    at, is_slab = norms
    tl.store(at + place, tl.sum(tl.sum(values, 1, keep_dims=True), 2, keep_dims=True), is_slab)


@triton.jit
def _like(arrays: tl.tuple, number: tl.tensor) -> tl.tensor:
    return tl.full((), number, arrays.u.dtype.element_ty)


# A float that is not annotated would arrive as a float32. The counts are not specialised, so each kernel has
# just three forms for a dtype, and `self_check` can try them all.
entry_point = triton.jit(do_not_specialize=("slabs", "units"))


@entry_point
def step(
    arrays: tl.tuple,
    slabs: tl.int32,
    units: tl.int32,
    sigma: tl.float64,
    old_sigma: tl.float64,
    slope: tl.float64,
    anchor: tl.float64,
    iterate: tl.float64,
    reflection: tl.float64,
    WIDTH: tl.constexpr,
    UNIT: tl.constexpr,
) -> None:
    """u ← anchor·u⁰ + iterate·u + reflection·|t|, with the sums of u. `anchor` or `iterate` must be 0.

    u⁰ is old_sigma·old_s + old, with the negative part of old multiplied by `slope`.
    """
    numbers = (
        _like(arrays, 2 * sigma),
        _like(arrays, iterate),
        _like(arrays, reflection),
        _like(arrays, anchor),
        _like(arrays, anchor * slope),
        _like(arrays, anchor * old_sigma),
    )
    _sweep(_step, arrays, numbers, slabs, units * UNIT, WIDTH)


@entry_point
def restart(
    arrays: tl.tuple,
    slabs: tl.int32,
    units: tl.int32,
    sigma: tl.float64,
    growth: tl.float64,
    WIDTH: tl.constexpr,
    UNIT: tl.constexpr,
) -> None:
    """old ← t and u ← x̄ + growth·σz̄, with the sums of u."""
    _sweep(_restart, arrays, (_like(arrays, sigma), _like(arrays, growth)), slabs, units * UNIT, WIDTH)


@entry_point
def measure(
    arrays: tl.tuple,
    slabs: tl.int32,
    units: tl.int32,
    sigma: tl.float64,
    over_sigma: tl.float64,
    old_sigma: tl.float64,
    old_z_weight: tl.float64,
    mass_scale: tl.float64,
    residual_unit: tl.float64,
    WIDTH: tl.constexpr,
    UNIT: tl.constexpr,
) -> None:
    """Sum x̄, and write to `norms` each strip's row of `TorchState._measure_stage`, then ‖min(x̄, 0)‖²."""
    numbers = (
        _like(arrays, sigma),
        _like(arrays, over_sigma),
        _like(arrays, old_sigma),
        _like(arrays, old_z_weight),
        _like(arrays, mass_scale),
        _like(arrays, residual_unit),
    )
    _sweep(_measure, arrays, numbers, slabs, units * UNIT, WIDTH)
