"""Pairs with change from 1.7 dB up, among rain, growth and wind. Levels and steps are in log amplitude."""

import torch
from torch import Tensor

from sarcd.data import shapes
from sarcd.data.dice import Dice
from sarcd.data.pairs import random_region
from sarcd.data.terrain import Terrain, point_targets, terrain, texture
from sarcd.nets.changenet import ChangeNet
from sarcd.ops.pyramids import half_log, halved, pyramid, spreads
from sarcd.ops.windows import window_mean
from sarcd.simulation import products

LEAST_STEP = 0.2
"""1.7 dB. A change is also at least 2.6 times the deviation of the harmless steps from field to field."""


def _compact(size: int, dice: Dice) -> Tensor:
    """One to three clearings, from three pixels across to half the square."""
    region = torch.zeros(size, size)
    for _ in range(dice.randint(1, 3)):
        (along, across), radius, squeeze = shapes.frame(size, dice), dice.log_uniform(2.5, 24), dice.uniform(0.7, 1)
        along, across = along * squeeze, across / squeeze
        distance = torch.hypot(along, across) if dice.chance(0.7) else torch.maximum(along.abs(), across.abs())
        if dice.chance(0.4):
            distance = distance + 0.2 * radius * shapes.smooth_noise(size, max(radius, 3), dice)
        region = torch.maximum(region, shapes.soft(radius - distance))
    return region


def _events(ground: Terrain, least: float, dual: bool, dice: Dice) -> tuple[Tensor, Tensor, Tensor]:
    """The step ``(2, H, W)`` in each polarisation, where that is change, and how much of the texture it wipes out."""
    size, level = len(ground.land), ground.level
    step, cover, wiped = torch.zeros(2, size, size), torch.zeros(size, size), torch.zeros(size, size)
    weak = dice.chance(0.55)
    for _ in range(dice.choice((1, 1, 2, 3))):
        region = _compact(size, dice) if dice.chance(0.45 if weak else 0.15) else random_region(ground, dice)
        if dice.chance(0.1 if weak else 0.5):  # A flood, which may rise from the shore.
            if ground.water.any() and dice.chance(0.6):
                rise = dice.log_uniform(2, 20) * (1 + 0.7 * shapes.smooth_noise(size, 25, dice))
                region = shapes.soft(rise - ground.shore)
            event, wipe = (ground.water_level + dice.gauss(0, 0.15) - level) * (1 - ground.water), 1.0
        else:
            strength = dice.log_uniform(1.1 * least, 2.4 * least if weak else max(2.2, 2 * least)) * dice.sign()
            unevenness = dice.uniform(0, 0.25) * dice.chance(0.7)
            event = strength * (1 + unevenness * shapes.smooth_noise(size, dice.uniform(3, 20), dice))
            if strength < 0:  # Nothing gets much darker than water.
                event = torch.maximum(event, (ground.water_level - 0.5 - level).clamp(max=0))
            wipe = dice.random() * min(abs(strength), 1) * dice.chance(0.7)
        shares = [1.0, 1.0 if dice.chance(0.4) else dice.log_uniform(0.6, 1.8)]
        if dual and dice.chance(0.08):  # Seen in one polarisation only.
            shares = dice.sample([1.5, dice.uniform(0, 0.3)], 2)
        both = event * torch.tensor(shares)[:, None, None]
        counts = both[: 1 + dual].abs().amax(0) > 0.85 * least
        step, cover = torch.lerp(step, both, region), torch.lerp(cover, counts.float(), region)
        wiped = torch.maximum(wiped, wipe * region)
    changed = cover > 0.5
    return step, changed & (window_mean(changed.float(), 3) > 0.4), wiped  # A slight shift leaves slivers too.


def _harmless(ground: Terrain, fields: float, quiet: bool, dice: Dice) -> Tensor:
    """Growth field by field, rain, which wets dark ground most, and wind on the water: ``(2, H, W)``."""
    size = len(ground.land)
    growth = (fields * dice.normal(256)).clamp(-2.2 * fields, 2.2 * fields)[ground.parcels]
    wet = dice.uniform(0.04, 0.12) if dice.chance(0.45) else dice.uniform(0, 0.025 if quiet else 0.08)
    rain = shapes.fractal_noise(size, dice.log_uniform(8, 90), dice) + dice.random() * texture(size, dice)
    rain = wet * rain - wet * dice.uniform(-0.5, 2) * (ground.land + ground.texture).clamp(-0.8, 0.8)
    cross = dice.uniform(0.7, 1.4) * (growth + rain) + 0.5 * wet * shapes.smooth_noise(size, 12, dice)
    land = torch.stack([growth + rain, cross])
    if not ground.water.any():
        return land
    wind = dice.uniform(0, 0.15) * shapes.fractal_noise(size, dice.log_uniform(4, 50), dice) + dice.gauss(0, 0.22)
    return torch.lerp(land, torch.stack([wind, 0.3 * wind]).clamp(-0.6, 0.6), ground.water)


def _clean_dates(ground: Terrain, step: Tensor, wiped: Tensor, quiet: bool, dice: Dice) -> Tensor:
    size, dry = len(ground.land), 1 - ground.water
    kept = dice.uniform(0.97 if quiet else 0.6, 1)
    fresh = ground.texture.std() * texture(size, dice)
    detail = (kept * ground.texture + (1 - kept**2) ** 0.5 * fresh) * dry * (1 - wiped) + fresh * wiped * (step[0] > 0)
    flicker = (dice.uniform(0, 0.5) * shapes.smooth_noise(size, 2, dice)).exp()
    level = torch.stack([ground.level, ground.level * dice.uniform(0.7, 1.3) + 0.5 * ground.texture.flip(0) * dry])
    before = (level + ground.texture * dry).exp() + ground.targets * dry
    after = ((level + detail).exp() + ground.targets * dry * (1 - wiped) * flicker) * step.exp()
    if dice.chance(0.3):  # Cars and boats come and go.
        after = after * (1 + dice.uniform(0.1, 0.6) * point_targets(size, dice).clamp(max=3))
    return torch.stack([before, after])


def change_sample(size: int, dice: Dice, change: bool = True) -> dict[str, Tensor]:
    """What `ChangeNet.evidence` takes, with the true ``changed`` and ``log_ratio``; always two polarisations."""
    ground, quiet = terrain(size, dice), dice.chance(0.45)
    if quiet and dice.chance(0.6):
        ground.water = torch.zeros_like(ground.water)
    dual = dice.chance(0.65 if quiet else 0.12)
    if quiet:
        looks = [dice.log_uniform(5, 90)] * 2
        looks[0] *= dice.choice((1, 1, 4))  # A reference made of several dates.
    else:
        looks = [1.0 if dice.chance(0.25) else dice.log_uniform(1, 20) for _ in range(2)]
        looks = looks[:1] * 2 if dice.chance(0.55) else looks
    fields = dice.uniform(0, 0.03) if dice.chance(0.7 if quiet else 0.3) else dice.uniform(0.03, 0.24)
    least = max(LEAST_STEP, 2.6 * fields, 0.45 * (1 / looks[0] + 1 / looks[1]) ** 0.5)
    step, changed, wiped = (
        torch.zeros(2, size, size),
        torch.zeros(size, size, dtype=torch.bool),
        torch.zeros(size, size),
    )
    if change:
        step, changed, wiped = _events(ground, least, dual, dice)
    harmless = _harmless(ground, fields, quiet, dice) * torch.where(changed & (step[0].abs() > 0.5), 0.4, 1.0)
    clean = _clean_dates(ground, step + harmless, wiped, quiet, dice)[:, : 1 + dual]
    floor = torch.tensor([0.005, dice.log_uniform(0.01, 0.6)])[: 1 + dual, None, None] * quiet
    images = products.speckled(clean, looks, dice, floor)
    if not dual and dice.chance(0.2 if quiet else 0.6):
        images = products.in_eight_bits(images, dice)
    elif dice.chance(0.15):
        contrast = dice.log_uniform(0.8, 1.3)
        images = products.through_stretched_db(images, [contrast, contrast * dice.log_uniform(0.9, 1.12)], dice)

    # The noise and the gain are measured as detection measures them, on what the change leaves.
    images = images / images.mean((0, 2, 3), keepdim=True).clamp(min=1e-6) * dice.lognormvariate(0, 0.3)
    logs = half_log(images, ChangeNet.floor)
    residual = logs[1] - logs[0] - halved(step[: 1 + dual])
    noise = spreads(pyramid(residual)) * dice.lognormvariate(0.03, 0.13)
    gain = halved(halved(residual)).flatten(1).median(1).values[:, None, None]
    error = dice.gauss(0, 0.015 + 0.3 * float(noise[0, 2]))
    images[1] *= (error - gain).exp()
    log_ratio = (step + harmless - harmless.flatten(1)[:, ::37].median(1).values[:, None, None] + error)[: 1 + dual]
    if dice.chance(0.5):
        images, log_ratio = images.flip(0), -log_ratio
    before, after = products.two_polarisations(images)
    return {
        "before": before,
        "after": after,
        "noise": products.two_polarisations(noise[:, None])[:, 0, :, None, None],
        "valid": products.with_gaps(size, dice),
        "changed": changed,
        "log_ratio": products.two_polarisations(log_ratio),
    }
