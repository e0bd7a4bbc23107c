"""Two dates side by side: their local gain and noise, and how far each place stands out from that noise."""

import math
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from sarcd.evidence.dates import Date, block_weights, common, signal
from sarcd.nets.changenet import ChangeNet
from sarcd.ops.local import CELL, local_gain, local_mean, local_spread
from sarcd.ops.pyramids import SIZES, at_blocks, binomial_mean, halved, pyramid
from sarcd.ops.windows import enlarge, pad_edges
from sarcd.windows import Window

_PATCHY = 0.13
"""1.1 dB. Where fields differ by this much, their commonest step is half chance, and half of it is taken as gain."""


@dataclass(eq=False)
class Comparison:
    """``mean``, ``gain`` and ``weights`` are the ground's around each place; all fields start with ``(P, ...)``."""

    before: Date
    after: Date
    mean: Tensor
    """The mean amplitude, for each cell."""
    gain: Tensor
    """The log-ratio of the unchanged ground, for each cell."""
    ratio: Tensor
    """The log-ratio less the gain, at half size, and 0 on nodata."""
    weights: Tensor
    """``(h, w)``: how much each 8×8 block counts as land."""
    restlessness: list[Tensor] | None = None
    """For each of the `levels`, a factor on the noise of places that varied more than their surroundings before."""

    @cached_property
    def share(self) -> Tensor | None:
        """The part of each 2×2 block that both dates cover."""
        return common(self.before.share, self.after.share)

    @property
    def shares(self) -> list[Tensor]:
        """`share` at the size of each of the `levels`."""
        return pyramid(torch.ones_like(self.ratio[0]) if self.share is None else self.share)

    @cached_property
    def valid(self) -> Tensor | None:
        return common(self.before.valid, self.after.valid)

    @cached_property
    def levels(self) -> list[Tensor]:
        """The `pyramid` of the ratio."""
        return pyramid(self.ratio)

    @cached_property
    def spread(self) -> Tensor:
        """The deviation of each level on the unchanged ground: ``(P, 3, rows, columns)`` for the cells."""
        return local_spread(at_blocks(self.levels), self.weights)

    @cached_property
    def noise(self) -> list[Tensor]:
        """The deviation to expect of each sample of the `levels`."""
        sizes = enumerate(zip(SIZES, self.levels, strict=True))
        noise = [enlarge(self.spread[:, at], CELL // size, level.shape) for at, (size, level) in sizes]
        return noise if self.restlessness is None else [a * b for a, b in zip(noise, self.restlessness, strict=True)]

    @cached_property
    def significance(self) -> list[Tensor]:
        """Each level in deviations: of the polarisation that stands out most, or of both together."""
        return [_combined(level / noise) for level, noise in zip(self.levels, self.noise, strict=True)]

    def reversed(self) -> "Comparison":
        """With the dates the other way round."""
        return Comparison(self.after, self.before, self.mean, -self.gain, -self.ratio, self.weights, self.restlessness)

    @cached_property
    def _factors(self) -> Tensor:
        """For each date and cell: what takes out half the gain, and divides by the mean."""
        return torch.stack([self.gain / 2, self.gain / -2]).exp_() / self.mean

    def damped(self, offset: float) -> Tensor:
        """The log-ratio at half size, with ``offset`` times the mean amplitude added to both dates."""
        factors = enlarge(self._factors, CELL // 2, self.ratio.shape)
        low, high = (
            factor.mul_(date.half).add_(offset) for factor, date in zip(factors, (self.before, self.after), strict=True)
        )
        ratio = high.div_(low).log_()
        return ratio if self.share is None else ratio.mul_(self.share)

    def levelled(self, window: Window) -> tuple[Tensor, Tensor, Tensor | None]:
        """A window of both dates at one gain and over their mean, and its valid pixels. It must start on a cell."""
        factors = _window_of(self._factors, window, CELL, 1)
        before, after = (
            factor * date.amplitudes[:, *window.slices]
            for factor, date in zip(factors, (self.before, self.after), strict=True)
        )
        valid = None if self.valid is None else self.valid[window.slices]
        return before, after, None if valid is None or valid.all() else valid

    def noise_in(self, window: Window) -> Tensor:
        """`noise` as the network takes it: ``(P, 3, h, w)`` at half size, padded to its stride."""
        padded = Window(
            window.top, window.left, *(-(-edge // ChangeNet.stride) * ChangeNet.stride for edge in window[2:])
        )
        noise = _window_of(self.spread, padded, CELL, 2)
        if self.restlessness is None:
            return noise
        return noise * torch.stack(
            [_window_of(own, padded, size, 2) for own, size in zip(self.restlessness, SIZES, strict=True)]
        )


def _window_of(small: Tensor, window: Window, size: int, sample: int) -> Tensor:
    """A window of a field that has a value every ``size`` pixels, interpolated to one every ``sample``."""
    around = window.grown(size, (small.shape[-2] * size, small.shape[-1] * size), size)
    part = small[..., around.top // size : around.bottom // size, around.left // size : around.right // size]
    large = enlarge(part, size // sample, tuple(length // sample for length in around.shape))
    rows, columns = (slice(own.start // sample, own.stop // sample) for own in window.inside(around))
    if below := max(rows.stop - large.shape[-2], columns.stop - large.shape[-1], 0):
        return pad_edges(large, below)[..., below:, below:][..., rows, columns]
    return large[..., rows, columns]


def _combined(deviations: Tensor) -> Tensor:
    """The polarisations share rain but not speckle. Their errors correlate by about 0.4."""
    if len(deviations) == 1:
        return deviations[0].abs()
    return torch.maximum(deviations.abs().amax(0), deviations.sum(0).abs_().div_(math.sqrt(2 * 1.4)))


def compare(before: Date, after: Date, scene_gain: Tensor | None) -> Comparison:
    """``scene_gain`` ``(P,)`` is where the local gain starts from; None matches no gain at all."""
    share = common(before.share, after.share)
    start = before.half.new_zeros(len(before.half)) if scene_gain is None else scene_gain.to(before.half.device)
    factor = (start / 2).exp()[:, None, None]
    first, second = before.half * factor, after.half / factor
    present = torch.ones_like(first[0]) if share is None else (share > 0).float()
    coverage = halved(halved(present))
    blocks = halved(halved((first + second) * present)) / (2 * coverage.clamp(min=1e-6))
    mean = local_mean(blocks, coverage).clamp_(min=1e-12)
    around = enlarge(mean, CELL // 2, first.shape)
    if share is not None:
        first, second = (torch.where(share > 0, date, around) for date in (first, second))
    first, second = (date.add_(around, alpha=ChangeNet.floor).log_() for date in (first, second))
    weights, ratio = block_weights(first, second, signal(before, after)), second - first
    gain = torch.zeros_like(mean)
    if scene_gain is not None:
        steps = halved(halved(ratio)) / coverage.clamp(min=1e-6)
        patchiness = local_spread(binomial_mean(steps), weights)
        gain = local_gain(steps, weights, -start) / (1 + (patchiness / _PATCHY).square())
        ratio -= enlarge(gain, CELL // 2, ratio.shape)
    return Comparison(
        before, after, mean, gain + start[:, None, None], ratio if share is None else ratio * share, weights
    )
