"""``sarcd eval``."""

from pathlib import Path

import hydra
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from sarcd.cli.hydra_app import run_hydra
from sarcd.hydra_support.job import Job


def _evaluate(cfg: DictConfig, folder: Path, job: Job) -> float:
    from sarcd.evaluation.run import evaluate

    if job.sets("dataset") and job.sets("experiment"):  # Hydra merges an experiment's scenes over the typed group.
        own = [text for text in job.typed if text.lstrip("+~").startswith("dataset")]
        dataset = hydra.compose(HydraConfig.get().job.config_name, own).dataset
        cfg.dataset = dataset
    return evaluate(cfg, folder, list(job.typed), job.gpu)


def run(arguments: list[str]) -> None:
    run_hydra("eval", _evaluate, arguments)
