import pickle

import dask
import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from daskdenoise.config.errors import InputError
from daskdenoise.config.link import Link
from daskdenoise.simulate import Simulation
from daskdenoise.simulate.observations import observe
from daskdenoise.simulate.spaces import SPACES, heisenberg
from daskdenoise.store.dense import DenseGraph


@pytest.mark.parametrize("space", SPACES)
def test_every_space_is_a_metric_space_of_its_diameter(space):
    simulation = Simulation(space, 800)
    d = simulation.distances()
    assert np.array_equal(d, d.T)
    assert not d.diagonal().any()
    assert 0.85 < d.max() / simulation.diameter <= 1 + 1e-12
    d = d[:90, :90]
    assert (d[:, None, :] <= d[:, :, None] + d[None] + 1e-6).all()


@pytest.mark.parametrize(
    ("space", "dimension"),
    [("circle", 1), ("sphere", 2), ("torus", 2), ("gasket", np.log2(3)), ("heisenberg", 4)],
)
def test_ball_mass_grows_with_the_dimension_of_the_space(space, dimension):
    d = Simulation(space, 20_000).distances(np.arange(150), np.arange(150, 20_000))
    assert np.log2((d < 0.1).sum() / (d < 0.05).sum()) == pytest.approx(dimension, rel=0.12)


def test_heisenberg_distances_match_the_known_geodesics():
    metric, origin = heisenberg().metric, np.zeros((3, 1))
    unit = metric(origin, np.array([[1.0], [0], [0]]))
    # A full circle of length 1 encloses 1 / 4 pi; a half circle on a chord of 1 encloses pi / 8.
    assert metric(origin, np.array([[0], [0], [1 / (4 * np.pi)]])) == pytest.approx(unit, 1e-4)
    half = metric(origin, np.array([[1], [0], [np.pi / 8]]))
    assert half == pytest.approx(unit * np.pi / 2, 1e-4)


def test_points_outside_the_cap_cannot_tell_its_copies_apart():
    space = SPACES["cap"](cap=0.3)
    outside, twins = np.array([[2.0, 2, 3], [0.1, 0.7, 0.4]]), np.array([[0.0, 1], [0.1, 0.1]])
    first, second = space.metric(twins[:, :, None], outside[:, None])
    assert np.array_equal(first, second)
    assert space.metric(twins[:, :1], twins[:, 1:]) == pytest.approx(0.2)


def test_the_gap_between_two_balls_leaves_no_trace_in_the_observations():
    near, far = (Simulation("balls", 200, gap=gap) for gap in (0.4, 2.0))
    np.testing.assert_allclose(near(), far(), atol=1e-6)
    assert far.distances().max() > near.distances().max() + 1.5


@given(
    st.sampled_from(sorted(SPACES)),
    st.sampled_from(["gaussian", "bernoulli", "poisson"]),
    st.lists(st.integers(0, 59), max_size=20),
    st.lists(st.integers(0, 59), max_size=20),
)
def test_a_block_is_part_of_one_symmetric_graph_whatever_n(space, observation, rows, cols):
    small, large = (
        Simulation(space, n, observation=observation, sparsity=0.7) for n in (60, 10**9)
    )
    whole = small()
    np.testing.assert_array_equal(whole, whole.T)
    np.testing.assert_array_equal(large(rows, cols), whole[rows][:, cols])
    assert np.isnan(whole.diagonal()).all()


@pytest.mark.parametrize("observation", ["gaussian", "bernoulli", "poisson"])
def test_observations_have_the_links_mean_and_their_own_variance(observation):
    simulation = Simulation("sphere", 500, observation=observation, sparsity=0.4)
    upper = np.triu_indices(500, 1)
    seen, mean = simulation()[upper], simulation.link(simulation.distances()[upper])
    variance = {"gaussian": 0.09, "bernoulli": mean * (1 - mean), "poisson": mean}[observation]
    scores = ((seen - mean) / np.sqrt(variance))[np.isfinite(seen)]
    assert len(scores) / len(seen) == pytest.approx(0.4, abs=0.01)
    assert (scores.mean(), scores.std()) == pytest.approx((0, 1), abs=0.02)


def test_poisson_counts_invert_the_distribution_function():
    rng = np.random.default_rng(0)
    mean, uniform = 10 ** rng.uniform(-3, 3, 3000), rng.random(3000)
    assert np.array_equal(observe("poisson", mean, uniform, 0), stats.poisson.ppf(uniform, mean))


def test_unmeasured_pairs_can_be_zeros():
    missing, zero = (Simulation("torus", 50, sparsity=0.3, absent=a)() for a in ("missing", "zero"))
    assert np.array_equal(np.nan_to_num(missing), np.nan_to_num(zero))
    assert np.isnan(zero).sum() == 50


def test_uneven_density_and_block_weights_are_as_asked():
    counts = np.histogram(Simulation("circle", 200_000, uneven=5).points(), 50)[0]
    assert counts[-1] / counts[0] == pytest.approx(5, rel=0.1)
    labels = Simulation("blocks", 20_000, blocks=[6, 3, 1]).points()[:, 0]
    assert np.bincount(labels) / 20_000 == pytest.approx([0.6, 0.3, 0.1], abs=0.01)


def test_a_simulation_is_small_to_send_whatever_its_size():
    assert len(pickle.dumps(Simulation("tree", 10**9))) < 2000


@pytest.mark.parametrize(("observation", "dtype"), [("gaussian", "f4"), ("poisson", "u1")])
def test_a_written_graph_is_the_same_for_any_chunks_and_keeps_its_truth(
    tmp_path, observation, dtype
):
    simulation = Simulation("cap", 70, observation=observation, sparsity=0.6, cap=0.4, seed=3)
    for chunk in (None, 32):
        simulation.write(tmp_path / "z", chunk=chunk, overwrite=True)
        array = zarr.open_array(tmp_path / "z", mode="r")
        stored = DenseGraph(str(tmp_path / "z"), 70, array.chunks).read(range(70), range(70))
        np.testing.assert_array_equal(stored, simulation())
        assert array.dtype == dtype
    again = Simulation.open(tmp_path / "z")
    np.testing.assert_array_equal(again(), simulation())
    assert np.array_equal(again.distances(), simulation.distances())
    assert [path.name for path in tmp_path.iterdir()] == ["z"]


def test_workers_write_the_same_graph(tmp_path, client):
    simulation = Simulation("heisenberg", 50)
    with dask.config.set(scheduler=client):
        simulation.write(tmp_path / "z", chunk=16)
    np.testing.assert_array_equal(zarr.open_array(tmp_path / "z", mode="r")[:], simulation())


def test_writing_replaces_only_a_simulation_and_only_if_asked(tmp_path):
    simulation = Simulation("circle", 10)
    simulation.write(tmp_path / "z")
    with pytest.raises(InputError, match="exists"):
        simulation.write(tmp_path / "z")
    with pytest.raises(InputError, match="does not hold a simulation"):
        simulation.write(tmp_path, overwrite=True)
    assert Simulation.open(tmp_path / "z").n == 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"space": "cube"}, "space is 'cube'"),
        ({"n": 1}, "n is 1"),
        ({"noise": -1}, "noise is -1"),
        ({"sparsity": 0}, "sparsity is 0"),
        ({"gap": 1}, "shapes the space 'balls'"),
        ({"nois": 1}, "spelling"),
        ({"space": "blocks", "blocks": [1, -1]}, "weight is -1"),
        ({"observation": "bernoulli", "link": Link(lambda d: 2 - d, 1)}, "between 0 and 1"),
        ({"link": Link(lambda d: d, 0.5)}, "short of the space's diameter"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        Simulation(**{"space": "circle", "n": 10, **options})


@pytest.mark.parametrize("rows", [[10], [-1], [0.5], [[1]]])
def test_vertices_outside_the_graph_are_refused(rows):
    with pytest.raises(InputError, match="from 0 to 9"):
        Simulation("circle", 10)(rows, [0])


def test_popularity_and_dispersion_scale_the_means_and_survive_storage(tmp_path):
    flat = Link(lambda d: 90 - d, diameter=1.0)
    made = Simulation("circle", 200, observation="poisson", link=flat, popularity=0.5)
    assert np.log(np.nanmean(made(), 1)).std() == pytest.approx(0.5, abs=0.07)
    made.write(tmp_path / "flows.zarr")
    np.testing.assert_array_equal(Simulation.open(tmp_path / "flows.zarr")(), made())
    np.testing.assert_array_equal(zarr.open_array(tmp_path / "flows.zarr", mode="r")[:], made())
    scattered = Simulation("circle", 200, observation="poisson", link=flat, dispersion=0.4)()
    assert np.nanmean(scattered) == pytest.approx(89.5, rel=0.02)
    assert np.nanstd(np.log(scattered)) == pytest.approx(0.42, abs=0.02)


def test_ratings_correlations_and_thresholds_keep_to_their_ranges():
    ratings = Simulation("circle", 100, observation="rating", noise=2)()
    assert set(ratings[np.isfinite(ratings)]) == set(range(1, 8))
    made = Simulation("circle", 100, observation="correlation", noise=0.5)
    values = made()
    assert np.nanstd(np.arctanh(values) - np.arctanh(made.link(made.distances()))) == (
        pytest.approx(0.5, abs=0.02)
    )
    strong = Simulation("circle", 100, observation="correlation", noise=0.5, threshold=0.4)()
    np.testing.assert_array_equal(strong, np.where(values < 0.4, 0, values))
