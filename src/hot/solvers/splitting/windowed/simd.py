"""The innermost loop, in explicit vector instructions.

Windows are a block or two long. The compiler's own vector loops start at sixteen entries, and so would
leave nearly all of the work to their scalar tails.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from hot.solvers.splitting.windowed.layout import BLOCK

_VECTOR = ir.VectorType(ir.DoubleType(), BLOCK)
_FUSE = ("contract",)


def _prefetch(builder: Any, address: Any) -> None:
    """A hint to load the address into the cache. It never faults."""
    word, pointer = ir.IntType(32), ir.IntType(8).as_pointer()
    kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [builder.bitcast(address, pointer), word(0), word(3), word(1)])


def _sweep_line(typing_context: Any, arrays: Any, numbers: Any, places: Any) -> Any:
    """One step on one line; returns the sum of x̃.

    The tuples are (axis, q, sums, e, d⁰), (x, p, β, γ, δ, gain) and (first, last, base, ahead):

        for k in range(BLOCK * first, BLOCK * last):
            x̃ = max(p + q[k] − β·(x − axis[k])² + γ·d⁰[base + k] + δ·e[base + k], 0)
            e[base + k] += gain·x̃
            sums[k] += x̃

    It also prefetches e and d⁰ at `ahead` + k, for a later line: the hardware cannot guess the jump to it.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def lane(index: int) -> Any:
            return ir.Constant(ir.IntType(32), index)

        def spread(scalar: Any) -> Any:
            vector = ir.Constant(_VECTOR, ir.Undefined)
            for index in range(BLOCK):
                vector = builder.insert_element(vector, scalar, lane(index))
            return vector

        def at(data: Any, index: Any) -> Any:
            return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())

        def load(data: Any, index: Any) -> Any:
            return builder.load(at(data, index), align=8)

        def add_product(total: Any, left: Any, right: Any) -> Any:
            return builder.fadd(total, builder.fmul(left, right, flags=_FUSE), flags=_FUSE)

        axis, q, sums, change, anchor = (
            context.make_array(kind)(context, builder, value).data
            for kind, value in zip(
                signature.args[0], cgutils.unpack_tuple(builder, arguments[0]), strict=True
            )
        )
        x, p, beta, gamma, delta, gain = map(spread, cgutils.unpack_tuple(builder, arguments[1]))
        first, last, base, ahead = cgutils.unpack_tuple(builder, arguments[2])
        zero = ir.Constant(_VECTOR, [0.0] * BLOCK)
        total = cgutils.alloca_once(builder, _VECTOR)
        builder.store(zero, total)
        with cgutils.for_range(builder, last, start=first) as loop:
            entry = builder.mul(loop.index, loop.index.type(BLOCK))
            place = builder.add(base, entry)
            for data in (change, anchor):
                _prefetch(builder, builder.gep(data, [builder.add(ahead, entry)]))
            position, stored = load(axis, entry), load(change, place)
            distance = builder.fmul(beta, builder.fsub(position, x))
            t = add_product(builder.fadd(p, load(q, entry)), distance, builder.fsub(x, position))
            t = add_product(add_product(t, gamma, load(anchor, place)), delta, stored)
            positive = builder.select(builder.fcmp_ordered(">", t, zero), t, zero)
            builder.store(add_product(stored, gain, positive), at(change, place), align=8)
            builder.store(builder.fadd(load(sums, entry), positive), at(sums, entry), align=8)
            builder.store(builder.fadd(builder.load(total), positive), total)
        lanes = [builder.extract_element(builder.load(total), lane(index)) for index in range(BLOCK)]
        while len(lanes) > 1:
            half = len(lanes) // 2
            lanes = [
                builder.fadd(left, right) for left, right in zip(lanes[:half], lanes[half:], strict=True)
            ]
        return lanes[0]

    return types.float64(arrays, types.UniTuple(types.float64, 6), types.UniTuple(types.int64, 4)), generate


# Kernels call it without the first argument.
sweep_line: Any = intrinsic(_sweep_line)
