"""Simulated pairs with known change, among differences that are not change."""

from dataclasses import dataclass

import torch
from torch import Tensor

from sarcd.data import shapes
from sarcd.data.dice import Dice
from sarcd.data.sensor import observe
from sarcd.data.terrain import Terrain, point_targets, terrain, texture
from sarcd.ops.windows import window_mean

CHANGE = 0.5
"""The least step in log amplitude (4.3 dB) that counts as change."""


@dataclass
class SimulatedPair:
    before: Tensor
    after: Tensor
    changed: Tensor
    log_ratio: Tensor
    """Of the ground's mean amplitudes, after over before."""


def random_region(ground: Terrain, dice: Dice) -> Tensor:
    size = len(ground.land)
    kind = dice.choices(("blobs", "ellipse", "rectangle", "stripes", "band", "ring", "parcels"), (7, 2, 2, 3, 2, 1, 2))
    if kind == ["band"]:
        return shapes.band(size, dice, dice.log_uniform(2, 12))
    if kind == ["parcels"]:
        return (dice.unit(256) < dice.uniform(0.03, 0.3)).float()[ground.parcels]
    return getattr(shapes, kind[0])(size, dice)


def _changed_ground(ground: Terrain, dice: Dice) -> tuple[Tensor, Tensor]:
    """The step in log amplitude of one to three events, and how much of the old texture they wipe out."""
    size, level = len(ground.land), ground.level
    step, wiped = torch.zeros(size, size), torch.zeros(size, size)
    for _ in range(dice.choice((1, 1, 2, 3))):
        region = random_region(ground, dice)
        if dice.chance(0.45):  # A flood, which may rise from the shore.
            if ground.water.any() and dice.chance(0.6):
                rise = dice.log_uniform(2, 20) * (1 + 0.7 * shapes.smooth_noise(size, 25, dice))
                region = shapes.soft(rise - ground.shore)
            event = (ground.water_level + dice.gauss(0, 0.15) - level) * (1 - ground.water)
            wipe = 1.0
        else:
            strength = dice.log_uniform(0.6, 2.2) * dice.choice((-1, 1))
            event = strength * (1 + dice.uniform(0, 0.25) * shapes.smooth_noise(size, dice.uniform(3, 20), dice))
            if strength < 0:  # Nothing gets much darker than water.
                event = torch.maximum(event, (ground.water_level - 0.5 - level).clamp(max=0))
            wipe = dice.random()
        step, wiped = torch.lerp(step, event, region), torch.maximum(wiped, wipe * region)
    return step, wiped


def _harmless_step(ground: Terrain, dice: Dice) -> Tensor:
    """Moisture and growth field by field, slow drifts, and wind on the water."""
    size = len(ground.land)
    fields = dice.uniform(0, 0.2) * dice.normal(256)[ground.parcels]
    drift = dice.uniform(0, 0.14) * shapes.fractal_noise(size, dice.log_uniform(6, 70), dice)
    wind = (drift + dice.gauss(0, 0.25)).clamp(-0.6, 0.6)
    return torch.lerp((fields + drift).clamp(-0.45, 0.45), wind, ground.water)


def simulate_pair(size: int, dice: Dice, change: bool = True) -> SimulatedPair:
    """A ``size × size`` pair of amplitude images, in random date order."""
    ground = terrain(size, dice)
    step, wiped = _changed_ground(ground, dice) if change else (torch.zeros(size, size), torch.zeros(size, size))
    changed = step.abs() > CHANGE
    changed &= window_mean(changed.float(), 3) > 0.4  # Slivers a pixel wide are what a slight shift leaves too.
    step = step + _harmless_step(ground, dice) * torch.where(changed, 0.4, 1.0)
    kept = dice.uniform(0.6, 1)
    new_texture = ground.texture.std() * texture(size, dice)
    dry = 1 - ground.water
    detail = (kept * ground.texture + (1 - kept**2) ** 0.5 * new_texture) * dry * (1 - wiped)
    detail = detail + new_texture * wiped * (step > 0)
    targets = ground.targets * dry * (1 - wiped) * (dice.uniform(0, 0.4) * dice.normal(size, size)).exp()
    after = (ground.level + step + detail).exp() + targets
    if dice.chance(0.15):  # New buildings are rough with bright points.
        after = after * (1 + point_targets(size, dice) * (step > CHANGE))
    before = ground.amplitude
    if dice.chance(0.5):
        before, after, step = after, before, -step
    return SimulatedPair(*observe(before, after, dice), changed, step)
