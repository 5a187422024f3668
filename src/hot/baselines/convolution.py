"""Gaussian convolution in the log domain, at the speed of matrix products.

The plain form, log Σᵢ exp(h[i] − (xᵢ − xₖ)²/λ), takes an exponential for each pair (i, k). A matrix product
with exp(−(xᵢ − xₖ)²/λ) takes none, but underflows at small λ. So each axis is cut into tiles. For tiles whose
origins are D apart, with offsets s and t inside them,

    (D + s − t)² = (D² + 2Ds) − 2Dt + (s − t)².

The first two terms go to the input and the output in the log domain, and the third is a small kernel that
cannot underflow. The exponentials are kept, and serve until the input has drifted by `DRIFT`.
"""

from __future__ import annotations

import math

import numpy as np
import torch
from torch import Tensor

from hot.runtime.arrays import Floats

# Exponents. A product of a kernel entry, a kept weight and a scaling stays above e^−708, clear of subnormals.
KERNEL_RANGE = 250.0
DRIFT = 40.0
# A term this far below its sum stays under rounding, whichever way the inputs drift.
NEGLIGIBLE = 2 * DRIFT + 40.0


def tile_size(axis: Floats, weight: float) -> int:
    """The most bins a tile can hold, evened out so that the last tile needs little padding."""
    size = len(axis)
    while (
        size > 1
        and np.abs(axis[size - 1 :] - axis[: len(axis) - size + 1]).max() ** 2 > KERNEL_RANGE * weight
    ):
        size -= 1
    return math.ceil(len(axis) / math.ceil(len(axis) / size))


class LineConvolution:
    """Convolves along axis 0 of a matrix, about the input last given to `centre`."""

    def __init__(self, axis: Floats, weight: float, device: torch.device) -> None:
        self.length, self.size = len(axis), tile_size(axis, weight)
        self.padding = -self.length % self.size
        padded = np.pad(axis, (0, self.padding), mode="edge") / math.sqrt(weight)
        tiles = torch.as_tensor(padded, device=device).reshape(-1, self.size)
        # Pairs of tiles are indexed [output, input].
        apart = (tiles[None, :, 0] - tiles[:, None, 0])[:, :, None, None]
        offsets = (tiles - tiles[:, :1])[:, :, None]
        self.input_shift = -apart * (apart + 2 * offsets[None])
        self.output_shift = 2 * apart * offsets[:, None]
        self.all_kernels = torch.exp(-((offsets[:, None] - offsets.mT[None]) ** 2))

    def centre(self, logs: Tensor) -> Tensor:
        """The log of the convolution of exp(logs). Entries may be −∞."""
        weights = self._tiled(logs, -math.inf)[None] + self.input_shift
        peaks = weights.amax(2, keepdim=True)
        weights = _exp_above(weights.sub_(peaks), -KERNEL_RANGE - NEGLIGIBLE)
        sums = self.all_kernels @ weights
        parts = sums.log().add_(peaks).add_(self.output_shift)
        largest = parts.amax(1, keepdim=True)
        shares = _exp_above(parts.sub_(largest), -NEGLIGIBLE)
        total = shares.sum(1, keepdim=True)
        # Most pairs of tiles exchange nothing, and drop out until the next centring.
        self.outputs, self.inputs = kept = torch.nonzero(shares.amax((2, 3)), as_tuple=True)
        self.kernels, self.weights = self.all_kernels[kept], weights[kept]
        self.factors = (shares[kept] / total[self.outputs, 0] / sums[kept]).nan_to_num_(nan=0.0)
        return (largest + total.log()).flatten(0, 2)[: self.length]

    def ratio(self, scaling: Tensor) -> Tensor:
        """The factor by which the output changes when the centred input is multiplied by `scaling`."""
        tiles = self._tiled(scaling, 0.0)
        parts = torch.bmm(self.kernels, tiles.index_select(0, self.inputs).mul_(self.weights))
        summed = tiles.new_zeros(tiles.shape).index_add_(0, self.outputs, parts.mul_(self.factors))
        return summed.flatten(0, 1)[: self.length]

    def _tiled(self, matrix: Tensor, fill: float) -> Tensor:
        if self.padding:
            matrix = torch.nn.functional.pad(matrix, (0, 0, 0, self.padding), value=fill)
        return matrix.contiguous().view(-1, self.size, matrix.shape[1])


class Convolution:
    """h ↦ log Σₚ exp(h[p] − |p − q|²/λ) on a grid. Every input must be −∞ on the same bins."""

    def __init__(self, rows: Floats, columns: Floats, weight: float, device: torch.device) -> None:
        self.down, self.across = (
            LineConvolution(rows, weight, device),
            LineConvolution(columns, weight, device),
        )
        self.centre: tuple[Tensor, Tensor] | None = None

    def __call__(self, logs: Tensor) -> Tensor:
        if self.centre is not None:
            drift = (logs - self.centre[0]).nan_to_num_(nan=0.0)
            if float(drift.abs().max()) <= DRIFT:
                ratio = self.across.ratio(self.down.ratio(drift.exp_()).T)
                return self.centre[1] + ratio.log_().T
        self.centre = logs, self.across.centre(self.down.centre(logs).T).T.contiguous()
        return self.centre[1]


def _exp_above(exponents: Tensor, floor: float) -> Tensor:
    """exp, in place, with zero below `floor` and for the NaN of an empty tile. Underflow in exp is slow."""
    dropped = ~(exponents >= floor)
    return exponents.masked_fill_(dropped, 0.0).exp_().masked_fill_(dropped, 0.0)
