"""The command line: one module per command.

At top level these modules import only click and the standard library, so `--help` is instant.
"""

from daskdenoise.cli.group import main

__all__ = ["main"]
