"""A result as one HTML file that needs nothing else. Every text in it is escaped."""

import base64
import io
from collections.abc import Mapping
from html import escape
from importlib import resources
from pathlib import Path
from string import Template

import numpy as np
from PIL import Image

from sarcd import __version__
from sarcd.config import flattened
from sarcd.evaluation.figures import BRIGHTER, DARKER, date_pictures, overlay_picture
from sarcd.evaluation.metrics import Metrics
from sarcd.files import PathLike, check_outputs, write_text
from sarcd.scene.result import Result
from sarcd.windows import strips

_BARS, _BAR_WIDTH, _HEIGHT, _MARGIN = 100, 6, 150, 20


def _data_url(pixels: np.ndarray) -> str:
    buffer = io.BytesIO()
    Image.fromarray(pixels).save(buffer, "png")
    return f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"


def _rows(table: Mapping[str, object]) -> str:
    return "".join(f"<tr><th>{escape(key)}</th><td>{escape(str(value))}</td></tr>" for key, value in table.items())


def _histogram(result: Result) -> str:
    """Bars of the valid scores on a logarithmic axis, with the threshold."""
    windows, threshold = strips(result.grid.shape), result.threshold
    has_cut = threshold is not None and np.isfinite(threshold)
    top = max(*(float(result.maps.score.read(window).max()) for window in windows), 1e-6)
    top = max(top, 1.1 * threshold) if threshold is not None and has_cut else top
    counts = np.zeros(_BARS)
    for window in windows:
        counts += np.histogram(result.maps.score.read(window)[result.read_changed(window)[1]], _BARS, (0, top))[0]
    heights = _HEIGHT * np.log1p(counts) / np.log1p(max(counts.max(), 1))
    width, base = _BARS * _BAR_WIDTH, _HEIGHT + _MARGIN
    parts = [
        f'<rect x="{index * _BAR_WIDTH}" y="{base - height:.1f}" width="5" height="{height:.1f}" fill="#789"/>'
        for index, height in enumerate(heights)
    ]
    parts.append(f'<text y="{base + 16}">0</text><text x="{width}" y="{base + 16}" text-anchor="end">{top:.3g}</text>')
    caption = "Pixels by score, on a logarithmic axis."
    if threshold is not None and has_cut:
        x = width * threshold / top
        parts.append(
            f'<line id="threshold" x1="{x:.1f}" x2="{x:.1f}" y1="16" y2="{base}" stroke="#d7191c" stroke-width="2"/>'
        )
        parts.append(f'<text x="{min(x, width - 110):.1f}" y="12" fill="#d7191c">threshold {threshold:.3g}</text>')
    else:
        caption += " No single threshold applies: the classifier looks at neighbours, or found nothing to separate."
    picture = (
        f'<svg viewBox="0 0 {width} {base + _MARGIN}" role="img" aria-label="Score histogram">{"".join(parts)}</svg>'
    )
    return f"{picture}<p>{caption}</p>"


def _metrics(metrics: Metrics) -> str:
    rates = {"Kappa": metrics.kappa, "PCC": metrics.pcc, "F1": metrics.f1, "IoU": metrics.iou}
    rates |= {"Precision": metrics.precision, "Recall": metrics.recall, "False-alarm rate": metrics.false_alarm_rate}
    table = {name: f"{rate:.2%}" for name, rate in rates.items()}
    table |= {"False positives": f"{metrics.fp:,}", "False negatives": f"{metrics.fn:,}"}
    return f'<h2>Against the truth mask</h2><table id="metrics">{_rows(table)}</table>'


def write_report(path: PathLike, result: Result, metrics: Metrics | None = None) -> None:
    """A before and after slider with the change over it, the score histogram, the metrics and the settings."""
    check_outputs([path], result.stack.files)
    before, after = date_pictures(result)
    labels, notes = result.stack.labels, result.notes
    names = [Path(label).name for label in labels]
    for label, name in zip(labels, names, strict=True):  # A report is passed on; its author's folders are not.
        notes = [note.replace(label, name) for note in notes]
    settings = {key: value for key, value in flattened(result.choice.settings) if key != "_target_"}
    facts = {"Before": names[0], "After": names[1], "Size": result.grid.size_text, "Method": result.choice.name}
    facts |= {"Settings": ", ".join(f"{key}={value}" for key, value in settings.items()), "sarcd": __version__}
    page = Template((resources.files("sarcd.evaluation") / "report.html").read_text(encoding="utf-8")).substitute(
        after_name=escape(names[1]),
        aspect=f"{before.shape[1] / before.shape[0]:.4f}",
        summary=escape(str(result.summary).capitalize()),
        before=_data_url(before),
        after=_data_url(after),
        overlay=_data_url(overlay_picture(result)),
        darker=DARKER,
        brighter=BRIGHTER,
        histogram=_histogram(result),
        metrics="" if metrics is None else _metrics(metrics),
        settings=_rows(facts),
        notes="".join(f"<li>{escape(note)}</li>" for note in notes),
    )
    write_text(path, page)
