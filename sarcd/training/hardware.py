"""Fitting a run to the machine that it finds itself on."""

import os
from typing import Any

import torch
from lightning.pytorch.plugins.environments import LightningEnvironment, SLURMEnvironment

from sarcd.errors import SarcdError
from sarcd.hydra_support.job import Job
from sarcd.machine import usable_cores
from sarcd.nets.precision import fast_dtype
from sarcd.scene.devices import cuda_problem

_MOST_WORKERS = 8


def _processes(options: dict[str, Any], on_gpu: bool) -> int:
    devices = options.get("devices", "auto")
    if isinstance(devices, list):
        return len(devices)
    if str(devices) in ("auto", "-1"):
        return torch.cuda.device_count() if on_gpu else 1
    return int(devices) if str(devices).isdigit() else len(str(devices).strip(",").split(","))


def _slurm_tasks() -> int:
    """How many processes srun started for this run; 1 outside srun, as in a batch script."""
    return int(os.environ.get("SLURM_NTASKS", 1)) if SLURMEnvironment.detect() and "SLURM_PROCID" in os.environ else 1


def trainer_options(trainer: dict[str, Any], job: Job) -> tuple[dict[str, Any], int, list[str]]:
    """The arguments of Lightning's Trainer, how many loader workers each process can have, and notes on both."""
    options, notes = dict(trainer), []
    on_gpu = options.get("accelerator") in ("gpu", "cuda")
    if on_gpu and (problem := cuda_problem()):
        raise SarcdError(f"this trainer needs a CUDA GPU, but {problem}; or use trainer=cpu")
    if on_gpu and options.get("precision") == "bf16-mixed" and fast_dtype(torch.device("cuda")) != torch.bfloat16:
        options["precision"] = "16-mixed"
        notes.append("this GPU has no bfloat16, so it trains in float16")
    processes, tasks, nodes = _processes(options, on_gpu), _slurm_tasks(), options.get("num_nodes", 1)
    if tasks > 1:
        if tasks != processes * nodes and str(options.get("devices")) != "auto":
            raise SarcdError(
                f"Slurm started {tasks} tasks for {processes * nodes} devices; "
                "start one task for each device, or one in all"
            )
        options |= {"plugins": [SLURMEnvironment(auto_requeue=False)]}  # The launcher requeues.
        options["devices"] = tasks // nodes if str(options.get("devices")) == "auto" else options["devices"]
        processes = 1  # Each task has its own cores.
    elif "SLURM_JOB_ID" in os.environ and nodes == 1 and "TORCHELASTIC_RUN_ID" not in os.environ:
        options["plugins"] = [LightningEnvironment()]  # It starts the other processes itself.
    if processes > 1 and job.in_sweep and options.get("strategy", "auto") in ("auto", "ddp"):
        options["strategy"] = "ddp_spawn"  # Plain DDP would start its processes by repeating the whole sweep.
    if on_gpu and job.gpu is not None and str(options.get("devices")) == "1":
        options["devices"] = [job.gpu]
    spare = usable_cores() // (processes * job.neighbours) - 1
    return options, min(max(spare, 0), _MOST_WORKERS) if on_gpu else 0, notes
