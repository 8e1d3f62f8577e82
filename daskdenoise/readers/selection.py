"""The part of an input that the user asked for: `exclude` for vertices, `triangle` for pairs."""

import re
from collections.abc import Collection, Sequence
from fnmatch import translate

import numpy as np

from daskdenoise.config.errors import InputError
from daskdenoise.readers.intake import Intake, listed, shown


def matching(wanted: str, names: Collection[str]) -> set[str]:
    """Return the vertex of this name or, if there is none, those that fit it as a pattern."""
    if wanted in names:
        return {wanted}
    if not set(wanted) & set("*?["):
        return set()
    return set(filter(re.compile(translate(wanted)).match, names))


def _patterns(exclude: Sequence[str], names: Collection[str]) -> list[str]:
    """Commas separate patterns, but for those in a name."""
    lists = ([text] if matching(text, names) else text.split(",") for text in exclude)
    return [pattern.strip() if parts[1:] else pattern for parts in lists for pattern in parts]


def excluded(exclude: Sequence[str], names: Collection[str]) -> set[str]:
    return set().union(*(matching(pattern, names) for pattern in _patterns(exclude, names)))


def check_exclusions(exclude: Sequence[str], names: Sequence[str], option: str = "exclude") -> None:
    """Refuse a pattern that fits no vertex of any input."""
    known = set(names)
    for pattern in _patterns(exclude, known):
        if not matching(pattern, known):
            raise InputError(
                f"{option} has {shown(pattern)}, which matches no vertex. The names are "
                f"{listed(names)}. Give a whole name, in its own case, or a pattern such as "
                "'chrM*', where * stands for any text."
            )


def kept_vertices(
    n: int, names: list[str] | None, intake: Intake
) -> tuple[np.ndarray, list[str] | None]:
    """Return the positions and names of those not excluded. Unnamed ones keep their numbers."""
    intake.obeyed.add("exclude")
    if not intake.options.exclude:
        return np.arange(n), names
    every = names or list(map(str, range(n)))
    if not (gone := excluded(intake.options.exclude, set(every))):
        return np.arange(n), names
    if len(gone) == n:
        raise InputError(f"exclude matches every vertex ({listed(every, 3)}). Narrow it.")
    intake.summary["named"], intake.listed = names is not None, every
    kept = [at for at, name in enumerate(every) if name not in gone]
    return np.array(kept), [every[at] for at in kept]


def in_triangle(rows: np.ndarray, cols: np.ndarray, triangle: str | None) -> np.ndarray:
    """Mark the pairs in that half of a matrix, or all for None. The positions broadcast."""
    return {"lower": np.greater, "upper": np.less, None: np.not_equal}[triangle](rows, cols)


def empty_triangle(triangle: str) -> InputError:
    other = "upper" if triangle == "lower" else "lower"
    return InputError(
        f"the {triangle} triangle holds only gaps or zeros. Give --triangle {other} "
        f"(triangle='{other}'), or leave that option out."
    )
