"""One training run, from its config to exported weights."""

import time
from contextlib import suppress
from pathlib import Path

import torch
from hydra.utils import instantiate
from lightning import Callback, Trainer, seed_everything
from lightning.pytorch.callbacks import LearningRateMonitor, ModelCheckpoint
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.utilities.exceptions import MisconfigurationException
from omegaconf import DictConfig

from sarcd.config import save_run_config
from sarcd.errors import SarcdError, check_number, first_line
from sarcd.nets.weights import Network, build, load_weights, read_file, save_weights
from sarcd.training.labelled import LabelledPairs


def _checkpoint_to_resume(cfg: DictConfig, folder: Path) -> Path | None:
    """The checkpoint that was named, else the newest whole one that an earlier run left in this folder."""
    if cfg.ckpt is not None:
        if "optimizer_states" not in read_file(cfg.ckpt):
            raise SarcdError(f"{cfg.ckpt}: holds weights but no training state; fine-tune from it with init= instead")
        return Path(cfg.ckpt)
    for path in sorted(folder.glob("checkpoints/*.ckpt"), key=lambda path: -path.stat().st_mtime_ns):
        with suppress(SarcdError):  # A kill can cut the newest short.
            read_file(path)
            return path
    return None


def _network(cfg: DictConfig, resume: Path | None) -> Network:
    if resume is not None:
        return load_weights(resume, cfg.model.kind)
    if cfg.init is not None:
        return load_weights(None if cfg.init == "shipped" else cfg.init, cfg.model.kind)
    return build(cfg.model.kind, dict(cfg.model.spec))


def train(cfg: DictConfig, folder: Path) -> float:
    """Train, write ``weights.pt`` in ``folder``, and return the last validation figure."""
    check_number("trainer.max_steps", cfg.trainer.max_steps, 1, whole=True)
    check_number("checkpoint_every", cfg.checkpoint_every, 1, whole=True)
    check_number("seed", cfg.seed, 0, 2**32 - 1, whole=True)
    if cfg.trainer.accelerator in ("gpu", "cuda") and not torch.cuda.is_available():
        raise SarcdError("this trainer needs a CUDA GPU and torch sees none; use trainer=cpu")
    seed_everything(cfg.seed, verbose=False)
    resume = _checkpoint_to_resume(cfg, folder)
    network = _network(cfg, resume)
    optimizer, schedule = instantiate(cfg.optimizer, _partial_=True), [tuple(point) for point in cfg.schedule]
    module = instantiate(cfg.model.module, _partial_=True)(network, optimizer, schedule)
    data = instantiate(cfg.data, seed=cfg.seed)
    saver = ModelCheckpoint(
        folder / "checkpoints",
        filename="step{step:07d}",
        auto_insert_metric_name=False,
        every_n_train_steps=min(cfg.checkpoint_every, cfg.trainer.max_steps),
        save_top_k=-1,
        save_last=True,
        enable_version_counter=False,
    )
    callbacks: list[Callback] = [saver, LearningRateMonitor()]
    if cfg.pairs is not None:
        callbacks.append(LabelledPairs(cfg.pairs, cfg.model.method))
    logger = TensorBoardLogger(folder, name="tensorboard", version="", default_hp_metric=False)
    try:
        trainer = Trainer(**cfg.trainer, logger=logger, callbacks=callbacks, default_root_dir=folder)
    except (TypeError, ValueError, MisconfigurationException) as error:
        raise SarcdError(f"trainer: {first_line(error)}; check the trainer's keys and values") from error
    if trainer.is_global_zero:
        save_run_config(cfg, folder)
        print(f"training in {folder}" + (f", resuming from {resume}" if resume else ""), flush=True)
    start = time.perf_counter()
    trainer.fit(module, data, ckpt_path=resume, weights_only=True)
    trainer.save_checkpoint(folder / "checkpoints" / "last.ckpt", weights_only=False)
    figures = trainer.validate(module, data, verbose=False)[0]
    if trainer.is_global_zero:
        save_weights(network, folder / "weights.pt", trainer.global_step)
        shown = ", ".join(f"{name} {value:.4g}" for name, value in figures.items())
        print(
            f"{trainer.global_step} steps, {time.perf_counter() - start:.0f} s: {shown}\nwrote {folder / 'weights.pt'}"
        )
    return figures[module.monitor]
