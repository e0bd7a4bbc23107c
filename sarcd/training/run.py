"""One training run, from its config to exported weights."""

import json
import math
import re
import time
from pathlib import Path
from typing import Any

import torch
from hydra.utils import instantiate
from lightning import Trainer, seed_everything
from omegaconf import DictConfig, OmegaConf
from torch.multiprocessing.spawn import ProcessRaisedException

from sarcd.config import save_run_config
from sarcd.errors import SarcdError, check_choice, check_number
from sarcd.evaluation.tables import FORMAT_VERSION
from sarcd.files import atomic, write_text
from sarcd.hydra_support.job import Job
from sarcd.nets.weights import export_checkpoint, read_file
from sarcd.training.assembly import make_trainer
from sarcd.training.base import NetworkModule, SimulatedData
from sarcd.training.hardware import trainer_options
from sarcd.training.networks import make_module
from sarcd.training.resuming import checkpoint_to_resume
from sarcd.training.watching import Watch, diverged, not_logged

_MUCH_WAITING = 0.2
_LESS_IS_BETTER = re.compile("loss|error|deviation|false_alarm|mse")


def _checked(cfg: DictConfig, job: Job) -> None:
    check_number("trainer.max_steps", cfg.trainer.max_steps, 1, whole=True)
    check_number("checkpoint_every", cfg.checkpoint_every, 1, whole=True)
    check_number("seed", cfg.seed, 0, 2**32 - 1, whole=True)
    check_choice("mode", cfg.get("mode") or "max", ("max", "min"))
    if cfg.trainer.get("limit_val_batches") == 0:
        job.refuse(dict.fromkeys(("pairs", "data.validation_batches"), "trainer.limit_val_batches=0"))
    if cfg.init is None:
        job.refuse({"fine_tune.weights": "init=null"})
    # A config from before the block fine_tune still gets its batch norm frozen, or fine-tuning wrecks the network.
    is_first_format = "fine_tune" not in cfg and cfg.model.module.get("freeze_norm_at") == 2000
    if is_first_format and cfg.init is not None and not job.sets("model.module.freeze_norm_at"):
        cfg.model.module.freeze_norm_at = 0


def _monitor(cfg: DictConfig, module: NetworkModule) -> tuple[str, int]:
    """The figure by which the run is judged, and the sign with which more of it is better."""
    name = cfg.get("monitor") or ("train/loss" if cfg.trainer.get("limit_val_batches") == 0 else module.monitor)
    if cfg.get("mode") is not None:
        return name, 1 if cfg.mode == "max" else -1
    return name, module.sign if name == module.monitor else -1 if _LESS_IS_BETTER.search(name) else 1


def _fit(trainer: Trainer, module: NetworkModule, data: Any, resume: Path | None) -> dict[str, float]:
    """Returns the figures of a last validation."""
    try:
        trainer.fit(module, data, ckpt_path=resume, weights_only=True)
        results = trainer.validate(module, data, verbose=False) if trainer.limit_val_batches else []
    except ProcessRaisedException as error:  # Spawned processes hand their errors over as text.
        if own := re.search(r"SarcdError: (.*)", str(error)):
            raise SarcdError(own[1]) from error
        raise
    return dict(results[0]) if results else {}


def _report(module: NetworkModule, watch: Watch, watched: dict[str, Any]) -> list[str]:
    lines, name = [], watch.monitor
    if watched.get("worked"):
        share = watched["waited"] / (watched["waited"] + watched["worked"])
        advice = "; more data.workers would cut that" * (share > _MUCH_WAITING)
        lines.append(f"waiting for data took {share:.0%} of the time{advice}")
    if (first := watched.get("first_figure")) is not None:
        last = watched["figures"][name]
        if watch.sign * (first - last) > (module.noticeable if name == module.monitor else 0.01 * abs(first)):
            lines.append(
                f"warning: the run ended worse than it began, with {name} {last:.4g} against {first:.4g}; "
                "keep the earlier weights, or lower optimizer.lr"
            )
        else:
            lines.append(f"{name} began at {first:.4g}")
    return lines


def _finish(last: dict[str, Any], validated: dict[str, float], watch: Watch, folder: Path, seed: int) -> None:
    """From the last checkpoint's contents, write the weights, the metrics and, if it is that, the best checkpoint."""
    watched = last["callbacks"].setdefault("Watch", {"first_figure": None})
    figures = watched["figures"] = watched.get("figures", {}) | validated
    if not all(map(math.isfinite, validated.values())):
        raise diverged(last["global_step"])
    export_checkpoint(last, folder / "weights.pt")
    if watch.monitor not in figures:
        raise not_logged(watch.monitor, figures)
    if watch.is_better(figures[watch.monitor], watch.best_figure()):
        with atomic(watch.best) as temporary, open(temporary, "wb") as handle:
            torch.save(last, handle)
    facts = {"format_version": FORMAT_VERSION, "steps": last["global_step"], "seed": seed, "monitor": watch.monitor}
    facts |= {"mode": "max" if watch.sign > 0 else "min", "best": watch.best_figure()}
    write_text(folder / "metrics.json", json.dumps(facts | figures, indent=1))


def train(cfg: DictConfig, folder: Path, job: Job | None = None) -> float:
    """Train, write ``weights.pt`` in ``folder``, and return the last monitored figure, where more is better."""
    job = job or Job()
    _checked(cfg, job)
    options, workers, notes = trainer_options(OmegaConf.to_container(cfg.trainer, resolve=True), job)  # type: ignore[arg-type]
    seed_everything(cfg.seed, verbose=False)
    resume = checkpoint_to_resume(cfg, folder, job)
    is_complete = resume is not None and read_file(resume)["global_step"] == cfg.trainer.max_steps
    module = make_module(cfg, resume, job)
    data = instantiate(cfg.data, seed=cfg.seed, **{"workers": workers} if cfg.data.get("workers") == "auto" else {})
    if isinstance(data, SimulatedData):
        job.refuse(data.unused_keys())
        notes += data.describe()
    module.adapt_to(data)
    config: Any = OmegaConf.to_container(cfg, resolve=True)
    watch = Watch(config, folder / "checkpoints", *_monitor(cfg, module))
    trainer = make_trainer(config, folder, options, watch)
    if trainer.is_global_zero:
        save_run_config(cfg, folder, job.typed)
        where = f"training in {folder}" + (f", resuming from {resume}" if resume else "")
        print("\n".join([*notes, where]), flush=True)
    start = time.perf_counter()
    validated = _fit(trainer, module, data, resume)
    if not trainer.is_global_zero:
        return math.nan
    if is_complete:
        print(f"{resume} has all its {cfg.trainer.max_steps} steps; raise trainer.max_steps to train on")
    last = read_file(resume if resume and is_complete else watch.last)
    _finish(last, validated, watch, folder, cfg.seed)
    watched, steps = last["callbacks"]["Watch"], last["global_step"]
    shown = ", ".join(f"{key} {value:.4g}" for key, value in (validated or watched["figures"]).items())
    head = f"{steps} steps{' (stopped early)' * (steps < cfg.trainer.max_steps)}, {time.perf_counter() - start:.0f} s"
    print(f"{head}: {shown}", *_report(module, watch, watched), f"wrote {folder / 'weights.pt'}", sep="\n", flush=True)
    return watch.sign * watched["figures"][watch.monitor]
