"""Users' text on a terminal."""

import unicodedata


def printable(text: str, keep: str = "") -> str:
    """Spell out control characters, so that a vertex's name cannot steer the terminal."""
    return "".join(
        repr(letter)[1:-1]
        if unicodedata.category(letter) in ("Cc", "Cs") and letter not in keep
        else letter
        for letter in text
    )
