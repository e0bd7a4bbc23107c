"""``sarcd train``."""

from pathlib import Path

from omegaconf import DictConfig

from sarcd.cli.hydra_app import run_hydra


def _train(cfg: DictConfig, folder: Path) -> float:
    from sarcd.training.run import train

    return train(cfg, folder)


def run(arguments: list[str]) -> None:
    run_hydra("train", _train, arguments)
