"""The contract that every registered family keeps."""

import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from nuclei import contact_map
from scipy.spatial.distance import cdist
from scoring import hamming_distances, noisy, quietly, symmetric, true_distances

import daskdenoise as dd
from daskdenoise.models.registry import FAMILIES

NEW = 6


def measured(truth, noise):
    return noisy(truth, noise), {"kind": "distance"}


def edges(chance):
    drawn = np.random.default_rng(0).random(chance.shape) < chance
    return symmetric(drawn).astype(float), {"kind": "similarity"}


def leaves(n=70):
    rng, d = np.random.default_rng(0), np.zeros((n, n))
    for k in range(1, n):
        d[k, :k] = d[:k, k] = d[rng.integers(k), :k]
        twigs = rng.exponential(1 / k, k + 1)
        d[: k + 1, : k + 1] += (twigs[:, None] + twigs) * (1 - np.eye(k + 1))
    return d / d.max()


def mostly_noise():
    truth, rng = true_distances("circle", 60), np.random.default_rng(0)
    shared = rng.normal(0, 0.6, (6, 60))  # Each replicate errs by vertex.
    return np.array([1 + truth + s + s[:, None] for s in shared]), {"kind": "distance"}


# Data on which each family earns a share.
HOMES = {
    "groups": lambda: edges(np.where(cdist(*[np.arange(306)[:, None] % 17] * 2), 0.05, 0.7)),
    "mixture": lambda: measured(true_distances("torus", 250), 0.15),
    "profiles": lambda: edges(0.06 * np.exp(-5 * true_distances("circle", 700))),
    "factors": lambda: measured(hamming_distances(120, bits=8), 0.03),
    "coordinates": lambda: measured(true_distances("sphere", 80), 0.05),
    "positions": lambda: (
        dd.Simulation("square", 60, observation="poisson", popularity=0.5)(),
        {"kind": "similarity"},
    ),
    "tree": lambda: measured(leaves(), 0.02),
    "paths": lambda: edges(true_distances("circle", 300) < 0.08),
    "genome": lambda: (contact_map(156, 10)[0], {"kind": "similarity"}),
    "constant": mostly_noise,
}


@cache
def home(name):
    """Return the data less its last vertices, its keywords, their rows, and the result."""
    data, keywords = HOMES[name]()
    known, rows = np.asarray(data)[..., :-NEW, :-NEW], np.asarray(data)[..., -NEW:, :-NEW]
    known = data.iloc[:-NEW, :-NEW] if hasattr(data, "iloc") else known
    return known, keywords, rows.mean(0) if rows.ndim == 3 else rows, quietly(known, **keywords)


each_family = pytest.mark.parametrize("name", FAMILIES)


@each_family
def test_it_earns_a_share_at_home_and_the_report_lists_all(name):
    rows = {row["family"]: row for row in home(name)[3].report["candidates"]}
    assert set(rows) == {*FAMILIES, "measurements"}
    assert rows[name]["share"] > 0.2
    assert sum(row["share"] for row in rows.values()) == pytest.approx(1, abs=1e-3)
    assert all(row["share"] or row["skipped"] or row["score"] is not None for row in rows.values())


@each_family
def test_its_model_is_symmetric_and_the_same_by_blocks_pairs_and_parts(name):
    blend = home(name)[3]._answer.estimate.model
    model, everyone = blend.families()[name][1][0], np.arange(blend.n)
    means, (u, v) = model.expected(everyone, everyone), np.triu_indices(blend.n, 1)
    np.testing.assert_allclose(means, means.T, atol=1e-5)
    np.testing.assert_allclose(model.expected_pairs(u, v), means[u, v], atol=1e-5)
    rejoined = model.take(everyone[:9]).join([model.take(everyone[9:])])
    np.testing.assert_allclose(rejoined.expected(everyone, everyone), means, atol=1e-5)


@each_family
def test_it_is_stored_whole_and_places_new_vertices(name, tmp_path):
    known, _, rows, result = home(name)
    result.save(tmp_path / "out.zarr")
    opened = dd.open(tmp_path / "out.zarr")
    np.testing.assert_array_equal(opened.distances(), result.distances())
    np.testing.assert_array_equal(opened.stderr(), result.stderr())
    np.testing.assert_array_equal(opened.place(rows), result.place(rows))
    again = result.place((known.mean(0) if known.ndim == 3 else known)[:NEW])
    others = ~np.eye(NEW, result.n, dtype=bool) & np.isfinite(again)
    assert np.corrcoef(again[others], result.distances(range(NEW))[others])[0, 1] > 0.7


@each_family
@pytest.mark.slow
@pytest.mark.every_case
def test_it_gives_the_same_result_on_workers(name, client):
    known, keywords, _, result = home(name)
    spread = quietly(known, client=client, **keywords)
    np.testing.assert_allclose(spread.distances(), result.distances(), atol=1e-5)


def test_the_family_in_the_guide_wins_on_a_star_with_one_registry_entry(monkeypatch):
    guide = (Path(__file__).parents[2] / "CONTRIBUTING.md").read_text()
    names = {"__name__": __name__}
    exec(re.search(r"```python\n(from .*?class Stars.*?)```", guide, re.S)[1], names)
    monkeypatch.setitem(FAMILIES, "star", names["Stars"]())
    arms = np.random.default_rng(0).uniform(0.5, 1.5, 80)
    result = quietly(noisy(arms + arms[:, None], 0.3), kind="distance")
    assert result.report["choices"]["model"] == "star"


@pytest.mark.slow
@pytest.mark.parametrize("seed", [3, 2, 1, 0])
def test_heights_on_a_globe_are_found_though_other_shapes_imitate_them(seed):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(5, 3))[np.arange(50) % 5] + rng.normal(0, 0.25, (50, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    heights = rng.exponential(0.08, 50)
    truth = np.arccos(np.clip(points @ points.T, -1, 1)) + heights + heights[:, None]
    values = np.triu(truth * rng.normal(1, 0.05, truth.shape), 1)
    rows = dd.denoise(values + values.T, kind="distance").report["candidates"]
    (found,) = (row["detail"] for row in rows if row["family"] == "coordinates")
    assert (found["shape"], found["heights"]) == ("sphere", True)
