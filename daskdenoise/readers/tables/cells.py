"""Cells into numbers: the spellings of missing, decimal commas and thousands marks."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from daskdenoise.config.errors import InputError
from daskdenoise.readers.intake import Intake, shown
from daskdenoise.readers.tables.units import unit_of
from daskdenoise.readers.values import LARGEST, out_of_range

_MISSING = {"", "na", "n/a", "n.a.", "n.a", "nan", "null", "none", "nil", "missing", "nd", "n.d."}
_MISSING |= {"#n/a", "#na", "#null!", "#nv", "<na>", "\\n", "(blank)", "(null)", "-nan"}
_MISSING |= {"-", "--", "---", "\u2013", "\u2014", "?", ".", "..", "...", "*"}
_WORDS = {"true": 1.0, "false": 0.0} | dict.fromkeys(("inf", "+inf", "infinity", "\u221e"), np.inf)
_WORDS |= dict.fromkeys(("-inf", "-infinity"), -np.inf)
_ANSWERS = {"yes": 1.0, "y": 1.0, "t": 1.0, "no": 0.0, "n": 0.0, "f": 0.0}

_FULL_WIDTH = {code + 0xFEE0: code for code in b"+-.0123456789"}  # As typed in East Asia.
_SPACING = " '\u2019\xa0\u202f\u2009"
# After a value, this brings in its margin of error.
PLUS_MINUS = r"(?:\xb1|\+/?[-\u2212])"
_NUMBER = re.compile(
    rf"(?P<sign>[-+\u2212]?)(?P<digits>[.,]?[0-9][0-9.,{_SPACING}]{{0,400}}?)"
    r"(?:[eEdD](?P<power>[-+][0-9]{1,4})|[eE](?P<bare>[0-9]{1,4}))?(?P<percent>\s?%)?"
    rf"(?:\s?{PLUS_MINUS}\s?[.,]?[0-9][0-9.,]{{0,40}}(?:[eE][-+]?[0-9]{{1,4}})?(?:\s?%)?)?"
)
# For each decimal mark, the digits it allows. Indian grouping has pairs before the last three.
_DIGITS = {
    mark: re.compile(
        rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{other}{_SPACING}][0-9]{{3}})+"
        rf"|[1-9][0-9]?(?:,[0-9]{{2}})+,[0-9]{{3}})(?:[{mark}][0-9]*)?"
    )
    for mark, other in (".,", ",.")
}
_BOUND = re.compile(r"\s*([<>\u2264\u2265])=?\s*(?=[-+\u2212.,0-9])")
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


def split_bound(cell: str) -> tuple[int, str]:
    """Return 1 for a cell such as >500, -1 for <10 and else 0; and the cell without that mark."""
    if found := _BOUND.match(cell):
        return 1 if found[1] in ">\u2265" else -1, cell[found.end() :]
    return 0, cell


def any_number(cell: str) -> float | None:
    if _COMMON.fullmatch(cell):
        return float(cell)
    cell = split_bound(cell)[1]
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

    def __init__(self, intake: Intake, separator: str | None, measurements: bool = True) -> None:
        self._measurements = measurements and intake.measurements
        self.bounded = False  # Whether a cell such as <10 has come up.
        self._intake, self._separator = intake, separator
        self._mark = intake.options.decimal
        extra = (self._measurements and intake.options.missing) or ()
        self._missing = {text.lower() for text in extra}
        self._sentinels = [value for value in map(any_number, extra) if value is not None]
        self._spellings: dict[str, str] = {"": "nan"}  # Those of missing that this table uses.

    def is_missing(self, cell: str) -> bool:
        return is_gap(cell) or cell.strip().lower() in self._missing

    def is_text(self, cell: str) -> bool:
        """Beside one triangle, the other may hold marks such as *** or [0.02], but no names."""
        marks = self._intake.options.triangle and not any(map(str.isalpha, cell))
        return not (self.is_missing(cell) or is_number(cell) or marks)

    def parse_bounded(
        self, cells: Sequence[str], place: Callable[[int], str]
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Like `parse`, but take cells such as <10 too. Return their bounds, if there are any."""
        text = "".join(cells)
        if not (self._measurements and any(mark in text for mark in "<>\u2264\u2265")):
            return self.parse(cells, place), None
        split = [(0, cell) if self.is_missing(cell) else split_bound(cell) for cell in cells]
        bounds = np.array([bound for bound, _ in split], np.int8)
        self.bounded |= bool(bounds.any())
        return self.parse([cell for _, cell in split], place), bounds if bounds.any() else None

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
        return values

    def parse_arrow(self, cells: Any) -> np.ndarray | None:
        """Like `parse` for an Arrow array, but return None unless all its cells are plain."""
        from daskdenoise.readers.tables.arrow_cells import to_numbers

        values = to_numbers(cells, self._mark, [*self._spellings, "nan", "NaN", "NA", "-"])
        if values is not None and self._sentinels:
            values[np.isin(values, self._sentinels)] = np.nan
        return None if values is None or (abs(values) > LARGEST).any() else values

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
            if re.search(PLUS_MINUS, cell):
                self._intake.note(
                    "Margins such as the 1 of 25\xb11 were ignored. To use them, give the noise "
                    "with --noise (noise=), or their inverse squares with --weights (weights=)."
                )
            endless = cell.strip().lower() in _WORDS and value == self._intake.far * np.inf
            if endless and self._measurements and value not in self._sentinels:
                self._intake.warn(
                    f"{shown(cell)} was read as not measured. Confirm that with "
                    f"--missing={cell.strip()} (missing=)."
                )
                return np.nan
            return value
        if not self._measurements and cell.lower() in _ANSWERS:
            return _ANSWERS[cell.lower()]
        if to_number(cell, ".") is not None or to_number(cell, ",") is not None:
            raise InputError(
                f"{place(at)}: {shown(cell)} is not a number where the decimal mark is "
                f"{self._mark!r}. Use one mark throughout, and name it with --decimal (decimal=)."
            )
        if unit_of(cell):
            raise InputError(
                f"{place(at)}: {shown(cell)} is not a number in the unit of the other values. "
                "Give all values in one unit."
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
