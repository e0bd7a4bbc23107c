"""Runs a function as a Hydra application, with Hydra's errors in one line."""

import logging
import os
import sys
import warnings
from collections.abc import Callable
from functools import partial, update_wrapper
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from sarcd.hydra_errors import explained

Task = Callable[[DictConfig, Path], Any]


def _job(task: Task, command_line: list[str], cfg: DictConfig) -> Any:
    sys.argv = command_line  # Lightning starts the other DDP processes with this.
    import lightning  # noqa: F401 (sets its own log levels on import)

    for name in ("lightning.pytorch.utilities.rank_zero", "lightning.fabric.utilities.distributed"):
        logging.getLogger(name).setLevel(logging.WARNING)
    for advice in (".*does not have many workers", ".*LeafSpec", ".*exists and is not empty", ".*ended mid-epoch"):
        warnings.filterwarnings("ignore", advice)
    return task(cfg, Path(HydraConfig.get().runtime.output_dir))


def run_hydra(name: str, task: Task, arguments: list[str]) -> None:
    """Compose ``configs/<name>.yaml`` with ``arguments``, and call ``task(cfg, output folder)`` for each job."""
    command_line = sys.argv
    job = update_wrapper(partial(_job, task, command_line), task)
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Raise errors to us instead of printing their tracebacks.
    flags = [argument for argument in arguments if argument in ("-m", "--multirun")]
    sys.argv = [f"sarcd {name}", *flags, *(argument for argument in arguments if argument not in flags)]
    try:
        with explained():
            hydra.main(config_path="pkg://sarcd.configs", config_name=name, version_base="1.3")(job)()
    finally:
        sys.argv = command_line
