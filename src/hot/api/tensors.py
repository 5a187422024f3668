"""Tensors in, and a value that back-propagates out. Imported only once a caller has passed a tensor."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np
import torch
from torch.autograd.function import once_differentiable

from hot.api.gaps import filled_grid_problem, filled_matrix_problem, filled_point_problem
from hot.errors import InputError
from hot.geometry.costs import Cost
from hot.geometry.spaces import axis_list
from hot.problem import PRICE_NAMES, declared_dimension, is_pair
from hot.runtime.arrays import Floats, Integers, unmasked
from hot.solution.gradients import (
    axis_gradient,
    cost_gradient,
    mass_gradient,
    point_gradient,
    price_gradient,
    rule_gradient,
    spacing_gradient,
)
from hot.solution.result import Result
from hot.solvers.settings import Settings
from hot.solvers.table import solve_problem

# A pullback maps the gradient of the output to the gradient of one input.
Pullback = Callable[[Floats], Floats]


class Tensors:
    """The inputs of one call, with the dtype and the device of its output.

    `arrays` holds the inputs in order, each tensor as a NumPy array and anything else as it was given.
    """

    def __init__(self, **inputs: Any) -> None:
        self.names = list(inputs)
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
        self.dtype = output_dtype(list(tensors.values()))
        self.arrays = [_array(value) if torch.is_tensor(value) else value for value in self.inputs]

    @property
    def differentiated(self) -> set[str]:
        """The names of the inputs whose gradients can be asked for."""
        named = zip(self.names, self.inputs, strict=True) if torch.is_grad_enabled() else ()
        return {name for name, value in named if getattr(value, "requires_grad", False)}

    @property
    def need_gradients(self) -> bool:
        return bool(self.differentiated)

    def refuse_places(self, names: Iterable[str], cost: Cost) -> None:
        """Raise if one of the coordinate inputs `names` needs a gradient and `cost` is not differentiable."""
        if not cost.is_differentiable and (asked := sorted(self.differentiated.intersection(names))):
            raise InputError(
                f"{asked[0]} requires a gradient, but metric={cost.name!r} has none in the places; "
                "detach it, or compute the costs with torch and pass them to hot.solve_matrix or "
                "hot.paired_matrices"
            )

    def placed(self, settings: Settings) -> Settings:
        """HOT and ADMM run on the GPU that holds the tensors, unless the settings say otherwise."""
        free = settings.method != "exact" and settings.device is None and settings.backend != "numba"
        # With a single GPU the device is left unset, so that the "auto" back end can still fall back to the
        # CPU.
        named = free and self.device.type == "cuda" and torch.cuda.device_count() != 1
        return replace(settings, device=self.device) if named else settings

    def output(self, value: float | Floats, pullbacks: Sequence[Pullback | None]) -> torch.Tensor:
        """`value` as a tensor whose gradient reaches each input through its pullback."""
        check_range(value, self.dtype, "the value")
        # Check float16 gradients now: in the backward pass, an overflow would look like one that a loss
        # scaler expects.
        differentiated = self.differentiated
        for name, given, pullback in zip(self.names, self.inputs, pullbacks, strict=False):
            if pullback and name in differentiated and given.dtype == torch.float16:
                check_range(pullback(np.ones(np.shape(value))), given.dtype, f"the gradient in {name}")
        tensor = torch.tensor(value, dtype=self.dtype, device=self.device)
        inputs = [value if torch.is_tensor(value) else None for value in self.inputs]
        return _Solved.apply(lambda: tensor, pullbacks, *inputs)


def output_dtype(tensors: Sequence[torch.Tensor]) -> torch.dtype:
    """The tensors' common floating type. Under autocast it is at least float32, as for torch's own losses."""
    floating = [tensor.dtype for tensor in tensors if tensor.is_floating_point()]
    dtype = reduce(torch.promote_types, floating) if floating else torch.get_default_dtype()
    device = tensors[0].device.type
    autocast = torch.amp.is_autocast_available(device) and torch.is_autocast_enabled(device)
    return torch.promote_types(dtype, torch.float32) if autocast else dtype


def check_range(values: float | Floats, dtype: torch.dtype, what: str) -> None:
    largest = np.max(np.abs(values), initial=0, where=np.isfinite(values))
    if largest > torch.finfo(dtype).max:
        wider = "float32, as in tensor.float()" if dtype == torch.float16 else "float64"
        raise InputError(f"{what} reaches {largest:g}, too large for {dtype}; use {wider}")


def solve_grid_tensors(
    given: dict[str, Any], ndim: int | None, cost: Cost, nodata: Any, settings: Settings
) -> Result:
    """`solve_grid` for when the arguments `given` for `grid_problem` include a tensor."""
    inputs = _with_prices_apart({name: value for name, value in given.items() if not name.endswith("axes")})
    declared = declared_dimension(ndim, given["spacing"], given["axes"], given["target_axes"])
    first = inputs["a"] = _stacked(given["a"], "a")
    rank = (first if hasattr(first, "ndim") else unmasked(first, "a")[0]).ndim
    ndim = declared or (rank if rank in (1, 2) else None)
    # The axes of a grid can differ in length, so each is an input of its own.
    lines = {
        (name, axis): line
        for name in ("axes", "target_axes")
        if given[name] is not None and ndim is not None
        for axis, line in enumerate(axis_list(given[name], ndim, name))
    }
    tensors = Tensors(**inputs, **{f"{name}[{axis}]": line for (name, axis), line in lines.items()})
    tensors.refuse_places(["spacing", *tensors.names[len(inputs) :]], cost)
    arrays, coordinates = _with_prices_together(inputs, tensors), tensors.arrays[len(inputs) :]
    for (name, _), line in zip(lines, coordinates, strict=True):
        arrays.setdefault(name, []).append(line)
    problem, gaps = filled_grid_problem(arrays, declared, cost, nodata)
    result = solve_problem(problem, tensors.placed(settings))
    sides = {"axes": (0, 1) if given["target_axes"] is None else (0,), "target_axes": (1,)}
    gradients = {"spacing": partial(spacing_gradient, result, sides["axes"], arrays["spacing"])}
    for (name, axis), line in zip(lines, coordinates, strict=True):
        gradients[f"{name}[{axis}]"] = partial(axis_gradient, result, axis, sides[name], len(line))
    return _with_tensor_value(result, tensors, gaps, gradients)


def solve_point_tensors(given: dict[str, Any], cost: Cost, nodata: Any, settings: Settings) -> Result:
    """`solve_points` for when the arguments `given` for `point_problem` include a tensor."""
    tensors = Tensors(**(inputs := _with_prices_apart(given)))
    tensors.refuse_places("xy", cost)
    problem, gaps = filled_point_problem(_with_prices_together(inputs, tensors), cost, nodata)
    result = solve_problem(problem, tensors.placed(settings))
    gradients = {name: partial(point_gradient, result, side) for side, name in enumerate("xy")}
    return _with_tensor_value(result, tensors, gaps, gradients)


def solve_matrix_tensors(given: dict[str, Any], settings: Settings) -> Result:
    """`solve_matrix` for when `given` includes a tensor. A sparse cost enters as its stored values."""
    inputs, stored = _with_prices_apart(given), None
    if is_sparse(given["cost"]):
        stored = given["cost"].to_sparse_coo().coalesce()
        if (stored.sparse_dim(), stored.dense_dim()) != (2, 0):
            raise InputError(
                f"cost must have shape (n, m) with both axes sparse, but has {tuple(stored.shape)}"
            )
        inputs["cost"] = stored.values()
    tensors = Tensors(**inputs)
    arrays = _with_prices_together(inputs, tensors)
    if stored is not None:
        from scipy.sparse import coo_array

        places = tuple(stored.indices().cpu().numpy())
        arrays["cost"] = coo_array((arrays["cost"].astype(np.float64), places), shape=tuple(stored.shape))
    problem, gaps = filled_matrix_problem(arrays)
    result = solve_problem(problem, settings)
    gradient = partial(cost_gradient, result) if stored is None else lambda: result.sparse_plan[places]
    return _with_tensor_value(result, tensors, gaps, {"cost": gradient})


def is_sparse(value: Any) -> bool:
    return torch.is_tensor(value) and value.layout != torch.strided


def _with_prices_apart(given: dict[str, Any]) -> dict[str, Any]:
    """Split a pair of penalties into two inputs, since the two can differ in shape."""
    if not is_pair(given["penalty"]):
        return dict(given)
    return given | {"penalty": None} | dict(zip(PRICE_NAMES, given["penalty"], strict=True))


def _with_prices_together(inputs: dict[str, Any], tensors: Tensors) -> dict[str, Any]:
    """Return the arrays of `inputs` by name, with a pair of prices joined into `penalty` again."""
    arrays = dict(zip(inputs, tensors.arrays, strict=False))
    if PRICE_NAMES[0] in arrays:
        arrays["penalty"] = [arrays.pop(name) for name in PRICE_NAMES]
    return arrays


def _mass_gradient(result: Result, side: int, gaps: Integers) -> Floats:
    gradient = mass_gradient(result, side)
    gradient.flat[gaps] = 0
    return gradient


def _with_tensor_value(
    result: Result, tensors: Tensors, gaps: Sequence[Integers], own: Mapping[str, Callable[[], Floats]]
) -> Result:
    """Return a copy of `result` whose value is a tensor that back-propagates.

    `own` has the gradient functions of the inputs other than the masses, `mass` and `penalty`.
    """
    gradients = dict(own) | dict.fromkeys(("mass", "penalty"), partial(rule_gradient, result))
    for side, name in enumerate("ab"):
        gradients[name] = partial(_mass_gradient, result, side, gaps[side])
        gradients[PRICE_NAMES[side]] = partial(price_gradient, result, side)

    def pull(name: str, rank: int, upstream: Floats) -> Floats:
        # The gradient of a single price for a whole side is the sum over that side's places.
        return upstream * (gradients[name]() if rank else gradients[name]().sum())

    # The graph holds `result`, so the tensor goes in a copy: a cycle through the graph would never be freed.
    ranks = (getattr(given, "ndim", 0) for given in tensors.inputs)
    value = tensors.output(
        result.value, list(map(partial, [pull] * len(tensors.names), tensors.names, ranks))
    )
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
            as_tensor(pullback(weights), dtype, upstream.device) if needed else None
            for pullback, dtype, needed in zip(
                ctx.pullbacks, ctx.dtypes, ctx.needs_input_grad[2:], strict=True
            )
        )
        return None, None, *gradients


def as_tensor(values: Floats, dtype: torch.dtype, device: torch.device) -> torch.Tensor:
    """Wrap freshly computed `values` in a tensor, which may share their memory.

    NumPy converts the type, since after a conversion torch's threads would spin on the solver's cores.
    """
    narrow = np.asarray(values, np.float32 if dtype == torch.float32 else np.float64, order="C")
    return torch.from_numpy(narrow).to(device, dtype)


def _array(tensor: torch.Tensor) -> Any:
    # NumPy has no bfloat16 or float8. Other types stay as they are, since `nodata` is compared in them.
    native = tensor.dtype in (torch.float64, torch.float32, torch.float16) or not tensor.is_floating_point()
    return (tensor if native else tensor.detach().cpu().float()).numpy(force=True)


def _stacked(value: Any, name: str) -> Any:
    """Stack a list that holds tensors into one, and make a sparse tensor dense. Both keep their gradients."""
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
