"""Tensors in, and a value that back-propagates out. Imported only once a caller has passed a tensor."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np
import torch
from torch.autograd.function import once_differentiable

from hot.errors import InputError
from hot.problem import grid_problem
from hot.runtime.arrays import Floats
from hot.solution.gradients import axis_gradient, mass_gradient, point_gradient, spacing_gradient
from hot.solution.result import Result
from hot.solvers.grid import solve_grid_problem
from hot.solvers.points import point_problem, solve_point_problem
from hot.solvers.settings import Settings

# From the gradient that arrives at the output to the gradient of one input.
Pullback = Callable[[Floats], Floats]


class Tensors:
    """The inputs of one call, with the dtype and the device of its output.

    `arrays` holds the inputs in order, each tensor as a NumPy array and anything else as it was given.
    """

    def __init__(self, **inputs: Any) -> None:
        self.inputs = [_stacked(value, name) for name, value in inputs.items()]
        tensors = {
            name: value for name, value in zip(inputs, self.inputs, strict=True) if torch.is_tensor(value)
        }
        devices = {tensor.device for tensor in tensors.values()}
        if len(devices) > 1:
            places = ", ".join(f"{name} is on {tensor.device}" for name, tensor in tensors.items())
            raise InputError(f"the tensors must be on one device, but {places}")
        self.device = devices.pop()
        if self.device.type == "meta":
            raise InputError("tensors on the meta device hold no values to solve for")
        floating = [tensor.dtype for tensor in tensors.values() if tensor.is_floating_point()]
        self.dtype = reduce(torch.promote_types, floating) if floating else torch.get_default_dtype()
        self.arrays = [_array(value) if torch.is_tensor(value) else value for value in self.inputs]

    @property
    def need_gradients(self) -> bool:
        return torch.is_grad_enabled() and any(
            getattr(value, "requires_grad", False) for value in self.inputs
        )

    def placed(self, settings: Settings) -> Settings:
        """HOT and ADMM run on the GPU that holds the tensors, unless the settings say otherwise."""
        free = settings.method != "exact" and settings.device is None and settings.backend != "numba"
        return replace(settings, device=self.device) if free and self.device.type == "cuda" else settings

    def output(self, value: float | Floats, pullbacks: Sequence[Pullback]) -> torch.Tensor:
        """`value` as a tensor whose gradient reaches each input through its pullback."""
        if np.max(value, initial=0, where=np.isfinite(value)) > torch.finfo(self.dtype).max:
            raise InputError(f"W2² is {np.max(value):g}, too large for {self.dtype}; use a wider dtype")
        tensor = torch.tensor(value, dtype=self.dtype, device=self.device)
        inputs = [value if torch.is_tensor(value) else None for value in self.inputs]
        return _Solved.apply(lambda: tensor, pullbacks, *inputs)


def solve_grid_tensors(a: Any, b: Any, spacing: Any, axes: Any, settings: Settings) -> Result:
    """`solve_grid` where some input is a tensor."""
    if axes is None:
        tensors = Tensors(a=a, b=b, spacing=spacing)
        problem = grid_problem(*tensors.arrays)
    else:
        try:
            rows, columns = axes
        except (TypeError, ValueError):
            raise InputError("axes must be a pair: (row coordinates, column coordinates)") from None
        if spacing is not None:
            raise InputError("give either spacing or axes, not both")
        tensors = Tensors(a=a, b=b, rows=rows, columns=columns)
        problem = grid_problem(tensors.arrays[0], tensors.arrays[1], axes=tensors.arrays[2:])
    result = solve_grid_problem(problem, tensors.placed(settings))
    gradients = [partial(mass_gradient, result, side) for side in (0, 1)]
    if axes is None:
        gradients.append(partial(spacing_gradient, result, np.ndim(tensors.arrays[2]) == 0))
    else:
        gradients += [partial(axis_gradient, result, axis) for axis in (0, 1)]
    return _with_tensor_value(result, tensors, gradients)


def solve_point_tensors(x: Any, y: Any, a: Any, b: Any, settings: Settings) -> Result:
    """`solve_points` where some input is a tensor."""
    tensors = Tensors(x=x, y=y, a=a, b=b)
    result = solve_point_problem(point_problem(*tensors.arrays), tensors.placed(settings))
    gradients = [partial(of, result, side) for of in (point_gradient, mass_gradient) for side in (0, 1)]
    return _with_tensor_value(result, tensors, gradients)


def _with_tensor_value(result: Result, tensors: Tensors, gradients: Sequence[Callable[[], Floats]]) -> Result:
    def pull(gradient: Callable[[], Floats], upstream: Floats) -> Floats:
        return upstream * gradient()

    # The graph holds `result`, so the tensor goes in a copy: a cycle through the graph would never be freed.
    value = tensors.output(result.value, [partial(pull, gradient) for gradient in gradients])
    return replace(result, value=value)


class _Solved(torch.autograd.Function):
    """A value computed outside torch. Each input's gradient is computed only if it is asked for."""

    @staticmethod
    def forward(
        ctx: Any, value: Callable[[], torch.Tensor], pullbacks: Sequence[Pullback], *inputs: Any
    ) -> Any:
        ctx.pullbacks = pullbacks
        ctx.dtypes = [None if tensor is None else tensor.dtype for tensor in inputs]
        return value()

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, upstream: torch.Tensor) -> Any:
        weights = _array(upstream)
        gradients = (
            torch.tensor(pullback(weights), dtype=dtype, device=upstream.device) if needed else None
            for pullback, dtype, needed in zip(
                ctx.pullbacks, ctx.dtypes, ctx.needs_input_grad[2:], strict=True
            )
        )
        return None, None, *gradients


def _array(tensor: torch.Tensor) -> Any:
    # Some devices have no float64, and NumPy has no bfloat16.
    values = tensor.detach().cpu()
    return (values.double() if values.is_floating_point() else values).numpy(force=True)


def _stacked(value: Any, name: str) -> Any:
    """A list that holds tensors as one tensor, and a sparse tensor as a dense one, both inside the graph."""
    if torch.is_tensor(value):
        return value if value.layout == torch.strided else value.to_dense()
    if not isinstance(value, list | tuple):
        return value
    parts = [_stacked(part, name) for part in value]
    tensors = [part for part in parts if torch.is_tensor(part)]
    if not tensors:
        return value
    first = tensors[0]
    dtype = first.dtype if first.is_floating_point() else torch.get_default_dtype()
    try:
        return torch.stack(
            [
                part if torch.is_tensor(part) else torch.tensor(part, dtype=dtype, device=first.device)
                for part in parts
            ]
        )
    except (RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of real numbers: {error}") from None
