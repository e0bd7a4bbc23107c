"""``sarcd eval``."""

from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from sarcd.cli.hydra_app import run_hydra


def _evaluate(cfg: DictConfig, folder: Path, job: Any) -> float:
    from sarcd.evaluation.run import evaluate

    return evaluate(cfg, folder, list(job.typed), job.gpu)


def run(arguments: list[str]) -> None:
    run_hydra("eval", _evaluate, ["preset=none" if argument == "preset=null" else argument for argument in arguments])
