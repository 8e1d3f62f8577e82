"""A unit after each value, as in "12.5 ms"."""

import re
from collections import Counter
from collections.abc import Iterable

# Not any word: 1abc and 3rd are names.
_UNITS = (
    "[nu\xb5\u03bcm]?s|m?secs?|seconds?|mins?|minutes?|h|hrs?|hours?|days?|[nu\xb5\u03bcmck]?m|mi"
    "|miles?|nmi|ft|yd|[kM]?bp|[kM]b|cM|dBm?|[\xc5\u212b\xb0]|deg|rad|hops?|SNPs?|[kM]?Hz|Mya?"
)
UNIT = re.compile(rf"(?<=[0-9])[ \xa0\u202f]?({_UNITS})(?!\w)")
_NUMBER = r"([<>\u2264\u2265]?=? ?[-+\u2212]?[.,]?[0-9][-+0-9.,eE' \xb1/]{0,40}?)"
_MEASURE = re.compile(_NUMBER + UNIT.pattern)
_JUDGED_CELLS = 20


def unit_of(cell: str) -> str | None:
    found = _MEASURE.fullmatch(cell)
    return found[2] if found else None


def usual_unit(rows: list[list[str]]) -> str | None:
    """Return the unit that most rows have after their first two cells, which may be names."""
    rows = rows[len(rows) // 2 :]
    units = Counter(
        unit for row in rows for unit in set(map(unit_of, row[2:_JUDGED_CELLS])) if unit
    )
    return next((unit for unit, count in units.most_common(1) if 2 * count > len(rows)), None)


def without_unit(cells: Iterable[str], unit: str) -> list[str]:
    return [
        found[1]
        if cell.endswith(unit) and (found := _MEASURE.fullmatch(cell)) and found[2] == unit
        else cell
        for cell in cells
    ]
