"""``sarcd fetch``."""

from sarcd.cli.arguments import Parser, show


def run(arguments: list[str]) -> None:
    parser = Parser(prog="sarcd fetch", description="Download benchmark scenes into SARCD_DATA, or the user's cache.")
    parser.add_argument("scenes", nargs="*", metavar="SCENE", help="default: all")
    parser.add_argument("--mirror", metavar="URL", help="a server laid out as URL/<repository>/<commit>/<path>")
    args = parser.parse(arguments)
    from sarcd.data.benchmark import SCENES
    from sarcd.data.fetch import credit, fetch_scene
    from sarcd.errors import check_choice

    scenes = [scene for scene in args.scenes if scene != "all"] or SCENES
    for scene in scenes:
        check_choice("scene", scene, SCENES)
    for scene in scenes:
        show([f"{scene}: {fetch_scene(scene, args.mirror)}", f"  {credit(scene)}"])
