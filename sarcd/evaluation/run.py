"""One evaluation, from its config to its files and table."""

from pathlib import Path
from statistics import fmean
from typing import Any

from lightning import Trainer
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.plugins.environments import LightningEnvironment
from omegaconf import DictConfig, OmegaConf
from torch.utils.data import DataLoader

from sarcd.config import save_run_config
from sarcd.errors import SarcdError, check_number
from sarcd.evaluation.cases import plan
from sarcd.evaluation.loop import EvaluationModule
from sarcd.evaluation.planted import Planting, evaluate_planted
from sarcd.evaluation.tables import COLUMNS, Record, detail_table, kappa_table, pooled, write_records
from sarcd.evaluation.views import VIEWS, averaged
from sarcd.scene.devices import resolve_device


def _scored(records: list[Record], name: str, views: int, folder: Path) -> tuple[list[Record], list[Record]]:
    """A record for each scene, and one of all together under ``name``. Of several views, their means."""
    if views == 1:
        return records, pooled(records, name)
    write_records(folder, "views", records, (*COLUMNS, "view"))
    together = [own for number in range(views) for own in pooled(records[number::views], name)]
    return averaged(records), averaged(together)


def evaluate(cfg: DictConfig, folder: Path, typed: list[str], gpu: int | None = None) -> float:
    """Run every case, and return the mean kappa, or of planted change the mean recall.

    ``typed`` are the overrides of the command line, and ``gpu`` the job's own in a parallel sweep.
    """
    config: Any = OmegaConf.to_container(cfg, resolve=True)
    cases, views = plan(config, typed), config.get("views", 1)
    check_number("views", views, 1, VIEWS, whole=True)
    if views > 1 and config["dataset"].get("planted"):
        raise SarcdError("views= needs labelled pairs, and planted discs lie at random places anyway; drop it")
    methods = [choice.build() for choice in {case.label: case.choice for case in cases}.values()]
    for note in dict.fromkeys(note for own in (*(case.choice for case in cases), *methods) for note in own.notes):
        print(note)
    save_run_config(cfg, folder)
    options = {key: config[key] for key in ("scale", "band", "nodata", "register", "tile")}
    dataset, device = config["dataset"], config["device"]
    if gpu is not None and device in ("auto", "cuda"):
        device = str(resolve_device(device, gpu))
    if dataset.get("planted"):
        return evaluate_planted(cases, Planting(**dataset["planted"]), folder, options, device)
    module = EvaluationModule(cases, folder, {**options, "keep_steps": config["steps"]}, device, views)
    trainer = Trainer(
        accelerator="cpu",  # Tiles go to the device by themselves.
        devices=1,
        plugins=[LightningEnvironment()],
        logger=TensorBoardLogger(folder, name="tensorboard", version="", default_hp_metric=False),
        enable_progress_bar=False,
        enable_checkpointing=False,
        inference_mode=False,
    )
    trainer.test(module, DataLoader(range(len(cases)), batch_size=None), verbose=False)  # type: ignore[arg-type]
    name = Path(dataset["path"]).name if dataset["path"] else "+".join(dataset["scenes"])
    records, together = _scored(module.records, name, views, folder)
    columns = (*COLUMNS, *["kappa_range"] * (views > 1))
    if dataset.get("pooled"):
        write_records(folder, "tiles", records, columns)
        records = together
    write_records(folder, "metrics", records, columns)
    kappa = fmean(record["kappa"] for record in records)
    print(detail_table(records))
    if config["rows"]:
        print(f"\n{kappa_table(records, 'kappa (paper)')}")
    else:
        print(
            f"mean kappa {100 * kappa:.2f}\n" * (records is not together)
            + f"pooled kappa {100 * together[0]['kappa']:.2f}"
        )
    print(f"wrote {folder}")
    return kappa
