"""The baseline: Algorithm 2 written plainly in torch, one tensor operation a step, as the paper's code is."""

from __future__ import annotations

import torch

from hot.solvers.splitting.model.normal_equations import NormalEquations
from hot.solvers.splitting.model.reduced import ReducedModel, line_costs

# x, z, their anchors and c, and the temporaries of one stage.
ARRAYS = 8.5


class PlainHot:
    """HOT from zero on the CPU, with no residual checks. Each list has one tensor for each stage."""

    def __init__(self, model: ReducedModel) -> None:
        self.sigma, self.k = model.first_sigma, 0
        self.equations = NormalEquations(model.shape, convert=torch.tensor)
        self.b = [torch.tensor(model.scaled.sources[0].T.copy()), torch.tensor(model.scaled.target)]
        slabs = zip(model.scaled.axes, self.b, strict=True)
        self.c = [torch.tensor(line_costs(axis)).repeat(len(masses), 1, 1) for axis, masses in slabs]
        self.x, self.z, self.x0, self.z0 = ([torch.zeros_like(c) for c in self.c] for _ in range(4))

    def step(self) -> None:
        sigma, k = self.sigma, self.k
        lines, entries = [], []
        for x, z, c, b in zip(self.x, self.z, self.c, self.b, strict=True):
            w = x / sigma + z - c
            lines.append(b / sigma - w.sum(2))
            entries.append(w.sum(1))
            del w
        right = torch.stack([lines[0].T, entries[0].T - entries[1], -lines[1]])
        source, middle, target = self.equations.solve(right[None])[0]
        for stage, (p, q) in enumerate([(source.T, -middle.T), (-target, middle)]):
            x, z, c = self.x[stage], self.z[stage], self.c[stage]
            # Transposed potentials would give every temporary their strides, and slow the baseline.
            aty = p.contiguous()[:, :, None] + q.contiguous()[:, None, :]
            x_bar = x + sigma * (aty + z - c)
            z_bar = torch.clamp(c - aty - x_bar / sigma, min=0)
            del aty
            self.x[stage] = self.x0[stage] / (k + 2) + (k + 1) / (k + 2) * (2 * x_bar - x)
            del x, x_bar
            self.z[stage] = self.z0[stage] / (k + 2) + (k + 1) / (k + 2) * (2 * z_bar - z)
            del z, z_bar
        self.k += 1
