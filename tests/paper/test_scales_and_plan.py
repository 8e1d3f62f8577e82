import math
import shlex

import click
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from daskdenoise.cli import main
from daskdenoise.cli.model_options import model_options
from daskdenoise.config.errors import InputError
from daskdenoise.config.link import Link
from daskdenoise.config.scales import Bounds, Constants, PowerPhi, finest_scale, probes_for
from daskdenoise.config.settings import Settings
from daskdenoise.paper.sizes import design
from daskdenoise.paper.steps.blocks import rotate

UNIT = {"L": 1, "ell": 1, "M": 1, "window": 1}


@given(st.integers(10**3, 10**9), st.floats(0.05, 1), st.floats(0.5, 6))
def test_the_finest_scale_solves_the_papers_condition(n, sparsity, dimension):
    expected = (math.log(n) / (sparsity * n)) ** (1 / (dimension + 2))
    assert finest_scale(n, sparsity, PowerPhi(dimension)) == pytest.approx(expected)


def test_sizes_and_thresholds_follow_the_papers_formulas():
    bounds = Bounds(L=2, ell=0.5, M=1, window=0.8, Lambda=1.5, K_star=1.25)
    s, r, phi = 0.9, 0.64, lambda r: min(1, 3 * r)
    plan = design(10**6, s, Settings(kind="distance", r=r, phi=phi, bounds=bounds, sparsity=s))
    for stage, scale, rho in ((plan.coarse, 0.8, (0.8 / 1.25) ** 2), (plan.fine, r, r / 1.25)):
        n1 = next(k for k in range(3, 10**4) if s * k * phi(rho / 3) * rho**2 >= 1.5 * math.log(k))
        n2 = math.ceil(1.5 * math.log(plan.block) / (s * phi(scale / 3) * scale**2))
        assert (stage.n1, stage.m, stage.n2) == (n1, math.floor(phi(rho / 3) * n1 / 2), n2)
        assert stage.margin == pytest.approx(4 * 2 * rho)
        assert stage.join_drop == pytest.approx(2 * 2 * 1.25**0.5 * scale)
        assert (stage.first.drop, stage.second.drop) == pytest.approx((8 * scale, 10 * scale))
    assert plan.window.drop == pytest.approx(0.5 * 0.8 / 32)


def test_a_known_link_supplies_its_own_constants():
    link = Link(lambda d: 3 - d - d**2, window=1)
    given = Constants.of(Bounds(Lambda=2), link)
    assert (given.L, given.ell, given.M, given.window) == pytest.approx((3, 1, 3, 1), rel=1e-3)
    assert Constants.of(Bounds(**UNIT), None).proof_k_star == 96


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda: {"bounds": Bounds(L=-1)}, "L is -1"),
        (lambda: {"bounds": Bounds(L=1, ell=2)}, "exceeds L"),
        (lambda: {"bounds": Bounds(K_star=0.5)}, "K_star is 0.5"),
        (lambda: {"bounds": Bounds(L=1)}, "need ell, M, window"),
        (lambda: {"bounds": Bounds(**UNIT)}, "Give r and phi"),
        (lambda: {"bounds": UNIT}, "bounds is a dict"),
        (lambda: {"phi": lambda r: -r, "r": 0.1}, r"phi\(0.1\) is -0.1"),
    ],
)
def test_bad_inputs_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        design(1000, 1, Settings(kind="distance", **options()))


@given(st.integers(8, 30_000), st.floats(1e-4, 1), st.sampled_from([None, "local"]))
def test_the_rotations_output_blocks_cover_every_vertex(n, share, route):
    plan = design(n, share, Settings(kind="distance"), route)
    assert len({v for block in rotate(plan, 0, True)[-1] for v in block.vertices()}) == n
    assert all(2 <= stage.m <= stage.n1 <= plan.block for stage in plan.rounds)


def test_probes_follow_the_second_working_size():
    assert probes_for(0.2, 10**6, 0.1, 0.5) == math.ceil(math.log(10**6) / (0.5 * 0.1 * 0.04))
    assert probes_for(1e-3, 5000) == 5000


def invoke(line):
    return CliRunner().invoke(main, shlex.split(line))


def test_plan_prints_the_scale_the_runs_own_sizes_and_the_verdict():
    output = invoke("plan -n 60000 --dimension 2 --sparsity 0.5 --r 0.1 --no-polish").output
    settings = Settings(kind="distance", phi=PowerPhi(2), r=0.1, sparsity=0.5)
    fine = design(60_000, 0.5, settings).fine
    assert f"r = {(math.log(60_000) / 30_000) ** 0.25:.3g}" in output
    assert "Your r = 0.1 is BELOW it" in output
    assert "out of reach" in output
    assert "Six blocks of 10,000 vertices" in output
    assert f"search for {fine.m} of the {fine.n1:,} in V4'" in output
    assert f"e+{len(str(math.comb(fine.n1, fine.m))) - 1} subsets" in output


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("plan -n 100", "--phi or --dimension"),
        ("plan -n 3 --phi 0.1", "n is 3"),
        ("plan -n 100 --phi 0.1 --dimension 1", "Give one"),
        ("plan -n 100 --phi 0.1 --window 1", "Add --link"),
        ("simulate cube -o x", "space is 'cube'"),
        ("simulate blocks --blocks a -o x", "give a count"),
    ],
)
def test_bad_commands_exit_with_2(line, message):
    result = invoke(line)
    assert result.exit_code == 2
    assert message in result.output


def test_the_flags_become_keywords():
    seen = {}
    command = click.command()(model_options(lambda model: seen.update(model)))
    line = "--link linear --window 0.5 --max-slope 2 --lambda 3 --search-size 40 --dimension 2"
    assert CliRunner().invoke(command, line.split()).exit_code == 0
    assert seen["link"].window == 0.5
    assert seen["bounds"] == Bounds(L=2, Lambda=3, n1=40)
    assert seen["phi"] == PowerPhi(2)
