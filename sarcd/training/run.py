"""One training run, from its config to exported weights."""

import math
import re
import time
from pathlib import Path
from typing import Any

from hydra.utils import instantiate
from lightning import Callback, Trainer, seed_everything
from lightning.pytorch.callbacks import LearningRateMonitor, ModelCheckpoint
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.utilities.exceptions import MisconfigurationException
from omegaconf import DictConfig, OmegaConf
from torch.multiprocessing.spawn import ProcessRaisedException

from sarcd.config import flattened, load, names, save_run_config
from sarcd.errors import SarcdError, check_number, first_line
from sarcd.nets.weights import Network, build, load_weights, read_file, save_weights
from sarcd.training.base import NetworkModule
from sarcd.training.hardware import Job, trainer_options
from sarcd.training.labelled import LabelledPairs
from sarcd.training.resuming import checkpoint_to_resume
from sarcd.training.watching import StepBar, Watch, diverged

_MUCH_WAITING = 0.2


def _shipped_values(cfg: DictConfig) -> dict[str, Any]:
    """What the keys that fine-tuning replaces are when nobody has set them."""
    rates = {own["_target_"]: own["lr"] for own in (load("optimizer", name) for name in names("optimizer"))}
    values = dict(flattened({"trainer": load("trainer", "cpu"), **load("model", "ffdnet")}))
    return values | {"init": None, "optimizer.lr": rates.get(cfg.optimizer._target_)}


def _apply_fine_tuning(cfg: DictConfig, job: Job) -> None:
    """Put the config's ``fine_tune`` values in place of the defaults, which are made for training from scratch.

    The saved config has them applied, and the block emptied. One from before the block existed still gets its batch
    norm frozen, without which fine-tuning wrecks the network.
    """
    blocks = cfg.get("fine_tune", {"weights": {"model.module.freeze_norm_at": 0}}) or {}
    for name, applies in (("series", lambda: cfg.data.get("series")), ("weights", lambda: cfg.init)):
        for key, value in flattened(blocks.get(name, {})) if applies() else ():
            if not job.sets(key) and OmegaConf.select(cfg, key, default=...) == _shipped_values(cfg).get(key):
                OmegaConf.update(cfg, key, value)
    OmegaConf.update(cfg, "fine_tune", None, force_add=True)


def _network(cfg: DictConfig, resume: Path | None) -> Network:
    if resume is not None:
        return load_weights(resume, cfg.model.kind)
    if cfg.init is not None:
        return load_weights(None if cfg.init == "shipped" else cfg.init, cfg.model.kind)
    return build(cfg.model.kind, dict(cfg.model.spec))


def _trainer(cfg: DictConfig, folder: Path, options: dict[str, Any]) -> Trainer:
    saver = ModelCheckpoint(
        folder / "checkpoints",
        filename="step{step:07d}",
        auto_insert_metric_name=False,
        every_n_train_steps=min(cfg.checkpoint_every, cfg.trainer.max_steps),
        save_top_k=-1,
        save_last=True,
        enable_version_counter=False,
    )
    config: Any = OmegaConf.to_container(cfg, resolve=True)
    callbacks: list[Callback] = [Watch(config, folder / "checkpoints" / "last.ckpt"), saver, LearningRateMonitor()]
    callbacks += [] if cfg.pairs is None else [LabelledPairs(cfg.pairs, cfg.model.method)]
    callbacks += [StepBar()] if options.get("enable_progress_bar", True) else []
    logger = TensorBoardLogger(folder, name="tensorboard", version="", default_hp_metric=False)
    options["num_sanity_val_steps"] = -1  # A whole validation before the first step gives the figure to beat.
    try:
        return Trainer(**options, logger=logger, callbacks=callbacks, default_root_dir=folder)
    except (TypeError, ValueError, MisconfigurationException) as error:
        raise SarcdError(f"trainer: {first_line(error)}; check the trainer's keys and values") from error


def _report(module: NetworkModule, figures: dict[str, float], last: dict[str, Any], seconds: float) -> list[str]:
    watched, name = last["callbacks"].get("Watch", {}), module.monitor
    shown = ", ".join(f"{key} {value:.4g}" for key, value in figures.items())
    lines = [f"{last['global_step']} steps, {seconds:.0f} s: {shown}"]
    if watched.get("worked"):
        share = watched["waited"] / (watched["waited"] + watched["worked"])
        lines.append(
            f"waiting for data took {share:.0%} of the time"
            + "; more data.workers would cut that" * (share > _MUCH_WAITING)
        )
    if (first := watched.get("first_figure")) is not None:
        lines.append(f"{name} began at {first:.4g}")
        if module.sign * (first - figures[name]) > module.noticeable:
            lines[-1] = (
                f"warning: the run ended worse than it began, with {name} {figures[name]:.4g} against {first:.4g}; "
                "keep the earlier weights, or lower optimizer.lr"
            )
    return lines


def train(cfg: DictConfig, folder: Path, job: Job | None = None) -> float:
    """Train, write ``weights.pt`` in ``folder``, and return the last validation figure, where more is better."""
    job = job or Job()
    _apply_fine_tuning(cfg, job)
    check_number("trainer.max_steps", cfg.trainer.max_steps, 1, whole=True)
    check_number("checkpoint_every", cfg.checkpoint_every, 1, whole=True)
    check_number("seed", cfg.seed, 0, 2**32 - 1, whole=True)
    options, workers, notes = trainer_options(OmegaConf.to_container(cfg.trainer, resolve=True), job)  # type: ignore[arg-type]
    seed_everything(cfg.seed, verbose=False)
    resume = checkpoint_to_resume(cfg, folder, job)
    network = _network(cfg, resume)
    optimizer, schedule = instantiate(cfg.optimizer, _partial_=True), [tuple(point) for point in cfg.schedule]
    module = instantiate(cfg.model.module, _partial_=True)(network, optimizer, schedule)
    data = instantiate(cfg.data, seed=cfg.seed, **{"workers": workers} if cfg.data.get("workers") == "auto" else {})
    module.adapt_to(data)
    trainer = _trainer(cfg, folder, options)
    if trainer.is_global_zero:
        save_run_config(cfg, folder, job.typed)
        print(
            "\n".join([*notes, f"training in {folder}" + (f", resuming from {resume}" if resume else "")]), flush=True
        )
    start, last = time.perf_counter(), folder / "checkpoints" / "last.ckpt"
    try:
        trainer.fit(module, data, ckpt_path=resume, weights_only=True)
        figures = dict(trainer.validate(module, data, verbose=False)[0])
    except ProcessRaisedException as error:  # Spawned processes hand their errors over as text.
        if own := re.search(r"SarcdError: (.*)", str(error)):
            raise SarcdError(own[1]) from error
        raise
    if trainer.is_global_zero:
        if resume is not None and read_file(resume)["global_step"] == cfg.trainer.max_steps:
            print(f"{resume} has all its {cfg.trainer.max_steps} steps; raise trainer.max_steps to train on")
            last = resume
        contents = read_file(last)
        if not all(map(math.isfinite, figures.values())):
            raise diverged(contents["global_step"])
        save_weights(network, folder / "weights.pt", contents["global_step"])
        lines = _report(module, figures, contents, time.perf_counter() - start)
        print("\n".join([*lines, f"wrote {folder / 'weights.pt'}"]), flush=True)
    return module.sign * figures[module.monitor]
