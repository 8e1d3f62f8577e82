"""The recipes, run as docs/recipes.md says, and scored against the examples' truth."""

import json
import runpy

import cooler
import numpy as np
import pandas as pd
import pytest
import xarray
from lineages import paths, splits
from manual import ROOT, blocks, commands, run_script, write_examples
from rapidfuzz import process
from rapidfuzz.distance import Levenshtein
from scipy.sparse import load_npz
from scipy.spatial.distance import cdist, squareform
from scipy.stats import spearmanr
from skbio import TreeNode

import daskdenoise as dd

pytestmark = pytest.mark.slow
EXAMPLES = runpy.run_path(ROOT / "workflows/example_data.py")


@pytest.fixture(scope="module")
def here(tmp_path_factory):
    write_examples(folder := tmp_path_factory.mktemp("examples"))
    return folder


def cook(recipe, here, file=""):
    """Run the documented command, and return its folder."""
    lines = [line for _, code in blocks(ROOT / "docs/recipes.md") for line in commands(code)]
    script = f"workflows/recipes/{recipe}.py"
    (words,) = (words for words, _ in lines if words[1] == script and file in words[2])
    ran = run_script(*words[1:], cwd=here)
    assert ran.returncode == 0, ran.stderr
    assert (here / words[3] / "report.html").exists()
    return here / words[3]


def test_latencies_are_filled_in_and_the_recipe_runs_again(here):
    truth = pd.read_csv(here / "pings_true.csv", index_col=0)
    for _ in range(2):
        found = pd.read_csv(cook("latencies", here) / "round_trips.csv", index_col=0)
        assert np.abs((found - truth).to_numpy()).mean() < 10
    nearest = pd.read_csv(here / "network/nearest.csv").set_index(["source", "rank"]).target
    assert nearest["Seoul"].tolist() == ["Tokyo", "London", "Miami"]


def test_a_refusal_advises_a_flag_that_the_recipe_takes(here):
    ran = run_script(
        "workflows/recipes/latencies.py", "pings.csv", "a", "--columns=1,2,5", cwd=here
    )
    assert ran.returncode == 2
    assert "--missing" in ran.stderr


def test_contacts_become_distances(here):
    ran = run_script("workflows/recipes/hic_contacts.py", "contacts.tsv", "numbered", cwd=here)
    assert (ran.returncode, "Wrote no denoised.cool" in ran.stdout) == (0, True)
    assert (here / "numbered/contacts.png").stat().st_size
    found = xarray.open_zarr(here / "numbered/distances.zarr", consolidated=False)
    bins = found.source.to_numpy().astype(int)
    assert spearmanr(found.distances.values, np.abs(bins[:, None] - bins), axis=None)[0] > 0.95


def test_a_cooler_becomes_one_that_is_closer_to_the_truth(here):
    files = here / "contacts.cool", cook("hic_contacts", here) / "denoised.cool"
    raw, denoised = (cooler.Cooler(str(path)).matrix(balance=False)[:] for path in files)
    before, after = (np.triu(x - EXAMPLES["true_contacts"](), 1) for x in (raw, denoised))
    assert (here / "genome/chromosomes.png").stat().st_size
    assert np.linalg.norm(after) < 0.85 * np.linalg.norm(before)


def test_ranges_become_positions_on_the_surveyed_site(here):
    folder = cook("flat_map", here, "ranges")
    points = pd.read_csv(folder / "coordinates.csv", index_col=0).loc[
        [f"r{at}" for at in range(40)]
    ]
    assert np.linalg.norm(points - EXAMPLES["RADIOS"], axis=1).mean() < 2
    assert 'data-title="Anchor 3"' in (folder / "report.html").read_text(encoding="utf-8")


def test_the_second_round_measures_what_the_first_suggested_and_lowers_the_error(here):
    folder = cook("next_pairs", here)
    log, advice = (pd.read_csv(folder / f"{name}.csv") for name in ("measurements", "next_pairs_1"))
    assert log.iloc[-150:, :2].to_numpy().tolist() == advice.iloc[:, :2].to_numpy().tolist()
    later = pd.read_csv(folder / "next_pairs_2.csv")
    assert later["stderr"].median() < 0.8 * advice["stderr"].median()
    truth = pd.read_csv(here / "pings_true.csv", index_col=0)
    errors = dd.open(folder / "result.zarr").to_pandas() - truth
    assert np.sqrt(np.mean(errors.to_numpy() ** 2)) < 0.05 * truth.to_numpy().mean()


def test_communities_are_found_despite_hubs(here):
    groups = json.loads((cook("communities", here) / "communities.json").read_text()).values()
    assert len(groups) == 4
    assert sum(np.bincount(np.array(names, int) % 4).max() for names in groups) > 285


def test_distances_become_a_tree_closer_to_the_truth_than_they_were(here):
    along = TreeNode.read(str(cook("tree", here, "strains") / "tree.nwk")).cophenet()
    found = along.filter([f"strain{at}" for at in range(40)]).condensed_form()
    truth = squareform(dd.Simulation("tree", 40).distances(), checks=False)
    assert np.sqrt(np.mean((found - truth) ** 2)) < 0.7 * 0.03


def test_genes_give_support_to_the_true_branches(here):
    folder = cook("tree", here, "genes")
    found = splits((folder / "tree.nwk").read_text().replace("strain", ""), 30)
    firm = {split for split, support in found.items() if int(support) >= 90}
    assert len(firm) > 12 and firm <= paths(30)[1]
    assert (folder / "tree.png").stat().st_size


@pytest.fixture(scope="module")
def antigens(here):
    return cook("flat_map", here, "titres")


def test_titres_become_a_map_in_which_viruses_drift_with_the_years(antigens):
    points = pd.read_csv(antigens / "coordinates.csv", index_col=0)
    assert points.shape == (40 + 14, 2)
    viruses, years = points.loc[[f"A/{year}" for year in range(1980, 2020)]], np.arange(40)
    drawn = cdist(viruses, viruses)
    assert spearmanr(drawn, np.abs(years[:, None] - years), axis=None)[0] > 0.95
    assert drawn[0, -1] > 10  # Well past the 8 halvings that titres show.


@pytest.mark.xfail(strict=True, raises=AssertionError, reason="far past the limit, it falls short")
def test_a_map_of_titres_has_its_true_length(antigens):
    distances = antigens / "titres_as_distances.csv"
    flat = {"kind": "distance", "space": "euclidean", "dimensions": 2}
    fits = (dd.denoise(distances, seed=s, **flat) for s in range(5))
    lengths = [fit.distances("A/1980", "A/2019").item() for fit in fits]
    assert np.median(lengths) == pytest.approx(13, rel=0.15)


@pytest.mark.parametrize("count", [300, 3000])
def test_strings_get_their_neighbours_from_a_share_of_the_pairs(here, count):
    strings, folder = (here / "strings.txt").read_text().split()[:count], here / f"strings{count}"
    (here / "some.txt").write_text("\n".join(strings))
    ran = run_script("workflows/recipes/strings.py", "some.txt", folder, cwd=here)
    assert f"Compared {100 / (count - 1):.1%}" in ran.stdout, ran.stderr
    truth = process.cdist(strings, strings, scorer=Levenshtein.distance)
    listed = pd.read_csv(folder / "nearest.csv")
    assert np.mean(truth[listed.source, listed.target] <= np.sort(truth)[listed.source, 10]) > 0.95
    graph = load_npz(folder / "neighbour_graph.npz")
    np.testing.assert_allclose(graph[listed.source, listed.target].A1, listed.distance, atol=0.01)
    assert (folder / "map.png").stat().st_size
