"""Where one of GDAL's bands lies along the further axes of a NetCDF variable."""

import math
from typing import Any

import numpy as np

from sarcd.raster.formats.description import with_axis_words
from sarcd.raster.formats.times import counted_time, is_only_time, named_time


def _items(tags: dict[str, str], key: str) -> list[str]:
    return [item for item in tags.get(f"NETCDF_DIM_{key}", "").strip("{}").split(",") if item]


def on_axes(tags: dict[str, str], number: int, name: str) -> dict[str, Any]:
    """The ``name`` and ``time`` of a `Band`. GDAL leaves a band's own value empty where an axis holds text."""
    axes, words, facts = _items(tags, "EXTRA"), [], dict[str, Any]()
    lengths = [int((_items(tags, f"{axis}_DEF") or ["1"])[0]) for axis in axes]
    for axis, at in zip(axes, np.unravel_index((number - 1) % max(math.prod(lengths), 1), lengths), strict=True):
        text = "".join(_items(tags, f"{axis}_VALUES")[at : at + 1])
        if " since " in (units := tags.get(f"{axis}#units", "")):
            facts = {"time": counted_time(tags.get(f"NETCDF_DIM_{axis}"), units), "has_time_axis": True}
        elif tags.get(f"NETCDF_DIM_{axis}") == "" and (is_only_time(text) or axis.lower() == "time"):
            facts = {"time": named_time(text), "has_time_axis": True}
        elif tags.get(f"NETCDF_DIM_{axis}") == "":
            words.append(text)
    return facts | {"name": with_axis_words(name, words)}
