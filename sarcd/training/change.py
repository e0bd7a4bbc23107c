"""Training the change and flood networks on simulated pairs. No real image or mask is ever used."""

from functools import lru_cache

import torch
import torch.nn.functional as F
from torch import Tensor
from torch.utils.data import default_collate

from sarcd.data.dice import Dice
from sarcd.data.pairs import simulate_pair
from sarcd.errors import check_number
from sarcd.evaluation.metrics import Metrics
from sarcd.nets.changenet import ChangeNet
from sarcd.nets.floodnet import FloodNet
from sarcd.simulation.change import change_sample
from sarcd.simulation.floods import flood_sample
from sarcd.simulation.products import with_gaps
from sarcd.training.base import Batch, NetworkModule, OptimizerFactory, Schedule, SimulatedData

_ECHO_LAG = 25
"""Steps between two uses of one pair."""


class PairData(SimulatedData):
    """Pairs of one polarisation with change from 4.3 dB; ``quiet`` is the share without any.

    With ``echo`` above 1 each pair serves that many steps, turned differently, which saves simulating it again.
    """

    def __init__(self, quiet: float = 0.2, echo: int = 1, **common: int) -> None:
        super().__init__(**common)
        check_number("data.echo", echo, 1, 8, whole=True)
        self.quiet, self.echo = quiet, echo

    def sample(self, dice: Dice, validation: bool) -> Batch:
        pair = simulate_pair(self.patch, dice, change=not dice.chance(self.quiet))
        # A patch's mean is not its scene's.
        mean = (pair.before.mean() + pair.after.mean()).clamp(min=1e-6) / 2 * dice.lognormvariate(0, 0.4)
        images = {"before": pair.before / mean, "after": pair.after / mean, "valid": with_gaps(self.patch, dice)}
        return {**images, "changed": pair.changed, "log_ratio": pair.log_ratio}

    def training_batch(self, rank: int, step: int) -> Batch:
        if self.echo == 1:
            return super().training_batch(rank, step)
        lag, samples = _ECHO_LAG * max(self.workers, 1), []  # So that the same loader process meets the pair again.
        for place in range(self.batch_size):
            index, use = divmod(place, self.echo)
            sample = _remembered(self, rank, step - use * lag, index)
            samples.append({key: _turned(value, use) for key, value in sample.items()})
        return default_collate(samples)


@lru_cache(maxsize=512)
def _remembered(data: PairData, rank: int, step: int, index: int) -> Batch:
    return data.sample(Dice("training", data.seed, rank, step, index), validation=False)


def _turned(image: Tensor, way: int) -> Tensor:
    if image.ndim < 2:
        return image
    return (image.flip(-1) if (way + way // 4) % 2 else image).rot90(way, (-2, -1))


class ChangeData(PairData):
    """Pairs of one or two polarisations, noisy or quiet, with change from 1.7 dB."""

    def sample(self, dice: Dice, validation: bool) -> Batch:
        return change_sample(self.patch, dice, change=not dice.chance(self.quiet))


class FloodData(PairData):
    """Floods as calibrated products and as pictures show them."""

    def sample(self, dice: Dice, validation: bool) -> Batch:
        return flood_sample(self.patch, dice, change=not dice.chance(self.quiet))


class MaskModule(NetworkModule):
    """A network that marks pixels, validated by its kappa."""

    monitor = "val/kappa"
    noticeable = 0.01

    def on_validation_epoch_start(self) -> None:
        self.counts = torch.zeros(4, device=self.device)

    def count(self, logit: Tensor, truth: Tensor, batch: Batch, index: int) -> None:
        self.counts += torch.bincount((2 * (logit > 0) + truth)[batch["valid"]], minlength=4)
        if index == 0:
            dates = [batch[date].reshape(len(logit), -1, *logit.shape[1:])[:, 0] / 3 for date in ("before", "after")]
            self.log_grid("val/before_after_probability_truth", [*dates, logit.sigmoid(), truth])

    def on_validation_epoch_end(self) -> None:
        tn, fn, fp, tp = map(int, self.trainer.strategy.reduce(self.counts, reduce_op="sum"))
        metrics = Metrics(tp=tp, fp=fp, fn=fn, tn=tn)
        figures = {"val/kappa": metrics.kappa, "val/false_alarm_rate": metrics.false_alarm_rate}
        self.log_dict(figures, prog_bar=True, sync_dist=True)


class ChangeModule(MaskModule):
    """Cross-entropy on the change, plus ``ratio_weight`` times a Huber loss on the log-ratio."""

    network: ChangeNet

    def __init__(
        self, network: ChangeNet, optimizer: OptimizerFactory, schedule: Schedule, ratio_weight: float = 1.0
    ) -> None:
        super().__init__(network, optimizer, schedule)
        self.ratio_weight = ratio_weight

    def _predict(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """The logit, and each pixel's error in the log-ratio."""
        if "noise" not in batch:
            logit, log_ratio = self.network(batch["before"], batch["after"], batch["valid"])
            return logit, F.smooth_l1_loss(log_ratio, batch["log_ratio"], reduction="none", beta=0.3)
        logit, log_ratio = self.network.evidence(batch["before"], batch["after"], batch["noise"], batch["valid"])
        present = batch["noise"][:, :, 0] > 0
        error = F.smooth_l1_loss(log_ratio, batch["log_ratio"], reduction="none", beta=0.15)
        return logit, (error * present).sum(1) / present.sum(1)

    def training_step(self, batch: Batch, index: int) -> Tensor:
        logit, error = self._predict(batch)
        entropy = F.binary_cross_entropy_with_logits(logit, batch["changed"].float(), reduction="none")
        loss = ((entropy + self.ratio_weight * error) * batch["valid"]).mean()
        self.log("train/loss", loss, prog_bar=True)
        return loss

    def validation_step(self, batch: Batch, index: int) -> None:
        self.count(self._predict(batch)[0], batch["changed"], batch, index)


class FloodModule(MaskModule):
    """Cross-entropy on the flood, and with half the weight on each date's water."""

    network: FloodNet

    def _logits(self, batch: Batch) -> Tensor:
        return self.network(batch["before"], batch["after"], batch["facts"], batch["valid"])

    def training_step(self, batch: Batch, index: int) -> Tensor:
        entropy = F.binary_cross_entropy_with_logits(self._logits(batch), batch["water"].float(), reduction="none")
        loss = ((entropy[:, 0] + entropy[:, 1:].mean(1)) * batch["valid"]).mean()
        self.log("train/loss", loss, prog_bar=True)
        return loss

    def validation_step(self, batch: Batch, index: int) -> None:
        self.count(self._logits(batch)[:, 0], batch["water"][:, 0], batch, index)
