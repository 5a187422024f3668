"""Count the launches and the bytes of the torch back end, with no GPU.

    python tests/solvers/traffic.py 512 512

torch's operators run on the meta device, where a host sync raises. Each that is not a view or an allocation
is one launch, which reads its inputs and writes its outputs once. A Triton kernel is one launch too. Its
bytes are those of its own loads and stores, in the interpreter, on the first slabs. No cache is credited.
"""

import math
import sys
from unittest import mock

import numpy as np
import torch
from torch.utils._python_dispatch import TorchDispatchMode, _disable_current_modes
from torch.utils._pytree import tree_leaves
from triton.runtime import interpreter
from triton_tools import interpreted

from hot.solvers.splitting.model.reduced import Programme, ReducedModel
from hot.solvers.splitting.state import Weights
from hot.solvers.splitting.tiled import kernels
from hot.solvers.splitting.tiled.state import TiledState
from hot.solvers.splitting.torch_state import TorchState

FREE = ("empty", "empty_like", "new_empty", "_unsafe_view")
WRITE_ONLY = ("copy_", "zero_", "fill_", "zeros_like", "new_zeros")
ACTIONS = {
    "HOT step": lambda state: state.step(Weights.of("hot", 1)),
    "ADMM step": lambda state: state.step(Weights.of("admm", 1)),
    "restart": lambda state: state.restart(1.0),
    # A check then reads a few numbers for each slab back.
    "check": lambda state: [state._measure_stage(stage) for stage in state._stages],
}
launch = kernels.launch


class Traffic(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.launches, self.bytes, self._passes = 0, 0, {}

    def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
        result, name = operator(*args, **(kwargs or {})), operator.overloadpacket.__name__
        if not operator.is_view and name not in FREE:
            tensors = [x for x in tree_leaves((args[name in WRITE_ONLY :], result)) if torch.is_tensor(x)]
            assert all(x.is_meta for x in tensors), f"{operator} copies to or from the host"
            self.launches += 1
            self.bytes += sum(map(_distinct_bytes, tensors))
        return result

    def launch(self, kernel, arrays, *numbers):
        if (key := (kernel, arrays.u.shape, numbers)) not in self._passes:
            with _disable_current_modes():
                self._passes[key] = _kernel_bytes(kernel, arrays, numbers)
        self.launches += 1
        self.bytes += self._passes[key]


def _distinct_bytes(tensor):
    return tensor.itemsize * math.prod(
        n for n, step in zip(tensor.shape, tensor.stride(), strict=True) if step
    )


def _kernel_bytes(kernel, arrays, numbers):
    """Every group of slabs is alike, but for a last one that may be smaller."""
    tiling, moved = kernels.Tiling(*arrays.u.shape[:2]), []

    def load(pointers, mask, *_):
        moved.append(mask.data.sum())
        zeros = torch.zeros(pointers.data.shape, dtype=arrays.u.dtype).numpy()
        return interpreter.TensorHandle(zeros, pointers.get_element_ty())

    def store(pointers, values, mask, *_):
        moved.append(mask.data.sum())

    counting = {"create_masked_load": load, "create_masked_store": store}
    with (
        interpreted(slice(tiling.tiles**2)),
        mock.patch.multiple(interpreter.interpreter_builder, **counting),
    ):
        launch(kernel, arrays, *numbers)
    return int(sum(moved)) * arrays.u.itemsize * tiling.programs // tiling.tiles**2


def count(kind, shape, action, dtype=torch.float64):
    """(launches, bytes) of `action`, after the first restart."""
    masses = np.full(shape, 1 / math.prod(shape))
    model = ReducedModel.of(Programme([np.arange(float(n)) for n in shape], masses[None], masses, np.ones(1)))
    state, traffic = kind(model, 1.0, None, dtype, torch.device("meta")), Traffic()
    with mock.patch.object(kernels, "launch"):
        state.restart(1.0)
        ACTIONS[action](state)
    with traffic, mock.patch.object(kernels, "launch", traffic.launch):
        ACTIONS[action](state)
    return traffic.launches, traffic.bytes


if __name__ == "__main__":
    grid = tuple(map(int, sys.argv[1:])) or (512, 512)
    print("| | eager: launches | GB | Triton: launches | GB |\n|---|--:|--:|--:|--:|")
    for action in ACTIONS:
        counts = (count(kind, grid, action) for kind in (TorchState, TiledState))
        print(f"| {action} |", *(f"{launches} | {moved / 1e9:.2f} |" for launches, moved in counts))
