"""Prefetch and block copy, which numba lacks. The rounds wait on memory far more than they compute."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

# `copy_block` copies this many entries, so its arrays need as many to spare at their ends.
BLOCK = 12


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    data = context.make_array(kinds[0])(context, builder, values[0]).data
    return builder.gep(data, [context.cast(builder, values[1], kinds[1], types.int64)])


def _prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Start to load `array[index]` into the cache. The index may be out of range."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        word, pointer = ir.IntType(32), ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        address = builder.bitcast(_address(context, builder, signature.args, values), pointer)
        builder.call(function, [address, word(0), word(3), word(1)])

    return types.void(array, index), generate


def _copy_block(typing_context: Any, target: Any, place: Any, source: Any, start: Any) -> Any:
    """`target[place : place + BLOCK] = source[start : start + BLOCK]`, with no loop and no check."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        to, origin = (
            _address(context, builder, signature.args[k : k + 2], values[k : k + 2]) for k in (0, 2)
        )
        cgutils.raw_memcpy(builder, to, origin, ir.IntType(64)(BLOCK), source.dtype.bitwidth // 8)

    return types.void(target, place, source, start), generate


# Kernels call these without the `typing_context` argument.
prefetch: Any = intrinsic(_prefetch)
copy_block: Any = intrinsic(_copy_block)
