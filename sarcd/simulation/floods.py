"""Floods on calibrated ground, among harvests, rain and wind. Levels are backscatter in dB."""

import torch
from torch import Tensor

from sarcd.data import shapes
from sarcd.data.dice import Dice
from sarcd.data.pairs import random_region
from sarcd.data.terrain import Terrain, terrain, texture
from sarcd.nets.floodnet import FloodNet
from sarcd.ops.land import kept_texture, land_levels
from sarcd.ops.pyramids import DB, half_log, halved
from sarcd.ops.windows import gaussian_mean, window_mean
from sarcd.simulation import products


def _extent(ground: Terrain, dice: Dice) -> Tensor:
    """The share of each pixel that a flood covers, from a few fields to nearly everything."""
    size, kind = len(ground.land), dice.random()
    if kind < 0.25:
        return random_region(ground, dice)
    if kind < 0.45 and ground.water.any():
        rise = dice.log_uniform(3, 50) * (1 + 0.7 * shapes.fractal_noise(size, 25, dice))
        return shapes.soft(rise - ground.shore)
    depth = shapes.fractal_noise(size, dice.log_uniform(12, 120), dice) + dice.uniform(-1.6, 1.0)
    if dice.chance(0.6):  # Open, smooth ground floods first, and is dark even when dry.
        darkness = ground.land.mean() - ground.land
        depth = depth + dice.uniform(0.3, 1.3) * darkness / darkness.std().clamp(min=1e-3)
    if dice.chance(0.5):  # Fields fill one by one.
        depth = depth + dice.uniform(0.3, 1.5) * dice.normal(256)[ground.parcels]
    extent = shapes.soft(depth * dice.log_uniform(3, 30))
    if dice.chance(0.4):  # Banks and hedges stay dry.
        banks = (ground.parcels != ground.parcels.roll(1, 0)) | (ground.parcels != ground.parcels.roll(1, 1))
        extent = extent * (1 - dice.uniform(0.3, 1) * banks)
    return extent


def _water(size: int, level: float, dice: Dice) -> Tensor:
    """Both polarisations of water, with gusts and waves. Wind lifts the cross-polarised one far less."""
    gusts = dice.log_uniform(0.1, 1.8) * shapes.fractal_noise(size, dice.log_uniform(4, 60), dice)
    return torch.stack([level + gusts, -33 + 0.45 * (level + 20 + gusts)])


def _land(ground: Terrain, level: float, seasons: bool, dice: Dice) -> Tensor:
    """``(date, polarisation, H, W)``, with everything that changes without water, over days or ``seasons``."""
    size = len(ground.land)
    contrast, gap = dice.uniform(0.5, 1) * DB, dice.uniform(5.5, 8) + max(-level - 11, 0) * dice.uniform(0.3, 0.7)
    relief = contrast * (ground.land.clamp(min=-0.75) + 0.8 * ground.texture) + DB * ground.targets.log1p()
    step = (
        dice.choice((1, 2, 2.2) if seasons else (0.3, 1, 2.2))
        * dice.random()
        * dice.normal(256).clamp(-2, 2)[ground.parcels]
    )
    step = step + dice.uniform(0, 1.6 if seasons else 1.2) * shapes.fractal_noise(size, dice.log_uniform(8, 80), dice)
    step = step + dice.uniform(0, 0.7) * contrast * ground.texture.std() * texture(size, dice)
    if dice.chance(0.3):  # Harvests and clearings, or new growth and flooded trees.
        step = step + dice.choice((-dice.uniform(1.5, 3.5), dice.uniform(2, 7))) * random_region(ground, dice)
    co = torch.stack([relief * dice.uniform(0.7, 1), relief + step])
    cross = co * dice.uniform(0.8, 1.3) + dice.uniform(0, 1) * shapes.smooth_noise(size, 10, dice) - gap
    if dice.chance(0.35):  # Rain on one date, most of all on bare ground.
        date, rain = dice.randrange(2), dice.uniform(0.5, 2.5 + 0.6 * max(-level - 9, 0))
        co[date] += rain
        cross[date] += rain * dice.uniform(0.9, 1.5)
    return torch.stack([co, cross], 1) + level


def _delivered(clean: Tensor, form: str, dice: Dice) -> Tensor:
    """Amplitudes that are ``calibrated``, ``linear`` without a unit, ``stretched`` in dB, or that and ``unread``."""
    dual = dice.chance({"calibrated": 0.65, "linear": 0.15}.get(form, 0.04))
    looks = [dice.log_uniform(1, 25) if form == "linear" or dice.chance(0.15) else dice.log_uniform(4, 30)] * 2
    if dice.chance(0.7 if form in ("stretched", "unread") else 0.2):  # A mean of earlier dates.
        looks[0] *= dice.uniform(2, 15)
    images = products.speckled(clean[:, : 1 + dual], looks, dice, 10 ** (dice.uniform(-31, -22.5) / 10))
    if form == "linear" and not dual and dice.chance(0.7):
        images = products.in_eight_bits(images, dice)
    elif form in ("stretched", "unread"):
        contrast = dice.log_uniform(0.8, 1.8)
        ratio = 1.0 if dice.chance(0.2) else dice.log_uniform(0.8, 2.4)
        images = products.through_stretched_db(images, [contrast * ratio, contrast], dice)
        if dice.chance(0.75):  # Resampled for a picture.
            images = gaussian_mean(images.log(), dice.uniform(0.5, 1.1)).exp()
        if form == "unread":  # A picture in dB that was taken for amplitudes.
            logs = images.log()
            images = logs - logs.amin((-2, -1), keepdim=True) + dice.uniform(0, 0.4)
    return images


def flood_sample(size: int, dice: Dice, change: bool = True) -> dict[str, Tensor]:
    """What `FloodNet` takes, with the true ``water``: flooded, water after and water before."""
    ground = terrain(size, dice)
    form = dice.choices(("calibrated", "linear", "stretched", "unread"), (36, 14, 47, 3))[0]
    is_picture = form in ("stretched", "unread")
    if dice.chance(0.45):
        ground.water = torch.zeros_like(ground.water)
    if dice.chance(0.5):  # Woods and villages among open fields.
        ground.land = ground.land + dice.uniform(0.15, 0.45) * (shapes.blobs(size, dice) - 0.5)
    level = dice.uniform(-16.5, -12) if dice.chance(0.35 if form == "calibrated" else 0.08) else dice.uniform(-12, -6)
    land = 10 ** (_land(ground, level, is_picture, dice) / 10)
    calm = min(dice.uniform(-25, -16), level - dice.uniform(3.5, 6))
    winds = [
        dice.uniform(-19, -12) if dice.chance(0.3 if form == "calibrated" else 0.1) else calm + dice.gauss(0, 1.2)
        for _ in range(2)
    ]
    open_water = 10 ** (torch.stack([_water(size, wind, dice) for wind in winds]) / 10)
    lake = ground.water if is_picture or dice.chance(0.93) else torch.ones_like(ground.water)
    extents = torch.zeros(2, size, size)
    if change:
        extents[1] = _extent(ground, dice)
    if dice.chance(0.04 if is_picture else 0.15):  # Water that has gone by the second date.
        extents[0] = _extent(ground, dice) * shapes.blobs(size, dice)
    if change and not is_picture and dice.chance(0.08):
        extents = extents.flip(0)
    shallow = 10 ** (_water(size, calm, dice) / 10)
    if dice.chance(0.75 if is_picture else 0.45):  # Crops and grass stand out of the water, most near its edge.
        standing = dice.log_uniform(0.03, 0.3) * (0.8 * shapes.fractal_noise(size, dice.uniform(3, 30), dice)).exp()
        standing = standing + dice.random() * (1 - gaussian_mean(extents[1], 2.5)) * is_picture
        shallow = shallow + standing.clamp(max=0.65) * land[0]
    power = torch.lerp(land, torch.minimum(shallow, land * 0.8), extents[:, None] ** dice.uniform(0.4, 1))
    images = _delivered(torch.lerp(power, open_water, lake**0.7).sqrt(), form, dice)
    form = "stretched" if form == "unread" else form

    wet = torch.maximum(extents, lake) > 0.5
    flooded = wet[1] & ~wet[0]
    flooded &= window_mean(flooded.float(), 3) > 0.4
    logs = half_log(images, 0.01 * float(images.mean()) + 1e-9)
    blocks, dry = halved(halved(logs)).flatten(2), halved(halved(halved((~wet.any(0)).float()))).flatten() > 0.9
    weights = kept_texture(logs[0, 0], logs[1, 0]).flatten()
    gain = (blocks[1] - blocks[0])[:, dry].median(1).values if dry.any() else torch.zeros(len(images[0]))
    gain = gain * dice.chance(0.85) + dice.gauss(0, 0.06)
    if dry.sum() > 4 and dice.chance(0.85):  # The scene has more land than this part of it.
        weights = weights * (dry + 1e-4)
    levels = land_levels(blocks[0], blocks[1], weights, None if form == "stretched" else gain)
    if dry.sum() <= 4 and dice.chance(0.9 if is_picture else 0.6):
        lift = (level - calm) / DB * wet.float().mean((1, 2))[:, None]
        levels = levels + (lift if is_picture else lift.min())
    levels = levels + dice.gauss(0, 0.12) + 0.04 * dice.normal(2, 1) * (form == "stretched")
    before, after = products.two_polarisations(images / levels.exp()[..., None, None])
    return {
        "before": before,
        "after": after,
        "facts": FloodNet.facts(
            len(images[0]) == 2, form == "stretched", levels * DB if form == "calibrated" else None
        ),
        "valid": products.with_gaps(size, dice),
        "water": torch.stack([flooded, wet[1], wet[0]]),
    }
