"""Which columns of an edge list hold the two vertices and the value."""

import re
from collections.abc import Sequence
from typing import Literal, TypeAlias

from daskdenoise.config.errors import InputError
from daskdenoise.readers.intake import Intake, listed, shown

Content: TypeAlias = Literal["numbers", "text", "nothing"]

_SOURCES = {"source", "src", "from", "origin", "sender", "start", "head", "u", "i", "row"}
_TARGETS = {"target", "tgt", "dst", "dest", "destination", "to", "receiver", "recipient", "end"}
_TARGETS |= {"tail", "v", "j", "col", "column"}
# Two columns that differ only in such an ending are a pair, as are gene1 and gene2.
_ENDINGS = {("1", "2"), ("a", "b"), ("x", "y"), ("i", "j"), ("0", "1")}
_FILLER = re.compile(r"(node|vertex)?(id|name|label)?$")
_VALUES = {"weight", "value", "distance", "dist", "similarity", "score", "count", "w"}
# Columns that an edge list often carries, but that measure nothing.
_NOT_VALUES = {"timestamp", "date", "datetime", "year", "id", "edgeid", "index", "type", "label"}
_NOT_VALUES |= {"remark", "remarks", "note", "notes", "comment", "comments", "timeset"}
# A moment in a log, or else a time of travel.
_TIMES = {"time", "t", "ts", "day", "hour", "step", "frame", "epoch", "unixtime"}
# Seconds and milliseconds since 1970, in the years 1990 to 2039.
_CLOCKS = ((6.3e8, 2.2e9), (6.3e11, 2.2e12))
_INDEX = re.compile(r"|Unnamed: 0|__index_level_0__")
_MOST_LISTED = 20


def _word(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def is_value_name(name: str) -> bool:
    return _word(name) in _VALUES


def named_ends(header: Sequence[str]) -> list[int] | None:
    """Return the columns that the header calls source and target, in any usual words."""
    words = [_FILLER.sub("", _word(name[:100]), count=1) for name in header]
    sources, targets = ([i for i, w in enumerate(words) if w in s] for s in (_SOURCES, _TARGETS))
    return [*sources, *targets] if len(sources) == len(targets) == 1 else None


def are_twins(first: str, second: str) -> bool:
    """Whether these look like the names of a pair of columns, such as bin1_id and bin2_id."""
    a, b = (_word(name).removesuffix("id") for name in (first, second))
    return a[:-1] == b[:-1] and (a[-1:], b[-1:]) in _ENDINGS


def _twin_ends(names: Sequence[str]) -> list[int] | None:
    twins = (at for at in range(len(names) - 1) if are_twins(names[at], names[at + 1]))
    return next(([at, at + 1] for at in twins if len(names[at]) > 1), None)


def names_vertices(header: Sequence[str]) -> bool:
    """Whether this is wide enough to name a table's vertices, and unlike an edge list's header."""
    roles = _SOURCES | _TARGETS | _VALUES | _NOT_VALUES
    words = [_word(name[:100]) for name in header[:_MOST_LISTED]]
    return len(header) > 3 and not any(word in roles for word in words if len(word) > 1)


def check_roles(samples: list[list[str]], chosen: list[int], intake: Intake) -> None:
    """Refuse columns that were chosen by position, if their first cells show a log with times."""
    if intake.options.columns or len(chosen) < 3:
        return
    first, second, third = (set(cells) - {""} for cells in samples)
    a, b, c = (at + 1 for at in chosen)
    if not all(cell.isdecimal() and len(cell) < 19 for cell in third):
        return
    shared = len(second & third)
    alike = (
        shared > 4 and 2 * shared > min(len(second), len(third)) > max(len(second), len(third)) / 3
    )
    if (
        alike
        and 4 * len(first & (second | third)) < min(shared, len(first))
        and all(map(str.isdecimal, first))
    ):
        raise InputError(
            f"columns {b} and {c} hold the same ids and column {a} others, as if it were a "
            f"time. Name the vertices: --columns {b},{c} counts rows, and --columns "
            f"{a},{b},{c} takes the last as the value (columns=)."
        )
    if third and any(all(low < int(cell) < high for cell in third) for low, high in _CLOCKS):
        raise InputError(
            f"column {c} looks like a time stamp. To count rows give --columns {a},{b}, and to "
            f"take it as the value, --columns {a},{b},{c} (columns=)."
        )


def choose_columns(
    header: Sequence[str] | None, content: Sequence[Content], intake: Intake
) -> list[int]:
    """Return the positions of the source, the target and, if there is one, the value."""
    intake.obeyed.add("columns")
    taken = side_columns(header, len(content), intake)
    if wanted := intake.options.columns:
        chosen = [_find(name, header, len(content)) for name in wanted]
        if len(set(chosen)) < len(chosen):
            raise InputError(f"columns {listed(wanted)} name one column twice. Give each once.")
    elif not (chosen := _evident(header, content, set(taken.values()), intake.similarity)):
        raise unclear_columns(header, len(content))
    for option, at in taken.items():
        if [*chosen, *taken.values()].count(at) > 1:
            raise InputError(f"{option} names column {at + 1}, which has another use. Choose anew.")
    return chosen


def side_columns(header: Sequence[str] | None, width: int, intake: Intake) -> dict[str, int]:
    """Return the position of the weights, the censoring marks and the replicates, if given."""
    wanted = intake.options.side_columns()
    return {option: _find(name, header, width, option) for option, name in wanted.items()}


def report_columns(header: Sequence[str] | None, chosen: list[int], intake: Intake) -> None:
    intake.summary["columns"] = [header[at] if header else str(at + 1) for at in chosen]
    if len(chosen) == 2 and not intake.similarity:
        intake.warn(
            "No column holds values, so each listed pair was given distance 1. If a row means "
            "that two vertices are close, the kind is 'similarity'."
        )


def unclear_columns(header: Sequence[str] | None, width: int) -> InputError:
    held = f"columns {listed(header, _MOST_LISTED)}" if header else f"{width} columns, no header"
    return InputError(
        f"the table ({held}) is not a square matrix of numbers, and it is unclear which columns "
        "hold the two vertices and the value. Give them with --columns A,B,VALUE (columns=), by "
        "name or counted from 1, or just A,B to count rows. If each row is a point, give the "
        "distances between the points instead."
    )


def _find(name: str, header: Sequence[str] | None, width: int, option: str = "columns") -> int:
    for same in (str, str.casefold):
        found = [at for at, held in enumerate(header or ()) if same(held.strip()) == same(name)]
        if len(found) > 1:
            raise InputError(f"two columns are named {shown(name)}. Give its number, from 1.")
        if found:
            return found[0]
    if re.fullmatch("[0-9]{1,9}", name) and 1 <= int(name) <= width:
        return int(name) - 1
    held = f"The columns are {listed(header, _MOST_LISTED)}" if header else "There is no header"
    raise InputError(
        f"there is no column {shown(name)}. {held}. "
        f"Give --{option} ({option}=) names from the header, or numbers from 1 to {width}."
    )


def _evident(
    header: Sequence[str] | None, content: Sequence[Content], taken: set[int], similarity: bool
) -> list[int]:
    names = header or [""] * len(content)
    used = [at for at, held in enumerate(content) if held != "nothing" or names[at]]
    used = [at for at in used if at not in taken]
    if header and len(used) > 2 and _INDEX.fullmatch(header[used[0]]):
        used = used[1:]  # The row numbers that pandas and R write.
    ends = named_ends(names)
    if ends is None and len(used) > 2 and content[used[0]] != "text":
        ends = _twin_ends(names)  # After a first column of names, twins are more likely values.
    if times := [at for at in used if _word(names[at]) in _TIMES and at not in (ends or ())]:
        if similarity and len(used) - len(times) > 1:  # A time is never a similarity.
            used = [at for at in used if at not in times]
        elif times[0] == used[0] and len(used) > 2:
            return []
    used = [at for at in used if _word(names[at]) not in _NOT_VALUES or at in (ends or used[:2])]
    if ends is None and len(used) > 3 and not are_twins(names[used[0]], names[used[1]]):
        return []
    texts = [at for at in used if content[at] == "text"]
    ends = ends or (texts if len(texts) == 2 and len(used) == 3 else used[:2])
    others = [at for at in used if at not in ends]
    if len(ends) < 2 or any(is_value_name(names[at]) for at in ends):
        return []
    # A sole candidate is taken even if it holds text, which is then reported cell by cell.
    values = others if len(others) < 2 else [at for at in others if content[at] != "text"]
    return [*ends, *values] if len(values) == min(1, len(others)) else []
