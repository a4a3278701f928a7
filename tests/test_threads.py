"""Calls on several threads must look like the same calls in turn."""

import threading
from functools import partial

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pyomo_dr.threads import side_by_side


@given(st.lists(st.integers(), max_size=30), st.integers(1, 5))
def test_each_call_is_made_once_and_answered_in_order(numbers, threads):
    made = []

    def double(number):
        made.append(number)
        return 2 * number

    results = list(side_by_side([partial(double, number) for number in numbers], threads))
    assert results == [2 * number for number in numbers]
    assert sorted(made) == sorted(numbers)


def test_the_caller_is_one_of_the_threads():
    meeting = threading.Barrier(3, timeout=30)

    def meet():
        meeting.wait()
        return threading.get_ident()

    threads = set(side_by_side([meet] * 3, 3))
    assert len(threads) == 3
    assert threading.get_ident() in threads


def test_the_first_error_in_order_is_raised_though_a_later_one_came_sooner():
    failed = threading.Event()

    def slow():
        assert failed.wait(30)
        raise KeyError

    def quick():
        failed.set()
        raise ValueError

    with pytest.raises(KeyError):
        list(side_by_side([slow, quick], 2))


@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError])
def test_an_error_ends_the_work_and_the_threads(error):
    before, made = set(threading.enumerate()), []

    def fail():
        made.append(None)
        raise error

    with pytest.raises(error):
        list(side_by_side([fail] * 50, 3))
    assert len(made) <= 3
    assert set(threading.enumerate()) <= before
