"""MEGA's distance files: `!Statements;`, a `#name` for each taxon, then one triangle."""

import re
from collections.abc import Iterator

from daskdenoise.config.errors import InputError
from daskdenoise.readers.formats.opening import Opening
from daskdenoise.readers.formats.text_files import TextFile, as_text, choose, without_comments
from daskdenoise.readers.formats.triangles import Shape, read_cells
from daskdenoise.readers.intake import Reading, shown
from daskdenoise.readers.tables.table import Row

_PARTS = {"LOWERLEFT": "lower", "UPPERRIGHT": "upper"}
_GROUP = re.compile(r"[_ ]?\{[^{}]*\}$")


def recognises(file: Opening) -> bool:
    return file.begins(r"#mega[ \t]*(\n|!)")


@as_text
def read(file: TextFile) -> Reading:
    settings, names, start, first = _header(file)
    if not settings.get("datatype", "distance").lower().startswith("dist") or not names:
        raise InputError(
            "this MEGA file holds no distances between named taxa. If it holds sequences, "
            "compute their pairwise distances and export those."
        )
    if settings.get("ntaxa", str(len(names))).lstrip("0") != str(len(names)):
        raise InputError(
            f"NTaxa is {shown(settings['ntaxa'])}, but {len(names):,} taxa are named. Correct it."
        )
    # Where no triangle is declared, the first row shows which it is.
    form = settings.get("dataformat", "lowerleft" if len(first.split()) == 1 else "upperright")
    shape = Shape(choose("DataFormat", form, _PARTS), False)

    def cells() -> Iterator[Row]:
        return ((at, line.split()) for at, line in without_comments(file, False) if at >= start)

    missing = {"n/c", *(settings[key] for key in settings.keys() & {"missing", "missingdata"})}
    return read_cells(cells, names, shape, file.intake, missing)


def _header(file: TextFile) -> tuple[dict[str, str], list[str], int, str]:
    """Return the format's settings, the names, and the first line of values with its number."""
    settings: dict[str, str] = {}
    names: list[str] = []
    statement, number = "", 0  # The keyword of the statement that is still open.
    for at, (number, line) in enumerate(without_comments(file, False)):
        line = line if at else line[len("#mega") :].lstrip()
        while line.startswith("!") or (statement and line):
            statement = statement or line.split()[0].lower()
            text, ended, line = line.partition(";")
            if statement == "!format":
                pairs = re.findall(r"\b(\w++)\s*+=\s*(\S+)", text)
                settings |= {key.lower(): value for key, value in pairs}
            statement, line = "" if ended else statement, line.lstrip()
        if line.startswith("#"):
            names += [_GROUP.sub("", name.strip()) for name in re.split(r"\s#", line[1:])]
        elif line and names:
            return settings, names, number, line
    return settings, names, number + 1, ""
