"""The tree behind a result's distances, as Newick text."""

import re
from dataclasses import replace

import numpy as np

from daskdenoise.config.budget import SUPPORTED_VERTICES
from daskdenoise.config.errors import InputError
from daskdenoise.fit.answer import Answer
from daskdenoise.fit.stored import Contents
from daskdenoise.graph.pairs import thinning
from daskdenoise.metric.shared_noise import reshaped
from daskdenoise.metric.trees import (
    FILLED_IN_LENGTHS,
    MOST_LEAVES,
    Tree,
    tree_of,
    with_best_lengths,
)
from daskdenoise.models.first_distances import MOSTLY_MEASURED
from daskdenoise.queries.blocks import block
from daskdenoise.queries.drawings import Newick, cautions, distortion, parts, squares

# ete3 and ape keep quotes as part of a name, so only names that need them get them. An underscore
# does not: the standard reads it as a blank, but those two and most other programs keep it.
_PLAIN_NAME = re.compile(r"""[^\s()\[\]:;,'"]+""")
# Below this distortion the distances are those of the fitted tree, and hold nothing more.
_SAME = 1e-6


def newick(contents: Contents) -> tuple[Newick, list[str]]:
    """Return the tree, and its cautions. Parts that nothing joins hang from long branches."""
    answer, held = contents.answer, contents.measurements
    found, deviations = parts(answer, np.arange(answer.n)), held.deviations if held else None
    texts, sums, widest = [], np.zeros(2), 0.0
    for part in found:
        names = [_quoted(contents.labels[vertex]) for vertex in part]
        if len(part) == 1:
            texts += names
            continue
        if (tree := _fitted(answer, part)) is None and len(part) > MOST_LEAVES:
            raise InputError(
                f"a tree of {len(part):,} vertices would take too long; the most is "
                f"{MOST_LEAVES:,}, unless the run has fitted one. Run again with space='tree' "
                "(--space tree), or ask for coordinates or neighbours."
            )
        some = np.arange(len(part))[thinning(len(part), MOST_LEAVES)]
        distances = block(answer.distances, part[some], part[some])
        if tree is None or len(part) <= MOST_LEAVES:
            tree = _searched(tree, distances, held.block(part, part) if held else None)
        shares = None
        if deviations is not None and len(part) > 3:
            from daskdenoise.queries.support import as_distances, support  # It needs Dask.

            shares = support(tree, distances, as_distances(answer, deviations, part))
        texts.append(_text(tree, names, shares))
        sums += squares(tree.distances(some, some), distances) * (len(part) / len(some)) ** 2
        widest = max(widest, distances.max())
    joined = ",".join(f"{text}:{widest or 1:.7g}" for text in texts)
    whole = Newick(f"({joined});" if len(texts) > 1 else f"{texts[0]};")
    whole.distortion, whole.note = (
        distortion(sums),
        _note(contents, max(map(len, found), default=0)),
    )
    left_out = answer.n - sum(map(len, found))
    return whole, cautions("the tree", whole.distortion, len(found), left_out)


def _fitted(answer: Answer, part: np.ndarray) -> Tree | None:
    """Return the tree among the run's models, if there is one."""
    blend = answer.estimate.model.take(part)
    for model in blend.models if len(part) > 2 else ():
        if tree := model.as_tree():
            twigs = np.pad(blend.vertices.remoteness, (0, len(tree.parent) - len(part)))
            return replace(tree, length=tree.length + twigs)
    return None


def _searched(fitted: Tree | None, distances: np.ndarray, measured: np.ndarray | None) -> Tree:
    everyone, weights = np.arange(len(distances)), np.ones(distances.shape)
    if fitted and distortion(squares(fitted.distances(everyone, everyone), distances)) < _SAME:
        return fitted
    start = with_best_lengths(fitted, distances, weights) if fitted else tree_of(distances)
    if measured is not None and np.mean(~np.isnan(measured)) >= MOSTLY_MEASURED:
        weights[np.isnan(measured)] = FILLED_IN_LENGTHS
    return reshaped(start, distances, weights)


def _note(contents: Contents, largest_part: int) -> str:
    if largest_part <= 3:
        return "The branches have no support, since no part has the four leaves of an inner branch."
    if contents.measurements and contents.measurements.deviations is not None:
        return (
            "The number on each fork is its branch's support: the percentage of resamples of "
            "the replicates that keep it."
        )
    if "replicates" in contents.report["input"]:
        return (
            "The branches have no support, since the result does not hold its replicates. It does "
            f"where the run was given them, most pairs have two or more, and there are at most "
            f"{SUPPORTED_VERTICES:,} vertices."
        )
    return (
        "The branches have no support, since there were no replicates. One table cannot show how "
        "its distances err together. Give several, such as one for each gene or block of sites."
    )


def _quoted(name: str) -> str:
    return name if _PLAIN_NAME.fullmatch(name) else "'" + name.replace("'", "''") + "'"


def _text(tree: Tree, names: list[str], support: np.ndarray | None) -> str:
    """Each node comes before its parent, so no recursion is needed, however deep the tree."""
    below: dict[int, list[str]] = {}
    for node, (parent, length) in enumerate(zip(tree.parent, tree.length, strict=True)):
        text = names[node] if node < len(names) else f"({','.join(below.pop(node))})"
        if support is not None and node >= len(names) and parent >= 0:
            text += f"{100 * support[node]:.0f}"
        below.setdefault(parent, []).append(f"{text}:{length:.7g}")
    return text
