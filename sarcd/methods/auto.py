"""``auto``: a network trained on simulated pairs weighs the log-ratio, and only regions with a strong core are kept."""

import math
import os
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from sarcd.errors import check_choice, check_number
from sarcd.methods.base import Method, Scene, Scores, Tile
from sarcd.methods.hysteresis import Hysteresis
from sarcd.methods.surveys import scene_gain
from sarcd.nets.changenet import ChangeNet
from sarcd.nets.precision import PRECISIONS, at_precision
from sarcd.nets.weights import inference_network
from sarcd.ops.windows import gaussian_mean, gaussian_radius, window_mean

IMPROBABLE = 0.05
"""A pixel to which the network gives less than this is never marked."""
_OFFSET = 0.3
"""Added before the measured log-ratio, as a share of the mean amplitude: ratios of near-zeros mean little."""


@dataclass(frozen=True)
class Channel:
    """Which two of a tile's images the network gets, in which order, and what it multiplies them by."""

    first: int
    second: int
    factors: tuple[float, float]


def _brighter_first(sample: list[Tile], before: int) -> tuple[int, int]:
    """An order that depends on the two images and not on which came first, so that swapping them changes nothing."""
    steps = torch.cat([(tile.images[before + 1] - tile.images[before]).flatten() for tile in sample])
    lead = float(steps.sum()) or float(steps[(steps != 0).int().argmax()])
    return (before + 1, before) if lead > 0 else (before, before + 1)


class Auto(Method):
    """``measured`` is the share of the measured log-ratio beside the network's, ``sigma`` the final smoothing.

    ``precision`` ``auto`` runs the network in bfloat16 where the processor has it.
    """

    align = ChangeNet.stride
    polarisations = 2
    bytes_per_pixel = 400

    def __init__(
        self,
        sensitivity: float = 0.5,
        min_area: int = 0,
        weights: str | None = None,
        match_gain: bool = True,
        measured: float = 0.5,
        sigma: float = 1.1,
        precision: str = "auto",
        decision: dict[str, Any] | None = None,
    ) -> None:
        super().__init__(Hysteresis(sensitivity, **(decision or {})), min_area)
        check_number("measured", measured, 0, 1)
        check_number("sigma", sigma, 0, 20)
        check_choice("precision", precision, PRECISIONS)
        self.weights = None if weights is None else os.path.abspath(str(weights))  # For workers.
        self.match_gain, self.measured, self.sigma, self.precision = match_gain, measured, sigma, precision
        inference_network(self.weights, ChangeNet.kind, torch.device("cpu"))  # A bad file fails here, at once.

    @property
    def halo(self) -> int:
        return ChangeNet.halo + gaussian_radius(self.sigma)

    def _channel(self, scene: Scene, sample: list[Tile], before: int) -> Channel:
        first, second = _brighter_first(sample, before)
        gain = scene_gain(sample, first, second) if self.match_gain else 0.0
        if abs(gain) > 0.35:
            decibels = 20 / math.log(10) * gain * (second - first)
            scene.note(
                f"warning: the after image differs by {decibels:+.1f} dB overall, which is taken for calibration; "
                "if most of the scene did change, add match_gain=false"
            )
        up, down = math.exp(gain / 2), math.exp(-gain / 2)
        total = sum(up * float(tile.images[first].sum()) + down * float(tile.images[second].sum()) for tile in sample)
        count = sum(tile.before.numel() if tile.valid is None else int(tile.valid.sum()) for tile in sample)
        mean = total / (2 * count) or 1.0
        return Channel(first, second, (up / mean, down / mean))

    def survey(self, scene: Scene) -> list[Channel]:
        sample = scene.sample()
        return [self._channel(scene, sample, before) for before in range(0, len(sample[0].images), 2)]

    def _evidence(self, tile: Tile, channel: Channel) -> tuple[Tensor, Tensor]:
        """The probability of change, and the log-ratio (after over before) times that probability."""
        first, second = (
            tile.images[channel.first] * channel.factors[0],
            tile.images[channel.second] * channel.factors[1],
        )
        network = inference_network(self.weights, ChangeNet.kind, first.device)
        with at_precision(self.precision, first.device):
            logit, log_ratio = (output[0] for output in network(first[None], second[None], tile.valid))
        low, high = (window_mean(image, 3, tile.valid).add_(_OFFSET) for image in (first, second))
        probability = logit.sigmoid_()
        step = high.div_(low).log_().lerp_(log_ratio, 1 - self.measured).mul_(probability)
        return probability, step if channel.first < channel.second else step.neg_()

    def score(self, tile: Tile, survey: list[Channel]) -> Scores:
        probability, step = self._evidence(tile, survey[0])
        strength = step.abs()
        for channel in survey[1:]:  # The root mean square: wind on water shows in VV alone, a flood in both.
            other_probability, other_step = self._evidence(tile, channel)
            probability, step = torch.maximum(probability, other_probability), step + other_step
            strength = torch.hypot(strength, other_step) / math.sqrt(2)
        strength = gaussian_mean(strength, self.sigma, tile.valid).mul_(probability > IMPROBABLE)
        return Scores(strength, step, {"probability": probability, "difference": strength})
