"""Procedural ground as a radar sees it without speckle: fields, water, roads, texture and point targets."""

from dataclasses import dataclass

import torch
from torch import Tensor

from sarcd.data import shapes
from sarcd.data.dice import Dice


@dataclass
class Terrain:
    """Layers of a scene. Brightness is in log amplitude, with land around 0."""

    land: Tensor
    water: Tensor
    """The share of each pixel that is water."""
    water_level: float
    shore: Tensor
    """A height above the waterline, in about pixels, so that the water can rise."""
    parcels: Tensor
    texture: Tensor
    targets: Tensor
    """Amplitude of point targets."""

    @property
    def level(self) -> Tensor:
        """Log amplitude without texture and targets."""
        return torch.lerp(self.land, torch.full_like(self.land, self.water_level), self.water)

    @property
    def amplitude(self) -> Tensor:
        return (self.level + self.texture * (1 - self.water)).exp() + self.targets * (1 - self.water)


def texture(size: int, dice: Dice) -> Tensor:
    """Fine detail of about unit variance."""
    return 0.8 * shapes.smooth_noise(size, dice.log_uniform(1.2, 5), dice) + 0.5 * dice.normal(size, size)


def point_targets(size: int, dice: Dice) -> Tensor:
    """Bright points, scattered or gathered in towns."""
    density: Tensor | float = dice.log_uniform(1e-4, 2e-3)
    if dice.chance(0.3):
        density = density + dice.log_uniform(0.01, 0.1) * shapes.blobs(size, dice)
    points = (dice.unit(size, size) < density) * (dice.uniform(0.5, 1.8) + 0.8 * dice.normal(size, size)).exp()
    for dim in (0, 1):
        points = points + dice.uniform(0, 0.7) * points.roll(1, dim)
    return points


def terrain(size: int, dice: Dice) -> Terrain:
    """A random ``size × size`` scene."""
    parcels = shapes.parcels(size, dice)
    land = dice.log_uniform(0.04, 0.5) * dice.normal(256)[parcels]
    land = land + dice.log_uniform(0.03, 0.35) * shapes.fractal_noise(size, dice.log_uniform(8, 60), dice)
    for _ in range(dice.choice((0, 0, 1, 2, 3))):
        land = land + dice.sign() * dice.uniform(0.3, 1.2) * shapes.band(size, dice, dice.log_uniform(0.8, 4))
    if dice.chance(0.15):
        land = land - dice.uniform(0.4, 1.4) * shapes.stripes(size, dice)
    shore = torch.full((size, size), 1e3)
    if dice.chance(0.55):
        scale = dice.log_uniform(15, 80)
        height = shapes.fractal_noise(size, scale, dice)
        height = height.abs() - dice.uniform(0.1, 0.5) if dice.chance(0.3) else height + dice.uniform(-1.2, 1.2)
        shore = height * scale / 2
    detail = dice.log_uniform(0.03, 0.45) * texture(size, dice)
    if dice.chance(0.5):
        detail = detail * (0.3 + dice.unit(256))[parcels]
    targets = point_targets(size, dice) if dice.chance(0.6) else torch.zeros(size, size)
    return Terrain(land, shapes.soft(-shore), -dice.uniform(0.7, 2.3), shore, parcels, detail, targets)
