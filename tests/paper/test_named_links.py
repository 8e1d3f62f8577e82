import numpy as np
import pytest

from daskdenoise.config.errors import InputError
from daskdenoise.config.named_links import parse_link


@pytest.mark.parametrize(
    ("text", "at_half"),
    [
        ("linear", 0.5),
        ("linear:intercept=3,slope=-2", 2),
        ("exponential:scale=0.25,height=2,floor=1", 1 + 2 * np.exp(-2)),
        ("logistic:midpoint=0.5,scale=0.1", 0.5),
        ("power:exponent=2,scale=0.5", 0.25),
    ],
)
def test_named_links_follow_their_formulas(text, at_half):
    assert parse_link(text, diameter=1)(0.5) == pytest.approx(at_half)


def test_the_reach_is_part_of_the_text_or_given_beside_it():
    assert parse_link("linear:window=0.3").window == parse_link("linear", window=0.3).window == 0.3
    assert parse_link("linear:diameter=2").diameter == 2


@pytest.mark.parametrize("table", ["d,p\n0,4\n1,2\n2,1\n", "# measured\n0 4\n\n1\t2\n2 1"])
def test_a_table_is_interpolated_and_cut_at_its_window(tmp_path, table):
    path = tmp_path / "a:b.csv"
    path.write_text(table)
    whole, cut = parse_link(str(path)), parse_link(f"{path}:window=1.5")
    assert (whole.diameter, whole.window, whole(1.75)) == (2, None, 1.25)
    assert (cut.window, cut(0.5), cut(1.75)) == (1.5, 3, 1.5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cubic", "neither a file nor one of"),
        ("linear", "needs its reach"),
        ("linear:2", "cannot use '2'"),
        ("linear:scale=1,window=1", "cannot use 'scale=1'"),
        ("linear:slope=nan,window=1", "cannot use 'slope=nan'"),
        ("linear:slope=0,window=1", "constant"),
        ("power:scale=0,window=1", "scale is 0"),
    ],
)
def test_a_bad_link_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse_link(text)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("0,1\n1,x\n", "line 2"),
        ("0,x\n1,2\n2,3", "line 1"),
        ("0,1,2\n1,2,3", "line 1"),
        ("d,p\n", "has 0 rows"),
        ("0,1\n1,3\n2,2", "not monotone"),
        ("1,1\n2,3", "start at 0"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, table, message):
    (tmp_path / "link.csv").write_text(table)
    with pytest.raises(InputError, match=message):
        parse_link(str(tmp_path / "link.csv"))
