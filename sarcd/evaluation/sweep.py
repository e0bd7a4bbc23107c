"""The ranked table that ends a sweep."""

from pathlib import Path
from typing import Any

from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from sarcd.evaluation.tables import kappa_table, ranked, read_records, write_records


class RankSweep(Callback):
    """Gathers the jobs' files, so that it works with any launcher."""

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        self.earlier = self._results(config)

    @staticmethod
    def _results(config: DictConfig) -> set[tuple[Path, int]]:
        return {(path, path.stat().st_mtime_ns) for path in Path(config.hydra.sweep.dir).glob("*/metrics.json")}

    def on_multirun_end(self, config: DictConfig, **kwargs: Any) -> None:
        paths = sorted(
            (path for path, _ in self._results(config) - self.earlier), key=lambda path: (len(str(path)), path)
        )
        records = ranked([record for path in paths for record in read_records(path)])
        if records:
            write_records(Path(config.hydra.sweep.dir), "ranking", records)
            print(f"\nRanked by mean kappa\n{kappa_table(records)}\nwrote {config.hydra.sweep.dir}/ranking.csv")
