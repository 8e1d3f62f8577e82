"""What the user may say about the input. None always means: find out from the data."""

import io
import os
from collections.abc import Iterable
from dataclasses import dataclass, fields
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

from daskdenoise.config.errors import InputError
from daskdenoise.config.settings import check_choice
from daskdenoise.store.locations import is_remote

# The options that may name a column of an edge list.
SIDE_OPTIONS = ("weights", "censored", "replicate")
REPEAT_RULES = ("mean", "median", "sum", "total", "min", "max")
_SEPARATOR_WORDS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass(frozen=True)
class ReadOptions:
    """The reading keywords of `denoise`."""

    columns: tuple[str, ...] | None = None
    header: bool | None = None
    row_names: bool | None = None
    layout: str | None = None
    diagonal: bool | None = None
    absent: str | None = None
    repeats: str | None = None
    missing: tuple[str, ...] | None = None
    separator: str | None = None
    decimal: str | None = None
    comment: str | None = None
    encoding: str | None = None
    member: str | None = None
    weights: Any = None
    censored: Any = None
    replicate: str | int | None = None
    triangle: str | None = None
    exclude: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        self._set("columns", _texts("columns", self.columns))
        self._set("missing", _texts("missing", self.missing))
        # A name may hold a comma, so only the vertices show where such text is to be split.
        exclude = [self.exclude] if isinstance(self.exclude, str) else self.exclude
        self._set("exclude", _texts("exclude", exclude) or None)
        self._set("member", None if self.member is None else str(self.member))
        check_choice("header", self.header, (True, False, None))
        check_choice("row_names", self.row_names, (True, False, None))
        check_choice("layout", self.layout, ("matrix", "edges", None))
        check_choice("diagonal", self.diagonal, (True, False, None))
        check_choice("absent", self.absent, ("missing", "zero", "far", None))
        check_choice("repeats", self.repeats, (*REPEAT_RULES, None))
        check_choice("triangle", self.triangle, ("lower", "upper", None))
        check_choice("decimal", self.decimal, (".", ",", None))
        check_choice("comment", self.comment, ("#", "%", "//", "none", None))
        self._check_columns()
        self._check_separator()
        self._check_encoding()
        for name in SIDE_OPTIONS:
            value = getattr(self, name)
            scalar = isinstance(value, Real) and (type(value) is bool or not _is_column(value))
            if scalar or (name == "replicate" and not isinstance(value, str | Integral | None)):
                wanted = "" if name == "replicate" else "a matrix, or "
                shown = value if scalar else f"a {type(value).__name__}"
                raise InputError(f"{name} is {shown}. Give {wanted}a column's name or number.")

    def side_columns(self) -> dict[str, str]:
        """Return those of weights, censored and replicate that name a column."""
        given = {name: getattr(self, name) for name in SIDE_OPTIONS if name in self.given()}
        return {k: str(v) for k, v in given.items() if k == "replicate" or _is_column(v)}

    def matrices(self) -> dict[str, Any]:
        """Return those of weights and censored that are inputs of their own."""
        names = self.given().intersection(SIDE_OPTIONS) - self.side_columns().keys()
        return {name: getattr(self, name) for name in sorted(names)}

    def plain(self) -> dict[str, Any]:
        """Return the options as plain data, less the matrices."""
        every = {field.name: getattr(self, field.name) for field in fields(self)}
        return every | dict.fromkeys(self.matrices()) | self.side_columns()

    @property
    def asked_layout(self) -> str | None:
        return "edges" if self.columns else self.layout

    @property
    def keeps_codes(self) -> bool:
        """Whether the user said that every number is a measurement."""
        return bool({text.lower() for text in self.missing or ()} & {"none", ""})

    def given(self) -> set[str]:
        return {field.name for field in fields(self) if getattr(self, field.name) is not None}

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _check_columns(self) -> None:
        if self.columns is None:
            return
        if len(self.columns) not in (2, 3):
            raise InputError(
                f"columns is {','.join(self.columns)!r}. Give the two vertex columns and, if there "
                "is one, the value column, such as source,target,weight or 1,2,3."
            )
        if self.layout == "matrix":
            raise InputError("columns belong to an edge list, but layout is 'matrix'. Drop one.")

    def _check_separator(self) -> None:
        if self.separator is None:
            return
        mark = _SEPARATOR_WORDS.get(str(self.separator), self.separator)
        if not isinstance(mark, str) or len(mark) != 1 or mark in '"\r\n\0' or mark.isalnum():
            raise InputError(
                f"separator is {self.separator!r}. Give one punctuation mark, 'tab' or 'space'."
            )
        self._set("separator", mark)

    def _check_encoding(self) -> None:
        try:
            io.TextIOWrapper(io.BytesIO(), self.encoding)
        except (LookupError, TypeError, ValueError):
            raise InputError(
                f"encoding is {self.encoding!r}. Give a name such as utf-8, cp1252 or shift_jis."
            ) from None


def _is_column(value: Any) -> bool:
    """Text names a file if there is one. A bare word that names a folder is still a column."""
    if not isinstance(value, str):
        return isinstance(value, Integral)
    stored = os.path.isfile(value) or (os.path.isdir(value) and not value.isalnum())
    return not (stored or is_remote(value))


def _texts(name: str, value: Any) -> tuple[str, ...] | None:
    """Accept "a,b", one number, or a sequence of either."""
    if value is None:
        return None
    if isinstance(value, str):
        return tuple(part.strip() for part in value.split(","))
    try:
        return tuple(map(str, [value] if isinstance(value, Real) else value))
    except TypeError:
        raise InputError(f"{name} is {value!r}. Give a list, or text such as 'a,b'.") from None


def read_options(keywords: dict[str, Any], others: Iterable[str] = ()) -> ReadOptions:
    """Refuse an unknown keyword, with the likeliest of these and of the caller's `others`."""
    known = [field.name for field in fields(ReadOptions)]
    for name in keywords.keys() - set(known):
        close = get_close_matches(name, [*known, *others], 1)
        hint = f"Did you mean {close[0]!r}?" if close else "See help(daskdenoise.denoise)."
        raise InputError(f"there is no keyword {name!r}. {hint}")
    return ReadOptions(**keywords)
