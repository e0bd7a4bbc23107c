"""Random fields and regions on a square, from which the simulators draw ground and change."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from sarcd.data.dice import Dice


def smooth_noise(size: int, scale: float, dice: Dice) -> Tensor:
    """Noise of about unit variance with features ``scale`` pixels wide."""
    cells = math.ceil(size / scale) + 2
    large = math.ceil(cells * scale)
    if large > 2 * size:
        return F.interpolate(dice.normal(1, 1, 3, 3), size=size, mode="bicubic", align_corners=True)[0, 0]
    top, left = dice.randint(0, large - size), dice.randint(0, large - size)
    noise = F.interpolate(dice.normal(1, 1, cells, cells), size=large, mode="bicubic")
    return 1.15 * noise[0, 0, top : top + size, left : left + size]


def fractal_noise(size: int, scale: float, dice: Dice) -> Tensor:
    """`smooth_noise` with two finer octaves of random strength."""
    roughness = dice.uniform(0.1, 0.6)
    octaves = [roughness**k * smooth_noise(size, max(scale / 2.7**k, 1.5), dice) for k in range(3)]
    return (octaves[0] + octaves[1] + octaves[2]) / math.sqrt(1 + roughness**2)


def frame(size: int, dice: Dice) -> tuple[Tensor, Tensor]:
    """Coordinates along and across a random direction, from a random origin."""
    angle = dice.choice((0.0, math.pi / 2)) if dice.chance(0.1) else dice.uniform(0, math.pi)
    rows = torch.arange(size)[:, None] - dice.uniform(0, size)
    columns = torch.arange(size) - dice.uniform(0, size)
    return rows * math.sin(angle) + columns * math.cos(angle), rows * math.cos(angle) - columns * math.sin(angle)


def soft(depth: Tensor) -> Tensor:
    """The share of each pixel that a region covers, from the pixel's depth inside it."""
    return (depth + 0.5).clamp(0, 1)


def parcels(size: int, dice: Dice) -> Tensor:
    """Labels below 256 of a patchwork of fields, straight or winding."""
    along, across = frame(size, dice)
    if dice.chance(0.5):
        bend = dice.uniform(1, 7)
        along, across = along + bend * smooth_noise(size, 16, dice), across + bend * smooth_noise(size, 16, dice)
    length, width = dice.log_uniform(8, 80), dice.log_uniform(6, 50)
    strip = (across / width + 0.3 * torch.sin(across / width * 1.7)).floor().long() % 256
    field = (along / length + 9 * dice.unit(256)[strip]).floor().long()
    return (strip * 37 + field) % 256


def blobs(size: int, dice: Dice) -> Tensor:
    """Irregular regions, from specks to most of the square."""
    noise = fractal_noise(size, dice.log_uniform(5, 70), dice) - dice.uniform(-0.2, 2.0)
    if dice.chance(0.4):
        noise = noise - 3 * (1 - ellipse(size, dice, 12))
    return soft(noise * 12)


def ellipse(size: int, dice: Dice, least: float = 2) -> Tensor:
    along, across = frame(size, dice)
    radius = dice.log_uniform(least, 40)
    return soft(radius - torch.hypot(along * dice.uniform(0.4, 1), across))


def rectangle(size: int, dice: Dice, least: float = 2) -> Tensor:
    along, across = frame(size, dice)
    return soft(dice.log_uniform(least, 45) - along.abs()) * soft(dice.log_uniform(least, 45) - across.abs())


def stripes(size: int, dice: Dice) -> Tensor:
    """A block of long basins with thin banks between them."""
    along, across = frame(size, dice)
    period = dice.log_uniform(5, 24)
    bank = dice.uniform(1, max(1.5, 0.4 * period))
    block = soft(dice.uniform(12, 70) - along.abs()) * soft(dice.uniform(10, 60) - across.abs())
    wobble = dice.uniform(0, 0.3) * period * torch.sin(across / period * dice.uniform(1, 2))
    basins = soft(((across + wobble) % period - period / 2).abs() - bank / 2)
    if dice.chance(0.4):
        basins = basins * soft((along % dice.uniform(25, 60) - 12).abs() - bank / 2)
    return block * basins


def band(size: int, dice: Dice, width: float) -> Tensor:
    """A straight or winding line right across the square."""
    _, across = frame(size, dice)
    if dice.chance(0.6):
        across = across + dice.uniform(1, 12) * smooth_noise(size, dice.uniform(20, 45), dice)
    return soft(width / 2 - across.abs())


def ring(size: int, dice: Dice) -> Tensor:
    along, across = frame(size, dice)
    radius = dice.log_uniform(5, 30)
    return soft(dice.uniform(1.2, 4) - (torch.hypot(along * dice.uniform(0.6, 1), across) - radius).abs())


def dead_leaves(size: int, dice: Dice, count: int = 1500) -> Tensor:
    """Overlapping shaded discs and boxes of power-law sizes, in 0-1: a model of natural images' edges."""
    large = 2 * size
    canvas = torch.full((large, large), dice.random())
    least = dice.log_uniform(4, 24)
    radii = [min(least / math.sqrt(1 - dice.random()), large / 3) for _ in range(int(count * (8 / least) ** 1.5))]
    for radius in [large / 3] * 12 + radii:
        row, column, angle = dice.uniform(0, large), dice.uniform(0, large), dice.uniform(0, math.pi)
        top, left = max(int(row - 1.5 * radius), 0), max(int(column - 1.5 * radius), 0)
        patch = canvas[top : int(row + 1.5 * radius) + 1, left : int(column + 1.5 * radius) + 1]
        rows = (torch.arange(patch.shape[0])[:, None] + top - row) / radius
        columns = (torch.arange(patch.shape[1]) + left - column) / radius
        along = rows * math.sin(angle) + columns * math.cos(angle)
        across = (rows * math.cos(angle) - columns * math.sin(angle)) * dice.log_uniform(1, 5)
        inside = torch.hypot(along, across) < 1.4 if dice.chance(0.6) else torch.maximum(along.abs(), across.abs()) < 1
        patch.copy_(torch.where(inside, dice.random() + dice.gauss(0, 0.08) * along, patch))
    return F.avg_pool2d(canvas[None], 2)[0].clamp(0, 1)
