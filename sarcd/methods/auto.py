"""``auto``: change that stands out from the noise around it at some size, outlined with the help of a network."""

import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from sarcd.errors import check_choice, check_number
from sarcd.evidence import change_points, outline
from sarcd.evidence.cfar import SIGNIFICANCE, least_step
from sarcd.evidence.change_points import Levels, Steps
from sarcd.evidence.comparison import Comparison
from sarcd.evidence.gains import Link, links
from sarcd.evidence.history import History, in_turn, with_history
from sarcd.evidence.screening import busy_windows
from sarcd.evidence.tracking import Marks
from sarcd.methods.auto_settings import Settings
from sarcd.methods.base import Scene, Scores, Tile
from sarcd.methods.classifiers import Manual
from sarcd.methods.resolved import Resolved, ResolvedMethod
from sarcd.nets.changenet import ChangeNet
from sarcd.nets.precision import PRECISIONS, at_precision
from sarcd.nets.weights import inference_network
from sarcd.ops.local import CELL, REACH
from sarcd.ops.pyramids import DB, binomial_mean, halved
from sarcd.ops.windows import enlarge, gaussian_radius, window_mean
from sarcd.windows import Window

_SCREEN, _PEAK_SCREEN = 0.9, 0.8
"""No sensitivity marks ground under these shares of the significance and the least change, so the network skips it."""
_ONE_SIDED = 0.25
"""A change is in the cross-polarised image alone where the other's step is under this share of it."""
_PER_TRIAL, _MOST_TRIALS = 0.17, 20
"""The significance grows by this share for each e-fold of the dates that are tested, as real ground has heavy tails."""
_LARGE_GAIN_DB = 3
_SUMMARY_RADII = {"smallest_db": 6, "smallest_wide_db": 30}


@dataclass(frozen=True)
class Survey:
    links: list[Link]
    min_change: float | None
    """In dB; None is the rule for pictures."""


@dataclass
class Finding:
    """What is made of a comparison, for each pixel of the tile."""

    confidence: Tensor
    step: Tensor
    """``(P, H, W)``: the log-ratio without speckle and gain."""
    probability: Tensor
    strength: Tensor
    least: Tensor
    """At half size: the least step of a region."""


def _gain_warnings(found: list[Link], scene: Scene) -> Iterator[str]:
    """The images cannot tell a gain from a change that covers most of them."""
    large, rivalled = [], []
    for index, link in enumerate(found, 1):
        date, gain = scene.date_label(index), DB * float(link.gain[0])
        if date is None:
            continue
        if link.rival is not None:
            rivalled.append(f"{date} differs by {gain:+.1f} dB on some ground and by {DB * link.rival:+.1f} on other")
        elif abs(gain) > _LARGE_GAIN_DB and not scene.radiometry.is_stretched:
            large.append(f"{date} differs by {gain:+.1f} dB")

    def listed(parts: list[str]) -> str:
        return ", ".join(parts[:3]) + f" and {len(parts) - 3} more dates likewise" * (len(parts) > 3)

    if large:
        yield (
            f"warning: {listed(large)} overall, which is taken for rain or calibration; "
            "if most of the scene did change, add match_gain=false"
        )
    if rivalled:
        yield (
            f"warning: {listed(rivalled)}; the images cannot tell which changed, and the first is taken for "
            "unchanged. If the map is inverted, give a wider scene, or add match_gain=false"
        )


class Auto(ResolvedMethod):
    """``min_change`` is in dB; None is 1.5, and more for 8-bit pictures. ``sigma`` smooths the outlines, in pixels.

    ``precision`` ``auto`` runs the network in 16 bits where the processor has them. ``screen`` False runs it
    everywhere, which gives the same map more slowly. ``measured`` is the share of the measured log-ratio beside
    the network's.
    """

    align = CELL
    tile = 1536
    polarisations = 2
    bytes_per_pixel = 250
    history = 10
    is_thread_safe = True
    pools = True

    def __init__(
        self,
        sensitivity: float = 0.5,
        min_area: int = 0,
        weights: str | None = None,
        match_gain: bool = True,
        measured: float = 0.4,
        sigma: float = 0.75,
        precision: str = "auto",
        decision: dict[str, Any] | None = None,
        min_change: float | None = None,
        screen: bool = True,
    ) -> None:
        check_number("sensitivity", sensitivity, 0, 1)
        check_choice("precision", precision, PRECISIONS)
        super().__init__(Manual(1 - sensitivity), min_area)
        self.weights = None if weights is None else os.path.abspath(str(weights))  # For workers.
        self.match_gain, self.precision, self.screen, self.cut = match_gain, precision, screen, 1 - sensitivity
        self.settings, self.notes = Settings.of(min_change, sigma, measured, decision or {})
        inference_network(self.weights, ChangeNet.kind, torch.device("cpu"))  # A bad file fails here, at once.

    @property
    def halo(self) -> int:
        return REACH + CELL + max(gaussian_radius(self.settings.sigma) - 8, 0)

    def survey_of(self, found: list[Link], is_picture: bool) -> Survey:
        asked = self.settings.min_change
        return Survey(found, outline.MIN_CHANGE_DB if asked is None and not is_picture else asked)

    def survey_reduced(self, scene: Scene, patches: list[Tile]) -> Survey:
        radiometry = scene.radiometry
        found = [link for link, _ in links([tile.dates for tile in patches], radiometry.has_one_scale)]
        for warning in _gain_warnings(found, scene) if self.match_gain else ():
            scene.note(warning)
        return self.survey_of(found, radiometry.is_picture)

    def stated_rule(self, survey: Resolved) -> str | None:
        if survey.survey.min_change is None:
            return f"{outline.picture_rule(survey.factor)}; --min-change sets another"
        return None

    def estimate(self, pair: Comparison, window: Window) -> tuple[Tensor, Tensor, Tensor | None]:
        """The network's logit, the ``(P, H, W)`` step and the valid pixels of a window that starts on a cell.

        The network shrinks weak steps, so its mean over about 24 pixels is put right by the measured one. Where it
        believes in a change, a share of the measured ratio gives back the detail.
        """
        before, after, valid = pair.levelled(window)
        network = inference_network(self.weights, ChangeNet.kind, before.device)
        with at_precision(self.precision, before.device):
            (logit,), (step,) = network.evidence(before[None], after[None], pair.noise_in(window)[None], valid)
        error = pair.ratio[:, *window.halved.slices] - halved(step if valid is None else step * valid)
        step += enlarge(binomial_mean(halved(halved(error))), 8, step.shape)
        first, second = (window_mean(date, 3, valid).add_(ChangeNet.floor) for date in (before, after))
        return logit, step.lerp_(second.div_(first).log_(), self.settings.measured * logit.sigmoid()), valid

    def find(self, pair: Comparison, core: Window, min_change: float | None, trials: int = 1) -> Finding:
        """``core`` is the part of the comparison that is wanted. Off the screen, the step is a smoothed ratio.

        ``trials`` is the number of dates that are tested, each of which can raise a false alarm.
        """
        shape, settings, least = pair.after.amplitudes.shape[1:], self.settings, outline.least_change(pair, min_change)
        significance = settings.significance * (1 + _PER_TRIAL * math.log(min(trials, _MOST_TRIALS)))
        usual = outline.MIN_CHANGE_DB if min_change is None else min_change
        gate = pair.tests.significance / significance * (outline.measured_peaks(pair) * DB > _PEAK_SCREEN * usual)
        noise = enlarge(pair.tests.spread[:, 1].amin(0), CELL // 2, least.shape)
        confidence, probability, strength = (pair.ratio.new_zeros(shape) for _ in range(3))
        found = Finding(confidence, enlarge(pair.levels[1], 4, shape), probability, strength, least)
        for inner in busy_windows(gate > _SCREEN, core, CELL) if self.screen else [core]:
            is_cut = any(own == edge for own, edge in zip(inner, core, strict=True))  # Then change may reach its rim.
            outer = inner.grown(CELL * (1 + is_cut), shape, CELL)  # type: ignore[arg-type]
            half, here, there = outer.halved.slices, inner.inside(outer), inner.slices
            logit, step, valid = self.estimate(pair, outer)
            own = outline.strength_of(step, pair.brightness[half], settings.sigma, valid)
            peak = outline.peaks(own)
            threshold = outline.threshold(peak, least[half], noise[half], settings.edge)
            allowed = gate[half] * (peak * DB >= (min_change or 0))  # At any sensitivity.
            stands_out = enlarge(allowed, 2, own.shape)
            stands_out.clamp_(max=(stands_out - _SCREEN).div_(1 - _SCREEN)).clamp_(min=0)  # Fades out at the screen.
            margin = enlarge(threshold.reciprocal_(), 2, own.shape).mul_(own).clamp_(max=stands_out)
            confidence[there], probability[there] = outline.confidence(margin[here]), logit[here].sigmoid()
            found.step[:, *there], strength[there] = step[:, *here], own[here]
        return found

    def _judge(
        self, history: History, pair: Comparison, link: Link, core: Window, min_change: float | None, trials: int = 1
    ) -> tuple[Finding, Comparison]:
        """Without earlier dates the brighter one goes first, so that swapping two changes only the direction."""
        if len(history):
            pair = with_history(history, pair, self.match_gain)
        if len(history) or not link.is_brighter:
            return self.find(pair, core, min_change, trials), pair
        found = self.find(pair.reversed(), core, min_change, trials)
        found.step.neg_()
        return found, pair

    def score_reduced(self, tile: Tile, survey: Survey) -> Scores:
        core = tile.core.moved(-tile.window.top, -tile.window.left)
        history, pair = deque(in_turn(tile.dates, survey.links, self.match_gain, self.history), maxlen=1)[0]
        found, pair = self._judge(history, pair, survey.links[-1], core, survey.min_change)
        steps = {"probability": found.probability, "difference": found.strength}
        direction = found.step[0] if len(found.step) == 1 else found.step.sum(0)
        return Scores(found.confidence, direction, steps, found.step[0] * DB, totals=self._totals(found, pair, core))

    def _totals(self, found: Finding, pair: Comparison, core: Window) -> dict[str, float]:
        """The least steps that could show, summed over a grid of the ground; and the pixels changed in VH alone."""
        grid = Window(*(-(-edge // 16) for edge in core)).slices
        least = found.least[::8, ::8]
        has_data = (
            torch.ones_like(least[grid], dtype=torch.bool) if pair.share is None else pair.share[::8, ::8][grid] > 0
        )
        totals, margin = {"ground": float(has_data.sum())}, outline.margin_at(self.cut)
        for name, radius in _SUMMARY_RADII.items():
            deviations = self.settings.significance * max(margin, _SCREEN + (1 - _SCREEN) * margin)
            significant = deviations * enlarge(least_step(pair.tests.noise, radius), CELL // 16, least.shape)
            visible = torch.maximum(significant, least * margin)[grid][has_data] * DB
            totals[name] = float(visible.clamp_(self.settings.min_change or 0, 30).sum())
        if len(found.step) == 2:
            co, cross = found.step[:, *core.slices][:, found.confidence[core.slices] > self.cut].abs()
            totals |= {"changed": float(len(co)), "cross_only": float((co < _ONE_SIDED * cross).sum())}
        return totals

    def remarks(self, totals: Mapping[str, float]) -> list[str]:
        if totals["cross_only"] < max(100, 0.2 * totals["changed"]):
            return []
        return [
            f"warning: {totals['cross_only'] / totals['changed']:.0%} of the change is in VH (or HV) alone, as radio "
            "interference is; to leave it out, add --band VV (or HH)"
        ]

    def follow_reduced(self, tile: Tile, survey: Survey) -> Iterator[Marks]:
        shape = tile.window.shape
        core = tile.core.moved(-tile.window.top, -tile.window.left).grown(CELL, shape)  # The tracker looks around.
        turns = in_turn(tile.dates, survey.links, self.match_gain, self.history)
        for (history, pair), link in zip(turns, survey.links, strict=True):
            found, judged = self._judge(history, pair, link, core, survey.min_change, len(survey.links))
            reference = judged.before.amplitudes * enlarge(judged.gain.exp(), CELL, shape)
            yield Marks(found.confidence > self.cut, pair.after, reference, enlarge(pair.gain.mean(0), CELL, shape))

    def date_gains(self, patches: list[Tile], survey: Resolved) -> list[Tensor]:
        steps = [link.gain for link in survey.survey.links]
        if not self.match_gain:
            return [torch.zeros_like(steps[0])] * (len(steps) + 1)
        return change_points.date_gains([tile.dates for tile in patches], steps)

    def pooled(self, dates: Callable[[], Iterable[Levels]], survey: Resolved) -> Steps:
        margin, asked = outline.margin_at(self.cut), self.settings.min_change
        usual = margin * (outline.PICTURE_CHANGE_DB if survey.survey.min_change is None else change_points.MIN_STEP_DB)
        significance = change_points.SIGNIFICANCE * margin * self.settings.significance / SIGNIFICANCE
        steps = change_points.lasting_steps(dates, significance, (usual if asked is None else min(usual, asked)) / DB)
        steps.holds &= steps.size.abs() * DB >= (asked or 0)
        return steps
