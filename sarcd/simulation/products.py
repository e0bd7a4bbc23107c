"""What processing and storage do to clean dates. Images are ``(date, polarisation, H, W)`` amplitudes."""

import torch
from torch import Tensor

from sarcd.data.dice import Dice
from sarcd.data.sensor import filtered, random_correlation, shifted, stored_in_eight_bits
from sarcd.data.shapes import blobs
from sarcd.ops.speckle import speckle
from sarcd.ops.windows import gaussian_mean


def speckled(clean: Tensor, looks: list[float], dice: Dice, noise_floor: Tensor | float = 0.0) -> Tensor:
    """With a slight shift between the dates, blur, speckle of each date's ``looks``, and perhaps a filter.

    ``noise_floor`` is the thermal noise's power. It has speckle too, and most processors subtract a part of it.
    """
    if dice.chance(0.5):
        most = 0.15 if min(looks) > 6 and dice.chance(0.8) else 1.0
        clean = torch.stack([clean[0], shifted(clean[1], dice, most)])
    if dice.chance(0.5):
        clean = gaussian_mean(clean, dice.uniform(0.4, 1.0))
    correlation = random_correlation(dice, white=0.3, most=dice.choice((0.6, 0.6, 0.88 if min(looks) < 8 else 0.4)))
    removed, dates = dice.uniform(0, 0.6), []
    for date, date_looks in zip(clean, looks, strict=True):
        noise = speckle(tuple(date.shape), date_looks, dice.generator, correlation)
        dates.append(((date.square() + noise_floor) * noise - removed * noise_floor).clamp(min=0).sqrt())
    for index in dice.choices(([], [0], [1], [0, 1]), weights=(78, 5, 5, 12))[0]:
        dates[index] = filtered(dates[index], dice)
    return torch.stack(dates)


def in_eight_bits(images: Tensor, dice: Dice) -> Tensor:
    """The first polarisation as 8-bit amplitudes: clipped, at times heavily, and perhaps through JPEG."""
    dates = list(images[:, 0])
    if dice.chance(0.15):
        white = dates[0].flatten()[::7].quantile(dice.uniform(0.75, 0.97))
        dates = [date.clamp(max=white) for date in dates]
    return torch.stack(stored_in_eight_bits(dates, dice))[:, None]


def through_stretched_db(images: Tensor, contrasts: list[float], dice: Dice) -> Tensor:
    """Through a clipped 8-bit picture in dB, read back with each date's steps too large by its ``contrasts``."""
    logs = (images + 1e-3 * images.mean()).log()
    centre = logs.mean((-2, -1), keepdim=True)
    if dice.chance(0.4):
        logs = logs.clamp(centre - dice.uniform(0.7, 2), centre + dice.uniform(0.6, 2))
    logs = ((logs - centre) * 60).round() / 60
    return (centre + logs * torch.tensor(contrasts)[:, None, None, None]).exp()


def with_gaps(size: int, dice: Dice) -> Tensor:
    """Which pixels have data: usually all, else not a region or scattered pixels."""
    valid = blobs(size, dice) < 0.5 if dice.chance(0.08) else torch.ones(size, size, dtype=torch.bool)
    if dice.chance(0.03):
        valid &= dice.unit(size, size) > dice.uniform(0, 0.2)
    return valid


def two_polarisations(images: Tensor) -> Tensor:
    """``(..., P, H, W)`` filled up with zeros, so that pairs of one and of two polarisations share a batch."""
    return images if images.shape[-3] == 2 else torch.cat([images, torch.zeros_like(images)], -3)
