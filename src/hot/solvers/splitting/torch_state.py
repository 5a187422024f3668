"""The torch back end: dense, on any device.

It is written for GPUs, but has only ever run on a CPU and on torch's meta device: no GPU was at hand.

It keeps two N-sized arrays. One is u. The other is t as it was at the last restart, from which the anchor
follows: x⁰ = t + σs and σz⁰ = max(−t, 0), with that moment's σ and s. All else is done a few slabs at a time.
`step` never reads a value back from the device.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from hot.runtime.arrays import Floats
from hot.solvers.splitting.model.normal_equations import solve_normal_equations
from hot.solvers.splitting.model.reduced import ReducedModel, Stage, line_costs
from hot.solvers.splitting.model.residuals import Norms
from hot.solvers.splitting.state import WarmStart, Weights

# Variables in a chunk. A CPU wants it in cache; a GPU wants few, large launches.
CPU_CHUNK = 2**18
DEVICE_CHUNK = 2**24
# `measure` holds about this many chunks at once.
LIVE_CHUNKS = 10

Potentials = tuple[Tensor, Tensor]


def chunk_slabs(size: int, device: torch.device) -> int:
    return max(1, (CPU_CHUNK if device.type == "cpu" else DEVICE_CHUNK) // size**2)


def memory_needed(model: ReducedModel, dtype: torch.dtype, device: torch.device) -> int:
    m, n = model.shape
    chunk = max(min(chunk_slabs(size, device), slabs) * size**2 for slabs, size in ((n, m), (m, n)))
    return dtype.itemsize * (2 * model.variables + LIVE_CHUNKS * chunk + 4 * (m * m + n * n) + 30 * m * n)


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


@dataclass
class _Slabs:
    """One stage on the device. Potentials are kept as [slab, line, 1] and [slab, 1, entry]."""

    cost: Tensor
    cost_sums: Tensor
    masses: Tensor
    u: Tensor
    old: Tensor
    scratch: Tensor
    line_sums: Tensor
    entry_sums: Tensor
    potentials: Potentials
    old_potentials: Potentials

    @classmethod
    def zeros(cls, stage: Stage, dtype: torch.dtype, device: torch.device) -> _Slabs:
        slabs, size = stage.masses.shape
        zeros = functools.partial(torch.zeros, dtype=dtype, device=device)
        data = (line_costs(stage.axis), stage.cost_sums, stage.masses)
        cost, cost_sums, masses = (torch.tensor(array, dtype=dtype, device=device) for array in data)
        potentials = zeros(slabs, size, 1), zeros(slabs, 1, size)
        u, old = zeros(slabs, size, size), zeros(slabs, size, size)
        scratch = zeros(min(chunk_slabs(size, device), slabs), size, size)
        sums = zeros(slabs, size), zeros(slabs, size)
        return cls(cost, cost_sums, masses, u, old, scratch, *sums, potentials, potentials)

    def chunks(self) -> Iterator[slice]:
        for start in range(0, len(self.u), len(self.scratch)):
            yield slice(start, start + len(self.scratch))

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
        start: WarmStart | None,
        dtype: torch.dtype,
        device: torch.device,
        fused: bool = False,
    ) -> None:
        self._model, self._fused = model, fused
        self.sigma = self._old_sigma = sigma
        self._stages = [_Slabs.zeros(stage, dtype, device) for stage in model.stages]
        if start is not None:
            layers = (start.middle, start.source, start.target)
            self._set_potentials(*(torch.tensor(y, dtype=dtype, device=device) for y in layers))
        for stage in self._stages:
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

    def step(self, weights: Weights) -> None:
        for stage in self._stages:
            (self._step_fused if self._fused else self._step_eager)(stage, weights)
        self._solve()

    def _step_eager(self, stage: _Slabs, weights: Weights) -> None:
        anchored = weights.anchor * self._anchor_z_weight
        (p, q), (old_p, old_q) = stage.potentials, stage.old_potentials
        # u⁰ = σs + t + r·max(−t, 0) at the restart, and the last two terms are one leaky ReLU.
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

    def _step_fused(self, stage: _Slabs, weights: Weights) -> None:
        anchored = weights.anchor * self._anchor_z_weight
        values = (anchored, weights.iterate, weights.reflection, self.sigma, self._old_sigma)
        # Filling on the device avoids a copy from the host, which would wait for the device.
        numbers = torch.stack([stage.cost.new_full((), value) for value in values])
        for chunk in stage.chunks():
            potentials = (y[chunk].clone() for y in (*stage.potentials, *stage.old_potentials))
            sums = _compiled_step()(stage.u[chunk], stage.old[chunk], stage.cost, *potentials, numbers)
            stage.line_sums[chunk], stage.entry_sums[chunk] = sums

    def _solve(self) -> None:
        first, second = self._stages
        source, target = ((s.masses - s.line_sums) / self.sigma + s.cost_sums for s in self._stages)
        inflow, outflow = (s.cost_sums - s.entry_sums / self.sigma for s in (first, second))
        self._set_potentials(*solve_normal_equations(inflow.T - outflow, source.T, target))

    def _set_potentials(self, middle: Tensor, source: Tensor, target: Tensor) -> None:
        first, second = self._stages
        first.potentials = source.T.contiguous()[:, :, None], middle.T.contiguous()[:, None, :]
        second.potentials = target.contiguous()[:, :, None], (-middle).contiguous()[:, None, :]

    def _x_and_t(self, stage: _Slabs, chunk: slice) -> tuple[Tensor, Tensor]:
        s = stage.reduced_cost(stage.potentials, chunk)
        x = torch.add(stage.u[chunk], s, alpha=-self.sigma)
        return x, torch.add(x, s, alpha=-self.sigma, out=s)

    def measure(self) -> Norms:
        model, norm = self._model, torch.linalg.vector_norm
        rows, line_errors, through = [], [], []
        for stage in self._stages:
            entry_sums = []
            for chunk in stage.chunks():
                x, t = self._x_and_t(stage, chunk)
                z = torch.relu(-t).div_(self.sigma)
                old = stage.old[chunk]
                old_x = stage.reduced_cost(stage.old_potentials, chunk).mul_(self._old_sigma).add_(old)
                old_z = torch.relu(-old).mul_(self._anchor_z_weight / self._old_sigma)
                sizes = [
                    norm(x),
                    norm(z),
                    norm(t.relu_().sub_(x).div_(self.sigma)),
                    norm(torch.minimum(x * model.mass_scale, z * model.residual_unit)),
                    norm(old_x.sub_(x)),
                    norm(old_z.sub_(z)),
                ]
                rows.append(torch.stack([*sizes, (x.sum(0) * stage.cost).sum()]))
                line_errors.append(norm(x.sum(2) - stage.masses[chunk]))
                entry_sums.append(x.sum(1))
            through.append(torch.cat(entry_sums))
        primal = norm(torch.stack([*line_errors, norm(through[0].T - through[1])]))
        table = _to_numpy(torch.stack(rows))
        x_norm, z_norm, dual, complementarity, x_step, z_step = np.linalg.norm(table[:, :6], axis=0).tolist()
        objective = float(table[:, 6].sum())
        return Norms(x_norm, z_norm, float(primal), dual, complementarity, x_step, z_step, objective)

    def restart(self, sigma: float) -> None:
        for stage in self._stages:
            for chunk in stage.chunks():
                x, t = self._x_and_t(stage, chunk)
                stage.old[chunk] = t
                torch.add(x, t.neg_().relu_(), alpha=sigma / self.sigma, out=stage.u[chunk])
                stage.add_up(chunk)
            stage.old_potentials = stage.potentials
        self._old_sigma, self.sigma, self._anchor_z_weight = self.sigma, sigma, 1.0
        self._solve()

    def negative_norm(self) -> float:
        parts = [
            torch.linalg.vector_norm(self._x_and_t(stage, chunk)[0].clamp_(max=0))
            for stage in self._stages
            for chunk in stage.chunks()
        ]
        return math.hypot(*_to_numpy(torch.stack(parts)))

    def source_potential(self) -> Floats:
        return _to_numpy(self._stages[0].potentials[0][:, :, 0].T)

    def middle_masses(self) -> Floats:
        stage = self._stages[1]
        return _to_numpy(torch.cat([self._x_and_t(stage, chunk)[0].sum(1) for chunk in stage.chunks()]))


def _to_numpy(tensor: Tensor) -> Any:
    return np.ascontiguousarray(tensor.cpu().numpy(), dtype=np.float64)
