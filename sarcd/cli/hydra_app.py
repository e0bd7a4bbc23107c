"""Runs a function as a Hydra application, with Hydra's errors in one line."""

import argparse
import logging
import multiprocessing
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, redirect_stderr, suppress
from functools import partial, update_wrapper
from importlib import import_module
from pathlib import Path
from typing import Any
from unittest import mock

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.types import RunMode
from omegaconf import DictConfig

from sarcd.cli.loading import load
from sarcd.hydra_support import resolvers  # noqa: F401
from sarcd.hydra_support.errors import explained
from sarcd.hydra_support.job import Job
from sarcd.hydra_support.sweeps import ending_sweeps

Task = Callable[[DictConfig, Path, Job], Any]


class _WithoutJobBanner:
    """Standard error, less the line that Hydra prints before it raises a job's error."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        return len(text) if text.startswith("Error executing job with overrides") else self._stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextmanager
def _lazy_help_accepted() -> Iterator[None]:
    """From Python 3.14 argparse checks each help text at once, and one of Hydra 1.3's is no string."""
    check = getattr(argparse._ActionsContainer, "_check_help", None)

    def check_strings(parser: Any, action: argparse.Action) -> None:
        if check is not None and isinstance(action.help, str):
            check(parser, action)

    with mock.patch.object(argparse._ActionsContainer, "_check_help", check_strings) if check else nullcontext():
        yield


def _job(task: Task, command_line: list[str], cfg: DictConfig) -> Any:
    sys.argv = command_line  # Lightning starts the other DDP processes with this.
    load("lightning")  # It sets its own log levels.
    import torch

    from sarcd.machine import usable_cores
    from sarcd.nets.own import import_from_here
    from sarcd.scene.devices import claimed_gpu

    for name in ("lightning.pytorch.utilities.rank_zero", "lightning.fabric.utilities.distributed"):
        logging.getLogger(name).setLevel(logging.WARNING)
    for advice in (
        ".*does not have many workers",
        ".*LeafSpec",
        ".*exists and is not empty",
        ".*ended mid-epoch",
        ".*srun. command is available",
        ".*module.s. in eval mode",
    ):
        warnings.filterwarnings("ignore", advice)
    if multiprocessing.get_start_method() == "loky":  # joblib's own, with which torch can start no process.
        multiprocessing.set_start_method(None, force=True)
    import_from_here()
    own = HydraConfig.get()
    in_sweep, neighbours = own.mode == RunMode.MULTIRUN, 1
    if in_sweep and "joblib" in own.launcher._target_:
        neighbours = own.launcher.n_jobs if own.launcher.n_jobs > 0 else usable_cores()
    shares_gpus = neighbours > 1 and torch.cuda.is_available()
    with claimed_gpu(Path(own.sweep.dir), own.job.num) if shares_gpus else nullcontext() as gpu:
        return task(cfg, Path(own.runtime.output_dir), Job(tuple(own.overrides.task), in_sweep, neighbours, gpu))


def run_hydra(name: str, task: Task, arguments: list[str]) -> None:
    """Compose ``configs/<name>.yaml`` with ``arguments``, and call ``task(cfg, output folder, job)`` for each job."""
    command_line = sys.argv
    job = update_wrapper(partial(_job, task, command_line), task)
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Raise errors to us instead of printing their tracebacks.
    arguments = [re.sub("^(preset|fine_tune|logger)=null$", r"\1=none", argument) for argument in arguments]
    flags = [argument for argument in arguments if argument in ("-m", "--multirun")]
    sys.argv = [f"sarcd {name}", *flags, *(argument for argument in arguments if argument not in flags)]
    with suppress(ImportError):  # Hydra's own scan does not see into an editable install.
        Plugins.instance().register(import_module("hydra_plugins.sarcd_search").OptunaSweeper)
    try:
        with explained(), _lazy_help_accepted(), redirect_stderr(_WithoutJobBanner(sys.stderr)), ending_sweeps():  # type: ignore[type-var]
            hydra.main(config_path="pkg://sarcd.configs", config_name=name, version_base="1.3")(job)()
    finally:
        sys.argv = command_line
