"""Where a job ran: on which back end, and whether on a GPU. Its config says only what was asked for."""

from __future__ import annotations

import pandas as pd

SPLITTING = ("hot", "admm", "hot_multiscale")
SINKHORNS = ("conv_sinkhorn", "sinkhorn")
BACK_ENDS_NOTE = (
    "The Sinkhorns run in torch. Unless marked, HOT runs in numba, which is faster on a CPU;"
    " the table sinkhorn_backends has both of its back ends on the same pairs."
)


def with_hardware(frame: pd.DataFrame) -> pd.DataFrame:
    """Add `on_gpu`, and fill in `backend_used` where a record of HOT or ADMM lacks it.

    A job that was refused or killed names no hardware. It goes with the jobs of the same settings that ran,
    or else its failure would drop out of their means and claims.
    """
    settings = [(job.preset, job.solver, repr(sorted(job.options.items()))) for job in frame.itertuples()]
    used_a_gpu = {key for key, gpu in zip(settings, frame.gpu, strict=True) if gpu}
    on_gpu, backends = [], []
    for key, job in zip(settings, frame.itertuples(), strict=True):
        if job.backend_used or pd.notna(job.value):
            gpu = bool(job.gpu)
        else:
            gpu = bool(job.gpu) or key in used_a_gpu or str(job.options.get("device")).startswith("cuda")
        in_torch = gpu or job.options.get("backend") == "torch" or job.options.get("dtype") == "float32"
        on_gpu.append(gpu)
        backends.append(job.backend_used or ("torch" if in_torch else "numba"))
    splitting = frame.solver.isin(SPLITTING) & (frame.task != "linear_system")
    return frame.assign(
        on_gpu=pd.Series(on_gpu, frame.index, bool),
        backend_used=pd.Series(backends, frame.index, object).where(splitting, ""),
    )


def gpu_names(frame: pd.DataFrame) -> str:
    return ", ".join(sorted(set(frame.gpu) - {""}))


def mixes_back_ends(frame: pd.DataFrame) -> bool:
    """Whether HOT in numba stands beside a Sinkhorn, which runs in torch."""
    return "numba" in set(frame.backend_used) and bool(frame.solver.isin(SINKHORNS).any())


def hardware_notes(frame: pd.DataFrame) -> list[str]:
    """What a reader must know before comparing the times or the memory of these jobs."""
    notes = [BACK_ENDS_NOTE] if mixes_back_ends(frame) else []
    if names := gpu_names(frame):
        notes.append(f"GPU: {names}. The memory of a job that ran there is the peak on the GPU.")
    return notes
