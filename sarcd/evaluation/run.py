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
from sarcd.evaluation.cases import plan
from sarcd.evaluation.loop import EvaluationModule
from sarcd.evaluation.planted import Planting, evaluate_planted
from sarcd.evaluation.tables import detail_table, kappa_table, pooled, write_records
from sarcd.scene.devices import resolve_device


def evaluate(cfg: DictConfig, folder: Path, typed: list[str], gpu: int | None = None) -> float:
    """Run every case, and return the mean kappa, or of planted change the mean recall.

    ``typed`` are the overrides of the command line, and ``gpu`` the job's own in a parallel sweep.
    """
    config: Any = OmegaConf.to_container(cfg, resolve=True)
    cases = plan(config, typed)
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
    module = EvaluationModule(cases, folder, {**options, "keep_steps": config["steps"]}, device)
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
    records = module.records
    together = pooled(records, Path(dataset["path"]).name if dataset["path"] else "+".join(dataset["scenes"]))
    if dataset.get("pooled"):
        write_records(folder, "tiles", records)
        records = together
    write_records(folder, "metrics", records)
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
