"""Training FFDNet on synthetic speckle."""

import math

import torch
from torch import Tensor
from torchvision.transforms.v2 import functional as vision

from sarcd.data import clean
from sarcd.data.dice import Dice
from sarcd.data.sensor import random_correlation
from sarcd.errors import check_choice
from sarcd.nets.ffdnet import LOOKS_RANGE, Despeckler
from sarcd.ops.speckle import add_speckle, log_level
from sarcd.ops.ssim import ssim_map
from sarcd.training.base import Batch, NetworkModule, OptimizerFactory, Schedule, SimulatedData

_LOOKS = ((1, 1), (1, 6), (2, 8), (1, 12), LOOKS_RANGE)
"""Equally likely ranges. Most products have one look, or four to five."""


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
    """

    def __init__(
        self, folder: str | None = None, scenes: int = 200, white: float = 0.6, eight_bit: float = 0.15, **common: int
    ) -> None:
        super().__init__(**common)
        self.folder, self.scenes, self.white, self.eight_bit = folder, scenes, white, eight_bit
        self.pools: dict[bool, list[list[Tensor]]] = {}

    def _procedural(self, scenes: int, dice: Dice) -> list[list[Tensor]]:
        size = max(192, self.patch)
        kinds = clean.radar_scene, clean.leaves_scene, clean.ruled_scene
        return [[make(size, dice) for _ in range(scenes)] for make in kinds]

    def setup(self, stage: str) -> None:
        if self.folder is None:
            self.pools[False] = self._procedural(self.scenes, Dice("scenes", self.seed))
            self.pools[False].append([image for image in clean.photographs() if min(image.shape) >= self.patch])
            self.pools[True] = self._procedural(4, Dice("validation scenes"))
        else:
            images = clean.folder_images(self.folder, self.patch)
            self.pools[False] = [[image for index, image in enumerate(images) if index % 10] or images]
            self.pools[True] = [images[::10]]

    def sample(self, dice: Dice, validation: bool) -> Batch:
        image = augment(dice.choice(dice.choice([pool for pool in self.pools[validation] if pool])), self.patch, dice)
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

    def on_train_batch_start(self, batch: Batch, index: int) -> None:
        self.network.train(self.freeze_norm_at is None or self.global_step < self.freeze_norm_at)

    def training_step(self, batch: Batch, index: int) -> Tensor:
        estimate, target = self.network(batch["noisy"], batch["looks"]), batch["clean"]
        if self.loss == "mse":
            loss = ((estimate - target) / 255).square().mean() / 2
        else:
            knee = 2 * target.mean((1, 2, 3), keepdim=True)
            error = (estimate / knee).asinh() - (target / knee).asinh()
            log_error = (estimate.clamp(min=-0.99).log1p() - target.log1p()) / 10
            loss = ((error.square() + log_error.square()) / log_level(batch["looks"])).mean() * 10
        self.log("train/loss", loss, prog_bar=True)
        return loss

    def validation_step(self, batch: Batch, index: int) -> None:
        estimate = self.network(batch["noisy"], batch["looks"]).clamp(0, 255)
        target = batch["clean"].clamp(0, 255)
        error = (estimate - target).square().mean((1, 2, 3)).clamp(min=1e-2)
        psnr = 20 * math.log10(255) - 10 * error.log10()
        figures = {"val/psnr": psnr.mean(), "val/ssim": ssim_map(estimate, target, 7, 255).mean()}
        self.log_dict(figures, prog_bar=True, sync_dist=True, batch_size=len(target))
        if index == 0:
            self.log_grid("val/noisy_despeckled_clean", [x[:, 0] / 255 for x in (batch["noisy"], estimate, target)])
