"""What `series` returns, and how it is saved."""

import csv
import io
from collections.abc import Iterator
from datetime import date
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from sarcd.config import MethodChoice
from sarcd.errors import SarcdError
from sarcd.files import PathLike, check_outputs, staged, write_text
from sarcd.raster import overviews
from sarcd.raster.pixels.stack import Stack
from sarcd.raster.write import Reader, write_geotiff
from sarcd.scene.labelling import dataset
from sarcd.scene.patches import Patches, measure_patches
from sarcd.scene.planes import Planes
from sarcd.scene.result import COLOURS, map_tags
from sarcd.scene.scores import NODATA
from sarcd.scene.summary import Amount, amounts
from sarcd.timeseries import floods
from sarcd.timeseries.record import BRIGHTER, DARKER, FLOODED, MISSING, PERMANENT, Codes, Record
from sarcd.windows import Window, strips

if TYPE_CHECKING:
    import xarray

FILES = ("first_date.tif", "last_date.tif", "count.tif", "lasting.tif", "lasting_db.tif", "changes.tif")
FILES += ("regions.geojson", "areas.csv", "report.html")  # type: ignore[assignment]
KINDS = ("changed", "darker", "brighter", "lasting", "observed", "flooded")


class SeriesResult:
    """Changes by date. The arrays are made on first use; saving a large scene needs none of them."""

    def __init__(self, record: Record, planes: Planes, stack: Stack, choice: MethodChoice, time: float) -> None:
        self.record, self.stack, self.choice, self.time = record, stack, choice, time
        self.grid, self.notes = stack.grid, stack.notes
        self.dates: list[date | int] = [d.time.date() if d.time else at for at, d in enumerate(stack.dates)]
        """Sorted. Arrays that came without dates are numbered from 0."""
        self._first, self._last, self._since, self._count = (planes.new(np.int16) for _ in range(4))
        """The count is -1 where fewer than two dates have data."""
        for window in strips(self.grid.shape):
            first, last, since = (np.full(window.shape, -1, np.int16) for _ in range(3))
            step = record.lasting_db.read(window)
            lasting = np.where(self.read_lasting(window), np.where(np.signbit(step), DARKER, BRIGHTER), -1).astype(
                np.int8
            )
            count, seen = (np.zeros(window.shape, np.int16) for _ in range(2))
            for index in range(record.dates):
                codes = record.read(index, window)
                where = ((codes == DARKER) | (codes == BRIGHTER)).nonzero()
                first[where], last[where] = np.where(count[where] > 0, first[where], index), index
                since[where] = np.where(codes[where] == lasting[where], index, since[where])
                count[where] += 1
                seen += codes != MISSING
            record.lasting_db.write(window, step * (since >= 0))
            for plane, values in (
                (self._first, first),
                (self._last, last),
                (self._since, since),
                (self._count, np.where(seen > 1, count, -1)),
            ):
                plane.write(window, values)

    def __repr__(self) -> str:
        return f"<SeriesResult of {self.choice.name}: {self.summary}>"

    @cached_property
    def changed(self) -> np.ndarray:
        """bool ``(T, H, W)``: a change began at that date. All False at the first."""
        return np.stack([self.record.began(index, Window.whole(self.grid.shape)) for index in range(len(self.dates))])

    @property
    def first(self) -> np.ndarray:
        """int16: the index of the first date at which a change began, -1 for none."""
        return np.asarray(self._first.whole())

    @property
    def last(self) -> np.ndarray:
        """Likewise of the last."""
        return np.asarray(self._last.whole())

    @cached_property
    def count(self) -> np.ndarray:
        """int16: how many changes began."""
        return np.asarray(np.maximum(self._count.whole(), 0))

    @cached_property
    def lasting(self) -> np.ndarray:
        """bool: a change that the following dates confirmed, and that still holds at the last."""
        return self.read_lasting(Window.whole(self.grid.shape))

    @cached_property
    def lasting_db(self) -> np.ndarray:
        """float32: the step of the lasting change, as the mean of the polarisations; 0 without one."""
        return np.asarray(self.record.lasting_db.whole(), np.float32)

    @cached_property
    def valid(self) -> np.ndarray:
        """bool: where at least two dates have data."""
        return np.asarray(self._count.whole() >= 0)

    @property
    def has_water(self) -> bool:
        return self.record.water is not None

    @property
    def _water(self) -> Codes:
        if self.record.water is None:
            raise SarcdError(f"{self.choice.name} does not map water; use --method flood")
        return self.record.water

    @cached_property
    def water(self) -> np.ndarray:
        """uint8 ``(T, H, W)``, for ``flood``: 0 dry, 1 flooded, 2 water that was there before, 255 nodata."""
        return np.stack(
            [floods.classes(self._water, at, Window.whole(self.grid.shape)) for at in range(len(self.dates))]
        )

    @cached_property
    def flood_days(self) -> np.ndarray:
        """float32, for ``flood``: the days that each pixel stood flooded, from midway between dates."""
        return floods.flood_days(self._water, self.dates, Window.whole(self.grid.shape))

    def read_first(self, window: Window) -> np.ndarray:
        return self._first.read(window)

    def read_lasting(self, window: Window) -> np.ndarray:
        return np.asarray(self.record.lasting_db.read(window).view(np.int16) & 0x7FFF != 0)

    def _lasts_from(self, index: int, window: Window) -> np.ndarray:
        """Of a pixel's changes, the lasting one is the last in the lasting step's direction."""
        return np.asarray(self._since.read(window) == index)

    @cached_property
    def areas(self) -> list[dict[str, Amount]]:
        """For each date, how much began to change (also as ``darker``, ``brighter`` and ``lasting``), and was seen.

        For ``flood`` also how much stood ``flooded``.
        """

        def masks(index: int, window: Window) -> list[np.ndarray]:
            codes = self.record.read(index, window)
            darker, brighter = codes == DARKER, codes == BRIGHTER
            changed = darker | brighter
            return [
                changed,
                darker,
                brighter,
                self._lasts_from(index, window) if changed.any() else changed,
                codes != MISSING,
                *([self.record.flooded(index, window)] if self.has_water else []),
            ]

        return [dict(zip(KINDS, amounts(self.grid, partial(masks, at)), strict=False)) for at in range(len(self.dates))]

    @cached_property
    def summary(self) -> str:
        def masks(window: Window) -> list[np.ndarray]:
            return [self._count.read(window) >= 0, self._count.read(window) > 0, self.read_lasting(window)]

        valid, changed, lasting = amounts(self.grid, masks)
        shares = (f"{amount.pixels / max(valid.pixels, 1):.2%} ({amount})" for amount in (changed, lasting))
        return (
            f"changed: {next(shares)} of {valid.pixels:,} valid pixels over {len(self.dates)} dates; "
            f"lasting: {next(shares)}"
        )

    @property
    def tags(self) -> dict[str, str]:
        """How the maps were made, for a GeoTIFF's metadata."""
        files = [Path(found.label).name for found in self.stack.dates]
        return map_tags(self.choice, {"files": files, "dates": list(map(str, self.dates))})

    @cached_property
    def patches(self) -> list[Patches]:
        """The regions of each date and direction, lasting and passing ones apart."""
        return list(self._patches())

    def _patches(self) -> Iterator[Patches]:
        def marked(index: int, code: int, lasts: bool, window: Window) -> np.ndarray:
            own = self.record.read(index, window) == code
            return own & (self._lasts_from(index, window) == lasts) if own.any() else own

        for index, (day, areas) in enumerate(zip(self.dates, self.areas, strict=True)):
            for code, direction in ((DARKER, "darker"), (BRIGHTER, "brighter")):
                for kind in ("lasting", "passing") if areas[direction].pixels else ():
                    names = {"date": str(day), "direction": direction, "kind": kind}
                    yield measure_patches(self.grid, names, partial(marked, index, code, kind == "lasting"))

    def to_xarray(self) -> "xarray.Dataset":
        """The arrays, with coordinates, time and CRS."""
        names: tuple[str, ...] = ("changed", "first", "last", "count", "lasting", "lasting_db", "valid")
        names += ("water", "flood_days") * self.has_water
        time = np.array(self.dates, "datetime64[ns]" if isinstance(self.dates[0], date) else int)
        return dataset(self.grid, {name: getattr(self, name) for name in names}, self.tags, time=time)

    def _save_rasters(self, folder: Path) -> None:
        days = [int(f"{day:%Y%m%d}") if isinstance(day, date) else day for day in self.dates]
        numbers, tags, classes = np.array([*days, 0], np.int32), self.tags, overviews.by_priority((NODATA, 0, 1))

        def write(name: str, read: Reader, nodata: float, **options: object) -> None:
            def masked(window: Window) -> np.ndarray:
                return np.where(self._count.read(window) < 0, nodata, read(window))

            write_geotiff(folder / name, self.grid, masked, nodata, tags, **{"halve": overviews.largest, **options})  # type: ignore[arg-type]

        write("first_date.tif", lambda window: numbers[self._first.read(window)], -1)
        write("last_date.tif", lambda window: numbers[self._last.read(window)], -1)
        write("count.tif", self._count.read, -1)
        write(
            "lasting.tif",
            lambda window: self.read_lasting(window).view(np.uint8),
            NODATA,
            colours=COLOURS,
            halve=classes,
        )
        write(
            "lasting_db.tif",
            lambda window: self.record.lasting_db.read(window).astype(np.float32),
            np.nan,
            halve=overviews.strongest,
        )

        def band(index: int, window: Window) -> np.ndarray:
            codes = self.record.read(index, window)
            return (codes != 0).view(np.uint8) | (codes == MISSING) * np.uint8(NODATA)

        names = dict[str, int]()
        for index, (day, found) in enumerate(zip(self.dates, self.stack.dates, strict=True)):
            name = f"{found.time:%Y-%m-%d %H:%M} #{index + 1}" if str(day) in names else str(day)  # Another track's.
            names[name] = index
        bands: dict[str, Reader] = {name: partial(band, index) for name, index in names.items()}
        write_geotiff(folder / "changes.tif", self.grid, bands, NODATA, tags, halve=classes)
        if self.has_water:
            bands = {name: partial(floods.classes, self._water, index) for name, index in names.items()}
            halve = overviews.by_priority((NODATA, 0, PERMANENT, FLOODED))
            write_geotiff(folder / "water.tif", self.grid, bands, NODATA, tags, halve=halve)
            write("flood_days.tif", partial(floods.flood_days, self._water, self.dates), np.nan)

    def _areas_csv(self) -> str:
        unit, table = "ha" if self.grid.is_located else "pixels", io.StringIO()
        rows = (
            [day, *(a.pixels if a.hectares is None else round(a.hectares, 4) for a in areas.values())]
            for day, areas in zip(self.dates, self.areas, strict=True)
        )
        csv.writer(table).writerows([["date", *(f"{kind}_{unit}" for kind in self.areas[0])], *rows])
        return table.getvalue()

    def save(self, folder: PathLike) -> None:
        """Write the maps, regions, table and report. Earlier ones are replaced only once all the new are whole."""
        from sarcd.scene.polygons import write_regions
        from sarcd.timeseries.report import write_series_report

        check_outputs([Path(folder) / name for name in FILES + floods.FILES * self.has_water], self.stack.files)
        with staged(folder) as stage:
            self._save_rasters(stage)
            if self.grid.is_located:
                write_regions(stage / "regions.geojson", self.grid, self.patches, self.tags)
            write_text(stage / "areas.csv", self._areas_csv())
            write_series_report(stage / "report.html", self)
        stale = [] if self.has_water else [Path(folder) / name for name in floods.FILES]
        for path in stale if all(map(Path.is_file, stale)) else ():  # An earlier run's.
            path.unlink()
        if not self.grid.is_located:  # It would be an earlier run's.
            (Path(folder) / "regions.geojson").unlink(missing_ok=True)
