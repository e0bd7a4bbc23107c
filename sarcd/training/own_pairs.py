"""A user's labelled pairs as training data for the change network."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
import torch.nn.functional as F

from sarcd.config import choose_method
from sarcd.data.benchmark import LabelledPair, folder_pairs
from sarcd.errors import SarcdError, check_number, shortened
from sarcd.evaluation.scoring import Truth
from sarcd.methods.changenet import network_inputs
from sarcd.scene.detection import Detection
from sarcd.scene.executors import LocalExecutor
from sarcd.scene.tiled import TiledScene
from sarcd.simulation.rng import Rng
from sarcd.simulation.sensor import two_polarisations
from sarcd.training.base import Batch, SimulatedData
from sarcd.training.pairs import turned
from sarcd.windows import Window

_CPU = torch.device("cpu")


@dataclass
class Part:
    """Some columns of one pair, as ``--method changenet`` shows them to the network."""

    name: str
    images: dict[str, np.ndarray]
    """Arrays: a tensor sent to a worker takes a file descriptor. The ``noise`` is at half size."""

    @classmethod
    def of(cls, pair: LabelledPair, scale: str) -> "Part":
        detection = Detection(pair.before, pair.after, choose_method("changenet"), scale=scale)
        grid, whole = detection.stack.grid, max(detection.stack.grid.shape)
        scene = TiledScene(detection.stack, whole, LocalExecutor(_CPU), progress=False)
        link = detection.method.survey(scene)
        ((_, (before, after, noise, valid)),) = scene.map(lambda tile: network_inputs(tile.dates, link))
        changed, known = Truth(pair.truth, grid, str(pair.before)).read(Window.whole(grid.shape))
        counted = (np.ones_like(changed) if known is None else known) & (valid is None or valid[0].numpy())
        images = {"before": before[0].numpy(), "after": after[0].numpy(), "noise": noise[0].numpy()}
        return cls(pair.name, images | {"changed": changed, "valid": counted})

    @property
    def shape(self) -> tuple[int, ...]:
        return self.images["valid"].shape

    def cut(self, window: Window) -> dict[str, np.ndarray]:
        return {key: x[..., *(window.halved if key == "noise" else window).slices] for key, x in self.images.items()}

    def patch(self, side: int, rng: Rng) -> Batch:
        """At a random place, filled up with nodata if the part is smaller."""
        top, left = (rng.randint(0, max(length - side, 0)) for length in self.shape)
        crop = {key: torch.from_numpy(x) for key, x in self.cut(Window(0, 0, side, side).moved(top, left)).items()}
        noise = crop.pop("noise").mean((2, 3))
        crop = {key: F.pad(x, (0, side - x.shape[-1], 0, side - x.shape[-2])) for key, x in crop.items()}
        dates = {date: two_polarisations(crop[date]) for date in ("before", "after")}
        return crop | dates | {"noise": two_polarisations(noise[:, None])[:, 0, :, None, None]}


class LabelledData(SimulatedData):
    """Random patches of the pairs in ``path``, which are held in memory and turned at random.

    Validation has the pairs in ``path/val`` if there is a ``path/train``; else every ``1 / held_out``-th pair by name;
    and of too few pairs for that, the last ``held_out`` of each one's columns.
    """

    def __init__(self, path: str | None = None, held_out: float = 0.2, scale: str = "auto", **common: int) -> None:
        super().__init__(**common)
        if path is None:
            raise SarcdError("this model trains on your labelled pairs; add data.path=DIR")
        check_number("data.held_out", held_out, 0.01, 0.5)
        self.path, self.held_out, self.scale = Path(str(path)), held_out, scale
        self.parts: dict[bool, list[Part]] = {}

    @property
    def _is_split(self) -> bool:
        return (self.path / "train").is_dir() and (self.path / "val").is_dir()

    def unused_keys(self) -> dict[str, str]:
        return {"data.held_out": f"{self.path / 'val'}"} if self._is_split else {}

    def _read(self, folder: Path) -> list[Part]:
        return [Part.of(pair, self.scale) for pair in folder_pairs(folder)]

    def setup(self, stage: str) -> None:
        if self.parts:
            return
        if self._is_split:
            self.parts = {False: self._read(self.path / "train"), True: self._read(self.path / "val")}
            return
        pairs, every = self._read(self.path), round(1 / self.held_out)
        self.parts = {False: [], True: []}
        for number, part in enumerate(pairs, 1):
            if len(pairs) >= every:
                self.parts[number % every == 0].append(part)
                continue
            height, width = part.shape
            edge = min(round(width * (1 - self.held_out) / 2) * 2, width - 2)
            for validation, (left, right) in ((False, (0, edge)), (True, (edge, width))):
                name = f"{part.name} (columns {left} to {right - 1})"
                self.parts[validation].append(Part(name, part.cut(Window(0, left, height, right))))

    def describe(self) -> list[str]:
        self.setup("fit")
        training, validation = (shortened([part.name for part in self.parts[own]]) for own in (False, True))
        return [f"trains on {training}; validates on {validation}"]

    def sample(self, rng: Rng, validation: bool) -> Batch:
        parts = self.parts[validation]
        (part,), way = rng.choices(parts, [own.shape[0] * own.shape[1] for own in parts]), rng.randrange(8)
        return {key: turned(value[None], way)[0] for key, value in part.patch(self.patch, rng).items()}
