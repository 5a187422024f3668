"""Registers hot's sweeper with Hydra, which takes plugins only from the `hydra_plugins` namespace.

Every Hydra application in the environment imports this module, so hot is loaded only when a sweep starts.
"""

from __future__ import annotations

from typing import Any

from hydra.core.config_store import ConfigStore
from hydra.plugins.sweeper import Sweeper
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig

# On Slurm a batch is one array of jobs, and by default Slurm refuses an array of more than 1001.
BATCH_SIZE = 1000


class HotSweeper(Sweeper):
    """Hydra's usual sweeps, and the blocks of an experiment. See `hot.experiments.sweeps`."""

    def __init__(self, params: dict[str, str] | None = None, max_batch_size: int = BATCH_SIZE) -> None:
        self.params, self.max_batch_size = params, max_batch_size

    def setup(self, *, hydra_context: HydraContext, task_function: TaskFunction, config: DictConfig) -> None:
        self._arguments = hydra_context, task_function, config

    def sweep(self, arguments: list[str]) -> Any:
        from hot.experiments.sweeps import run_sweep

        return run_sweep(*self._arguments, arguments)


DEFAULTS = {"_target_": "hydra_plugins.hot_sweeper.HotSweeper", "params": None, "max_batch_size": BATCH_SIZE}
ConfigStore.instance().store(group="hydra/sweeper", name="hot", node=DEFAULTS, provider="hot")
