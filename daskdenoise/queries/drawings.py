"""What maps and trees share: the parts that can be drawn, and how much a drawing distorts."""

from typing import Any

import numpy as np

from daskdenoise.fit.answer import UNMEASURED, Answer

# Past this distortion a picture misleads: Kruskal called a stress of 0.2 poor, and 0.1 fair.
DISTORTED = 0.15


class Coordinates(np.ndarray):
    """An n x dimensions array, with the `distortion` of the distances between its rows.

    If it was aligned, `misfit` says how far it lies from the known positions.
    """

    distortion: float = np.nan
    misfit: float = np.nan

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        """What is computed from coordinates is a plain array."""
        return np.asarray(array)[()] if return_scalar else np.asarray(array)


class Newick(str):
    """A tree as Newick text, with the `distortion` of the distances along it.

    Its `note` says what the branches' support means, or why they have none.
    """

    distortion: float = np.nan
    note: str = ""


def squares(drawn: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Return the two sums of a distortion, which can be added up block by block."""
    return np.array([((drawn - distances) ** 2).sum(), (distances**2).sum()])


def distortion(sums: np.ndarray) -> float:
    """Return the root mean square error of the drawn distances, over that of the distances."""
    return float(np.sqrt(sums[0] / sums[1])) if sums[1] else 0.0


def parts(answer: Answer, vertices: np.ndarray) -> list[np.ndarray]:
    """Split the measured ones of `vertices` into sets with finite distances, largest first."""
    measured = vertices[answer.part[0, vertices] != UNMEASURED]
    found = [measured] if len(measured) else []
    for labels in answer.part:
        found = [part for whole in found for part in _split(whole, labels[whole])]
    return sorted(found, key=len, reverse=True)


def _split(vertices: np.ndarray, labels: np.ndarray) -> list[np.ndarray]:
    """A vertex with a negative label is apart from none, and joins the largest part."""
    kinds, counts = np.unique(labels[labels >= 0], return_counts=True)
    if len(kinds) < 2:
        return [vertices]
    labels = np.where(labels < 0, kinds[counts.argmax()], labels)
    order = np.argsort(labels, kind="stable")
    return np.split(vertices[order], np.flatnonzero(np.diff(labels[order])) + 1)


def cautions(name: str, distorted: float, parts: int = 1, left_out: int = 0) -> list[str]:
    """Return what someone who looks at the drawing must know."""
    texts = []
    if distorted > DISTORTED:
        texts.append(
            f"The distances in {name} are off by {distorted:.0%}. Use the result's own distances "
            "for anything but a picture."
        )
    if parts > 1:
        texts.append(
            f"Nothing joins the {parts:,} parts in {name}, so the gaps between them mean nothing."
        )
    if left_out:
        texts.append(f"Vertices with no measurement ({left_out:,}) are not in {name}.")
    return texts
