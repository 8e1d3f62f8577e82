import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from daskdenoise.readers.names import Numbering


def check_against_a_dictionary(batches):
    numbering, known = Numbering(), {}
    for names in batches:
        assert numbering.of(names).tolist() == [known.setdefault(n, len(known)) for n in names]
    assert list(numbering.positions.items()) == list(known.items())


@given(st.lists(st.lists(st.text("ab\0é中\ud800\udc00", max_size=3))))
def test_any_text_is_numbered_in_order_of_first_appearance(batches):
    check_against_a_dictionary(batches)


def test_names_keep_their_numbers_while_the_table_grows():
    rng = np.random.default_rng(0)
    sizes = (1, 4095, 4096, 4097, 0, 60_000, 30_000)
    check_against_a_dictionary([[f"h{i}" for i in rng.integers(50_000, size=s)] for s in sizes])
