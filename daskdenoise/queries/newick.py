"""The tree whose path lengths are closest to a result's distances, as Newick text."""

import re

import numpy as np

from daskdenoise.config.errors import InputError
from daskdenoise.fit.answer import Answer
from daskdenoise.metric.trees import MOST_LEAVES, Tree, tree_of
from daskdenoise.queries.blocks import block
from daskdenoise.queries.drawings import Newick, cautions, distortion, parts, squares

# ete3 and ape keep quotes as part of a name, so only names that need them get them. An underscore
# does not: the standard reads it as a blank, but those two and most other programs keep it.
_PLAIN_NAME = re.compile(r"""[^\s()\[\]:;,'"]+""")


def newick(answer: Answer, labels: list[str]) -> tuple[Newick, list[str]]:
    """Return the tree, and its cautions. Parts that nothing joins hang from long branches."""
    found = parts(answer, np.arange(answer.n))
    if len(found[0]) > MOST_LEAVES:
        raise InputError(
            f"a tree of {len(found[0]):,} vertices would take too long; the most is "
            f"{MOST_LEAVES:,}. Denoise fewer vertices, or ask for coordinates or neighbours."
        )
    texts, sums, widest = [], np.zeros(2), 0.0
    for part in found:
        names = [_quoted(labels[vertex]) for vertex in part]
        if len(part) == 1:
            texts += names
            continue
        distances, leaves = block(answer.distances, part, part), np.arange(len(part))
        tree = tree_of(distances)
        texts.append(_text(tree, names))
        sums += squares(tree.distances(leaves, leaves), distances)
        widest = max(widest, distances.max())
    joined = ",".join(f"{text}:{widest or 1:.7g}" for text in texts)
    whole = Newick(f"({joined});" if len(texts) > 1 else f"{texts[0]};")
    whole.distortion = distortion(sums)
    left_out = answer.n - sum(map(len, found))
    return whole, cautions("the tree", whole.distortion, len(found), left_out)


def _quoted(name: str) -> str:
    return name if _PLAIN_NAME.fullmatch(name) else "'" + name.replace("'", "''") + "'"


def _text(tree: Tree, names: list[str]) -> str:
    """Each node comes before its parent, so no recursion is needed, however deep the tree."""
    below: dict[int, list[str]] = {}
    for node, (parent, length) in enumerate(zip(tree.parent, tree.length, strict=True)):
        text = names[node] if node < len(names) else f"({','.join(below.pop(node))})"
        below.setdefault(parent, []).append(f"{text}:{length:.7g}")
    return text
