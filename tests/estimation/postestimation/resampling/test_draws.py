import numpy as np
import pytest
from scipy import stats

from estimation.postestimation.resampling.draws import tally, with_replacement


@pytest.mark.parametrize("count", [1, 2, 7, 1_001])
def test_every_unit_is_equally_likely(count):
    random = np.random.default_rng(1)
    totals = np.bincount(np.concatenate([with_replacement(random, count) for _ in range(2_000)]))
    assert len(totals) == count
    assert count == 1 or stats.chisquare(totals).pvalue > 1e-3


def test_rejected_bits_are_drawn_again_and_counted():
    """At this size about 1,600 of the 32-bit values are rejected."""
    count = 3_000_001
    drawn, counts = with_replacement(np.random.default_rng(2), count), np.ones(count)
    tally(drawn, counts)
    assert drawn.min() >= 0
    assert np.array_equal(counts, np.bincount(drawn, minlength=count))
    assert (counts == 0).mean() == pytest.approx(np.exp(-1), abs=1e-3)
