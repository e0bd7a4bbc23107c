"""Real dates of some places, for fine-tuning FFDNet with each date's neighbours in time as its target."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from sarcd.data.dice import Dice
from sarcd.errors import SarcdError
from sarcd.ops.estimates import block_levels, speckle_level
from sarcd.ops.speckle import log_bias, log_level, looks_of_level
from sarcd.ops.windows import copy_into_invalid, window_mean
from sarcd.raster.dated import open_place
from sarcd.windows import tiles

_SIDE, _MOST_PIXELS = 256, 2**25
"""A place is held as crops of this side, with at most this many pixels over all its dates."""
_WINDOW, _SAME = 9, 3.5
"""Two dates show the same ground where their means over this window differ by under this many deviations."""


@dataclass
class Crop:
    """``(dates, H, W)`` amplitudes of one polarisation on the working scale, NaN for nodata; and each date's looks."""

    amplitudes: np.ndarray
    looks: list[float]

    def columns(self, start: int, stop: int | None) -> "Crop":
        return Crop(self.amplitudes[:, :, start:stop], self.looks)


def _looks(images: list[np.ndarray]) -> float:
    levels = [block_levels(image.nan_to_num(0), image.isfinite()) for image in map(torch.from_numpy, images)]
    return min(looks_of_level(speckle_level(torch.cat(levels))), 50.0)


def read_place(folder: Path, least: int) -> list[Crop]:
    """Crops at least ``least`` pixels on a side, from all over a place, through the readers of `sarcd.series`."""
    stack = open_place(folder)
    for note in stack.notes:
        if note.startswith("warning") or "guess" in note:
            print(note)
    windows = [window for window in tiles(stack.grid.shape, max(_SIDE, 2 * least)) if min(window.shape) >= least]
    Dice("crops").shuffle(windows)
    kept: list[np.ndarray] = []
    for window in windows:
        read = (stack.read_date(index, window) for index in range(len(stack.dates)))
        images = np.array(
            [images if valid is None else np.where(valid, images, np.float32("nan")) for images, valid in read]
        )
        if (np.isfinite(images[:, 0]).sum(0) > 1).mean() > 0.3:
            kept.append(images)
        if sum(images.size for images in kept) > _MOST_PIXELS:
            break
    if not kept:
        raise SarcdError(f"{folder}: has no {least}-pixel patch with data on two dates; lower data.patch")
    looks = [
        [_looks([images[date, band] for images in kept]) for date in range(len(kept[0]))]
        for band in range(kept[0].shape[1])
    ]
    return [Crop(images[:, band], own) for images in kept for band, own in enumerate(looks)]


def date_and_target(crop: Crop, patch: int, dice: Dice) -> dict[str, Tensor]:
    """A patch of one date, and the mean log amplitude of the others at its gain, without the speckle's bias.

    ``weight`` is 1 where some other date shows the same ground, and ``variance`` that of the target's own speckle.
    """
    top, left = (dice.randint(0, length - patch) for length in crop.amplitudes.shape[1:])
    order = dice.sample(range(len(crop.looks)), min(len(crop.looks), 9))
    images = torch.from_numpy(crop.amplitudes[order, top : top + patch, left : left + patch])
    images = (images.flip(-1) if dice.chance(0.5) else images).flip(-2 if dice.chance(0.5) else ())
    looks = torch.tensor([crop.looks[date] for date in order])[:, None, None]
    valid, variances = images > 0, log_level(looks).square()
    logs = images.log() - log_bias(looks)
    both = valid[1:] & valid[0]
    gains = torch.where(both, logs[0] - logs[1:], torch.nan).flatten(1).nanmedian(1).values.nan_to_num(0)
    others = torch.where(both, logs[1:] + gains[:, None, None], 0)
    apart = window_mean(others - logs[0], _WINDOW, both).abs()
    limit = _SAME * (2 * (variances[0] + variances[1:])).sqrt() / _WINDOW + math.log(10) / 40
    shares = (both & (apart < limit)) / variances[1:]
    total = shares.sum(0).clamp(min=1e-6)
    return {
        "noisy": copy_into_invalid(images[0], images[0].isfinite(), 75.0, (3, 1, 5, 9))[None],
        "looks": looks[:1],
        "target": ((others * shares).sum(0) / total)[None],
        "weight": shares.any(0)[None].float(),
        "variance": (1 / total)[None],
    }
