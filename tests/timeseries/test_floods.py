"""A flood through time."""

import csv
from datetime import date, timedelta

import numpy as np
import pytest
import rasterio
from support import disc, quiet_dates, read, water, write

import sarcd

SHAPE = (96, 128)
FLOOD, LAKE = disc(SHAPE, 20, 48, 36), disc(SHAPE, 16, 48, 98)
DAYS = [date(2023, 1, 5) + timedelta(12 * index) for index in range(12)]


def story(wet, polarisations=2):
    dates = quiet_dates(len(DAYS), SHAPE)
    return np.array([np.where(LAKE | (FLOOD & (at in wet)), water(SHAPE, at), own) for at, own in enumerate(dates)])[
        :, :polarisations
    ]


@pytest.mark.parametrize("polarisations", [1, 2])
def test_a_flood_that_returns_after_a_long_one(polarisations):
    wet = [1, 2, 3, 4, 5, 6, 9, 10]
    dates = story(wet, polarisations)
    result = sarcd.series(dates, DAYS, "flood", scale="power")
    assert np.flatnonzero(result.changed[:, FLOOD].mean(1) > 0.8).tolist() == [1, 9]
    assert np.allclose((result.water[:, FLOOD] == 1).mean(1), np.isin(range(12), wet), atol=0.06)
    assert np.mean(result.water[:, LAKE] == 2) > 0.95 and np.median(result.flood_days[FLOOD]) == 8 * 12
    pair = sarcd.detect(*map(list, dates[8:10]), "flood", scale="power", history=list(map(list, dates[:8])))
    assert pair.changed[FLOOD].mean() > 0.9


def test_the_files_and_the_report_give_the_flood_by_date(cli, tmp_path):
    dates = story([3, 4, 5, 6])
    dates[5, :, :48] = np.nan
    files = [write(f"{day}.tif", own, ["VV", "VH"]) for day, own in zip(DAYS, dates, strict=True)]
    cli("series", *files, "--method", "flood", "--out", "out")
    with open("out/areas.csv") as table, rasterio.open("out/water.tif") as saved:
        hectares, classes = [float(row["flooded_ha"]) for row in csv.DictReader(table)], saved.read()
        assert saved.descriptions == tuple(map(str, DAYS)) and (classes[5, :48] == saved.nodata).all()
    assert np.allclose(hectares, FLOOD.sum() / 100 * np.array([0, 0, 0, 1, 1, 0.5, 1, 0, 0, 0, 0, 0]), atol=0.8)
    assert np.allclose(hectares, (classes == 1).sum((1, 2)) / 100, atol=0.05)
    days = read("out/flood_days.tif")
    assert np.mean(days[FLOOD] == 48) > 0.93 and np.mean(days[~FLOOD] > 0) < 0.01
    assert "flooded for up to" in (tmp_path / "out/report.html").read_text()
    cli("series", *files, "--out", "out")
    assert not (tmp_path / "out/water.tif").exists()
