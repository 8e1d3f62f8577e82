import threading

import pytest

from daskdenoise.readers.ahead import mapped_ahead


def test_results_keep_their_order_when_a_later_item_finishes_first():
    second_done = threading.Event()

    def square(x):
        if x == 0:
            assert second_done.wait(30)
        second_done.set()
        return x * x

    assert list(mapped_ahead(square, range(7))) == [x * x for x in range(7)]


def test_only_a_few_items_are_taken_early_and_an_error_comes_in_its_turn():
    items = iter([1, 2, 0, 4, 5, 6, 7])
    results = mapped_ahead(lambda x: 2 / x, items)
    assert [next(results), next(results)] == [2, 1]
    with pytest.raises(ZeroDivisionError):
        next(results)
    assert list(items) == [6, 7]
