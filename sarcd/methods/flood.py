"""``flood``: ground that was not open water and now is."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import torch
from torch import Tensor

from sarcd.errors import check_choice, check_number, shortened
from sarcd.evidence import look_alikes, outline
from sarcd.evidence.comparison import Comparison
from sarcd.evidence.dates import Blocks, Date, common
from sarcd.evidence.gains import Link, links
from sarcd.evidence.history import History, in_turn
from sarcd.evidence.tracking import Marks
from sarcd.methods import flood_regimes
from sarcd.methods.auto import Auto, Survey
from sarcd.methods.base import Radiometry, Scene, Scores, Tile
from sarcd.methods.classifiers import Manual
from sarcd.methods.flood_regimes import Picture, Water
from sarcd.methods.resolved import Resolved, ResolvedMethod
from sarcd.nets.floodnet import FloodNet
from sarcd.nets.precision import PRECISIONS, at_precision
from sarcd.nets.weights import Weights
from sarcd.ops.land import land_gain, land_levels
from sarcd.ops.local import CELL
from sarcd.ops.pyramids import DB, binomial_mean, halved
from sarcd.ops.windows import enlarge, gaussian_mean
from sarcd.threads import ahead_if_large

_WATER_DB = (-18.0, -27.0)
"""Co- and cross-polarised backscatter below which calibrated ground is not trusted to be dry land."""
_FILTERED_LENGTH = 5.5
"""Pixels. Pictures are often speckle-filtered, which leaves their shores sharp, and the network knows such speckle."""
_DRY, _SURE = -2.0, 100.0
"""The logit of water under which ground counts as dry, and one that leaves no doubt."""
_SNOW_DB = -3.5
"""Land that darkens by more than this as a whole is reported."""
_LEAST_REPORTED = 100
"""Pixels of interference or border noise."""


@dataclass(frozen=True)
class FloodSurvey:
    radiometry: Radiometry
    links: list[Link]
    land: list[Tensor]
    """For each link, the dry land's log amplitude ``(2, P)`` on its two dates."""
    pictures: list[Picture]
    """For each link its later date, where the stretch is unknown."""

    @property
    def is_relative(self) -> bool:
        """Whether steps are known in dB but levels are not. Water is then known only by how much darker it is."""
        return self.radiometry.units is None and not self.radiometry.is_stretched


def _without_water(link: Link, blocks: Blocks, units: tuple[float, ...]) -> tuple[Link, Blocks]:
    """With the gain taken from ground that is brighter than water on both dates, however little there is of it."""
    level = torch.minimum(blocks.before[-1], blocks.after[-1]) - math.log(units[-1])
    blocks = replace(blocks, weights=blocks.weights * torch.where(level * DB > _WATER_DB[len(units) - 1], 1, 1e-3))
    return replace(link, gain=land_gain(blocks.after - blocks.before, blocks.weights.square()).cpu()), blocks


class _Judged(NamedTuple):
    water: Water
    step_db: Tensor
    """In the first polarisation, less the land's."""
    suspect: dict[str, Tensor]
    """Where there is ``interference``, or ``border`` noise."""


def _either(first: Tensor | None, second: Tensor | None) -> Tensor | None:
    return first if second is None else second if first is None else first | second


def _step_db(before: Date, after: Date, valid: Tensor | None) -> Tensor:
    """``(P, H, W)``: the ratio of the mean powers over some 6 pixels."""
    powers = (date.amplitudes.square() * (1 if valid is None else valid) for date in (before, after))
    first, second = (binomial_mean(halved(power)) + 1e-4 for power in powers)
    return enlarge((second / first).log10_().mul_(10), 2, after.amplitudes.shape)


def _cross_db(before: Date, after: Date, units: tuple[float, ...] | None) -> Tensor | None:
    """``(2, H, W)``: each date's mean cross-polarised dB over some 5 pixels, if there is such a band."""
    if units is None or len(units) < 2:
        return None
    cross = torch.stack([before.amplitudes[1], after.amplitudes[1]]) / units[1]
    return gaussian_mean(DB * cross.clamp_(min=0.01).log_(), 2, common(before.valid, after.valid))


def _without_snow(water: Water, before: Date, after: Date, step_db: Tensor) -> Water:
    darkened, valid = water.flooded > _DRY, common(before.valid, after.valid)
    if not darkened.any():
        return water
    kept = look_alikes.kept_texture(before, after, darkened if valid is None else darkened & valid, step_db)
    return Water(
        water.flooded.lerp(water.flooded.clamp(max=-_SURE / 10), kept),
        water.after.lerp(torch.minimum(water.after, water.before), kept),
        water.before,
    )


def _with_levels(land: Tensor, units: tuple[float, ...]) -> Tensor:
    """The land's ``(2, P)`` log amplitudes, or the usual ones where what was taken for land is water."""
    zero = land.new_tensor(units).log()
    return FloodNet.land_or_usual(DB * (land - zero)) / DB + zero


class _Lakes:
    """Water that the wind hides from a single polarisation: what was water on over half of the earlier dates.

    The wind seldom holds, so ground that looks dry twice running is dry.
    """

    def __init__(self) -> None:
        self._votes: Tensor | None = None
        self._was_dry: Tensor | bool = False
        self._had_flood: Tensor | bool = False

    def with_before(self, water: Water, valid: Tensor | None) -> Water:
        """``water`` without the lakes' floods. Its before date then counts as an earlier one."""
        seen = torch.ones_like(water.before, dtype=torch.bool) if valid is None else valid
        is_dry = seen & (water.before < _DRY)
        votes = torch.zeros_like(water.before) if self._votes is None else self._votes * ~(is_dry & self._was_dry)
        self._votes, self._was_dry = votes + water.before.sign() * seen, is_dry
        is_lake = votes > 1  # One earlier date is too few: its water may have been a flood.
        flooded = water.flooded.masked_fill(is_lake, -_SURE)
        self._had_flood = (flooded > 0) | self._had_flood
        after = water.after.masked_fill(is_lake & ~self._had_flood, _SURE)  # A long flood is seen to end.
        return Water(flooded, after, water.before.masked_fill(is_lake, _SURE))


class Flood(ResolvedMethod):
    """A network finds the water of both dates, from their levels over the dry land's and, if calibrated, in dB.

    What is made of that depends on the radiometry: see `flood_regimes`.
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
        return self.halo if survey.is_relative or len(survey.links) > 1 else 4 * CELL

    def survey_reduced(self, scene: Scene, patches: list[Tile]) -> FloodSurvey:
        survey = FloodSurvey(scene.radiometry, [], [], [])
        for link, blocks in links([tile.dates for tile in patches], survey.radiometry.has_one_scale):
            if survey.radiometry.units is not None:
                link, blocks = _without_water(link, blocks, survey.radiometry.units)
            gain = None if survey.radiometry.is_stretched else link.gain.to(blocks.weights.device)
            if survey.radiometry.is_stretched:
                later = [tile.dates[len(survey.links) + 1] for tile in patches]
                survey.pictures.append(Picture.of(blocks.after[0, blocks.weights > 0], later))
            survey.links.append(link)
            land = land_levels(blocks.before, blocks.after, blocks.weights, gain).cpu()
            survey.land.append(land if survey.radiometry.units is None else _with_levels(land, survey.radiometry.units))
        steps = {scene.date_label(at): DB * float(land[1, 0] - land[0, 0]) for at, land in enumerate(survey.land, 1)}
        darker = [f"{date} by {-step:.1f} dB" for date, step in steps.items() if date and step < _SNOW_DB]
        if darker and not survey.radiometry.is_stretched:
            scene.note(
                f"warning: the land is darker on {shortened(darker)}, as after rain or under wet snow or frost; "
                "the darkest of it may pass for a flood"
            )
        if survey.radiometry.units is None:
            scene.note("the images are not calibrated, so water is told by its contrast alone")
        elif len(survey.radiometry.units) == 1:
            scene.note("with one polarisation, water that the wind roughened on the first date can pass for a flood")
        return survey

    def _network(self, before: Date, after: Date, land: Tensor, radiometry: Radiometry) -> Water:
        device, valid = after.amplitudes.device, common(before.valid, after.valid)
        land_db = None if radiometry.units is None else DB * (land - land.new_tensor(radiometry.units).log())
        if land_db is not None:  # Under snow the land's own level is near water's, and says nothing of it.
            land_db[1] = torch.maximum(land_db[1], land_db[0] + _SNOW_DB / 2)
        facts = FloodNet.facts(len(after.amplitudes) == 2, radiometry.is_stretched, land_db).to(device)
        first, second = (
            date.amplitudes / level.exp().to(device)[:, None, None]
            for date, level in zip((before, after), land, strict=True)
        )
        with at_precision(self.precision, device):
            return Water(*self.weights.on(device)(first[None], second[None], facts[None], valid)[0])

    def _judge(self, before: Date, after: Date, survey: FloodSurvey, index: int, darkened: Tensor | None) -> _Judged:
        """``darkened`` is the confidence of `Auto` in a darkening, if that is needed."""
        land, units, valid = survey.land[index], survey.radiometry.units, common(before.valid, after.valid)
        suspect: dict[str, Tensor | None] = {}
        if units is not None:
            before, first = look_alikes.without_interference(before, units, look_alikes.WATER_GAP_DB)
            after, second = look_alikes.without_interference(after, units, look_alikes.LAND_GAP_DB)  # Errs to no flood.
            suspect = {"interference": _either(first, second), "border": look_alikes.border_noise(after, units)}
        land_db = DB * (land[1] - land[0])
        step = _step_db(before, after, valid) - land_db.to(after.amplitudes)[:, None, None]
        water = self._network(before, after, land, survey.radiometry)
        if survey.radiometry.is_stretched:
            water = flood_regimes.stretched(water, before, after, valid, survey.pictures[index], float(land_db[0]))
        elif darkened is not None:
            water = flood_regimes.linear(water, darkened)
        else:
            water = flood_regimes.calibrated(water, step, _cross_db(before, after, units))
            water = _without_snow(water, before, after, step)
        water = water.steadied(step)
        if (border := suspect.get("border")) is not None:
            water.flooded = water.flooded.masked_fill(border, -_SURE)
            water.after = torch.where(border, water.before, water.after)
        if self.min_change:
            is_slight = gaussian_mean(step[0], 1.5, water.flooded > _DRY) >= -self.min_change
            water.flooded = water.flooded.masked_fill(is_slight, -_SURE)
        return _Judged(water, step[0], {name: mask for name, mask in suspect.items() if mask is not None})

    def _turns(self, tile: Tile, survey: FloodSurvey) -> Iterator[tuple[History, Comparison]]:
        return in_turn(tile.dates, survey.links, True, self.history)

    def _for_auto(self, survey: FloodSurvey) -> Survey:
        return self.change.survey_of(survey.links, survey.radiometry.is_picture)

    def stated_rule(self, survey: Resolved) -> str | None:
        if survey.survey.is_relative and survey.survey.radiometry.is_picture:
            return outline.picture_rule(survey.factor)
        return None

    def score_reduced(self, tile: Tile, survey: FloodSurvey) -> Scores:
        darkened, last = None, len(survey.links) - 1
        if survey.is_relative:
            change = self.change.score_reduced(tile, self._for_auto(survey))
            darkened = change.score * (change.step < 0)
        if not last:
            water, step, suspect = self._judge(tile.dates[0], tile.dates[1], survey, 0, darkened)
        else:
            lakes, has_lakes = _Lakes(), len(tile.dates[-1].amplitudes) == 1
            for index, (history, pair) in enumerate(self._turns(tile, survey)):
                if index == last:
                    water, step, suspect = self._judge(history.reference(pair), pair.after, survey, index, darkened)
                    water = lakes.with_before(water, pair.valid) if has_lakes else water
                elif has_lakes:
                    earlier = self._network(pair.before, pair.after, survey.land[index], survey.radiometry)
                    lakes.with_before(earlier, pair.valid)
        confidence, classes = water.flooded.sigmoid(), (water.before > 0).byte().add_(water.after > 0, alpha=2)
        totals = {name: float(tile.trimmed(mask).sum()) for name, mask in suspect.items()}
        return Scores(confidence, torch.full_like(step, -1.0), {"probability": confidence}, step, classes, totals)

    def remarks(self, totals: Mapping[str, float]) -> list[str]:
        texts = {
            "interference": "VH (or HV) is as bright as the other polarisation on {} pixels, as under radio "
            "interference; a flood there may be missed",
            "border": "the after image fades out beside its nodata on {} pixels, which are taken for border noise and "
            "not for a flood",
        }
        found = {name: totals.get(name, 0) for name in texts}
        return [f"warning: {texts[name].format(f'{n:,.0f}')}" for name, n in found.items() if n >= _LEAST_REPORTED]

    def follow_reduced(self, tile: Tile, survey: FloodSurvey) -> Iterator[Marks]:
        lakes, shape = _Lakes(), tile.window.shape
        changes = self.change.follow_reduced(tile, self._for_auto(survey)) if survey.is_relative else None
        turns = ((history.reference(pair), pair) for history, pair in self._turns(tile, survey))
        for index, (reference, pair) in enumerate(ahead_if_large(turns, math.prod(shape))):
            darkened = None if changes is None else next(changes).changed.float()
            water = self._judge(reference, pair.after, survey, index, darkened).water
            water = lakes.with_before(water, pair.valid) if len(reference.amplitudes) == 1 else water
            gain, wet = enlarge(pair.gain, CELL, shape), torch.stack([water.before, water.after]) > 0
            changed = water.flooded.sigmoid() > self.cut
            yield Marks(changed, pair.after, reference.amplitudes * gain.exp(), gain.mean(0), wet)
