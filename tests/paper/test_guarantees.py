"""The paper's guarantees, against the simulated truth."""

import numpy as np
import pytest
from paper_runs import run, similarities

from daskdenoise.config.errors import InputError
from daskdenoise.config.scales import Bounds
from daskdenoise.paper.subset_pairs import members_of
from daskdenoise.simulate import Simulation
from daskdenoise.simulate.spaces import SPACES

NOISE = 0.1
CIRCLE = Simulation("circle", 2400, noise=NOISE)


@pytest.fixture(scope="module")
def circle(tmp_path_factory):
    return run(tmp_path_factory.mktemp("circle"), similarities(CIRCLE))


def ball_radius(share):
    """On the circle, a ball of radius r holds the share r."""
    return share


def test_six_rotations_use_disjoint_blocks_and_give_every_vertex_its_cluster(circle):
    assert circle.result.report["rotations"] == 6
    assert not circle.result.report["blocks_overlap"]
    for turn in range(6):
        blocks = [role[turn].vertices() for role in circle.roles]
        assert np.array_equal(np.sort(np.concatenate(blocks)), np.arange(CIRCLE.n))
    assert (circle.result.home >= 0).all()
    assert all(len(own) and np.isin(own, members).all() for members, own in circle.clusters())


def test_every_step_of_both_rounds_runs_once_for_all_rotations(circle):
    assert circle.steps == [
        *("gather", "search", "net", "refine_v2", "refine_v3", "oracle"),
        *("search_v4", "net_v4", "refine_v5", "refine_v6"),
    ]


def test_cluster_radius_is_a_small_multiple_of_the_working_scale(circle):
    r, radii = ball_radius(circle.plan.fine.second.share), circle.radii(CIRCLE)
    assert np.median(radii) < 2.5 * r  # From the rim of an exact ball it would be 2 r.
    assert radii.max() < 5 * r


def test_cluster_size_is_at_least_a_thirteenth_of_phi_n(circle):
    sizes = circle.result.sets.sum(0)
    assert sizes.min() >= circle.plan.fine.second.share * CIRCLE.n / 13


def test_p0_is_estimated_within_the_working_scale_and_the_maximum_lies_above(circle):
    report, r = circle.result.report, ball_radius(circle.plan.fine.second.share)
    assert -r < report["p0"] < 0
    assert report["p0"] < report["p0_maximum"] < r


def test_refinement_keeps_an_inner_ball_and_nothing_beyond_an_outer_one(tmp_path):
    quiet = Simulation("circle", CIRCLE.n, noise=0.02)  # Exact inclusion needs noise below r.
    done = run(tmp_path, similarities(quiet), rotations=False)
    r, targets = ball_radius(done.plan.fine.second.share), done.roles[5][0].vertices()
    for members in members_of(done.result.sets):
        centre = members[CIRCLE.distances(members, members).max(1).argmin()]
        away = CIRCLE.distances([centre], targets)[0]
        assert np.isin(targets[away < r / 2], members).all()
        assert not np.isin(targets[away > 2 * r], members).any()


@pytest.mark.parametrize(
    ("space", "uneven"), [("tree", 1), ("square", 1), ("graph", 1), ("circle", 10)]
)
def test_the_net_covers_the_space(tmp_path, space, uneven):
    """Every point has a seed's centre within a ball that holds a few times the working share."""
    simulation = Simulation(space, 1200, noise=0.05, uneven=uneven)
    done = run(tmp_path, similarities(simulation), rotations=False)
    truth = simulation.distances()
    seeds = members_of(done.step("net_v4").seeds[0].sets)
    centres = [members[truth[np.ix_(members, members)].mean(1).argmin()] for members in seeds]
    nearer = (truth < truth[:, centres].min(1, keepdims=True)).mean(1)
    assert nearer.max() < 2.5 * done.plan.fine.second.share


def test_the_oracle_certifies_near_pairs_and_no_far_ones(tmp_path):
    window = 0.5
    simulation = Simulation("circle", 2400, noise=0.05, window=window)
    done = run(tmp_path, similarities(simulation), rotations=False)
    vertices = done.roles[3][0].head(done.plan.fine.n1).vertices()
    table, truth = done.step("oracle")[0].table(), simulation.distances(vertices, vertices)
    assert table[truth <= window / 5].all()
    assert not table[truth > 1.25 * window].any()
    assert (truth > 1.25 * window).mean() > 0.3
    candidates = done.step("search_v4")[0]
    assert candidates.certified.all()
    assert all(table[np.ix_(members, members)].all() for members in members_of(candidates.sets))


@pytest.mark.parametrize(
    "options",
    [
        {"blocks": 12, "noise": 0.3},
        {"blocks": 30, "noise": 0.1},
        {"blocks": [50, 25, 12, 6, 4, 3], "noise": 0.15},
        {"blocks": 4, "observation": "bernoulli"},
        {"blocks": 4, "noise": 0.1, "sparsity": 0.2},
    ],
)
@pytest.mark.slow
def test_clusters_are_pure_on_a_well_separated_block_model(tmp_path, options):
    simulation = Simulation("blocks", 2400, **options)
    done = run(tmp_path, similarities(simulation), rotations=False)
    assert len(done.radii(simulation)) == done.plan.block
    assert done.radii(simulation).max() == 0


def half_masses(truth, vertices, members):
    """The mass of the ball around each vertex that holds half the members; 1/2 for a random set."""
    typical = np.median(truth[np.ix_(vertices, members)], axis=1, keepdims=True)
    return (truth[vertices] < typical).mean(1)


@pytest.mark.slow
@pytest.mark.parametrize("space", SPACES)
def test_clusters_are_tight_in_every_space(tmp_path, space):
    simulation = Simulation(space, 2400, noise=0.05)
    done, truth = run(tmp_path, similarities(simulation)), simulation.distances()
    masses, ideal = [], []
    for members, own in done.clusters():
        centre = members[truth[np.ix_(members, members)].mean(1).argmin()]
        ball = np.argsort(truth[centre], kind="stable")[: len(members) * len(done.roles)]
        masses.extend(half_masses(truth, own, members))
        ideal.append(half_masses(truth, ball[:: len(ball) // 10 + 1], ball).mean())
    # In many dimensions, even the members of an exact ball are farther apart than its radius.
    assert np.mean(masses) < max(1.5 * done.plan.fine.second.share, 1.1 * np.mean(ideal))
    assert np.max(masses) < 0.5


@pytest.mark.slow
def test_cluster_radius_falls_as_n_grows(tmp_path):
    radii = []
    for n in (1200, 3000, 6000):
        simulation = Simulation("circle", n, noise=0.2)
        radii.append(run(tmp_path, similarities(simulation), rotations=False).radii(simulation))
    small, medium, large = map(np.mean, radii)
    assert large < medium < small


@pytest.mark.slow
def test_radius_and_size_follow_the_target_scale(tmp_path):
    values = similarities(CIRCLE)
    for r in (0.1, 0.2, 0.4):
        done = run(tmp_path, values, r=r, rotations=False)
        assert r < np.median(done.radii(CIRCLE)) < r + 0.15
        assert done.result.sets.sum(0).min() >= ball_radius(r) * done.plan.block / 2


def test_a_target_below_the_finest_scale_warns(tmp_path):
    values = similarities(Simulation("circle", 600, noise=0.05))
    finest = (np.log(600) / 600) ** (1 / 3)
    below, above = (
        run(tmp_path, values, r=r, phi=lambda r: r, rotations=False).result.warnings
        for r in (0.95 * finest, 1.05 * finest)
    )
    assert f"is below {finest:.3g}, the finest scale" in below[0]
    assert above == []


@pytest.mark.parametrize("given", ["none", "function", "array"])
def test_three_block_routes_give_every_vertex_a_tight_cluster(tmp_path, given):
    simulation = Simulation("circle", 900, noise=0.05, window=0.4)
    options = {
        "none": {"route": "local"},
        "function": {"route": "oracle", "oracle": lambda u, v: simulation.distances(u, v) < 0.2},
        "array": {"route": "oracle", "oracle": simulation.distances() < 0.2},
    }[given]
    done = run(tmp_path, similarities(simulation), **options)
    assert done.result.report["rotations"] == 3
    assert [one["route"] for one in done.result.report["rounds"]] == [options["route"]]
    assert len(done.radii(simulation)) == 900
    assert done.radii(simulation).max() < 0.25


@pytest.mark.parametrize(("search", "bounds"), [("local", None), ("exhaustive", Bounds(n1=40))])
def test_every_seed_obeys_the_users_oracle_even_against_the_data(tmp_path, search, bounds):
    done = run(
        tmp_path,
        similarities(Simulation("circle", 300, noise=0.05)),
        route="oracle",
        oracle=lambda u, v: u[:, None] % 3 == v % 3,
        search=search,
        bounds=bounds,
    )
    seeds = [members for one in done.step("net").seeds for members in members_of(one.sets)]
    assert len(seeds) > 5
    assert all(len(set(members % 3)) == 1 for members in seeds)


def test_the_oracle_route_builds_its_own_oracle_if_given_none(tmp_path):
    done = run(tmp_path, similarities(Simulation("circle", 200)), route="oracle")
    assert [one["route"] for one in done.result.report["rounds"]] == ["local", "oracle"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"route": "fast"}, "route is 'fast'"),
        ({"route": "local", "oracle": np.ones((60, 60))}, "uses no oracle"),
        ({"oracle": np.ones((3, 3))}, "neither a function nor a 60 x 60 array"),
        ({"oracle": lambda u, v: u == v}, "of shape"),
        ({"oracle": lambda u, v: 0.5 * (u[:, None] + v)}, "float64 values"),
        ({"oracle": lambda u, v: u[:, None] < v}, "Make it symmetric"),
        ({"oracle": np.zeros((60, 60), bool)}, "certifies no pair"),
    ],
)
def test_a_bad_oracle_is_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        run(tmp_path, similarities(Simulation("circle", 60)), **{"route": "oracle", **options})


@pytest.mark.parametrize("noise", [1e-5, 1e-3])  # The larger is as large as the radius asked for.
def test_the_papers_own_thresholds_give_its_guarantees_where_noise_allows(tmp_path, noise):
    simulation = Simulation("blocks", 1800, blocks=3, noise=noise)
    r, bounds = 1e-3, Bounds(L=1, ell=1, M=1, window=1)
    done = run(tmp_path, similarities(simulation), r=r, phi=0.25, bounds=bounds)
    report = done.result.report
    assert report["thresholds"] == "formulas"
    assert report["rounds"][1]["uncertified_candidates"] == 0
    assert abs(report["p0_maximum"]) <= r
    assert done.radii(simulation).max() == 0
    assert done.result.sets.sum(0).min() >= 0.25 * done.plan.block / 2
    assert any("its guarantee does not apply" in text for text in done.result.warnings)
    assert not any("kept no vertex" in text for text in done.result.warnings)


def test_a_threshold_that_keeps_nobody_warns(tmp_path):
    values = similarities(Simulation("blocks", 600, blocks=3, noise=0.3))
    done = run(tmp_path, values, r=1e-5, phi=0.03, bounds=Bounds(L=1, ell=1, M=1, window=1))
    assert any("kept no vertex" in text for text in done.result.warnings)
    assert (done.result.home >= 0).all()
