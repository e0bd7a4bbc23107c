"""From a path, pattern, folder, archive or URL to the files behind it."""

import glob
import os
import re
import shutil
import tarfile
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO
from urllib.parse import unquote

from sarcd.errors import SarcdError, without_secrets
from sarcd.files import PathLike
from sarcd.raster import remote
from sarcd.raster.providers import OTHER_LAYERS

ARCHIVES = (".zip", ".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tar.xz")
_RASTERS = ((".tif", ".tiff", ".dim", ".img"), (".vrt", ".nc", ".nc4", ".h5", ".hdf5", ".zarr", ".npy", ".mat"))
_PICTURES = (".png", ".bmp", ".jpg", ".jpeg")
_SUBDATASET = re.compile(r"^(NETCDF|HDF5|ZARR|GTIFF_DIR|DERIVED_SUBDATASET|SENTINEL1_\w+):", re.IGNORECASE)
_UNNEEDED = re.compile(r"(_(dem|inc_map|area|rgb)\.tif|\.kmz|\.pdf)$|(^|/)(__MACOSX/|\._)", re.IGNORECASE)


@dataclass(frozen=True)
class Location:
    """One file."""

    address: str
    """What opens it. That of a URL may hold a secret."""
    label: str
    """What messages call it."""
    container: Path | None = None
    """The archive that it came out of."""
    product: str = ""
    """The name of the folder or archive that it was found in."""

    @property
    def is_local(self) -> bool:
        return not (self.address.startswith("/vsi") or remote.is_url(self.address) or _SUBDATASET.match(self.address))

    @property
    def name(self) -> str:
        """The file's own name, also inside a subdataset's."""
        name = self.label.replace("\\", "/")
        if _SUBDATASET.match(name):
            name = re.sub(r'^\w+:"?|"?:(?!/?[^:]*:)[^:]*$', "", name)
        return PurePosixPath(unquote(name) if remote.is_url(name) else name).name

    def beside(self, name: str) -> "Location | None":
        """The local file of that name in the same folder, if there is one."""
        if not self.is_local or name == self.name or not (path := Path(self.address).with_name(name)).is_file():
            return None
        return Location(str(path), self.label[: -len(self.name)] + name, self.container, self.product)


class Workspace:
    """Holds unpacked archives and downloads inside the scratch folder, for as long as this object lives."""

    def __init__(self, scratch: PathLike | None = None, max_bytes: float | None = None) -> None:
        self.scratch, self.max_bytes = scratch or tempfile.gettempdir(), max_bytes
        self.used = 0

    def folder(self) -> Path:
        try:
            folder = tempfile.mkdtemp(prefix=".sarcd-", dir=self.scratch)
        except OSError as error:
            raise SarcdError(f"{self.scratch}: is not a folder for working files; choose another --scratch") from error
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        return Path(folder).absolute()

    def check(self, label: str, size: int) -> None:
        free = shutil.disk_usage(self.scratch).free if self.max_bytes is None else self.max_bytes - self.used
        if size > free:
            raise SarcdError(
                f"{label}: needs {size / 1e9:.3g} GB or more of disk in {self.scratch}, over the limit of "
                f"{max(free, 0) / 1e9:.3g} GB; free some space, choose another --scratch, or raise --max-disk"
            )

    def store(self, source: IO[bytes], path: Path, label: str) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(path, "wb") as file:
            while chunk := source.read(2**22):
                self.check(label, len(chunk))
                self.used += file.write(chunk)


def _members(path: str, label: str, workspace: Workspace) -> Iterator[tuple[str, IO[bytes]]]:
    """The plain files of an archive, once their sizes are known to fit."""
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as zipped:
            infos = [info for info in zipped.infolist() if not info.is_dir() and not _UNNEEDED.search(info.filename)]
            workspace.check(label, sum(info.file_size for info in infos))
            yield from ((info.filename, zipped.open(info)) for info in infos)
        return
    with tarfile.open(path) as archive:
        members, total = [], 0
        for member in archive:
            if member.isfile() and not _UNNEEDED.search(member.name):
                workspace.check(label, total := total + member.size)
                members.append(member)
        yield from ((member.name, archive.extractfile(member)) for member in members)  # type: ignore[misc]


def _unpacked(archive: Location, workspace: Workspace) -> Path:
    folder = workspace.folder()
    try:
        for name, source in _members(archive.address, archive.label, workspace):
            parts = [part for part in re.split(r"[/\\]", name) if part not in ("", ".", "..")]
            if os.name == "nt":
                parts = [part.replace(":", "_") for part in parts]
            workspace.store(source, folder.joinpath(*parts), archive.label)
    except (zipfile.BadZipFile, tarfile.TarError, EOFError, zlib.error, RuntimeError) as error:
        raise SarcdError(f"{archive.label}: is truncated, damaged or encrypted; download it again") from error
    return folder


def _is_zarr(folder: Path) -> bool:
    return any((folder / name).is_file() for name in (".zgroup", ".zarray", "zarr.json"))


def _images_in(folder: Path) -> list[Path]:
    """In each folder, the files of the most likely kind: GeoTIFFs are not joined by their previews or metadata."""
    found: list[Path] = []
    pictures: list[Path] = []
    for root, folders, names in os.walk(folder, followlinks=True):
        here = Path(root)
        stores = [name for name in folders if _is_zarr(here / name)]
        folders[:] = sorted(
            name
            for name in folders
            if name not in stores and not name.startswith(".") and not (here / name).with_suffix(".dim").is_file()
        )
        paths = [here / name for name in sorted(names + stores) if not name.startswith(".")]
        images = [path for path in paths if not OTHER_LAYERS.search(path.name)]
        kinds = ([path for path in images if path.suffix.lower() in suffixes] for suffixes in _RASTERS)
        found += next(filter(None, kinds), [])
        archives = (path for path in paths if path.name.lower().endswith(ARCHIVES))
        found += [path for path in archives if path.name.partition(".")[0] not in folders]  # Else already unpacked.
        pictures += [path for path in images if path.suffix.lower() in _PICTURES]
    return found or pictures


def _inside(outer: Location, folder: Path, workspace: Workspace) -> list[Location]:
    if _is_zarr(folder):
        return [Location(str(folder), outer.label, outer.container)]
    found = []
    for path in _images_in(folder):
        inner = path.relative_to(folder)
        product = "/".join([outer.name, *inner.parts[:-1]][::-1])
        location = Location(str(path), f"{outer.label.rstrip('/')}/{inner}", outer.container, product)
        if outer.container is None or not path.name.lower().endswith(ARCHIVES):
            found += _expanded(location, workspace)
    if not found:
        raise SarcdError(f"{outer.label}: is a folder or archive with no radar image in it; give the image file")
    return found


def _expanded(location: Location, workspace: Workspace) -> list[Location]:
    path = Path(location.address)
    if path.is_dir():
        return _inside(location, path, workspace)
    if not path.is_file():
        raise SarcdError(f"{location.label}: no such file; check the path")
    if not location.name.lower().endswith(ARCHIVES):
        return [location]
    packed = Location(location.address, location.label, path)
    return _inside(packed, _unpacked(location, workspace), workspace)


def _from_url(url: str, workspace: Workspace) -> list[Location]:
    """A raster on a server that sends ranges is read in place. Anything else is downloaded."""
    location = Location(url, without_secrets(url))
    if remote.ranged_size(url) and not location.name.lower().endswith((*ARCHIVES, *_RASTERS[1][1:])):
        return [location]
    path = workspace.folder() / (location.name.strip(".") or "download")

    def store(source: IO[bytes], size: int) -> None:
        workspace.check(location.label, size)
        workspace.store(source, path, location.label)

    remote.download(url, store)
    return _expanded(Location(str(path), location.label), workspace)


def locate(source: PathLike, workspace: Workspace) -> list[Location]:
    """The image files that a name stands for."""
    name = os.fspath(source)
    if remote.is_url(name):
        return _from_url(name, workspace)
    if cloud := re.match(r"(s3|gs|az)://(.*)", name):
        return [Location(f"/vsi{cloud[1]}/{cloud[2]}", name)]
    location = Location(name, name if os.path.exists(name) else without_secrets(name))
    if not location.is_local:
        return [location]
    if os.path.exists(name) or not glob.has_magic(name):
        return _expanded(location, workspace)
    matches = sorted(glob.glob(os.path.expanduser(name), recursive=True))
    known = (*_RASTERS[0], *_RASTERS[1], *_PICTURES, *ARCHIVES)
    images = [
        m for m in matches if os.path.isdir(m) or (m.lower().endswith(known) and not OTHER_LAYERS.search(Path(m).name))
    ]
    if not images:
        raise SarcdError(f"{location.label}: matches no image file; check the pattern")
    return [found for match in images for found in _expanded(Location(match, match), workspace)]
