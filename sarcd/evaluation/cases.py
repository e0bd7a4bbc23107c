"""From an evaluation's config to the runs that it asks for."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sarcd.config import PARTS, MethodChoice, choose_method, flattened, load, names, parse_override
from sarcd.data.benchmark import FLOODS, LabelledPair, benchmark_pair, fetched_folder, folder_pairs, place_folders
from sarcd.errors import SarcdError, check_choice

Config = dict[str, Any]


@dataclass(frozen=True)
class Case:
    """One method, with its settings, on one pair."""

    label: str
    pair: LabelledPair
    choice: MethodChoice
    paper: float | None = None
    """The kappa, in percent, that a paper prints for it."""


def _pairs(dataset: Config) -> list[LabelledPair]:
    if dataset.get("planted"):
        return [LabelledPair(place.name, place, place, place) for place in series_places(dataset)]
    if dataset["path"] is None and not dataset["scenes"]:
        raise SarcdError("dataset=folder needs a folder; add dataset.path=DIR")
    pairs = [] if dataset["path"] is None else folder_pairs(str(dataset["path"]))
    for scene in [] if pairs else dataset["scenes"]:
        pairs += folder_pairs(fetched_folder(scene)) if scene in FLOODS else [benchmark_pair(scene)]
    check_choice("dataset.part", part := dataset.get("part", "all"), ("all", "even", "odd"))
    return pairs if part == "all" else pairs[part == "odd" :: 2]


def series_places(dataset: Config) -> list[Path]:
    return list(map(fetched_folder, dataset["scenes"])) if dataset["path"] is None else place_folders(dataset["path"])


def shown_override(text: str) -> str:
    """As a label has it."""
    return text.replace("method.", "", 1)


def _preset(name: str, pair: LabelledPair) -> str | None:
    """``scene`` asks for each benchmark scene's own preset."""
    if name == "scene":
        return pair.name if pair.name in names("preset") else None
    return None if name == "none" else name


def _defaults(composed: Config) -> Config:
    """The shipped method of that name, unless the user's own file kept the name and changed its parts."""
    if composed.get("name") not in names("method"):
        return composed
    shipped, values = load("method", composed["name"]), dict(flattened(composed))
    same = (key in values and (values[key] == x or not key.endswith("_target_")) for key, x in flattened(shipped))
    return shipped if all(same) else composed


def _method_and_overrides(cfg: Config, typed: list[str]) -> tuple[Config, Config]:
    """The method's own defaults, and what the user set: only the latter may win over a preset."""
    composed = cfg["method"]
    defaults = _defaults(composed)
    known, named = dict(flattened(defaults)), {text.partition("=")[0].lstrip("+") for text in typed}
    overrides = {part: cfg[part] for part in (*PARTS, "only") if cfg.get(part)}
    for key, value in flattened(composed):
        if key not in known or known[key] != value or f"method.{key}" in named:
            overrides[key if key in known else f"+{key}"] = value
    return defaults, overrides


def _with_checkpoint(method: Config, overrides: Config, ckpt: Any) -> Config:
    return overrides if ckpt is None or "weights" not in method else {**overrides, "weights": str(ckpt)}


def _row_cases(cfg: Config, row: Config, pairs: list[LabelledPair]) -> Iterator[Case]:
    method, paper = load("method", row["method"]), row.get("paper", {})
    overrides = _with_checkpoint(method, dict(map(parse_override, row.get("set", []))), cfg["ckpt"])
    for pair in pairs:
        choice = choose_method(method, _preset(row.get("preset", cfg["preset"]["name"]), pair), overrides)
        yield Case(str(row["label"]), pair, choice, paper.get(pair.name) if cfg["dataset"]["path"] is None else None)


def plan(cfg: Config, typed: list[str]) -> list[Case]:
    """An experiment's ``rows``, or else the one method, on each pair. ``typed`` are the command line's overrides."""
    pairs = _pairs(cfg["dataset"])
    if cfg["rows"]:
        if stray := [text for text in typed if text.lstrip("+").startswith(("method", *PARTS))]:
            raise SarcdError(
                f"{stray[0]} has no effect, as this experiment's rows name their methods; drop one of them"
            )
        return [case for row in cfg["rows"] for case in _row_cases(cfg, row, pairs)]
    method, overrides = _method_and_overrides(cfg, typed)
    name = method.get("name", "method")
    if cfg["ckpt"] is not None and "weights" not in method:
        raise SarcdError(f"{name} has no network to take ckpt=; use method=ffdnet_kmeans, ffdnet_fcm, auto or flood")
    shown = [text for text in typed if text.lstrip("+").startswith(("method.", "preset=", "ckpt=", "only=", *PARTS))]
    label = " ".join([name, *map(shown_override, shown)])
    overrides = _with_checkpoint(method, overrides, cfg["ckpt"])
    return [Case(label, pair, choose_method(method, _preset(cfg["preset"]["name"], pair), overrides)) for pair in pairs]
