"""Training the change network on simulated pairs. No real image or mask is ever used."""

import torch
import torch.nn.functional as F
from torch import Tensor

from sarcd.data import shapes
from sarcd.data.dice import Dice
from sarcd.data.pairs import simulate_pair
from sarcd.evaluation.metrics import Metrics
from sarcd.nets.changenet import ChangeNet
from sarcd.training.base import Batch, NetworkModule, OptimizerFactory, Schedule, SimulatedData


class PairData(SimulatedData):
    """Fresh pairs at every step; ``quiet`` is the share without any change."""

    def __init__(self, quiet: float = 0.2, **common: int) -> None:
        super().__init__(**common)
        self.quiet = quiet

    def sample(self, dice: Dice, validation: bool) -> Batch:
        pair = simulate_pair(self.patch, dice, change=not dice.chance(self.quiet))
        # A patch's mean is not its scene's.
        mean = (pair.before.mean() + pair.after.mean()).clamp(min=1e-6) / 2 * dice.lognormvariate(0, 0.4)
        valid = shapes.blobs(self.patch, dice) < 0.5 if dice.chance(0.08) else torch.ones_like(pair.changed)
        if dice.chance(0.03):
            valid &= dice.unit(self.patch, self.patch) > dice.uniform(0, 0.2)
        images = {"before": pair.before / mean, "after": pair.after / mean, "valid": valid}
        return {**images, "changed": pair.changed, "log_ratio": pair.log_ratio}


class ChangeModule(NetworkModule):
    """Cross-entropy on the change, plus ``ratio_weight`` times a Huber loss on the log-ratio."""

    monitor = "val/kappa"

    def __init__(
        self, network: ChangeNet, optimizer: OptimizerFactory, schedule: Schedule, ratio_weight: float = 1.0
    ) -> None:
        super().__init__(network, optimizer, schedule)
        self.ratio_weight = ratio_weight
        self.counts = torch.zeros(4)

    def training_step(self, batch: Batch, index: int) -> Tensor:
        logit, log_ratio = self.network(batch["before"], batch["after"], batch["valid"])
        entropy = F.binary_cross_entropy_with_logits(logit, batch["changed"].float(), reduction="none")
        error = F.smooth_l1_loss(log_ratio, batch["log_ratio"], reduction="none", beta=0.3)
        loss = ((entropy + self.ratio_weight * error) * batch["valid"]).mean()
        self.log("train/loss", loss, prog_bar=True)
        return loss

    def on_validation_epoch_start(self) -> None:
        self.counts = torch.zeros(4, device=self.device)

    def validation_step(self, batch: Batch, index: int) -> None:
        logit, _ = self.network(batch["before"], batch["after"], batch["valid"])
        self.counts += torch.bincount((2 * (logit > 0) + batch["changed"])[batch["valid"]], minlength=4)
        if index == 0:
            rows = [batch["before"] / 3, batch["after"] / 3, logit.sigmoid(), batch["changed"]]
            self.log_grid("val/before_after_probability_truth", rows)

    def on_validation_epoch_end(self) -> None:
        tn, fn, fp, tp = map(int, self.trainer.strategy.reduce(self.counts, reduce_op="sum"))
        metrics = Metrics(tp=tp, fp=fp, fn=fn, tn=tn)
        figures = {"val/kappa": metrics.kappa, "val/false_alarm_rate": metrics.false_alarm_rate}
        self.log_dict(figures, prog_bar=True, sync_dist=True)
