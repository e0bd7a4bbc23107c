"""Downloading the benchmark scenes from their pinned public sources."""

import json
import logging
import zipfile
from importlib import resources
from pathlib import Path, PurePosixPath
from urllib.parse import quote

import pooch

from sarcd.data.benchmark import data_folder, scene_folder
from sarcd.errors import SarcdError
from sarcd.files import atomic

_GITHUB = "https://raw.githubusercontent.com"
Source = dict[str, str]


def sources(scene: str) -> dict[str, Source]:
    """For each file of a scene: its repository, commit, path and SHA-256, and its name in the zip if it is in one."""
    registry = json.loads((resources.files("sarcd.data") / "sources.json").read_text())
    return {PurePosixPath(key).name: source for key, source in registry.items() if key.startswith(f"{scene}/")}


def credit(scene: str) -> str:
    repositories = sorted({f"https://github.com/{source['repository']}" for source in sources(scene).values()})
    return f"from {', '.join(repositories)}; the mask is the work of the group that published the pair"


def _download(source: Source, mirror: str | None, folder: Path) -> Path:
    url = f"{(mirror or _GITHUB).rstrip('/')}/{source['repository']}/{source['commit']}/{quote(source['path'])}"
    pooch.get_logger().setLevel(logging.WARNING)
    try:
        fetched = pooch.retrieve(url, source["sha256"], source["sha256"], data_folder() / "downloads")
    except OSError as error:  # Which the errors of requests are too, some of them besides being ValueErrors.
        raise SarcdError(
            f"{url}: cannot be downloaded ({type(error).__name__}); get the files on another machine with "
            f"'sarcd fetch', and put before.bmp, after.bmp and truth.bmp in {folder}"
        ) from error
    except ValueError as error:
        raise SarcdError(
            f"{url}: does not have the pinned SHA-256 and was discarded; try again, or another --mirror"
        ) from error
    return Path(fetched)


def _contents(download: Path, source: Source) -> bytes:
    if "zip_member" not in source:
        return download.read_bytes()
    with zipfile.ZipFile(download) as archive:
        return archive.read(
            next(name for name in archive.namelist() if f"/{name}".endswith(f"/{source['zip_member']}"))
        )


def fetch_scene(scene: str, mirror: str | None = None) -> Path:
    """Make sure that the scene's folder holds the pinned files, and return it."""
    folder = scene_folder(scene)
    for name, source in sources(scene).items():
        path = folder / name
        if path.is_file() and pooch.file_hash(str(path)) == source.get("member_sha256", source["sha256"]):
            continue
        contents = _contents(_download(source, mirror, folder), source)
        with atomic(path) as temporary:
            temporary.write_bytes(contents)
    return folder
