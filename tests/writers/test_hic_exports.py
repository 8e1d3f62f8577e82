import cooler
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scoring import noisy, quietly, symmetric

import daskdenoise as dd
from daskdenoise.cli import main
from daskdenoise.config.loci import loci_of
from daskdenoise.readers import ReadOptions, read
from daskdenoise.writers import content

BINS = cooler.binnify(pd.Series({"chrM": 95, "chr2": 200, "chr10": 143}), 10)
N, EMPTY = len(BINS), [12, len(BINS) - 1]
LINE = np.abs(np.arange(N)[:, None] - np.arange(N))


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(content, "BLOCK_VALUES", 4 * N)


def names_of(bins):
    return [f"{chrom}:{start}-{end}" for chrom, start, end in bins.to_numpy()[:, :3]]


def fit_cooler(path, bins, **keywords):
    counts = symmetric(np.random.default_rng(0).poisson(200 / (1 + LINE) ** 1.5))
    counts[EMPTY] = counts[:, EMPTY] = 0
    u, v = np.triu(counts).nonzero()
    pixels = pd.DataFrame({"bin1_id": u, "bin2_id": v, "count": counts[u, v]})
    cooler.create_cooler(str(path), bins, pixels)
    return quietly(path, kind="similarity", **keywords)


def fit_line(names, values=None):
    n = len(names)
    values = noisy(LINE[:n, :n], 0.05) if values is None else values
    return quietly(pd.DataFrame(values, names, names), kind="distance", polish=False)


def exported(result, path, what=None):
    result.export(path, what)
    return cooler.Cooler(str(path))


def read_back(path, similarity):
    reading = read(path, f"{path}.graph", ReadOptions(), similarity=similarity)
    graph, names = reading.graph, reading.names()
    found = np.hstack([np.vstack([t.to_array() for t in graph.tiles(s)]) for s in graph.stripes()])
    return pd.DataFrame(found, names, names)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("hic")


@pytest.fixture(scope="module")
def result(folder):
    return fit_cooler(folder / "raw.cool", BINS, out=folder / "out.zarr")


@pytest.mark.parametrize("what", [None, "expected", "distances", "stderr", "measured"])
def test_a_cooler_comes_back_with_its_bins_and_the_values_asked_for(result, folder, tmp_path, what):
    raw, found = (
        cooler.Cooler(str(folder / "raw.cool")),
        exported(result, tmp_path / "a.cool", what),
    )
    pd.testing.assert_frame_equal(found.bins()[:], raw.bins()[:])
    pd.testing.assert_frame_equal(found.chroms()[:], raw.chroms()[:])
    wanted = np.nan_to_num(getattr(result, what or "expected")()) * (LINE > 0)
    np.testing.assert_allclose(found.matrix(balance=False)[:], wanted, rtol=1e-5)
    pixels = found.pixels()[:]
    assert not pixels[["bin1_id", "bin2_id"]].isin(EMPTY).to_numpy().any()
    assert (found.binsize, found.info["nnz"]) == (10, len(pixels))
    if what == "measured":
        pd.testing.assert_frame_equal(pixels, raw.pixels()[:], check_dtype=False)


def test_cooler_balances_and_coarsens_the_file(result, tmp_path):
    found = exported(result, tmp_path / "a.cool")
    weights, stats = cooler.balance_cooler(found, ignore_diags=1, mad_max=0, store=True)
    assert stats["converged"]
    assert np.flatnonzero(np.isnan(weights)).tolist() == EMPTY
    sums = np.nansum(cooler.Cooler(found.uri).matrix()[:], axis=1)
    np.testing.assert_allclose(np.delete(sums, EMPTY), 1, atol=0.01)
    cooler.coarsen_cooler(found.uri, coarse := str(tmp_path / "b.cool"), 2, 1000)
    assert cooler.Cooler(coarse).pixels()[:]["count"].sum() == pytest.approx(
        found.info["sum"], 1e-4
    )


@pytest.mark.parametrize("name", ["a.cool", "a.bedpe", "a.bedpe.gz"])
@pytest.mark.parametrize("what", ["expected", "distances"])
def test_the_files_read_back_in(result, tmp_path, name, what):
    result.export(tmp_path / name, what)
    found = read_back(tmp_path / name, what == "expected")
    assert len(found) == N - len(EMPTY) * ("bedpe" in name)
    wanted = result.to_pandas(what).mask(LINE == 0).loc[found.index, found.index]
    np.testing.assert_allclose(found.mask(np.eye(len(found), dtype=bool)), wanted, rtol=1e-5)


def test_the_command_says_what_it_wrote(result, folder, tmp_path):
    for name, options, what in (
        ("a.cool", [], "expected"),
        ("b.cool", ["--what", "distances"], "distances"),
        ("a.bedpe", [], "distances"),
    ):
        words = ["export", str(folder / "out.zarr"), str(tmp_path / name), *options]
        assert CliRunner().invoke(main, words).output.startswith(f"Wrote {what} to")


def test_excluded_bins_keep_their_places(tmp_path):
    result = fit_cooler(tmp_path / "raw.cool", BINS, exclude=["chrM*", "chr2:0-10", "chr2:50-60"])
    found = exported(result, tmp_path / "a.cool")
    assert names_of(found.bins()[:]) == names_of(BINS[BINS.chrom != "chrM"])
    pixel = found.matrix(balance=False).fetch("chr2:60-70", "chr10:10-20")
    assert pixel == pytest.approx(result.expected("chr2:60-70", "chr10:10-20"), 1e-5)


def test_a_cooler_with_gaps_of_its_own_keeps_them(tmp_path):
    bins = BINS.assign(start=2 * BINS.start, end=BINS.start + BINS.end)
    found = exported(fit_cooler(tmp_path / "raw.cool", bins), tmp_path / "a.cool")
    assert names_of(found.bins()[:]) == names_of(bins)


@pytest.mark.parametrize(
    ("spans", "width"),
    [
        ([(10, 20), (20, 30), (50, 60), (70, 80), (80, 83)], 10),
        ([(5, 15), (15, 25), (40, 47), (47, 90), (3 * 10**9, 4 * 10**9)], None),
        ([(at * 10**8, at * 10**8 + 1) for at in range(1, 6)], None),  # Too fine a grid to fill.
    ],
)
def test_shuffled_bins_with_gaps_are_fetched_by_their_places(tmp_path, spans, width):
    names = [f"{chrom}:{a}-{b}" for chrom in ("chr2", "chr10", "chrX") for a, b in spans]
    result = fit_line(np.random.default_rng(0).permutation(names[::-1]).tolist())
    found = exported(result, tmp_path / "a.cool")
    assert (found.chromnames, found.binsize) == (["chr2", "chr10", "chrX"], width)
    fetch = found.matrix(balance=False).fetch
    values = [[fetch(u, v).item() for v in names] for u in names]
    np.testing.assert_allclose(values, result.distances(names, names), rtol=1e-5)
    assert not fetch("chr10:0-3", "chr2").any()


def test_too_many_chromosomes_for_an_enum_keep_their_names(result, tmp_path, monkeypatch):
    monkeypatch.setattr("daskdenoise.writers.genome.MAX_ENUM_BYTES", 0)
    assert names_of(exported(result, tmp_path / "a.cool").bins()[:]) == result.labels


def test_parts_that_nothing_joins_are_not_at_distance_zero(tmp_path):
    values = noisy(LINE[:20, :20], 0.05)
    values[:10, 10:] = values[10:, :10] = np.nan
    result = fit_line(names_of(BINS[:20]), values)
    assert exported(result, tmp_path / "a.cool").matrix(balance=False)[0, 15] == np.inf
    result.export(tmp_path / "a.bedpe")
    for name in "a.cool", "a.bedpe":
        found = read_back(tmp_path / name, False).to_numpy()
        assert np.isnan(found[0, 15])
        assert found[0, 5] == pytest.approx(result.distances(0, 5).item(), 1e-5)


@pytest.mark.parametrize(
    ("what", "score"),
    [("neighbours", "distance"), ("suspects", "score"), ("next_pairs", "distance")],
)
def test_tables_of_pairs_go_to_bedpe(tmp_path, what, score):
    values, names = noisy(LINE, 0.05), names_of(BINS)
    values[3, 20] = values[20, 3] = 25
    result = quietly(pd.DataFrame(values, names, names), kind="distance")
    result.export(tmp_path / "a.bedpe", what)
    found, wanted = pd.read_csv(tmp_path / "a.bedpe", sep="\t"), result.to_pandas(what)
    assert len(found) > 0
    assert names_of(found.iloc[:, :3]) == wanted.source.tolist()
    assert names_of(found.iloc[:, 3:]) == wanted.target.tolist()
    np.testing.assert_allclose(found.score, wanted[score], rtol=1e-5)
    assert list(found)[10:] == [name for name in list(wanted)[2:] if name != score]
    first = read_back(tmp_path / "a.bedpe", False).loc[wanted.source[0], wanted.target[0]]
    assert first == pytest.approx(wanted[score][0], 1e-5)


@pytest.mark.parametrize(
    ("odd", "name", "what", "message"),
    [
        ("bin7", "a.cool", None, "named 'bin7'"),
        ("7", "a.bedpe", None, "named '7'"),
        ("chrM:5-15", "a.cool", None, "'chrM:0-10' and 'chrM:5-15'"),
        ("chr1:20-10", "a.bedpe", None, "does not end after its start"),
        ("a\tb:0-10", "a.bedpe", None, "chromosome name"),
        ("é:0-10", "a.cool", None, "chromosome name"),
        ("chr1:0-10", "a.cool", "neighbours", "no format for neighbours"),
        ("chr1:0-10", "a.bedpe", "clusters", "no format for clusters"),
    ],
)
def test_what_a_format_cannot_hold_is_refused(tmp_path, odd, name, what, message):
    with pytest.raises(dd.InputError, match=message):
        fit_line([*names_of(BINS[:9]), odd]).export(tmp_path / name, what)
    assert not any(tmp_path.iterdir())


def test_a_start_alone_gets_the_least_step_as_its_width():
    loci = loci_of(["chr10_0", "chr2:3,000", "chr2:1,000", "chr10_500"])
    assert (loci.names, loci.order.tolist()) == (["chr2", "chr10"], [2, 1, 0, 3])
    assert loci.end.tolist() == [500, 3500, 1500, 1000]
