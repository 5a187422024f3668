"""The torch back end: dense, on any device.

This is its eager form, which has run only on a CPU and on torch's meta device. `compile=True` fuses its step
with `torch.compile`. Otherwise a GPU runs the Triton kernels in `tiled`, on the same arrays.

It keeps two N-sized arrays: u, and `old`, which is t as it was at the last restart. With that moment's σ and
s, `old` gives the anchor's x and z separately, as the σ update needs: x⁰ = t + σs and σz⁰ = max(−t, 0).
Everything else is computed a few slabs at a time. No value is read back from the device between checks.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
import torch
from torch import Tensor

from hot.runtime.arrays import Floats
from hot.solvers.splitting.model.normal_equations import NormalEquations
from hot.solvers.splitting.model.reduced import ENTERING, LEAVING, ReducedModel, line_costs
from hot.solvers.splitting.model.residuals import Norms
from hot.solvers.splitting.state import Weights

# The variables in a chunk of slabs. On a CPU a chunk should fit the cache; a GPU needs few, large launches.
CPU_CHUNK = 2**18
DEVICE_CHUNK = 2**24
# `measure` holds about this many chunks at once.
LIVE_CHUNKS = 10

Potentials = tuple[Tensor, Tensor]


def chunk_slabs(size: int, device: torch.device) -> int:
    return max(1, (CPU_CHUNK if device.type == "cpu" else DEVICE_CHUNK) // size**2)


def memory_needed(model: ReducedModel, dtype: torch.dtype, device: torch.device) -> int:
    nodes = model.scaled.sources.size
    chunk = max(min(chunk_slabs(size, device) * size, nodes) * size for size in model.shape)
    small = 4 * sum(size**2 for size in model.shape) + 15 * len(model.shape) * nodes
    # The Triton kernels need no chunks, but they store the sums of each tile.
    work = max(LIVE_CHUNKS * chunk, model.variables // 16 if device.type == "cuda" else 0)
    return dtype.itemsize * (2 * model.variables + work + small)


def _fused_step(
    u: Tensor, old: Tensor, cost: Tensor, p: Tensor, q: Tensor, old_p: Tensor, old_q: Tensor, numbers: Tensor
) -> tuple[Tensor, Tensor]:
    """One step as one expression, for `torch.compile`. The scalars come as a tensor, to avoid retracing."""
    anchor_weight, iterate_weight, reflection_weight, sigma, old_sigma = numbers.unbind()
    t = u - 2 * sigma * (cost - p - q)
    anchor = old + old_sigma * (cost - old_p - old_q) + (sigma / old_sigma) * torch.relu(-old)
    u.copy_(anchor_weight * anchor + iterate_weight * u + reflection_weight * t.abs())
    return u.sum(2), u.sum(1)


@functools.cache
def _compiled_step() -> Callable[..., tuple[Tensor, Tensor]]:
    return torch.compile(_fused_step, dynamic=True)


class Slabs:
    """One stage on the device. Its potentials p and q are kept as [slab, line, 1] and [slab, 1, entry]."""

    def __init__(self, model: ReducedModel, stage: int, convert: Callable[[Floats], Tensor]) -> None:
        self._stage, self.weights, size = stage, model.slab_weights(stage), model.shape[stage]
        self.cost = convert(line_costs(model.scaled.axes[stage]))
        self.cost_sums = self.cost.sum(0)
        zeros, slabs = self.cost.new_zeros, len(self.weights)
        self.u, self.old = zeros(slabs, size, size), zeros(slabs, size, size)
        self._chunk = min(chunk_slabs(size, self.cost.device), slabs)
        self.sums = zeros(2, slabs, size)
        self.line_sums, self.entry_sums = self.sums
        self.potentials = self.old_potentials = zeros(slabs, size, 1), zeros(slabs, 1, size)

    @functools.cached_property
    def scratch(self) -> Tensor:
        return torch.zeros_like(self.u[: self._chunk])

    def _by_slab(self, nodes: Tensor, side: int) -> Tensor:
        """A view of the stage's lines or entries in [input, layer, *grid], with its own axis last."""
        return nodes[:, self._stage + side].movedim(1 + self._stage, -1)

    def take_potentials(self, y: Tensor) -> None:
        p, q = (self._by_slab(y, side).clone(memory_format=torch.contiguous_format) for side in range(2))
        self.potentials = p.view(len(self.u), -1, 1), q.neg_().view(len(self.u), 1, -1)

    def write_sums(self, line_sums: Tensor, entry_sums: Tensor, sums: Tensor) -> None:
        """Write this stage's line and entry sums to their places in a `ReducedModel.sums` array."""
        for side, own in ((LEAVING, line_sums), (ENTERING, entry_sums)):
            place = self._by_slab(sums[side], side)
            place.copy_(own.reshape(place.shape))

    def chunks(self) -> Iterator[slice]:
        for start in range(0, len(self.u), self._chunk):
            yield slice(start, start + self._chunk)

    def reduced_cost(self, potentials: Potentials, chunk: slice) -> Tensor:
        return (self.cost - potentials[0][chunk]).sub_(potentials[1][chunk])

    def add_up(self, chunk: slice) -> None:
        torch.sum(self.u[chunk], 2, out=self.line_sums[chunk])
        torch.sum(self.u[chunk], 1, out=self.entry_sums[chunk])


class TorchState:
    """u on a torch device. See `State` for the methods."""

    def __init__(
        self,
        model: ReducedModel,
        sigma: float,
        start: Floats | None,
        dtype: torch.dtype,
        device: torch.device,
        fused: bool = False,
    ) -> None:
        self._model, self._fused = model, fused
        self.sigma = self._old_sigma = sigma
        convert = functools.partial(torch.tensor, dtype=dtype, device=device)
        self._equations, self._sums = NormalEquations.of(model.scaled, convert), convert(model.sums())
        self._stages = [Slabs(model, stage, convert) for stage in range(len(model.shape))]
        for stage in self._stages:
            if start is not None:
                stage.take_potentials(convert(start))
            stage.old_potentials = stage.potentials
            for chunk in stage.chunks():
                # t = −σs gives x⁰ = 0 and z⁰ = s.
                stage.old[chunk] = stage.reduced_cost(stage.potentials, chunk).mul_(-sigma)
                if start is not None:
                    torch.neg(stage.old[chunk], out=stage.u[chunk])
                    stage.add_up(chunk)
        # The zero start has z⁰ = 0, where t = −σc would give z⁰ = c.
        self._anchor_z_weight = 0.0 if start is None else 1.0
        self._solve()

    @property
    def ran_on(self) -> dict[str, str]:
        kernel = "compiled" if self._fused else "eager"
        return {"backend": "torch", "device": str(self._sums.device), "kernel": kernel}

    def step(self, weights: Weights) -> None:
        for stage in self._stages:
            (self._step_fused if self._fused else self._step_stage)(stage, weights)
        self._solve()

    def _step_stage(self, stage: Slabs, weights: Weights) -> None:
        anchored = weights.anchor * self._anchor_z_weight
        (p, q), (old_p, old_q) = stage.potentials, stage.old_potentials
        # With the restart's σ, s and t, u⁰ = σs + t + r·max(−t, 0), where r is the new σ divided by the old.
        # The last two terms are one leaky ReLU.
        slope = 1 - self.sigma / self._old_sigma
        for chunk in stage.chunks():
            u = stage.u[chunk]
            scratch = stage.scratch[: len(u)]
            t = torch.add(u, stage.cost, alpha=-2 * self.sigma, out=scratch)
            t.add_(p[chunk], alpha=2 * self.sigma).add_(q[chunk], alpha=2 * self.sigma).abs_()
            if weights.iterate:
                u.mul_(weights.iterate).add_(t, alpha=weights.reflection)
            else:
                torch.mul(t, weights.reflection, out=u)
            if anchored:
                torch.ops.aten.leaky_relu.out(stage.old[chunk], slope, out=scratch)
                scale = anchored * self._old_sigma
                u.add_(scratch, alpha=anchored).add_(stage.cost, alpha=scale)
                u.sub_(old_p[chunk], alpha=scale).sub_(old_q[chunk], alpha=scale)
            stage.add_up(chunk)

    def _step_fused(self, stage: Slabs, weights: Weights) -> None:
        anchored = weights.anchor * self._anchor_z_weight
        values = (anchored, weights.iterate, weights.reflection, self.sigma, self._old_sigma)
        # Filling on the device avoids a copy from the host, which would wait for the device.
        numbers = torch.stack([stage.cost.new_full((), value) for value in values])
        for chunk in stage.chunks():
            potentials = (y[chunk].clone() for y in (*stage.potentials, *stage.old_potentials))
            sums = _compiled_step()(stage.u[chunk], stage.old[chunk], stage.cost, *potentials, numbers)
            stage.line_sums[chunk], stage.entry_sums[chunk] = sums

    def _solve(self) -> None:
        for stage in self._stages:
            costs = self.sigma * stage.cost_sums
            stage.write_sums(stage.line_sums - costs, stage.entry_sums - costs, self._sums)
        with _without_autocast(self._sums.device):
            self._y = self._equations.solve(self._equations.imbalance(self._sums)).div_(-self.sigma)
        for stage in self._stages:
            stage.take_potentials(self._y)

    def _x_and_t(self, stage: Slabs, chunk: slice) -> tuple[Tensor, Tensor]:
        s = stage.reduced_cost(stage.potentials, chunk)
        x = torch.add(stage.u[chunk], s, alpha=-self.sigma)
        return x, torch.add(x, s, alpha=-self.sigma, out=s)

    def _add_slabs(self, rows: list[Tensor]) -> Floats:
        """The weighted sum of `rows`, which hold one row for each slab of each stage."""
        return np.concatenate([stage.weights for stage in self._stages]) @ to_numpy(torch.cat(rows))

    def measure(self) -> Norms:
        model = self._model
        *squares, objective = self._add_slabs([self._measure_stage(stage) for stage in self._stages]).tolist()
        x_norm, z_norm, dual, complementarity, x_step, z_step = map(math.sqrt, squares)
        with _without_autocast(self._sums.device):
            imbalance = self._equations.imbalance(self._sums)
        primal = math.sqrt(model.scaled.weights @ to_numpy(_squares(imbalance)))
        return Norms(x_norm, z_norm, primal, dual, complementarity, x_step, z_step, objective)

    def _measure_stage(self, stage: Slabs) -> Tensor:
        """Return each slab's six squared norms for `measure`, then ⟨c, x̄⟩. x̄'s sums go to `_sums`."""
        model, rows = self._model, []
        sums = torch.empty_like(stage.line_sums), torch.empty_like(stage.entry_sums)
        for chunk in stage.chunks():
            x, t = self._x_and_t(stage, chunk)
            z = torch.relu(-t).div_(self.sigma)
            old = stage.old[chunk]
            old_x = stage.reduced_cost(stage.old_potentials, chunk).mul_(self._old_sigma).add_(old)
            old_z = torch.relu(-old).mul_(self._anchor_z_weight / self._old_sigma)
            terms = [
                _squares(x),
                _squares(z),
                _squares(t.relu_().sub_(x).div_(self.sigma)),
                _squares(torch.minimum(x * model.mass_scale, z * model.residual_unit)),
                _squares(old_x.sub_(x)),
                _squares(old_z.sub_(z)),
                (x * stage.cost).sum((1, 2)),
            ]
            rows.append(torch.stack(terms, 1))
            sums[LEAVING][chunk], sums[ENTERING][chunk] = x.sum(2), x.sum(1)
        stage.write_sums(*sums, self._sums)
        return torch.cat(rows)

    def restart(self, sigma: float) -> None:
        for stage in self._stages:
            self._restart_stage(stage, sigma)
            stage.old_potentials = stage.potentials
        self._old_sigma, self.sigma, self._anchor_z_weight = self.sigma, sigma, 1.0
        self._solve()

    def _restart_stage(self, stage: Slabs, sigma: float) -> None:
        for chunk in stage.chunks():
            x, t = self._x_and_t(stage, chunk)
            stage.old[chunk] = t
            torch.add(x, t.neg_().relu_(), alpha=sigma / self.sigma, out=stage.u[chunk])
            stage.add_up(chunk)

    def negative_norm(self) -> float:
        flows = (self._x_and_t(stage, chunk)[0] for stage in self._stages for chunk in stage.chunks())
        return math.sqrt(self._add_slabs([_squares(x.clamp_(max=0)) for x in flows]))

    def potentials(self) -> Floats:
        return to_numpy(self._y)

    def layers(self) -> Floats:
        for stage in self._stages:
            arriving = torch.cat([self._x_and_t(stage, chunk)[0].sum(1) for chunk in stage.chunks()])
            stage.write_sums(stage.line_sums, arriving, self._sums)
        return to_numpy(self._sums[ENTERING])


def _without_autocast(device: torch.device) -> AbstractContextManager[Any]:
    """Turn off the caller's autocast, which would round the normal equations' matrix products to 16 bits."""
    if torch.amp.is_autocast_available(device.type) and torch.is_autocast_enabled(device.type):
        return torch.autocast(device.type, enabled=False)
    return nullcontext()


def _squares(values: Tensor) -> Tensor:
    """The sum of squares over all axes but the first."""
    return torch.linalg.vector_norm(values.flatten(1), dim=1).square_()


def to_numpy(tensor: Tensor) -> Any:
    return np.array(tensor.cpu().numpy(), dtype=np.float64, order="C")
