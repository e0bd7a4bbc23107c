"""Weight files: sarcd's exports, its Lightning checkpoints and KAIR's FFDNet.

Both of sarcd's formats hold a ``sarcd`` header (format version, kind, spec) and a ``state_dict``, and contain nothing
but tensors and plain values, so they load with ``weights_only=True``.
"""

import math
import zipfile
from dataclasses import asdict
from functools import lru_cache
from importlib import resources
from pathlib import Path
from typing import Any

import torch

from sarcd.errors import SarcdError
from sarcd.files import PathLike, atomic
from sarcd.nets.changenet import ChangeNet, ChangeNetSpec
from sarcd.nets.ffdnet import Despeckler, DespecklerSpec
from sarcd.nets.floodnet import FloodNet, FloodNetSpec

FORMAT_VERSION = 1
Network = Despeckler | ChangeNet | FloodNet
_CHECKPOINT_PREFIX = "network."


def header(network: Network) -> dict[str, Any]:
    """What a file must say about its network."""
    return {"format_version": FORMAT_VERSION, "kind": network.kind, "spec": asdict(network.spec)}


def build(kind: str, spec: dict[str, Any]) -> Network:
    """An untrained network."""
    if kind == FloodNet.kind:
        return FloodNet(FloodNetSpec(**spec))
    return Despeckler(DespecklerSpec(**spec)) if kind == Despeckler.kind else ChangeNet(ChangeNetSpec(**spec))


def save_weights(network: Network, path: PathLike, steps: int = 0) -> None:
    """Export a network for inference and fine-tuning."""
    state = {key: value.detach().cpu().contiguous() for key, value in network.state_dict().items()}
    with atomic(path) as temporary, open(temporary, "wb") as handle:
        torch.save({"sarcd": header(network), "steps": steps, "state_dict": state}, handle)


def shipped(kind: str) -> Path:
    """Where the weights that come with sarcd are."""
    return Path(str(resources.files("sarcd.checkpoints") / f"{kind}.pt"))


def read_file(path: PathLike) -> dict[str, Any]:
    """The contents of a weight file, checked against the checksums that it carries."""
    if not Path(path).is_file():
        raise SarcdError(f"{path}: no such weight file; check the path")
    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                if archive.testzip() is not None:
                    raise zipfile.BadZipFile
        contents = torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:  # The unpickler raises nearly anything on a damaged file.
        raise SarcdError(
            f"{path}: is damaged, or is not a weight file of plain tensors; use a file written by 'sarcd train'"
        ) from error
    return contents if isinstance(contents, dict) else {}


def _kair_spec(contents: dict[str, Any]) -> dict[str, Any] | None:
    first = contents.get("model.0.weight")
    if not isinstance(first, torch.Tensor) or first.shape[1:] != (5, 3, 3):
        return None
    shape = {"depth": len(contents) // 2, "channels": len(first), "batch_norm": False, "residual": False}
    return {**shape, "centre": 0.0, "span": math.log(256), "gaussian": True}


def load_weights(path: PathLike | None, kind: str) -> Network:
    """The trainable network in a file, or in the shipped file of that ``kind`` if ``path`` is None."""
    path = shipped(kind) if path is None else path
    contents = read_file(path)
    if (spec := _kair_spec(contents)) is not None:
        head: Any = {"format_version": FORMAT_VERSION, "kind": Despeckler.kind, "spec": spec}
        state = {f"net.{key}": value for key, value in contents.items()}
    else:
        head, state = contents.get("sarcd"), contents.get("state_dict", {})
    if not isinstance(head, dict):
        raise SarcdError(f"{path}: holds no sarcd network; use a file from 'sarcd train' or KAIR's ffdnet_gray.pth")
    if head.get("format_version") != FORMAT_VERSION:
        raise SarcdError(
            f"{path}: has format version {head.get('format_version')}, and this sarcd reads {FORMAT_VERSION}; "
            "upgrade sarcd"
        )
    if head.get("kind") != kind:
        raise SarcdError(f"{path}: holds a {head.get('kind')} network; give weights trained with model={kind}")
    try:
        with torch.random.fork_rng(devices=[]), torch.device("cpu"):  # Leave the caller's random state alone.
            network = build(kind, head["spec"])
        network.load_state_dict({key.removeprefix(_CHECKPOINT_PREFIX): value for key, value in state.items()})
    except (RuntimeError, TypeError, KeyError, AttributeError) as error:
        raise SarcdError(f"{path}: its tensors do not fit the network it describes; export it again") from error
    if not all(value.isfinite().all() for value in network.state_dict().values()):
        raise SarcdError(f"{path}: holds NaN weights, so its training diverged; use an earlier checkpoint")
    return network


def inference_network(path: PathLike | None, kind: str, device: torch.device) -> Any:
    """A network ready to run on ``device``, loaded once in each process for as long as the file stays the same."""
    path = shipped(kind) if path is None else Path(path)
    stamp = (path.stat().st_mtime_ns, path.stat().st_size) if path.is_file() else None
    return _cached_network(path.absolute() if stamp else path, stamp, kind, device)


@lru_cache(maxsize=4)
def _cached_network(path: Path, stamp: object, kind: str, device: torch.device) -> Network:
    with torch.inference_mode(False):
        network = load_weights(path, kind).for_inference().requires_grad_(False)
        return network.to(device, memory_format=torch.channels_last)  # type: ignore[call-overload]
