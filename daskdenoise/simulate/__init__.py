"""Simulated spaces and noisy observations of them, with the truth kept for scoring."""

from daskdenoise.simulate.simulation import Simulation

__all__ = ["Simulation"]
