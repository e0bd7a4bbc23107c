"""``sarcd series``."""

import os
import re
from pathlib import Path

from sarcd.cli.arguments import (
    METHOD_FLAGS,
    READING_FLAGS,
    Parser,
    add_method,
    add_reading,
    add_running,
    limits_of,
    picked,
    show,
)
from sarcd.cli.loading import load
from sarcd.errors import SarcdError
from sarcd.files import check_outputs


def _parser() -> Parser:
    parser = Parser(prog="sarcd series", description="Map what changed, and when, over many dates of one place.")
    parser.add_argument(
        "inputs", nargs="+", metavar="INPUT", help="products, folders, patterns or a stack; and any key=value settings"
    )
    parser.add_argument("--out", required=True, metavar="DIR", help="for the maps, regions, table and report")
    add_method(parser)
    reading = add_reading(parser)
    reading.add_argument("--dates", metavar="D,D,...", help="in the inputs' order; they win over names and tags")
    reading.add_argument("--track", metavar="T", help="map only this track (default: all, pooled)")
    reading.add_argument("--register", action="store_true", help="measure each date's shift and remove it")
    add_running(parser)
    return parser


def run(arguments: list[str]) -> None:
    args = _parser().parse(arguments)
    load("sarcd.timeseries.run")
    from sarcd.config import choose_method
    from sarcd.timeseries.result import FILES
    from sarcd.timeseries.run import Series

    outputs = [Path(args.out) / name for name in FILES]
    check_outputs(outputs, [])
    overrides = [text for text in args.inputs if re.match(r"\+?[\w.]+=", text) and not os.path.exists(text)]
    if not (inputs := [text for text in args.inputs if text not in overrides]):
        raise SarcdError("no input is given; name a folder, a pattern or the products")
    choice = choose_method(args.method, None, overrides, **picked(args, *METHOD_FLAGS))
    images = inputs[0] if len(inputs) == 1 else inputs
    opened = Series(
        images, args.dates, choice, limits=limits_of(args), **picked(args, *READING_FLAGS, "track", "register")
    )
    check_outputs(outputs, opened.stack.files)
    show([*opened.table, *opened.stack.notes])
    shown = len(opened.stack.notes)
    result = opened.run(args.device, args.scheduler, progress=True)
    result.save(args.out)
    show([*result.notes[shown:], result.summary, f"wrote {args.out} ({choice.name}, {result.time:.1f} s)"])
