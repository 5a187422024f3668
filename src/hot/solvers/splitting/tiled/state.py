"""`TorchState`, with a Triton kernel for each pass over the variables."""

from __future__ import annotations

import math
from typing import Any

import torch
from torch import Tensor

from hot.runtime.arrays import Floats
from hot.solvers.splitting.model.reduced import ENTERING, ReducedModel
from hot.solvers.splitting.state import Weights
from hot.solvers.splitting.tiled import kernels
from hot.solvers.splitting.torch_state import Slabs, TorchState, to_numpy


class TiledState(TorchState):
    """The start stays eager because it runs once, and the normal equations because they touch only nodes."""

    def __init__(
        self,
        model: ReducedModel,
        sigma: float,
        start: Floats | None,
        dtype: torch.dtype,
        device: torch.device,
    ) -> None:
        super().__init__(model, sigma, start, dtype, device)
        self._work: dict[Slabs, tuple[Tensor, Tensor, Tensor]] = {}
        for stage, axis in zip(self._stages, model.scaled.axes, strict=True):
            tiling = kernels.Tiling(*stage.line_sums.shape)
            self._work[stage] = (
                torch.tensor(axis, dtype=dtype, device=device),
                stage.u.new_empty(2, tiling.slabs, tiling.tiles, tiling.size),
                stage.u.new_empty(tiling.slabs, tiling.strips, kernels.NORMS.value),
            )

    @property
    def ran_on(self) -> dict[str, str]:
        return super().ran_on | {"kernel": "triton"}

    def _run(self, kernel: Any, stage: Slabs, *numbers: float) -> Tensor:
        """Run a kernel on a stage, and return its buffer of norms, which only `kernels.measure` fills.

        A check may overwrite `stage.sums`, because `_solve` reads them only after a step or a restart.
        """
        axis, sums, norms = self._work[stage]
        arrays = kernels.Arrays(
            stage.u, stage.old, axis, *stage.potentials, *stage.old_potentials, sums, norms
        )
        kernels.launch(kernel, arrays, self.sigma, *numbers)
        torch.sum(sums, 2, out=stage.sums)
        return norms

    def _step_stage(self, stage: Slabs, weights: Weights) -> None:
        anchor, slope = weights.anchor * self._anchor_z_weight, 1 - self.sigma / self._old_sigma
        self._run(kernels.step, stage, self._old_sigma, slope, anchor, weights.iterate, weights.reflection)

    def _restart_stage(self, stage: Slabs, sigma: float) -> None:
        self._run(kernels.restart, stage, sigma / self.sigma)

    def _norms(self, stage: Slabs) -> Tensor:
        anchor = self._old_sigma, self._anchor_z_weight / self._old_sigma
        units = self._model.mass_scale, self._model.residual_unit
        norms = self._run(kernels.measure, stage, 1 / self.sigma, *anchor, *units)
        stage.write_sums(stage.line_sums, stage.entry_sums, self._sums)
        return norms.sum(1)

    def _measure_stage(self, stage: Slabs) -> Tensor:
        return self._norms(stage)[:, :-1]

    def negative_norm(self) -> float:
        return math.sqrt(self._add_slabs([self._norms(stage)[:, -1] for stage in self._stages]))

    def layers(self) -> Floats:
        for stage in self._stages:
            self._norms(stage)
        return to_numpy(self._sums[ENTERING])
