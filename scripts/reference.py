"""Write docs/reference.md from the public names' signatures and docstrings. A test checks that it is current."""

import ast
import inspect
import textwrap
from importlib import import_module
from pathlib import Path
from typing import Any

PAGE = Path(__file__).parent.parent / "docs" / "reference.md"
GROUPS = {
    "sarcd": None,
    "sarcd.ops": None,
    "sarcd.ops.histogram": ["histogram"],
    "sarcd.ops.mrffcm": ["mrffcm"],
    "sarcd.ops.speckle": ["speckle"],
    "sarcd.nets": None,
    "sarcd.methods.base": ["Method", "Tile", "Scores"],
}
HEAD = """# Reference

Made from the code by `python scripts/reference.py`; `help()` has each docstring in full. Ops take `(..., H, W)` tensors
on any device. `Image` is a path, URL, archive, folder or pattern; an array, tensor or xarray object; or a list of them.
"""


def _summary(item: Any) -> str:
    return " ".join((inspect.getdoc(item) or "").split("\n\n")[0].replace("``", "`").split())


def _signature(function: Any) -> str:
    """As written in the source, so that it is the same under any Python."""
    node: Any = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
    arguments = ast.unparse(node.args).removeprefix("self").removeprefix("cls").removeprefix(", ")
    returns = "" if node.name == "__init__" else f" -> {ast.unparse(node.returns)}"
    return f"({arguments}){returns}"


def _entry(name: str, item: Any) -> list[str]:
    if not inspect.isclass(item):
        return [f"- **`{name}`**`{_signature(item)}`  \n  {_summary(item)}"]
    node: Any = ast.parse(inspect.getsource(item)).body[0]
    fields = ", ".join(ast.unparse(part) for part in node.body if isinstance(part, ast.AnnAssign))
    defined = [part.name for part in node.body if isinstance(part, ast.FunctionDef)]
    call = _signature(item.__init__) if "__init__" in defined else f"({fields})"
    members = ", ".join(f"`{member}`" for member in defined if not member.startswith("_"))
    return [f"- **`{name}`**`{call}`  \n  {_summary(item)}" + f" Has {members}." * bool(members)]


def page() -> str:
    lines = [HEAD]
    for module_name, names in GROUPS.items():
        module = import_module(module_name)
        items = {name: getattr(module, name) for name in sorted(names or module.__all__, key=str.lower)}
        lines += [f"## `{module_name}`\n"]
        lines += [
            line
            for name, item in items.items()
            if inspect.isclass(item) or inspect.isfunction(item)
            for line in _entry(name, item)
        ]
        lines += [""]
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
