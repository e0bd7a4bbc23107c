"""``sarcd despeckle``."""

from sarcd.cli.arguments import READING_FLAGS, Parser, add_reading, add_running, add_trust, limits_of, picked, show
from sarcd.cli.loading import load


def run(arguments: list[str]) -> None:
    parser = Parser(prog="sarcd despeckle", description="Remove the speckle from a SAR image with FFDNet.")
    parser.add_argument("image", metavar="IMAGE")
    parser.add_argument("--out", required=True, metavar="FILE", help=".tif or .npy; for 8-bit input also .png or .bmp")
    parser.add_argument("--looks", type=float, metavar="L", help="the equivalent number of looks (default: estimated)")
    parser.add_argument("--weights", metavar="FILE", help="a checkpoint or exported weights (default: the shipped)")
    parser.add_argument(
        "--precision", default="auto", help="auto (default): bfloat16 where the processor has it; or float32"
    )
    add_trust(parser)
    add_reading(parser)
    add_running(parser)
    args = parser.parse(arguments)
    load("sarcd.scene.despeckling")
    from sarcd.scene.despeckling import despeckle_scene

    options = picked(args, *READING_FLAGS, "out", "weights", "precision", "device", "scheduler")
    options["trust_code"] = bool(args.trust_code)
    result = despeckle_scene(args.image, args.looks, limits=limits_of(args), progress=True, **options)
    show([*result.stack.notes, f"wrote {args.out}"])
