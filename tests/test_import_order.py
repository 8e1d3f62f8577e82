"""Imports run only down the table in docs/method.md."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
ROWS = re.findall(r"^\| (`.*?) \|", (ROOT / "docs/method.md").read_text().split("## Code")[1], re.M)
LEVEL = {name: at for at, row in enumerate(ROWS) for name in re.findall(r"`(\w+)", row)}


def upward(part, source):
    """Yield the parts above `part` that a module imports when it is loaded."""
    for node in ast.parse(source).body:
        if isinstance(node, ast.ImportFrom):
            modules = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            modules = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        names = (module.split(".")[1] for module in modules if module.startswith("daskdenoise."))
        yield from (name for name in names if LEVEL.get(name, len(ROWS)) < LEVEL[part])


def test_the_check_sees_an_upward_import():
    assert list(upward("graph", "from daskdenoise import fit, config")) == ["fit"]


def test_no_module_imports_from_above():
    package, faults = ROOT / "daskdenoise", {}
    for path in package.rglob("*.py"):
        part = path.relative_to(package).parts[0].removesuffix(".py")
        if not part.startswith("_") and (found := list(upward(part, path.read_text()))):
            faults[str(path.relative_to(package))] = found
    assert faults == {}
