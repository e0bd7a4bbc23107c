"""``flood``: ground that was not open water and now is."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from sarcd.errors import check_choice, check_number
from sarcd.evidence import outline
from sarcd.evidence.comparison import Comparison
from sarcd.evidence.dates import Blocks, Date, common
from sarcd.evidence.gains import Link, links
from sarcd.evidence.history import History, in_turn
from sarcd.evidence.tracking import Marks
from sarcd.methods.auto import Auto, Survey
from sarcd.methods.base import Radiometry, Scene, Scores, Tile
from sarcd.methods.classifiers import Manual
from sarcd.methods.resolved import Resolved, ResolvedMethod
from sarcd.nets.floodnet import FloodNet
from sarcd.nets.precision import PRECISIONS, at_precision
from sarcd.nets.weights import Weights
from sarcd.ops.histogram import histogram
from sarcd.ops.land import land_gain, land_levels
from sarcd.ops.local import CELL
from sarcd.ops.morphology import dilation, square
from sarcd.ops.pyramids import DB, binomial_mean, halved
from sarcd.ops.thresholds import otsu
from sarcd.ops.windows import enlarge, gaussian_mean
from sarcd.threads import ahead

_WATER_DB = (-18.0, -27.0)
"""Co- and cross-polarised backscatter below which calibrated ground is not trusted to be dry land."""
_FILTERED_LENGTH = 5.5
"""Pixels. Pictures are often speckle-filtered, which leaves their shores sharp, and the network knows such speckle."""
_GROWTH = 4.0
"""What water gains in its logit of being a flood, where all around it is one."""
_FINE, _WIDE = 2.0, 14.0
_AROUND, _DARKNESS, _PRIOR = 12.0, 4.0, -1.8
"""In pictures of unknown stretch the logit, smoothed over ``_FINE`` pixels, gains ``_AROUND`` times the share flooded
within ``_WIDE``, ``_DARKNESS`` times the after image's own darkness, and ``_PRIOR``."""


@dataclass(frozen=True)
class FloodSurvey:
    radiometry: Radiometry
    links: list[Link]
    land: list[Tensor]
    """For each link, the dry land's log amplitude ``(2, P)`` on its two dates."""
    splits: list[tuple[float, float]]
    """For each link, Otsu's cut of the later date's log amplitude, and the distance between the classes' means."""

    @property
    def is_relative(self) -> bool:
        """Whether steps are known in dB but levels are not. Water is then known only by how much darker it is."""
        return self.radiometry.units is None and not self.radiometry.is_stretched


def _without_water(link: Link, blocks: Blocks, units: tuple[float, ...]) -> tuple[Link, Blocks]:
    """With the gain taken from ground that is brighter than water on both dates, however little there is of it."""
    level = torch.minimum(blocks.before[-1], blocks.after[-1]) - math.log(units[-1])
    blocks = replace(blocks, weights=blocks.weights * torch.where(level * DB > _WATER_DB[len(units) - 1], 1, 1e-3))
    return replace(link, gain=land_gain(blocks.after - blocks.before, blocks.weights.square()).cpu()), blocks


def _split(levels: Tensor) -> tuple[float, float]:
    if len(levels) < 2 or not math.isfinite(
        cut := otsu(histogram(levels, 128, float(levels.min()), float(levels.max())))
    ):
        return 0.0, math.inf
    return cut, float(levels[levels > cut].mean() - levels[levels <= cut].mean())


def _share_around(logit: Tensor) -> Tensor:
    """How much is flooded within `_WIDE` pixels."""
    return enlarge(gaussian_mean(halved(halved(logit.sigmoid())), _WIDE / 4), 4, logit.shape)


def _in_picture(logit: Tensor, after: Date, valid: Tensor | None, split: tuple[float, float]) -> Tensor:
    """Without levels a pixel says little, so floods grow into the dark class of the after image around them."""
    darkness = (split[0] - gaussian_mean((after.amplitudes[0] + 1).log_(), _FINE, valid)).div_(split[1]).clamp_(-1, 1)
    return (
        gaussian_mean(logit, _FINE, valid) + _AROUND * _share_around(logit) + _DARKNESS * darkness + _PRIOR
    ).sigmoid_()


class _Lakes:
    """Permanent water: what was water on over half of the earlier dates, whatever the wind did on the others."""

    def __init__(self) -> None:
        self._votes: Tensor | int = 0

    def count(self, is_wet: Tensor, valid: Tensor | None) -> None:
        self._votes = self._votes + (2 * is_wet.short() - 1) * (1 if valid is None else valid)

    def kept_out(self, scores: Scores) -> Scores:
        """One earlier date is too few: its water may have been a flood."""
        if isinstance(self._votes, Tensor) and scores.water is not None:
            is_lake = self._votes > 1
            scores.score, scores.water = scores.score * ~is_lake, scores.water.masked_fill(is_lake, 3)
        return scores


class Flood(ResolvedMethod):
    """A network finds the water of both dates, from their levels over the dry land's and, if calibrated, in dB.

    On linear images without calibration, a flood is also a darkening that `Auto` marks, and has that one's outline.
    """

    align = Auto.align
    tile = Auto.tile
    polarisations = 2
    bytes_per_pixel = 250
    maps_water = True
    is_thread_safe = True
    history = Auto.history

    def __init__(
        self,
        sensitivity: float = 0.5,
        min_change: float = 0.0,
        min_area: int = 0,
        weights: str | None = None,
        precision: str = "auto",
        trust_code: bool = False,
    ) -> None:
        check_number("sensitivity", sensitivity, 0, 1)
        check_number("min_change", min_change, 0, 60)
        check_choice("precision", precision, PRECISIONS)
        super().__init__(Manual(1 - sensitivity), min_area)
        self.weights = Weights(weights, FloodNet.kind, trust_code)
        self.min_change, self.precision, self.cut = min_change, precision, 1 - sensitivity
        self.change = Auto(sensitivity, precision=precision)

    @property
    def halo(self) -> int:
        return self.change.halo

    def native_length(self, radiometry: Radiometry) -> float:
        return _FILTERED_LENGTH if radiometry.is_stretched else super().native_length(radiometry)

    def halo_reduced(self, survey: FloodSurvey) -> int:
        """Less where only the network will run."""
        return self.halo if survey.is_relative or len(survey.links) > 1 else 3 * CELL

    def survey_reduced(self, scene: Scene, patches: list[Tile]) -> FloodSurvey:
        survey = FloodSurvey(scene.radiometry, [], [], [])
        for link, blocks in links([tile.dates for tile in patches], survey.radiometry.has_one_scale):
            if survey.radiometry.units is not None:
                link, blocks = _without_water(link, blocks, survey.radiometry.units)
            gain = None if survey.radiometry.is_stretched else link.gain.to(blocks.weights.device)
            survey.splits.append(_split(blocks.after[0, blocks.weights > 0]))
            survey.links.append(link)
            survey.land.append(land_levels(blocks.before, blocks.after, blocks.weights, gain).cpu())
        if survey.radiometry.units is None:
            scene.note("the images are not calibrated, so water is told by its contrast alone")
        elif len(survey.radiometry.units) == 1:
            scene.note("with one polarisation, water that the wind roughened on the first date can pass for a flood")
        return survey

    def _logits(self, before: Date, after: Date, land: Tensor, radiometry: Radiometry) -> Tensor:
        """``(3, H, W)``: flooded, water after, water before."""
        device, valid = after.amplitudes.device, common(before.valid, after.valid)
        land_db = None if radiometry.units is None else DB * (land - torch.tensor(radiometry.units, device="cpu").log())
        facts = FloodNet.facts(len(after.amplitudes) == 2, radiometry.is_stretched, land_db).to(device)
        first, second = (
            date.amplitudes / level.exp().to(device)[:, None, None]
            for date, level in zip((before, after), land, strict=True)
        )
        with at_precision(self.precision, device):
            return self.weights.on(device)(first[None], second[None], facts[None], valid)[0]

    def _judge(self, before: Date, after: Date, survey: FloodSurvey, index: int, change: Scores | None) -> Scores:
        """``change`` is what `Auto` makes of the pair, if that is needed."""
        shape, land = after.amplitudes.shape[1:], survey.land[index]
        flooded, wet_after, wet_before = self._logits(before, after, land, survey.radiometry)
        if not survey.radiometry.is_stretched:  # Dark, bare ground inside a flood can pass for windy water.
            grown = (_share_around(flooded) - 0.5).mul_(2 * _GROWTH).clamp_(min=0)
            flooded, wet_before = torch.maximum(flooded, torch.minimum(flooded + grown, wet_after)), wet_before - grown
        is_wet, confidence = wet_before > 0, flooded.sigmoid()
        if survey.radiometry.is_stretched:
            confidence = _in_picture(flooded, after, common(before.valid, after.valid), survey.splits[index])
        powers = (binomial_mean(date.half[0].square()) + 1e-4 for date in (after, before))
        step = enlarge(
            (next(powers) / next(powers)).log10_().mul_(10).sub_(DB * float(land[1, 0] - land[0, 0])), 2, shape
        )
        if change is not None:
            could_be = dilation(gaussian_mean(wet_after.sigmoid() * (1 - wet_before.sigmoid()), 1.0), square(9))
            confidence = torch.minimum(change.score * (change.step < 0), could_be.mul_(4).clamp_(max=1))
        if self.min_change:
            confidence *= gaussian_mean(step, 1.5, confidence > 0.1) < -self.min_change
        water = is_wet.byte().add_(wet_after > 0, alpha=2)
        return Scores(confidence, torch.full_like(confidence, -1.0), {"probability": flooded.sigmoid_()}, step, water)

    def _turns(self, tile: Tile, survey: FloodSurvey) -> Iterator[tuple[History, Comparison]]:
        return in_turn(tile.dates, survey.links, True, self.history)

    def _for_auto(self, survey: FloodSurvey) -> Survey:
        return self.change.survey_of(survey.links, survey.radiometry.is_picture)

    def stated_rule(self, survey: Resolved) -> str | None:
        if survey.survey.is_relative and survey.survey.radiometry.is_picture:
            return outline.picture_rule(survey.factor)
        return None

    def score_reduced(self, tile: Tile, survey: FloodSurvey) -> Scores:
        change = self.change.score_reduced(tile, self._for_auto(survey)) if survey.is_relative else None
        if len(survey.links) == 1:
            return self._judge(tile.dates[0], tile.dates[1], survey, 0, change)
        lakes = _Lakes()
        for index, (history, pair) in enumerate(self._turns(tile, survey)):
            if index < len(survey.links) - 1:
                lakes.count(
                    self._logits(pair.before, pair.after, survey.land[index], survey.radiometry)[2] > 0, pair.valid
                )
            else:
                scores = self._judge(history.reference(pair), pair.after, survey, index, change)
        return lakes.kept_out(scores)

    def follow_reduced(self, tile: Tile, survey: FloodSurvey) -> Iterator[Marks]:
        lakes, shape = _Lakes(), tile.window.shape
        changes = self.change.follow_reduced(tile, self._for_auto(survey)) if survey.is_relative else None
        turns = ahead((history.reference(pair), pair) for history, pair in self._turns(tile, survey))
        for index, (reference, pair) in enumerate(turns):
            change = None if changes is None else Scores(marked := next(changes).changed.float(), -marked)
            scores = self._judge(reference, pair.after, survey, index, change)
            assert scores.water is not None
            was_wet = scores.water & 1 > 0
            gain = enlarge(pair.gain, CELL, shape)
            yield Marks(
                lakes.kept_out(scores).score > self.cut, pair.after, reference.amplitudes * gain.exp(), gain.mean(0)
            )
            lakes.count(was_wet, pair.valid)
