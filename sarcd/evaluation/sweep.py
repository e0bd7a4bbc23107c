"""The ranked table that ends a sweep."""

from pathlib import Path
from typing import Any

from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf

from sarcd.evaluation.cases import shown_override
from sarcd.evaluation.tables import Record, kappa_table, ranked, read_records, write_records
from sarcd.search import STORE


def _gathered(paths: list[Path], hydra_folder: str | None) -> list[Record]:
    """The jobs' records. If two would fall in one cell of the table, labels also say how the jobs differ."""
    jobs = [read_records(path) for path in paths]
    records = [record for job in jobs for record in job]
    if len({(record["label"], record["scene"]) for record in records}) == len(records):
        return records
    typed = [
        [f"job={path.parent.name}"]
        if hydra_folder is None
        else list(map(str, OmegaConf.load(path.parent / hydra_folder / "overrides.yaml")))
        for path in paths
    ]
    for job, overrides in zip(jobs, typed, strict=True):
        own = [text for text in overrides if not text.startswith("dataset=") and any(text not in t for t in typed)]
        for record in job:
            unsaid = (
                text for text in own if shown_override(text).removeprefix("method=") not in record["label"].split()
            )
            record["label"] = " ".join([record["label"], *unsaid])
    return records


class RankSweep(Callback):
    """Gathers the jobs' files, so that it works with any launcher."""

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        resumes = (Path(config.hydra.sweep.dir) / STORE).exists()  # A search ranks its earlier trials too.
        self.earlier = set() if resumes else self._results(config)

    @staticmethod
    def _results(config: DictConfig) -> set[tuple[Path, int]]:
        return {(path, path.stat().st_mtime_ns) for path in Path(config.hydra.sweep.dir).glob("*/metrics.json")}

    def on_multirun_end(self, config: DictConfig, **kwargs: Any) -> None:
        paths = sorted(
            (path for path, _ in self._results(config) - self.earlier), key=lambda path: (len(str(path)), path)
        )
        records = ranked(_gathered(paths, config.hydra.output_subdir))
        if records:
            write_records(Path(config.hydra.sweep.dir), "ranking", records)
            print(f"\nRanked by mean kappa\n{kappa_table(records)}\nwrote {config.hydra.sweep.dir}/ranking.csv")
