"""`paired` as one operator in the graphs of `torch.compile`. Imported only while that traces a call."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import torch
from torch.fx.experimental.symbolic_shapes import guard_scalar

from hot.api.batch_evaluation import ARGUMENTS, Batch
from hot.api.pairs import Recipe
from hot.api.solve import checked_settings
from hot.api.tensors import as_tensor, check_range, output_dtype
from hot.geometry.costs import checked_cost
from hot.problem import declared_dimension

SCHEMA = (
    "(Tensor a, Tensor b, int rank, str options, ScalarType dtype, bool[] wanted) -> (Tensor, Tensor, Tensor)"
)


def fits_a_graph(a: Any = None, b: Any = None, /, *more: Any, **options: Any) -> bool:
    """Whether this call of `paired` has two tensors, and plain constants for options."""
    return torch.is_tensor(a) and torch.is_tensor(b) and not more and _plain(list(options.values()))


def _plain(value: Any) -> bool:
    if isinstance(value, (list, tuple)):
        return all(_plain(part) for part in value)
    return value is None or isinstance(value, (bool, int, float, str))


def paired_in_graph(a: torch.Tensor, b: torch.Tensor, **options: Any) -> torch.Tensor:
    """`paired`, for the compiler to trace."""
    options = {name: _fixed(value) for name, value in options.items()}
    given = {**ARGUMENTS, **options}
    rank = declared_dimension(given["ndim"], given["spacing"], given["axes"], given["target_axes"]) or 2
    leading = torch.broadcast_shapes(a.shape[:-rank], b.shape[:-rank])
    a, b = a.expand(*leading, *a.shape[-rank:]), b.expand(*leading, *b.shape[-rank:])
    wanted = [torch.is_grad_enabled() and side.requires_grad for side in (a, b)]
    dtype = output_dtype([a, b])
    return _paired(a, b, rank, _written(options), dtype, wanted)[0]


def _fixed(value: Any) -> Any:
    """Turn an option's symbolic numbers into constants. The graph is recompiled if one of them changes."""
    if isinstance(value, (list, tuple)):
        return [_fixed(part) for part in value]
    return guard_scalar(value) if isinstance(value, (int, float)) else value


@torch.compiler.assume_constant_result
def _written(options: dict[str, Any]) -> str:
    return json.dumps(options)


@torch.library.custom_op("hot::paired", mutates_args=(), schema=SCHEMA)
def _paired(
    a: torch.Tensor, b: torch.Tensor, rank: int, options: str, dtype: torch.dtype, wanted: list[bool]
) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
    """Return (values, gradient in `a`, gradient in `b`). A gradient that is not `wanted` is empty."""
    rest = ARGUMENTS | json.loads(options)
    given = {name: rest.pop(name) for name in ARGUMENTS}
    settings = checked_settings(given["method"], rest)
    recipe = Recipe(
        checked_cost(given["metric"], given["power"], given["period"]),
        given["mass"],
        given["penalty"],
        settings,
        given["strict"],
    )
    batch = Batch("paired", recipe, given["n_jobs"])
    batch.read_grids(
        {"a": a, "b": b}, *(given[name] for name in ("ndim", "nodata", "spacing", "axes", "target_axes"))
    )
    values, pullbacks = batch.solve({name for name, asked in zip("ab", wanted, strict=True) if asked})
    check_range(values, dtype, "the value")
    outputs = [as_tensor(values, dtype, a.device)]
    for name, side in (("a", a), ("b", b)):
        gradient = pullbacks[name](np.ones(values.shape)) if name in pullbacks else np.zeros(0)
        if name in pullbacks:
            check_range(gradient, side.dtype, f"the gradient in {name}")
        outputs.append(as_tensor(gradient, dtype, a.device))
    return outputs[0], outputs[1], outputs[2]


@_paired.register_fake
def _shapes(
    a: torch.Tensor, b: torch.Tensor, rank: int, options: str, dtype: torch.dtype, wanted: list[bool]
) -> tuple[torch.Tensor, ...]:
    shapes = [a.shape[:-rank], a.shape if wanted[0] else (0,), b.shape if wanted[1] else (0,)]
    return tuple(a.new_empty(shape, dtype=dtype) for shape in shapes)


def _remember(ctx: Any, inputs: tuple[Any, ...], output: tuple[torch.Tensor, ...]) -> None:
    ctx.rank, ctx.wanted = inputs[2], inputs[5]
    ctx.mark_non_differentiable(*output[1:])
    ctx.save_for_backward(*output[1:])


def _backward(ctx: Any, upstream: torch.Tensor, *_: Any) -> tuple[Any, ...]:
    weights = upstream.reshape(*upstream.shape, *[1] * ctx.rank)
    sides = [
        weights * saved if asked else None for saved, asked in zip(ctx.saved_tensors, ctx.wanted, strict=True)
    ]
    return *sides, None, None, None, None


_paired.register_autograd(_backward, setup_context=_remember)
