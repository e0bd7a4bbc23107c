"""Runs a function as a Hydra application, with Hydra's errors in one line."""

import logging
import os
import sys
import warnings
from collections.abc import Callable
from contextlib import redirect_stderr
from functools import partial, update_wrapper
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from sarcd.errors import SarcdError
from sarcd.hydra_errors import explained

Task = Callable[[DictConfig, Path], Any]


class _WithoutJobBanner:
    """Standard error, less the line that Hydra prints before it raises a job's error."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        return len(text) if text.startswith("Error executing job with overrides") else self._stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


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
        with explained(), redirect_stderr(_WithoutJobBanner(sys.stderr)):  # type: ignore[type-var]
            hydra.main(config_path="pkg://sarcd.configs", config_name=name, version_base="1.3")(job)()
    except RuntimeError as error:
        if '"srun"' in str(error):  # submitit has no class for this.
            raise SarcdError("Slurm's srun is not on this machine; use a login node, or launcher=parallel") from error
        raise
    finally:
        sys.argv = command_line
