"""The options that say how to read the input, and the account of what was read."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import click

# Each option's flag and settings. Its name is the keyword of `denoise`.
_OPTIONS: dict[str, dict[str, Any]] = {
    "--columns": {
        "metavar": "A,B[,VALUE]",
        "help": "An edge list's vertex columns and value column, by name or counted from 1.",
    },
    "--header/--no-header": {"help": "Whether the first row holds names. [default: detected]"},
    "--row-names/--no-row-names": {
        "help": "Whether a matrix's first column holds names. [default: detected]"
    },
    "--layout": {
        "type": click.Choice(["matrix", "edges"]),
        "help": "What the table is. [default: detected]",
    },
    "--diagonal/--no-diagonal": {
        "help": "Whether an unlabelled triangle includes the diagonal. [default: detected]"
    },
    "--absent": {
        "type": click.Choice(["missing", "zero", "far"]),
        "help": "What a pair left out means; far is at least as far as any listed. "
        "[default: zero in a list of similarities, or missing]",
    },
    "--repeats": {
        "type": click.Choice(["mean", "median", "sum", "total", "min", "max"]),
        "help": "How to combine a repeated pair; total also adds its two directions. "
        "[default: sum for counts, or else the mean without wild values]",
    },
    "--missing": {"metavar": "TEXT,...", "help": "More spellings of missing, such as -999."},
    "--separator": {"metavar": "MARK", "help": "A character, tab or space. [default: detected]"},
    "--decimal": {"type": click.Choice([".", ","]), "help": "Decimal mark. [default: detected]"},
    "--comment": {
        "type": click.Choice(["#", "%", "//", "none"]),
        "help": "What starts a comment line. [default: detected]",
    },
    "--encoding": {"metavar": "NAME", "help": "Such as cp1251 or shift_jis. [default: detected]"},
    "--member": {
        "metavar": "NAME",
        "help": "The sheet, array, resolution or file to read, if the input holds several.",
    },
    "--weights": {
        "metavar": "COLUMN|FILE",
        "help": "How much each measurement counts, such as its number of trials.",
    },
    "--censored": {
        "metavar": "COLUMN|FILE",
        "help": "True where a pair is at least as far as its value says.",
    },
    "--replicate": {"metavar": "COLUMN", "help": "The column that names each row's replicate."},
    "--triangle": {
        "type": click.Choice(["lower", "upper"]),
        "help": "The half of a matrix to read, or the order of a condensed vector.",
    },
    "--exclude": {
        "metavar": "NAME,...",
        "multiple": True,
        "help": "Vertices to leave out, by name or by a pattern such as 'chrM*'. May be repeated.",
    },
}
_COMBINED = {
    "mean": "averaged",
    "median": "reduced to their median",
    "sum": "summed",
    "total": "summed",
    "min": "reduced to the smallest",
    "max": "reduced to the largest",
}


def read_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options to a command, which gets those given as one dictionary, `reading`."""

    @wraps(command)
    def gathered(*arguments: Any, **keywords: Any) -> Any:
        names = (flag.partition("/")[0][2:].replace("-", "_") for flag in _OPTIONS)
        values = {name: keywords.pop(name) for name in names}
        reading = {name: value for name, value in values.items() if value not in (None, ())}
        return command(*arguments, reading=reading, **keywords)

    decorated: Any = gathered
    for flag, settings in reversed(_OPTIONS.items()):
        decorated = click.option(flag, default=None, **settings)(decorated)
    return decorated


def describe(summary: dict[str, Any]) -> list[str]:
    """Return lines of plain text, not markup, that say what was read."""
    form = [summary[key] for key in ("format", "layout") if key in summary]
    if "member" in summary:
        form.append(f"from {summary['member']!r}")
    first = f"Read {summary['vertices']:,} vertices" + (f" ({', '.join(form)})" if form else "")
    if "measured_share" in summary:
        first += f"; {100 * summary['measured_share']:.4g}% of pairs measured"
    lines = [f"{first}."]
    if columns := summary.get("columns"):
        value = f"value {columns[2]!r}" if len(columns) > 2 else "each row counts 1"
        lines.append(f"Columns: vertices {columns[0]!r} and {columns[1]!r}; {value}.")
    if "absent" in summary:
        lines.append(" ".join(_pair_rules(summary)))
    if "replicates" in summary:
        lines.append(f"The values are pooled over {summary['replicates']:,} replicates.")
    if summary.get("weighted"):
        lines.append("Pairs count by their weight, or by how often they were measured.")
    if summary.get("censored"):
        lines.append("Censored values are read as limits.")
    if "dropped" in summary:
        dropped = ", ".join(f"{what} ({count:,})" for what, count in summary["dropped"].items())
        lines.append(f"Dropped: {dropped or 'nothing'}.")
    return [*lines, *summary.get("notes", [])]


def _pair_rules(summary: dict[str, Any]) -> list[str]:
    rules = [f"Absent pairs are {summary['absent']}."]
    if "farthest" in summary:
        rules = [f"Absent pairs are at least as far as the value {summary['farthest']:.6g}."]
    if repeated := summary.get("repeated"):
        rules.append(f"Repeats ({repeated:,}) were {_COMBINED[summary['repeats']]}.")
    if both := summary.get("both_directions"):
        verb = _COMBINED[rule if (rule := summary["repeats"]) in ("total", "median") else "mean"]
        rules.append(f"Pairs given in both directions ({both:,}) were {verb}.")
    return rules
