"""What `detect` returns, and how it is saved."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sarcd import __version__
from sarcd.config import MethodChoice
from sarcd.files import PathLike, check_outputs
from sarcd.raster.grid import Grid
from sarcd.raster.stack import Stack
from sarcd.raster.write import GEOTIFF, PICTURES, check_picture_size, output_suffix, write_geotiff, write_picture
from sarcd.scene.passes import Maps
from sarcd.scene.planes import Plane
from sarcd.scene.scores import NODATA
from sarcd.windows import Window, strips

FORMAT_VERSION = 1
"""Of the values and tags of a saved map."""
MAP_FORMATS = (*GEOTIFF, *PICTURES)
_COLOURS = {0: (235, 235, 235, 255), 1: (215, 25, 28, 255), NODATA: (0, 0, 0, 0)}
_DIRECTION_NODATA = -128


@dataclass(frozen=True)
class Summary:
    """Pixel counts; areas are None without georeferencing."""

    valid: int
    changed: int
    darker: int
    nodata: int
    hectares: float | None

    def __str__(self) -> str:
        text = f"changed: {self.changed / self.valid:.2%} of {self.valid:,} valid pixels"
        if self.hectares is not None:
            text += f", {self.hectares:,.2f} ha"
        if self.changed:
            text += f" ({self.darker / self.changed:.0%} darker, {1 - self.darker / self.changed:.0%} brighter)"
        return text + (f"; {self.nodata:,} pixels are nodata" if self.nodata else "")


@dataclass(repr=False)
class Result:
    """A change map. The arrays are ``(H, W)``, made on first use; saving a large scene needs none of them."""

    maps: Maps
    stack: Stack
    choice: MethodChoice
    reading: dict[str, Any]
    """How the inputs were read."""
    shift: tuple[float, float] | None
    """Rows and columns by which the after image lay off the before image, where that could be measured."""
    time: float
    """Seconds, reading included."""

    def __repr__(self) -> str:
        return f"<Result of {self.choice.name}: {self.summary}>"

    @property
    def grid(self) -> Grid:
        return self.stack.grid

    @property
    def notes(self) -> list[str]:
        """What was assumed, and any warnings."""
        return self.stack.notes

    @property
    def threshold(self) -> float | None:
        """Where ``score`` is cut; None for the spatial classifiers."""
        return self.maps.threshold

    @cached_property
    def changed(self) -> np.ndarray:
        """bool; False where not valid."""
        return np.asarray(self.maps.labels.whole() == 1)

    @cached_property
    def valid(self) -> np.ndarray:
        """bool: where both dates have data."""
        return np.asarray(self.maps.labels.whole() != NODATA)

    @cached_property
    def score(self) -> np.ndarray:
        """float32, higher is more changed, and 0 where not valid. For ``auto`` it is a confidence in 0-1."""
        return np.asarray(self.maps.score.whole())

    @cached_property
    def direction(self) -> np.ndarray:
        """int8: -1 darker, 0 unchanged, +1 brighter."""
        return self.read_direction(Window.whole(self.grid.shape))

    @property
    def steps(self) -> dict[str, np.ndarray]:
        """Intermediate images by name, if ``keep_steps`` was set."""
        return {name: plane.whole() for name, plane in self.maps.steps.items()}

    def read_changed(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """A window of ``changed`` and of ``valid``."""
        labels = self.maps.labels.read(window)
        return labels == 1, labels != NODATA

    def read_direction(self, window: Window) -> np.ndarray:
        return (self.maps.brighter.read(window).view(np.int8) * 2 - 1) * (self.maps.labels.read(window) == 1)

    @cached_property
    def summary(self) -> Summary:
        ground = None
        if self.grid.is_located:
            from sarcd.raster.ground import Ground

            ground = Ground(self.grid)
        valid = changed = darker = 0
        area = 0.0
        for window in strips(self.grid.shape):
            marked, present = self.read_changed(window)
            valid += int(np.count_nonzero(present))
            changed += int(np.count_nonzero(marked))
            darker += int(np.count_nonzero(marked & ~self.maps.brighter.read(window)))
            if ground is not None and marked.any():
                area += float(ground.pixel_areas(window)[marked].sum(dtype=np.float64))
        nodata = self.grid.shape[0] * self.grid.shape[1] - valid
        return Summary(valid, changed, darker, nodata, None if ground is None else area / 1e4)

    @property
    def tags(self) -> dict[str, str]:
        """How the map was made, for a GeoTIFF's metadata."""
        return {
            "SARCD_VERSION": __version__,
            "SARCD_FORMAT": str(FORMAT_VERSION),
            "SARCD_METHOD": self.choice.name,
            "SARCD_PRESET": self.choice.preset or "none",
            "SARCD_SETTINGS": json.dumps(self.choice.settings, default=str),
            "SARCD_INPUTS": json.dumps({"files": [Path(label).name for label in self.stack.labels], **self.reading}),
        }

    def _check(self, path: PathLike, formats: tuple[str, ...]) -> str:
        check_outputs([path], self.stack.files)
        check_picture_size(path, self.grid)
        return output_suffix(path, formats)

    def _masked(self, read: Callable[[Window], np.ndarray], nodata: float) -> Callable[[Window], np.ndarray]:
        return lambda window: np.where(self.maps.labels.read(window) == NODATA, nodata, read(window))

    def save(self, path: PathLike) -> None:
        """A ``.tif`` holds 0 unchanged, 1 changed and 255 nodata; a ``.png`` or ``.bmp`` 255 changed and 0 the rest."""
        if self._check(path, MAP_FORMATS) in GEOTIFF:
            write_geotiff(path, self.grid, self.maps.labels.read, NODATA, self.tags, _COLOURS)
        else:
            write_picture(path, self.changed * np.uint8(255))

    def _save_floats(self, path: PathLike, plane: Plane) -> None:
        self._check(path, GEOTIFF)
        write_geotiff(path, self.grid, self._masked(plane.read, np.nan), np.nan, self.tags)

    def save_score(self, path: PathLike) -> None:
        """A float32 GeoTIFF with NaN for nodata."""
        self._save_floats(path, self.maps.score)

    def save_direction(self, path: PathLike) -> None:
        """An int8 GeoTIFF: -1 darker, 0 unchanged, +1 brighter, -128 nodata."""
        self._check(path, GEOTIFF)
        write_geotiff(
            path, self.grid, self._masked(self.read_direction, _DIRECTION_NODATA), _DIRECTION_NODATA, self.tags
        )

    def save_steps(self, folder: PathLike) -> None:
        """Each intermediate image as a float32 GeoTIFF."""
        for name, plane in self.maps.steps.items():
            self._save_floats(Path(folder) / f"{name}.tif", plane)

    def save_regions(self, path: PathLike) -> None:
        """The changed regions as GeoJSON in WGS84, with their area and mean change in dB."""
        from sarcd.scene.polygons import write_regions

        check_outputs([path], self.stack.files)
        write_regions(path, self.stack, self.read_direction, self.tags)
