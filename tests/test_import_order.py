"""Imports run only down the table in docs/method.md."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
ROWS = re.findall(r"^\| (`.*?) \|", (ROOT / "docs/method.md").read_text().split("## Code")[1], re.M)
LEVEL = {name: at for at, row in enumerate(ROWS) for name in re.findall(r"`(\w+)", row)}


def imported(source):
    """Yield the package's names that a module imports, inside functions too, split at the dots."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            modules = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            modules = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name.split(".")[1:] for name in modules if name.startswith("daskdenoise."))


def upward(part, source):
    return [name for name, *_ in imported(source) if LEVEL.get(name, len(ROWS)) < LEVEL[part]]


def test_the_check_sees_an_upward_import():
    assert upward("graph", "def f():\n    from daskdenoise import fit, config") == ["fit"]


def test_no_module_imports_from_above():
    package, faults = ROOT / "daskdenoise", {}
    for path in package.rglob("*.py"):
        part = path.relative_to(package).parts[0].removesuffix(".py")
        if not part.startswith("_") and (found := upward(part, path.read_text())):
            faults[str(path.relative_to(package))] = found
    assert faults == {}


def test_no_code_outside_models_imports_a_family():
    package = ROOT / "daskdenoise"
    families = {path.parent.name for path in package.glob("models/*/family.py")} | {"constant"}
    assert len(families) == 10
    for path in set(package.rglob("*.py")) - set(package.glob("models/**/*.py")):
        names = [name for name in imported(path.read_text()) if name[0] == "models"]
        assert not [name for name in names if name[1] in families], path
