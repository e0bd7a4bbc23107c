"""Labelled pairs on disk: the benchmark scenes, and users' folders laid out like them."""

import os
from dataclasses import dataclass
from pathlib import Path

from sarcd.errors import SarcdError, check_choice
from sarcd.files import PathLike

SCENES = ("bern", "ottawa", "sulzberger", "farmland", "yellow_river", "coastline", "inland_water", "san_francisco")
"""The eight, which are ``dataset=all``."""
MORE_SCENES = ("sendai", "small_patches")
FLOODS = ("ombria_train", "ombria_albania")
SERIES = ("land_1", "land_2", "land_3", "land_4", "sea_1", "sea_2", "sea_3")
EVENTS = ("riau", "poland_road", "crops")
ROLES = ("before", "after", "truth")
_SUFFIXES = (".tif", ".tiff", ".vrt", ".dim", ".img", ".png", ".bmp", ".jpg", ".jpeg", ".npy", ".mat")


@dataclass(frozen=True)
class LabelledPair:
    name: str
    before: Path
    after: Path
    truth: Path


def data_folder() -> Path:
    """``SARCD_DATA``, or the user's cache folder."""
    if named := os.environ.get("SARCD_DATA"):
        return Path(named).expanduser()
    import pooch

    return Path(pooch.os_cache("sarcd"))


def scene_folder(scene: str) -> Path:
    """Of a scene, a set of flood tiles, a series or an event."""
    groups = {"benchmark": (*SCENES, *MORE_SCENES), "floods": FLOODS, "series": SERIES, "events": EVENTS}
    folders = {name: folder for folder, names in groups.items() for name in names}
    check_choice("scene", scene, list(folders))
    return data_folder() / folders[scene] / scene


def fetched_folder(name: str) -> Path:
    if not (folder := scene_folder(name)).is_dir():
        raise SarcdError(f"{folder}: does not hold the set; run 'sarcd fetch {name}', or set SARCD_DATA")
    return folder


def _files(folder: Path, role: str) -> list[Path]:
    return sorted(path for path in folder.glob("*") if path.stem.lower() == role and path.suffix.lower() in _SUFFIXES)


def _pair(folder: Path) -> LabelledPair:
    found = [_files(folder, role) for role in ROLES]
    for role, paths in zip(ROLES, found, strict=True):
        if len(paths) != 1:
            count = "several files" if paths else "no image"
            raise SarcdError(f"{folder}: has {count} named {role}.*; each pair needs one before, after and truth")
    return LabelledPair(folder.absolute().name, *(paths[0] for paths in found))


def benchmark_pair(scene: str) -> LabelledPair:
    folder = scene_folder(scene)
    if not all(_files(folder, role) for role in ROLES):
        raise SarcdError(f"{folder}: does not hold the scene; run 'sarcd fetch {scene}', or set SARCD_DATA")
    return _pair(folder)


def folder_pairs(folder: PathLike) -> list[LabelledPair]:
    """The pair in a folder, or those in its subfolders."""
    folder = Path(folder)
    places = [place for place in (folder, *sorted(folder.glob("*/"))) if any(_files(place, role) for role in ROLES)]
    if not places:
        raise SarcdError(f"{folder}: holds no pairs; lay it out as <name>/before.*, after.* and truth.*")
    return [_pair(place) for place in places]


def place_folders(folder: PathLike) -> list[Path]:
    """Each subfolder holds the dates of a place; a folder without any is one."""
    if not Path(folder).is_dir():
        raise SarcdError(f"{folder}: is not a folder; give one that holds <place>/<date>.tif")
    return sorted(path for path in Path(folder).iterdir() if path.is_dir() and path.name[0] != ".") or [Path(folder)]
