"""``flood``: ground that was not open water and now is."""

import os
from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from sarcd.errors import check_choice, check_number
from sarcd.evidence.comparison import Comparison
from sarcd.evidence.dates import Date, common
from sarcd.evidence.gains import Link, links
from sarcd.evidence.history import History, in_turn
from sarcd.evidence.tracking import Marks
from sarcd.methods.auto import Auto
from sarcd.methods.base import Radiometry, Scene, Scores, SeriesMethod, Tile
from sarcd.methods.classifiers import Manual
from sarcd.nets.floodnet import FloodNet
from sarcd.nets.precision import PRECISIONS, at_precision
from sarcd.nets.weights import inference_network
from sarcd.ops.land import land_levels
from sarcd.ops.local import CELL
from sarcd.ops.morphology import dilation, square
from sarcd.ops.pyramids import DB, binomial_mean
from sarcd.ops.windows import enlarge, gaussian_mean

_PICTURE_SIGMA, _PICTURE_ODDS = 2.5, 0.6
"""Pictures of unknown stretch say little pixel by pixel: their logits are smoothed, and raised by this much."""


@dataclass(frozen=True)
class FloodSurvey:
    radiometry: Radiometry
    links: list[Link]
    land: list[Tensor]
    """For each link, the dry land's log amplitude ``(2, P)`` on its two dates."""

    @property
    def is_relative(self) -> bool:
        """Whether steps are known in dB but levels are not. Water is then known only by how much darker it is."""
        return self.radiometry.units is None and not self.radiometry.is_stretched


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


class Flood(SeriesMethod):
    """A network finds the water of both dates, from their levels over the dry land's and, if calibrated, in dB.

    On linear images without calibration, a flood is also a darkening that `Auto` marks, and has that one's outline.
    """

    align = Auto.align
    tile = Auto.tile
    polarisations = 2
    bytes_per_pixel = 250
    maps_water = True
    history = Auto.history

    def __init__(
        self,
        sensitivity: float = 0.5,
        min_change: float = 0.0,
        min_area: int = 0,
        weights: str | None = None,
        precision: str = "auto",
    ) -> None:
        check_number("sensitivity", sensitivity, 0, 1)
        check_number("min_change", min_change, 0, 60)
        check_choice("precision", precision, PRECISIONS)
        super().__init__(Manual(1 - sensitivity), min_area)
        self.weights = None if weights is None else os.path.abspath(str(weights))  # For workers.
        self.min_change, self.precision, self.cut = min_change, precision, 1 - sensitivity
        self.change = Auto(sensitivity, precision=precision)
        self._halo = self.change.halo
        inference_network(self.weights, FloodNet.kind, torch.device("cpu"))  # A bad file fails here, at once.

    @property
    def halo(self) -> int:
        """Less once the survey has shown that only the network will run."""
        return self._halo

    def survey(self, scene: Scene) -> FloodSurvey:
        survey = FloodSurvey(scene.radiometry, [], [])
        for link, blocks in links([tile.dates for tile in scene.sample()]):
            gain = None if survey.radiometry.is_stretched else link.gain.to(blocks.weights.device)
            survey.links.append(link)
            survey.land.append(land_levels(blocks.before, blocks.after, blocks.weights, gain).cpu())
        self._halo = self.change.halo if survey.is_relative or len(survey.links) > 1 else FloodNet.halo + 8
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
            logits = inference_network(self.weights, FloodNet.kind, device)(
                first[None], second[None], facts[None], valid
            )[0]
        return gaussian_mean(logits, _PICTURE_SIGMA, valid) + _PICTURE_ODDS if radiometry.is_stretched else logits

    def _judge(self, before: Date, after: Date, survey: FloodSurvey, index: int, change: Scores | None) -> Scores:
        """``change`` is what `Auto` makes of the pair, if that is needed."""
        shape, land = after.amplitudes.shape[1:], survey.land[index]
        flooded, wet_after, wet_before = self._logits(before, after, land, survey.radiometry)
        is_wet = wet_before > 0
        confidence = flooded.sigmoid()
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

    def score(self, tile: Tile, survey: FloodSurvey) -> Scores:
        change = self.change.score(tile, survey.links) if survey.is_relative else None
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

    def follow(self, tile: Tile, survey: FloodSurvey) -> Iterator[Marks]:
        lakes, shape = _Lakes(), tile.window.shape
        changes = self.change.follow(tile, survey.links) if survey.is_relative else None
        for index, (history, pair) in enumerate(self._turns(tile, survey)):
            change = None if changes is None else Scores(marked := next(changes).changed.float(), -marked)
            reference = history.reference(pair)
            scores = self._judge(reference, pair.after, survey, index, change)
            assert scores.water is not None
            was_wet = scores.water & 1 > 0
            gain = enlarge(pair.gain, CELL, shape)
            yield Marks(
                lakes.kept_out(scores).score > self.cut, pair.after, reference.amplitudes * gain.exp(), gain.mean(0)
            )
            lakes.count(was_wet, pair.valid)
