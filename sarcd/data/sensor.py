"""What a radar and its processing do to two clean dates: speckle, shifts, filters and 8-bit storage."""

import io

import numpy as np
import torch
from PIL import Image
from torch import Tensor

from sarcd.data.dice import Dice
from sarcd.ops.speckle import add_speckle
from sarcd.ops.windows import gaussian_mean, pad_edges, window_median


def random_correlation(dice: Dice, white: float, most: float) -> tuple[float, float]:
    """No correlation with probability ``white``, else up to ``most`` and a little unequal on the two axes."""
    if dice.chance(white):
        return 0.0, 0.0
    typical = dice.uniform(0.05, most)
    down, across = (min(max(typical + dice.gauss(0, 0.08), 0.0), 0.92) for _ in range(2))
    return down, across


def shifted(image: Tensor, dice: Dice, most: float) -> Tensor:
    """The image moved by up to ``most`` (at most 1) pixels on each axis."""
    size = image.shape[-1]
    padded = pad_edges(image, 1)
    for dim in (-2, -1):
        padded = torch.lerp(
            padded.narrow(dim, 1, size), padded.narrow(dim, 1 + dice.sign(), size), most * dice.random()
        )
    return padded


def _jpeg(image: Tensor, quality: int) -> Tensor:
    buffer = io.BytesIO()
    Image.fromarray(image.to(torch.uint8).numpy()).save(buffer, "JPEG", quality=quality)
    return torch.from_numpy(np.asarray(Image.open(buffer), dtype=np.float32))


def filtered(image: Tensor, dice: Dice) -> Tensor:
    if dice.chance(0.3):
        return window_median(image, 3)
    return torch.lerp(image, gaussian_mean(image, dice.uniform(0.5, 1.6)), dice.uniform(0.6, 1))


def stored_in_eight_bits(dates: list[Tensor], dice: Dice) -> list[Tensor]:
    mean = float(dates[0].mean() + dates[1].mean()) / 2
    gain = dice.uniform(30, 150) / mean
    black = dice.uniform(0.1, 0.7) * mean if dice.chance(0.15) else 0.0  # A stretch that sends the water to zero.
    dates = [((date - black * dice.uniform(0.85, 1.15)) * gain).round().clamp(0, 255) for date in dates]
    if dice.chance(0.25):
        quality = dice.randint(35, 95)
        dates = [_jpeg(date, quality) for date in dates]
    return dates


def observe(before: Tensor, after: Tensor, dice: Dice) -> tuple[Tensor, Tensor]:
    """Two clean amplitude images as one random sensor would deliver them."""
    for _ in range(dice.choices((0, 1, 2), weights=(40, 48, 12))[0]):
        after = shifted(after, dice, dice.choice((0.4, 1.0, 1.0)))
    if dice.chance(0.5):
        sigma = dice.uniform(0.4, 1.0)
        before, after = gaussian_mean(torch.stack([before, after]), sigma)

    def random_looks() -> float:
        return 1.0 if dice.chance(0.25) else dice.log_uniform(1, 30)

    looks = [random_looks()] * 2 if dice.chance(0.55) else [random_looks(), random_looks()]
    correlation = random_correlation(dice, white=0.25, most=dice.choice((0.6, 0.6, 0.88)))
    dates = [
        add_speckle(date, date_looks, dice.generator, correlation)
        for date, date_looks in zip((before, after), looks, strict=True)
    ]
    for index in dice.choices(([], [0], [1], [0, 1]), weights=(75, 5, 5, 15))[0]:
        dates[index] = filtered(dates[index], dice)
    dates[1] = dates[1] * float(np.exp(dice.gauss(0, 0.07)))
    if dice.chance(0.6):
        dates = stored_in_eight_bits(dates, dice)
    return dates[0], dates[1]
