"""Cells into numbers: the spellings of missing, decimal commas and thousands marks."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from daskdenoise.model.errors import InputError
from daskdenoise.readers.intake import Intake, shown
from daskdenoise.readers.values import LARGEST, out_of_range

_MISSING = {"", "na", "n/a", "n.a.", "n.a", "nan", "null", "none", "nil", "missing", "nd", "n.d."}
_MISSING |= {"#n/a", "#na", "#null!", "#nv", "<na>", "\\n", "(blank)", "(null)", "-nan"}
_MISSING |= {"-", "--", "---", "\u2013", "\u2014", "?", ".", "..", "...", "*"}
_USUAL_SENTINELS = {-1, -9, -99, -999, -9999}
_WORDS = {"true": 1.0, "false": 0.0} | dict.fromkeys(("inf", "+inf", "infinity", "\u221e"), np.inf)
_WORDS |= dict.fromkeys(("-inf", "-infinity"), -np.inf)

_FULL_WIDTH = {code + 0xFEE0: code for code in b"+-.0123456789"}  # As typed in East Asia.
_SPACING = " '\u2019\xa0\u202f\u2009"
_NUMBER = re.compile(
    rf"(?P<sign>[-+\u2212]?)(?P<digits>[.,]?[0-9][0-9.,{_SPACING}]{{0,400}}?)"
    r"(?:[eEdD](?P<power>[-+][0-9]{1,4})|[eE](?P<bare>[0-9]{1,4}))?(?P<percent>\s?%)?"
)
# For each decimal mark, the digits it allows. Indian grouping has pairs before the last three.
_DIGITS = {
    mark: re.compile(
        rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{other}{_SPACING}][0-9]{{3}})+"
        rf"|[1-9][0-9]?(?:,[0-9]{{2}})+,[0-9]{{3}})(?:[{mark}][0-9]*)?"
    )
    for mark, other in (".,", ",.")
}
_COMMON = re.compile(r"-?[0-9]+(\.[0-9]+)?")
# With any other character, `float` might read a cell in a way of its own, as it does 1_000.
_USUAL = b"-+.,0123456789eE"


def to_number(cell: str, mark: str) -> float | None:
    """Return what the cell says if `mark` is the decimal mark, or None if it is no number."""
    if (parts := _NUMBER.fullmatch(cell.strip().translate(_FULL_WIDTH))) is None:
        return _WORDS.get(cell.strip().lower())
    if not _DIGITS[mark].fullmatch(parts["digits"]):
        return None
    digits = re.sub(f"[^0-9{mark}]", "", parts["digits"]).replace(",", ".")
    value = float(f"{digits}e{parts['power'] or parts['bare'] or 0}")
    return (value if parts["sign"] in "+" else -value) / (100 if parts["percent"] else 1)


def any_number(cell: str) -> float | None:
    if _COMMON.fullmatch(cell):
        return float(cell)
    value = to_number(cell, ".")
    return to_number(cell, ",") if value is None else value


def is_number(cell: str) -> bool:
    return any_number(cell) is not None


def is_gap(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def is_fraction(cell: str) -> bool:
    value = any_number(cell)
    return value is not None and np.isfinite(value) and not value.is_integer()


class Cells:
    """Reads one table's values. The first cells that show the decimal mark settle it."""

    def __init__(self, intake: Intake, separator: str | None) -> None:
        self._intake, self._separator = intake, separator
        self._mark = intake.options.decimal
        extra = intake.options.missing or ()
        self._missing = {text.lower() for text in extra}
        self._sentinels = [value for value in map(any_number, extra) if value is not None]
        self._negatives: set[float] = set()
        self._spellings: dict[str, str] = {"": "nan"}  # Those of missing that this table uses.

    def is_missing(self, cell: str) -> bool:
        return is_gap(cell) or cell.strip().lower() in self._missing

    def is_text(self, cell: str) -> bool:
        return not (self.is_missing(cell) or is_number(cell))

    def parse(self, cells: Sequence[str], place: Callable[[int], str]) -> np.ndarray:
        """Return float64, with NaN for missing. `place` says where a cell is, given its index."""
        values = self._parse_plain(cells, place)
        if values is None:
            self._settle_mark(cells, place)
            known: dict[str, float] = {}
            for at, cell in enumerate(cells):
                if cell not in known:
                    known[cell] = self._parse_one(cell, at, place)
            values = np.fromiter(map(known.__getitem__, cells), np.float64, len(cells))
        if self._sentinels:
            values[np.isin(values, self._sentinels)] = np.nan
        if (huge := abs(values) > LARGEST).any():
            at = int(huge.argmax())
            raise out_of_range(place(at), shown(cells[at]))
        if len(self._negatives) < 2:
            self._negatives.update(np.unique(values[values < 0])[:2].tolist())
        return values

    def check_sentinel(self) -> None:
        """Call at the end. Noise makes many negative distances; a code for missing makes one."""
        codes = self._negatives & _USUAL_SENTINELS
        if codes and len(self._negatives) == 1 and not self._intake.similarity:
            code = f"{codes.pop():g}"
            self._intake.warn(
                f"The only negative value is {code}, which was read as a measurement. If it means "
                f"not measured, give --missing={code} (missing={code})."
            )

    def _parse_plain(self, cells: Sequence[str], place: Callable[[int], str]) -> np.ndarray | None:
        """The fast path, for cells that are all bare numbers or known spellings of missing."""
        if "" in cells or len(self._spellings) > 1:
            cells = list(map(self._spellings.get, cells, cells))
        text = "".join(cells)
        if text.replace("nan", "").encode().translate(None, _USUAL):
            return None
        if "." in text or "," in text:
            self._settle_mark(cells, place)
        if ("." if self._mark == "," else ",") in text:
            return None
        if self._mark == ",":
            cells = [cell.replace(",", ".") for cell in cells]
        try:
            return np.fromiter(map(float, cells), np.float64, len(cells))
        except ValueError:
            return None

    def _parse_one(self, cell: str, at: int, place: Callable[[int], str]) -> float:
        if self.is_missing(cell):
            self._spellings[cell] = "nan"
            return np.nan
        if (value := to_number(cell, self._mark or ".")) is not None:
            return value
        if is_number(cell):
            raise InputError(
                f"{place(at)}: {shown(cell)} is not a number where the decimal mark is "
                f"{self._mark!r}. Use one mark throughout, and name it with --decimal (decimal=)."
            )
        raise InputError(
            f"{place(at)}: {shown(cell)} is not a number. Correct it or, if it means "
            "not measured, list it with --missing (missing=)."
        )

    def _settle_mark(self, cells: Sequence[str], place: Callable[[int], str]) -> None:
        if self._mark is not None:
            return
        unclear = None
        for at, cell in enumerate(cells):
            if "." in cell or "," in cell:
                marks = [mark for mark in ".," if to_number(cell, mark) is not None]
                if len(marks) == 1:
                    return self._set_mark(marks[0])
                unclear = at if marks and unclear is None else unclear
        if unclear is None:
            return
        # Points, all before three digits, are decimal unless the table looks continental.
        whole = any(cell.isdigit() and cell.strip("0") for cell in cells)
        if "." in cells[unclear] and not (self._separator == ";" and whole):
            return self._set_mark(".")
        raise InputError(
            f"{place(unclear)}: {shown(cells[unclear])} could have a decimal mark or a thousands "
            "mark. Name the decimal mark with --decimal . or --decimal , (decimal=)."
        )

    def _set_mark(self, mark: str) -> None:
        self._mark = mark
        if mark == ",":
            self._intake.note("Commas in values are decimal marks.")
