"""What a paper needs of a comparison: its table in Markdown and LaTeX, and its sheet of error pictures."""

import re
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from sarcd.evaluation.tables import Record, kappa_rows, markdown
from sarcd.files import write_text
from sarcd.raster.write import write_picture

_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "±": r"$\pm$"}
_LATEX |= {sign: f"${sign}$" for sign in "<>|"} | {sign: f"{{{sign}}}" for sign in "[*"}
_CELL, _GAP, _TEXT, _MOST_SCENES = 200, 6, 20, 24


def latex(rows: list[list[str]]) -> str:
    """A ``tabular`` for the package booktabs. The first row is the head, and each column's best figure is bold."""
    cells = [[re.sub(r"[\\~^±<>|[*&%$#_{}]", lambda x: _LATEX.get(x[0], f"\\{x[0]}"), c) for c in row] for row in rows]
    for column in range(1, len(rows[0])):
        figures = {at: float(row[column].split()[0]) for at, row in enumerate(rows[1:], 1) if row[column]}
        for at in (at for at, own in figures.items() if own == max(figures.values()) and len(figures) > 1):
            cells[at][column] = rf"\textbf{{{cells[at][column]}}}"
    head, *body = (" & ".join(row) + r" \\" for row in cells)
    lines = [
        rf"\begin{{tabular}}{{l{'r' * (len(rows[0]) - 1)}}}",
        r"\toprule",
        head,
        r"\midrule",
        *body,
        r"\bottomrule",
    ]
    return "\n".join([*lines, r"\end{tabular}", ""])


def error_sheet(folder: Path, records: list[Record]) -> np.ndarray:
    """Scenes down and methods across, from the pictures that the records name, each with its kappa."""
    labels, scenes = (list(dict.fromkeys(record[key] for record in records)) for key in ("label", "scene"))
    scenes, across, down = scenes[:_MOST_SCENES], _CELL + _GAP, _CELL + _GAP + _TEXT
    sheet = Image.new("RGB", (len(labels) * across + _GAP, len(scenes) * down + _TEXT + _GAP), "white")
    draw, font = ImageDraw.Draw(sheet), ImageFont.load_default(14)
    for column, label in enumerate(labels):
        draw.text((_GAP + column * across, 3), label[:27], "black", font)
    for record in (record for record in records if record["scene"] in scenes):
        left, top = _GAP + labels.index(record["label"]) * across, _TEXT + _GAP + scenes.index(record["scene"]) * down
        with Image.open(folder / record["errors"]) as picture:
            size = [max(length * _CELL // max(picture.size), 1) for length in picture.size]
            sheet.paste(picture.resize((size[0], size[1]), Image.Resampling.BOX), (left, top))
        draw.text((left, top + size[1] + 1), f"{record['scene'][:20]}: {100 * record['kappa']:.1f}", "black", font)
    return np.asarray(sheet)


def write_comparison(folder: Path, stem: str, records: list[Record]) -> None:
    """The table of kappas as ``stem.md`` and ``stem.tex``, and ``comparison.png``."""
    write_text(folder / f"{stem}.md", markdown(kappa_rows(records)) + "\n")
    write_text(folder / f"{stem}.tex", latex(kappa_rows(records)))
    if pictured := [record for record in records if record.get("errors")]:
        write_picture(folder / "comparison.png", error_sheet(folder, pictured))
