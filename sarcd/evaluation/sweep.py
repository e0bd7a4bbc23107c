"""The ranked tables that end sweeps. Jobs that differ only in their seed share a row."""

import json
from pathlib import Path
from statistics import fmean

from sarcd.evaluation.cases import shown_override
from sarcd.evaluation.paper import write_comparison
from sarcd.evaluation.tables import (
    COLUMNS,
    Record,
    averaged,
    deviation,
    kappa_table,
    markdown,
    ranked,
    read_records,
    write_records,
)
from sarcd.hydra_support.sweeps import Jobs, SweepSummary


def _unseeded(overrides: list[str]) -> list[str]:
    return [text for text in overrides if not text.startswith("seed=")]


def _gathered(jobs: Jobs) -> list[Record]:
    """The jobs' records. If two would fall in one cell of the table, labels also say how the jobs differ."""
    results = [read_records(path) for path, _ in jobs]
    for job, (path, _) in zip(results, jobs, strict=True):
        for record in (record for record in job if record.get("errors")):
            record["errors"] = f"{path.parent.name}/{record['errors']}"
    records = [record for job in results for record in job]
    if len({(record["label"], record["scene"], record.get("seed")) for record in records}) == len(records):
        return records
    for job, (_, overrides) in zip(results, jobs, strict=True):
        own = [text for text in _unseeded(overrides) if not text.startswith("dataset=")]
        for record in job:
            said = record["label"].split()
            unsaid = (text for text in own if shown_override(text).removeprefix("method=") not in said)
            record["label"] = " ".join([record["label"], *unsaid])
    return records


def rank_figures(folder: Path, figures: list[tuple[list[str], float]], name: str, sign: int) -> None:
    """Of one figure for each job, given with the job's overrides. Times ``sign``, more is better."""
    rows: dict[str, list[float]] = {}
    for overrides, figure in figures:
        rows.setdefault(" ".join(_unseeded(overrides)) or "all", []).append(figure)
    records: list[Record] = [
        {"label": label, "figure": name, "mean": fmean(own), "deviation": deviation(own), "runs": len(own)}
        for label, own in sorted(rows.items(), key=lambda row: -sign * fmean(row[1]))
    ]
    write_records(folder, "ranking", records, list(records[0]))
    lines = (
        [own["label"], f"{own['mean']:.4g}", "" if own["deviation"] is None else f"{own['deviation']:.2g}", own["runs"]]
        for own in records
    )
    print(f"\nRanked by {name}\n{markdown([['', 'mean', 'deviation', 'runs'], *lines])}\nwrote {folder}/ranking.csv")


class RankSweep(SweepSummary):
    """Of ``eval``."""

    def summarise(self, folder: Path, jobs: Jobs) -> None:
        first = json.loads(jobs[0][0].read_text(encoding="utf-8"))
        if "monitor" in first:
            return RankTraining().summarise(folder, jobs)
        records = _gathered(jobs)
        has_seeds = len({record.get("seed") for record in records}) > 1
        records = ranked(averaged(records, "seed") if has_seeds else records)
        write_records(folder, "ranking", records, (*COLUMNS, *("seeds", "kappa_deviation") * has_seeds))
        write_comparison(folder, "ranking", records)
        print(f"\nRanked by mean kappa\n{kappa_table(records)}\nwrote {folder}/ranking.csv")


class RankTraining(SweepSummary):
    """Of ``train``, and of any jobs whose ``metrics.json`` names a ``monitor``. Each such figure gets its own table."""

    overrides_folder = ".hydra"

    def summarise(self, folder: Path, jobs: Jobs) -> None:
        results = [(overrides, json.loads(path.read_text(encoding="utf-8"))) for path, overrides in jobs]
        kinds = list(dict.fromkeys((own["monitor"], own["mode"]) for _, own in results))
        for name, mode in kinds:
            figures = [(overrides, own[name]) for overrides, own in results if own["monitor"] == name]
            place = folder if (name, mode) == kinds[0] else folder / name.replace("/", "_")
            rank_figures(place, figures, name, 1 if mode == "max" else -1)
