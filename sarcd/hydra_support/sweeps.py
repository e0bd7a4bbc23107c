"""Ending a sweep with a summary of its jobs, also if some of them failed."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar

from hydra.core.utils import JobReturn, JobStatus
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf

from sarcd.errors import first_line
from sarcd.hydra_support.search import STORE

Jobs = list[tuple[Path, list[str]]]
"""Each one's ``metrics.json``, and those of its overrides that not all jobs share."""


class SweepSummary(Callback):
    """Subclasses give `summarise`. It gathers the jobs' files, so that it works with any launcher."""

    unfinished: ClassVar[list["SweepSummary"]] = []
    overrides_folder: str | None = None
    """Where jobs keep ``overrides.yaml``, if not where Hydra is told to."""

    def summarise(self, folder: Path, jobs: Jobs) -> None:
        raise NotImplementedError

    def _results(self) -> set[tuple[Path, int]]:
        return {(path, path.stat().st_mtime_ns) for path in self.folder.glob("*/metrics.json")}

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        self.folder, self.subfolder = Path(config.hydra.sweep.dir), self.overrides_folder or config.hydra.output_subdir
        resumes = (self.folder / STORE).exists()  # A search ranks its earlier trials too.
        self.earlier = set() if resumes else self._results()
        self.unfinished.append(self)

    def on_job_end(self, config: DictConfig, job_return: JobReturn, **kwargs: Any) -> None:
        is_plain_sweep = "num" in config.hydra.job and "Optuna" not in config.hydra.sweeper._target_
        if job_return.status == JobStatus.FAILED and is_plain_sweep:  # A search names its failed trials itself.
            print(f"job {config.hydra.job.num} failed: {first_line(job_return._return_value)}", flush=True)

    def on_multirun_end(self, config: DictConfig | None, **kwargs: Any) -> None:
        self.unfinished.remove(self)
        paths = sorted((path for path, _ in self._results() - self.earlier), key=lambda path: (len(str(path)), path))
        typed = [
            [f"job={path.parent.name}"]
            if self.subfolder is None
            else list(map(str, OmegaConf.load(path.parent / self.subfolder / "overrides.yaml")))
            for path in paths
        ]
        if paths:
            own = ([text for text in texts if any(text not in other for other in typed)] for texts in typed)
            self.summarise(self.folder, list(zip(paths, own, strict=True)))


@contextmanager
def ending_sweeps() -> Iterator[None]:
    """Hydra raises a failed job's error without telling its callbacks that the sweep has ended."""
    try:
        yield
    finally:
        for summary in list(SweepSummary.unfinished):
            summary.on_multirun_end(None)
