"""The manual's code blocks, and a folder in which they can run."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    """Return the language and the code of each block."""
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def commands(code):
    """Return each line's words, and whether its comment says that it is refused."""
    lines = code.replace("\\\n", " ").splitlines()
    return [(shlex.split(line, comments=True), "# Refused" in line) for line in lines if line]


def run_script(script, *arguments, cwd):
    command = [sys.executable, ROOT / script, *arguments]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True)


def write_examples(folder):
    assert run_script("workflows/example_data.py", cwd=folder).returncode == 0
