"""Which pairs a report's error was measured on."""

from typing import Any


def scored_pairs(report: dict[str, Any]) -> str:
    """Only a run that chose among fits held pairs out; paths and pair averages see them all."""
    return "held-out pairs" if report["choices"]["candidates_tried"] else "the fitted pairs"
