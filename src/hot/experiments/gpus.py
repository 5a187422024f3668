"""What a job's process has used of a GPU. It asks only the libraries that the job has loaded.

This has been tested with stand-ins for torch and JAX, and not on a GPU.
"""

from __future__ import annotations

import sys
from typing import Any


def gpu_use() -> tuple[str | None, float | None]:
    """The name of the GPU that has held the most, and that peak in GB. Both are None if none held any."""
    peaks = [(_cuda().max_memory_allocated(k), _cuda().get_device_name(k)) for k in _torch_gpus()]
    # POT imports JAX too, and asking an idle JAX for its devices makes it reserve most of a GPU.
    if "ott" in sys.modules and "jax" in sys.modules:
        peaks += [
            ((device.memory_stats() or {}).get("peak_bytes_in_use", 0), device.device_kind)
            for device in sys.modules["jax"].local_devices()
            if device.platform == "gpu"
        ]
    peak, name = max(peaks, default=(0, None))
    return (name, peak / 1e9) if peak else (None, None)


def forget_gpu_peak() -> None:
    """JAX cannot forget, so its peak includes the warm-up."""
    for index in _torch_gpus():
        _cuda().reset_peak_memory_stats(index)


def _cuda() -> Any:
    return getattr(sys.modules.get("torch"), "cuda", None)


def _torch_gpus() -> list[int]:
    cuda = _cuda()
    if cuda is None or not cuda.is_initialized():
        return []
    return [index for index in range(cuda.device_count()) if cuda.max_memory_allocated(index)]
