"""Registers hot's sweeper with Hydra, which takes plugins only from the `hydra_plugins` namespace.

Every Hydra application in the environment imports this module, so hot is loaded only when a sweep starts.
"""

from __future__ import annotations

from typing import Any

from hydra.core.config_store import ConfigStore
from hydra.plugins.sweeper import Sweeper
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig


class HotSweeper(Sweeper):
    """Hydra's usual sweeps, and the blocks of an experiment. See `hot.experiments.sweeps`."""

    def __init__(self, params: dict[str, str] | None = None) -> None:
        self.params = params

    def setup(self, *, hydra_context: HydraContext, task_function: TaskFunction, config: DictConfig) -> None:
        self._arguments = hydra_context, task_function, config

    def sweep(self, arguments: list[str]) -> Any:
        from hot.experiments.sweeps import run_sweep

        return run_sweep(*self._arguments, arguments)


DEFAULTS = {"_target_": "hydra_plugins.hot_sweeper.HotSweeper", "params": None}
ConfigStore.instance().store(group="hydra/sweeper", name="hot", node=DEFAULTS, provider="hot")
