"""``auto``: change that stands out from the noise around it, outlined with the help of a network."""

import os
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from sarcd.errors import check_choice, check_number
from sarcd.evidence.comparison import Comparison
from sarcd.evidence.decision import Decision, Surroundings, Weighed, confidence, margin_at, margins
from sarcd.evidence.gains import Link, links
from sarcd.evidence.history import History, in_turn, with_history
from sarcd.evidence.screening import busy_windows
from sarcd.evidence.tracking import Marks
from sarcd.methods.base import Scene, Scores, SeriesMethod, Tile
from sarcd.methods.classifiers import Manual
from sarcd.nets.changenet import ChangeNet
from sarcd.nets.precision import PRECISIONS, at_precision
from sarcd.nets.weights import inference_network
from sarcd.ops.local import CELL, REACH
from sarcd.ops.pyramids import DB
from sarcd.ops.windows import enlarge, gaussian_radius, window_mean
from sarcd.windows import Window

IMPROBABLE = 0.05
"""A pixel to which the network gives less than this is never marked."""
_ONE_SIDED = 0.25
"""A change is in the cross-polarised image alone where the other's step is under this share of it."""


@dataclass
class Finding:
    """What is made of a comparison, for each pixel of the tile."""

    confidence: Tensor
    step: Tensor
    """``(P, H, W)``: the log-ratio without speckle and gain."""
    probability: Tensor
    strength: Tensor


class Auto(SeriesMethod):
    """``measured`` is the share of the measured log-ratio beside the network's, ``sigma`` the final smoothing.

    ``min_change`` is in dB. ``precision`` ``auto`` runs the network in 16 bits where the processor has them.
    ``screen`` False runs it everywhere, which gives the same map more slowly.
    """

    align = CELL
    tile = 1536
    polarisations = 2
    bytes_per_pixel = 250
    history = 10
    is_thread_safe = True

    def __init__(
        self,
        sensitivity: float = 0.5,
        min_area: int = 0,
        weights: str | None = None,
        match_gain: bool = True,
        measured: float = 0.71,
        sigma: float = 0.85,
        precision: str = "auto",
        decision: dict[str, Any] | None = None,
        min_change: float = 1.5,
        screen: bool = True,
    ) -> None:
        for name, value, most in (
            ("sensitivity", sensitivity, 1),
            ("measured", measured, 1),
            ("sigma", sigma, 20),
            ("min_change", min_change, 60),
        ):
            check_number(name, value, 0, most)
        check_choice("precision", precision, PRECISIONS)
        super().__init__(Manual(1 - sensitivity), min_area)
        self.weights = None if weights is None else os.path.abspath(str(weights))  # For workers.
        self.match_gain, self.measured, self.sigma, self.precision = match_gain, measured, sigma, precision
        self.rules, self.min_change, self.screen, self.cut = (
            Decision(**(decision or {})),
            min_change,
            screen,
            1 - sensitivity,
        )
        inference_network(self.weights, ChangeNet.kind, torch.device("cpu"))  # A bad file fails here, at once.

    @property
    def halo(self) -> int:
        return REACH + CELL + max(gaussian_radius(self.sigma) - 8, 0)

    def survey(self, scene: Scene) -> list[Link]:
        found = [link for link, _ in links([tile.dates for tile in scene.sample()])]
        decibels = DB * float(found[-1].gain[0])
        if self.match_gain and abs(decibels) > 3 and not scene.radiometry.is_stretched:
            scene.note(
                f"warning: the after image differs by {decibels:+.1f} dB overall, which is taken for rain or "
                "calibration; if most of the scene did change, add match_gain=false"
            )
        return found

    def weigh(self, pair: Comparison, window: Window) -> Weighed:
        """Run the network on a window that starts on a cell."""
        before, after, valid = pair.levelled(window)
        network = inference_network(self.weights, ChangeNet.kind, before.device)
        with at_precision(self.precision, before.device):
            logit, step = network.evidence(before[None], after[None], pair.noise_in(window)[None], valid)
        return Weighed(logit[0], step[0], window_mean(before, 3, valid), window_mean(after, 3, valid), valid)

    def decide_on(self, weighed: Weighed, around: Surroundings) -> tuple[Tensor, Tensor]:
        """The margins and the strength."""
        strength = weighed.strength(self.measured, self.sigma, self.rules.dark)
        return margins(strength, weighed, around, self.rules, self.min_change / DB), strength

    def find(self, pair: Comparison, core: Window, has_history: bool = False) -> tuple[Finding, Surroundings]:
        """``core`` is the part of the comparison that is wanted. Off the screen, the step is a smoothed ratio."""
        shape, around = pair.after.amplitudes.shape[1:], Surroundings.of(pair, self.rules, has_history)
        blank = (pair.ratio.new_zeros(shape) for _ in range(3))
        found = Finding(next(blank), enlarge(pair.levels[1], 4, shape), next(blank), next(blank))
        for inner in busy_windows(around.gate > 0, 1, core, CELL) if self.screen else [core]:
            # A window reaches a cell beyond its seeds already, unless the core cut it.
            is_cut = any(own == edge for own, edge in zip(inner, core, strict=True))
            outer = inner.grown(CELL * (1 + is_cut), shape, CELL)  # type: ignore[arg-type]
            weighed = self.weigh(pair, outer)
            margin, strength = self.decide_on(weighed, around.cropped(*outer.halved.slices))
            here, there = inner.inside(outer), inner.slices
            found.probability[there] = probability = weighed.logit[here].sigmoid()
            found.confidence[there] = confidence(margin[here]).mul_(probability > IMPROBABLE)
            found.step[:, *there], found.strength[there] = weighed.true_step[:, *here], strength[here]
        return found, around

    def _judge(
        self, history: History, pair: Comparison, link: Link, core: Window
    ) -> tuple[Finding, Surroundings, Comparison]:
        """Without earlier dates the brighter one goes first, so that swapping two changes only the direction."""
        if len(history):
            pair = with_history(history, pair, self.match_gain)
            return *self.find(pair, core, has_history=len(history) >= 4), pair
        found, around = self.find(pair.reversed() if link.is_brighter else pair, core)
        found.step = found.step.neg_() if link.is_brighter else found.step
        return found, around, pair

    def score(self, tile: Tile, survey: list[Link]) -> Scores:
        core = tile.core.moved(-tile.window.top, -tile.window.left)
        history, pair = deque(in_turn(tile.dates, survey, self.match_gain, self.history), maxlen=1)[0]
        found, around, _ = self._judge(history, pair, survey[-1], core)
        steps = {"probability": found.probability, "difference": found.strength}
        direction = found.step[0] if len(found.step) == 1 else found.step.sum(0)
        return Scores(
            found.confidence, direction, steps, found.step[0] * DB, totals=self._totals(found, around, pair, core)
        )

    def _totals(self, found: Finding, around: Surroundings, pair: Comparison, core: Window) -> dict[str, float]:
        """The least step that could show, summed over a grid of the ground; and the pixels changed in VH alone."""
        rows, columns = (
            slice(-(-start // 16) * 8, -(-stop // 2), 8)
            for start, stop in ((core.top, core.bottom), (core.left, core.right))
        )
        noise = enlarge(pair.spread[:, 1].amin(0), CELL // 16, around.floor[::8, ::8].shape)[
            rows.start // 8 :, columns.start // 8 :
        ]
        floor = around.floor[rows, columns]
        least = torch.maximum(floor / 0.8, self.rules.significance * noise[: floor.shape[0], : floor.shape[1]])
        least = (least * DB * margin_at(self.cut)).clamp_(self.min_change, 60)
        least = least if pair.share is None else least[pair.share[rows, columns] > 0]
        totals = {"ground": float(least.numel()), "smallest_db": float(least.sum())}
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

    def follow(self, tile: Tile, survey: list[Link]) -> Iterator[Marks]:
        shape = tile.window.shape
        core = tile.core.moved(-tile.window.top, -tile.window.left).grown(CELL, shape)  # The tracker looks around.
        for (history, pair), link in zip(
            in_turn(tile.dates, survey, self.match_gain, self.history), survey, strict=True
        ):
            found, _, judged = self._judge(history, pair, link, core)
            reference = judged.before.amplitudes * enlarge(judged.gain.exp(), CELL, shape)
            yield Marks(found.confidence > self.cut, pair.after, reference, enlarge(pair.gain.mean(0), CELL, shape))
