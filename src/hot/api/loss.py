"""`paired` as a torch module."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Unpack, get_args

from hot.api.batch_evaluation import ARGUMENTS
from hot.api.batches import paired
from hot.api.helptexts import documented
from hot.api.solve import checked_settings
from hot.errors import InputError
from hot.geometry.costs import checked_cost
from hot.runtime.extras import require
from hot.runtime.notices import warn
from hot.types import (
    PairedOptions,
    Reduction,
    Stack,
)

if TYPE_CHECKING:
    import torch
else:
    torch = require("torch", "hot.WassersteinLoss")


REDUCTIONS = get_args(Reduction)


@documented(PairedOptions, paired)
class WassersteinLoss(torch.nn.Module):
    """A torch loss: the least cost of transport from each histogram of `input` to its `target`.

    That is W2² by default, and W1 with `metric="euclidean"`. It takes the keywords of `paired`.

    Args:
        reduction: Return the "mean" or the "sum" of the pairs' values, or with "none" the values themselves.

    Example:
        >>> import torch
        >>> hot.WassersteinLoss()(torch.tensor([[[1.0, 0, 0]]]), torch.tensor([[[0.0, 0, 1]]]))
        tensor(4.)
    """

    def __init__(self, reduction: Reduction = "mean", **options: Unpack[PairedOptions]) -> None:
        super().__init__()
        if reduction not in REDUCTIONS:
            raise InputError(f"reduction must be one of {', '.join(REDUCTIONS)}, not {reduction!r}")
        given = {**ARGUMENTS, **options}
        checked_cost(given["metric"], given["power"], given["period"])
        checked_settings(given["method"], {name: given[name] for name in options if name not in ARGUMENTS})
        self.reduction, self.options = reduction, options

    def forward(self, input: Stack, target: Stack) -> torch.Tensor:
        """Compare histograms along the last axes of the two arguments. The leading axes broadcast."""
        values = torch.as_tensor(paired(input, target, **self.options))
        if torch.is_tensor(input) and torch.is_tensor(target) and input.ndim != target.ndim:
            rank = max(input.ndim, target.ndim) - values.ndim
            if values.numel() > max(math.prod(side.shape[:-rank]) for side in (input, target)):
                warn(
                    f"input {tuple(input.shape)} and target {tuple(target.shape)} broadcast to "
                    f"{tuple(values.shape)} pairs; if that is not meant, give both the same number of axes"
                )
        return (
            values if self.reduction == "none" else values.sum() if self.reduction == "sum" else values.mean()
        )

    def extra_repr(self) -> str:
        return ", ".join(
            f"{name}={value!r}" for name, value in {"reduction": self.reduction, **self.options}.items()
        )
