"""Turn a file of distances, which may be noisy and have gaps, into a Newick tree and its picture.

FILE is a matrix in any format, such as PHYLIP, or a list of pairs. The distances are denoised
first, in whatever space fits them, so the distortion tells how tree-like they are. If pairs are
missing, --space tree finds more true branches. With --replicate COLUMN, each gets its support.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path

import click
from common import recipe, run
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

MAX_LEAVES_NAMED = 200
FIRM = 70  # A branch with less support, in percent, is drawn in orange.
_TOKEN = re.compile(r"'(?:[^']|'')*'|[(),]|:[^(),;]+|[^(),:;]+")


@dataclass
class Node:
    parent: "Node | None" = None
    children: list["Node"] = field(default_factory=list)
    label: str = ""
    length: float = 0.0
    x: float = 0.0
    y: float = 0.0


def parse(newick: str) -> list[Node]:
    """Return the nodes, each after its parent."""
    nodes = [node := Node()]
    for token in _TOKEN.findall(newick):
        if token in ("(", ","):
            above = node if token == "(" else node.parent
            nodes.append(node := Node(above))
            above.children.append(node)
        elif token == ")":
            node = node.parent
        elif token[0] == ":":
            node.length = float(token[1:])
        else:
            node.label = token[1:-1].replace("''", "'") if token[0] == "'" else token
    return nodes


def draw(newick: str) -> Figure:
    nodes = parse(newick)
    leaves = [node for node in nodes if not node.children]
    for row, leaf in enumerate(leaves):
        leaf.y = -row
    for node in nodes[1:]:
        node.x = node.parent.x + node.length
    for fork in (node for node in reversed(nodes) if node.children):
        fork.y = (fork.children[0].y + fork.children[-1].y) / 2
    figure = Figure(figsize=(8, 1.5 + 0.17 * min(len(leaves), MAX_LEAVES_NAMED)), layout="tight")
    axes = figure.subplots()
    lines = [
        [(one.parent.x, one.parent.y), (one.parent.x, one.y), (one.x, one.y)] for one in nodes[1:]
    ]
    weak = [one.children and one.label and int(one.label) < FIRM for one in nodes[1:]]
    colours = ["#d95f02" if one else "#202124" for one in weak]
    axes.add_collection(LineCollection(lines, colors=colours, linewidths=0.9))
    for node in nodes if len(leaves) <= MAX_LEAVES_NAMED else ():
        style = {"size": 6, "color": "#2166ac"} if node.children else {"size": 8}
        axes.text(node.x, node.y, f" {node.label}", va="center", parse_math=False, **style)
    supported = any(node.children and node.label for node in nodes)
    about = f"; support in percent, orange under {FIRM}" * supported
    axes.set(title=f"An unrooted tree{about}", xlabel="Distance", yticks=[], ylim=(-len(leaves), 1))
    axes.autoscale_view(scaley=False)
    axes.spines[["top", "left", "right"]].set_visible(False)
    return figure


@recipe(__doc__)
def main(file: str, folder: Path, options: list[str]) -> None:
    tree = run(file, folder, "--kind", "distance", *options).tree()
    (folder / "tree.nwk").write_text(f"{tree}\n", encoding="utf-8")
    draw(tree).savefig(folder / "tree.png", dpi=150)
    click.echo(
        f"Wrote tree.nwk and tree.png. The paths are off the denoised distances by "
        f"{tree.distortion:.1%}.\n{tree.note}"
    )


if __name__ == "__main__":
    main()
