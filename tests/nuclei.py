"""Hi-C maps with a known truth: contacts decay along chromosomes, and like regions meet."""

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d
from scoring import symmetric


def contact_map(n, depth, chromosomes=3, seed=0):
    """Return counts between named bins, and their means."""
    rng, at = np.random.default_rng(seed), np.arange(n)
    chromosome, kinds = at * chromosomes // n, gaussian_filter1d(rng.normal(size=n), 4)
    decay = np.where(
        chromosome[:, None] == chromosome, 1 / np.maximum(abs(at[:, None] - at), 1), 3 / n
    )
    coverage, kinds = rng.lognormal(0, 0.4, n), kinds / kinds.std()
    means = depth * decay * np.exp(0.3 * np.outer(kinds, kinds)) * np.outer(coverage, coverage)
    names = [
        f"chr{c + 1}:{1000 * i}-{1000 * i + 1000}" for c, i in zip(chromosome, at, strict=True)
    ]
    return pd.DataFrame(symmetric(rng.poisson(means)).astype(float), names, names), means
