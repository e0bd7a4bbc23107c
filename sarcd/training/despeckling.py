"""Training FFDNet on synthetic speckle."""

import math
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor
from torchvision.transforms.v2 import functional as vision

from sarcd.data import clean
from sarcd.data.benchmark import place_folders
from sarcd.data.dice import Dice
from sarcd.data.sensor import random_correlation
from sarcd.errors import SarcdError, check_choice
from sarcd.nets.ffdnet import LOOKS_RANGE, Despeckler
from sarcd.ops.pyramids import DB
from sarcd.ops.speckle import add_speckle, log_level
from sarcd.ops.ssim import ssim_map
from sarcd.training.base import Batch, NetworkModule, OptimizerFactory, Schedule, SimulatedData
from sarcd.training.places import Crop, date_and_target, read_place

_LOOKS = ((1, 1), (1, 6), (2, 8), (1, 12), LOOKS_RANGE)
"""Equally likely ranges. Most products have one look, or four to five."""
_KEEP_MEAN = 4.0
"""The weight of a patch's error in mean power: 0.2 dB then costs about what fine-tuning can gain."""


def augment(image: Tensor, patch: int, dice: Dice) -> Tensor:
    """A random crop, zoomed out by up to two and a half, flipped and turned."""
    side = min(round(patch * dice.log_uniform(1, 2.5)), *image.shape) if dice.chance(0.6) else patch
    top, left = (dice.randint(0, length - side) for length in image.shape)
    crop = vision.resized_crop(image[None], top, left, side, side, [patch, patch], antialias=True)
    if dice.chance(0.5):
        crop = vision.horizontal_flip(crop)
    return crop.rot90(dice.randrange(4), (1, 2))


class SpeckleData(SimulatedData):
    """Clean patches with fresh speckle: from ``folder``, or from ``scenes`` procedural scenes and photographs.

    ``white`` is the share of patches whose speckle is uncorrelated, ``eight_bit`` the share that is clipped and
    rounded. Validation has scenes of its own, or a tenth of the folder.

    With ``series`` the patches are real dates instead, and other dates of the place are their targets. Validation
    then has the last quarter of each crop's columns.
    """

    def __init__(
        self,
        folder: str | None = None,
        scenes: int = 200,
        white: float = 0.6,
        eight_bit: float = 0.15,
        series: str | None = None,
        **common: int,
    ) -> None:
        super().__init__(**common)
        self.folder, self.scenes, self.white, self.eight_bit = folder, scenes, white, eight_bit
        if series is not None and folder is not None:
            raise SarcdError("data.series and data.folder are both given; train on one of them")
        self.series = series
        self.pools: dict[bool, list[list[Any]]] = {}
        """For training and for validation. They hold arrays: a tensor sent to a worker takes a file descriptor."""

    def _procedural(self, scenes: int, dice: Dice) -> list[list[Any]]:
        size = max(192, self.patch)
        kinds = clean.radar_scene, clean.leaves_scene, clean.ruled_scene
        return [[make(size, dice).numpy() for _ in range(scenes)] for make in kinds]

    def _part(self, crop: Crop, validation: bool) -> Crop:
        """A crop too narrow for two patches is shared."""
        width = crop.amplitudes.shape[2]
        kept = max(width // 4, self.patch)
        return crop.columns(width - kept, None) if validation else crop.columns(0, max(width - kept, self.patch))

    def setup(self, stage: str) -> None:
        if self.pools:
            return
        if self.series is not None:
            places = [read_place(folder, self.patch) for folder in place_folders(self.series)]
            for validation in (False, True):
                self.pools[validation] = [[self._part(crop, validation) for crop in place] for place in places]
        elif self.folder is None:
            self.pools[False] = self._procedural(self.scenes, Dice("scenes", self.seed))
            self.pools[False].append([image.numpy() for image in clean.photographs() if min(image.shape) >= self.patch])
            self.pools[True] = self._procedural(4, Dice("validation scenes"))
        else:
            images = [image.numpy() for image in clean.folder_images(self.folder, self.patch)]
            self.pools[False] = [[image for index, image in enumerate(images) if index % 10] or images]
            self.pools[True] = [images[::10]]

    def sample(self, dice: Dice, validation: bool) -> Batch:
        drawn = dice.choice(dice.choice([pool for pool in self.pools[validation] if pool]))
        if self.series is not None:
            return date_and_target(drawn, self.patch, dice)
        image = augment(torch.from_numpy(drawn), self.patch, dice)
        if dice.chance(0.5):  # Radar has more contrast than photographs do, and any overall brightness.
            image = 128 * (image.clamp(min=0) / 128) ** dice.uniform(0.7, 1.5) * dice.log_uniform(0.15, 2.5)
        image = image + 1
        looks = dice.log_uniform(*dice.choice(_LOOKS))
        correlation = random_correlation(dice, self.white if looks >= 1 else 1.0, most=0.7)
        noisy = add_speckle(image, looks, dice.generator, correlation, eight_bit=dice.chance(self.eight_bit))
        return {"clean": image, "noisy": noisy, "looks": torch.full((1, 1, 1), looks)}


class DespecklingModule(NetworkModule):
    """Learns to despeckle.

    The loss ``mse`` is the paper's (eq. 3). ``balanced`` is the squared error of softly compressed amplitudes, relative
    to each patch's brightness and level, so that neither point targets nor single-look patches swamp a batch.

    From step ``freeze_norm_at`` on, batch norm uses its running statistics. Those of a small batch swing with its
    patches' brightness, and the network would have to allow for that noise.
    """

    monitor = "val/psnr"
    noticeable = 0.1

    def __init__(
        self,
        network: Despeckler,
        optimizer: OptimizerFactory,
        schedule: Schedule,
        loss: str = "balanced",
        freeze_norm_at: int | None = None,
    ) -> None:
        super().__init__(network, optimizer, schedule)
        check_choice("loss", loss, ("balanced", "mse"))
        self.loss, self.freeze_norm_at = loss, freeze_norm_at

    def adapt_to(self, data: Any) -> None:
        if getattr(data, "series", None) is not None:
            self.monitor, self.sign, self.noticeable = "val/deviation_db", -1, 0.01

    def _log_errors(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """Against other dates: each pixel's error in log amplitude, and each patch's in mean power, as a log too."""
        estimate, weight = self.network(batch["noisy"], batch["looks"]).float().clamp(min=1e-2), batch["weight"]
        # Powers are capped 17 dB above the patch's usual level, so that no bright target decides the mean.
        usual = (batch["target"] * weight).sum((1, 2, 3), keepdim=True) / weight.sum((1, 2, 3), keepdim=True).clamp(
            min=1
        )
        capped = ((x.square() * (-2 * usual).exp()).clamp(max=50) * weight for x in (estimate, batch["noisy"]))
        ours, measured = (power.sum((1, 2, 3)) + 1e-6 for power in capped)
        return estimate.log() - batch["target"], (ours / measured).log()

    def _loss_on_dates(self, batch: Batch) -> Tensor:
        """A Huber loss, which real change cannot dominate, and a penalty that keeps the mean backscatter."""
        error, bias = self._log_errors(batch)
        losses = F.smooth_l1_loss(error, torch.zeros_like(error), reduction="none", beta=0.6) * batch["weight"]
        return losses.sum() / batch["weight"].sum().clamp(min=1) + _KEEP_MEAN * bias.square().mean()

    def _validate_on_dates(self, batch: Batch) -> None:
        (error, bias), weight = self._log_errors(batch), batch["weight"] / batch["weight"].sum().clamp(min=1)
        deviation = ((error.square() - batch["variance"]) * weight).sum().clamp(min=0).sqrt()
        figures = {"val/deviation_db": DB * deviation, "val/bias_db": DB / 2 * bias.mean()}
        self.log_dict(figures, prog_bar=True, sync_dist=True, batch_size=len(error))

    def on_train_batch_start(self, batch: Batch, index: int) -> None:
        self.network.train(self.freeze_norm_at is None or self.global_step < self.freeze_norm_at)

    def training_step(self, batch: Batch, index: int) -> Tensor:
        loss = self._loss_on_dates(batch) if "target" in batch else self._loss_on_clean(batch)
        self.log("train/loss", loss, prog_bar=True)
        return loss

    def _loss_on_clean(self, batch: Batch) -> Tensor:
        estimate, target = self.network(batch["noisy"], batch["looks"]), batch["clean"]
        if self.loss == "mse":
            loss = ((estimate - target) / 255).square().mean() / 2
        else:
            knee = 2 * target.mean((1, 2, 3), keepdim=True)
            error = (estimate / knee).asinh() - (target / knee).asinh()
            log_error = (estimate.clamp(min=-0.99).log1p() - target.log1p()) / 10
            loss = ((error.square() + log_error.square()) / log_level(batch["looks"])).mean() * 10
        return loss

    def validation_step(self, batch: Batch, index: int) -> None:
        if "target" in batch:
            return self._validate_on_dates(batch)
        estimate = self.network(batch["noisy"], batch["looks"]).clamp(0, 255)
        target = batch["clean"].clamp(0, 255)
        error = (estimate - target).square().mean((1, 2, 3)).clamp(min=1e-2)
        psnr = 20 * math.log10(255) - 10 * error.log10()
        figures = {"val/psnr": psnr.mean(), "val/ssim": ssim_map(estimate, target, 7, 255).mean()}
        self.log_dict(figures, prog_bar=True, sync_dist=True, batch_size=len(target))
        if index == 0:
            self.log_grid("val/noisy_despeckled_clean", [x[:, 0] / 255 for x in (batch["noisy"], estimate, target)])
