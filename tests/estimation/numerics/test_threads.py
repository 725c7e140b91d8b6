import threading

import numpy as np
import pytest

from estimation.notices import collecting, warn
from estimation.numerics import threads
from estimation.numerics.fixed_effects.projection import FixedEffects
from estimation.numerics.groups import Groups
from estimation.numerics.threads import at_once, parallel_map


@pytest.fixture
def budget(monkeypatch):
    return lambda count: monkeypatch.setattr(threads, "_budget", lambda: count)


def test_nested_maps_keep_their_order_and_the_budget(budget):
    budget(3)
    lock, at_work, counts = threading.Lock(), set(), []

    def work(number):
        with lock:
            at_work.add(number)
            counts.append(len(at_work))
        np.sort(np.random.default_rng(number).random(20_000))
        with lock:
            at_work.remove(number)
        return number

    nested = parallel_map(lambda first: parallel_map(work, range(first, first + 40)), range(0, 200, 40))
    assert np.concatenate(nested).tolist() == list(range(200))
    assert max(counts) <= 3


def test_a_failure_reaches_the_caller_and_frees_the_helpers(budget):
    budget(2)
    for failing in range(8):
        with pytest.raises(ZeroDivisionError):
            parallel_map(lambda number: 1 / number, range(-failing, 8 - failing))
    both = threading.Barrier(2, timeout=60)
    assert sorted(parallel_map(lambda _: both.wait(), range(2))) == [0, 1]


@pytest.mark.parametrize("firms", [lambda rows: rows % 997, lambda rows: rows**2 % 997], ids=["ring", "mixed"])
def test_shared_passes_absorb_effects_to_the_same_bits(budget, firms):
    rows, random = np.arange(150_000), np.random.default_rng(1)
    codes, values = (rows // 7, firms(rows), rows % 5), random.normal(size=len(rows))
    found = []
    for count in (1, 3):
        budget(count)
        found.append(FixedEffects([Groups.of(each) for each in codes]).weighted(None).residuals(values))
    assert np.array_equal(*found)
    assert max(np.abs(Groups.of(each).mean(found[0])).max() for each in codes) < 1e-9


def test_steps_that_run_at_once_warn_in_their_own_order(budget):
    budget(2)
    second_has_warned = threading.Event()
    with collecting() as notices:
        values = at_once(
            lambda: second_has_warned.wait(60) and (warn("first", "") or 1),
            lambda: warn("second", "") or second_has_warned.set() or 2,
            numbers=1e9,
        )
    assert (values, [notice.code for notice in notices]) == ([1, 2], ["first", "second"])
