"""Callbacks that watch a run. They live in the training processes, and report through the last checkpoint."""

import time
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, Trainer
from lightning.pytorch.callbacks import TQDMProgressBar

from sarcd.config import Settings
from sarcd.errors import SarcdError
from sarcd.training.resuming import CONFIG_KEY

_CHECK_EVERY = 20
"""Steps between looks at the weights, each of which makes a GPU wait."""


def diverged(step: int) -> SarcdError:
    return SarcdError(f"training diverged by step {step}, so no weights were written; lower optimizer.lr")


class Watch(Callback):
    """Stops a run that diverges, notes its first figure and its wait for data, and saves its last checkpoint."""

    def __init__(self, config: Settings, last: Path) -> None:
        self.config, self.last = config, last
        self.first_figure: float | None = None
        self.waited = self.worked = 0.0
        self._since: float | None = None

    def state_dict(self) -> dict[str, Any]:
        return {"first_figure": self.first_figure, "waited": self.waited, "worked": self.worked}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.first_figure = state_dict["first_figure"]

    def on_save_checkpoint(self, trainer: Trainer, module: Any, checkpoint: dict[str, Any]) -> None:
        checkpoint[CONFIG_KEY] = self.config

    def on_validation_end(self, trainer: Trainer, module: Any) -> None:
        if trainer.sanity_checking and trainer.global_step == 0:
            self.first_figure = float(trainer.callback_metrics[module.monitor])
        self._since = None

    def on_train_batch_start(self, trainer: Trainer, module: Any, batch: Any, index: int) -> None:
        now = time.perf_counter()
        self.waited += 0 if self._since is None else now - self._since
        self._since = now

    def on_train_batch_end(self, trainer: Trainer, module: Any, outputs: Any, batch: Any, index: int) -> None:
        step, now = trainer.global_step, time.perf_counter()
        saves = step % self.config["checkpoint_every"] == 0 or step == trainer.max_steps
        self.worked += now - (self._since or now)
        self._since = None if saves else now
        if saves or step % _CHECK_EVERY == 0:
            values = [outputs["loss"], *module.state_dict().values()]
            is_sound = bool(torch.stack([value.isfinite().all() for value in values]).all())
            if not trainer.strategy.reduce_boolean_decision(is_sound, all=True):
                raise diverged(step)

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        trainer.save_checkpoint(self.last, weights_only=False)


class StepBar(TQDMProgressBar):
    """The stream of batches has no epochs, so the bar counts the run's steps."""

    def on_train_epoch_start(self, trainer: Trainer, *arguments: Any) -> None:
        bar = self.train_progress_bar
        bar.reset(trainer.max_steps)
        bar.initial = bar.n = bar.last_print_n = trainer.global_step
        bar.unit = "step"
        bar.set_description("Steps")

    def on_train_batch_end(self, trainer: Trainer, module: Any, *arguments: Any) -> None:
        bar = self.train_progress_bar
        bar.set_postfix(self.get_metrics(trainer, module), refresh=False)
        bar.update(trainer.global_step - bar.n)
