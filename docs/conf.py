"""The manual as a site: `sphinx-build -W -c docs . site`.

Its source is the repository's root, so that the same links work on the site and in a clone.
"""

from sphinx.application import Sphinx

project = html_title = "daskdenoise"
root_doc = "README"
include_patterns = ["*.md", "docs/*.md", "docs/*.rst", "deploy/*/README.md"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 4
default_role = "code"
autodoc_member_order = "bysource"
napoleon_use_param = False

SECTIONS = {
    "Start": "docs/tutorial docs/recipes docs/glossary",
    "Use": "docs/cli docs/api docs/formats docs/data docs/export docs/report "
    "docs/budget docs/next_pairs docs/deployment",
    "Understand": "docs/method docs/accuracy docs/speed docs/paper docs/experiments",
    "Look up": "docs/reference docs/simulation docs/format deploy/*/README CONTRIBUTING",
}


def add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    """The README itself stays plain Markdown."""
    for caption, pages in SECTIONS.items() if page == root_doc else ():
        lines = [
            "```{toctree}",
            ":hidden:",
            ":glob:",
            f":caption: {caption}",
            *pages.split(),
            "```",
        ]
        source[0] += "\n\n" + "\n".join(lines)


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_contents)
