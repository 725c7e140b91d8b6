"""A short run of the simulation behind docs/standard-errors.md."""

import pytest
from scipy import stats

from bench.coverage import STUDIES, intervals

REPLICATIONS = 30


@pytest.mark.parametrize("study", STUDIES)
def test_the_better_choices_cover_more_often_than_the_naive_one(study):
    naive, *better = map(sum, intervals(study, REPLICATIONS).values())
    assert naive < min(better)


@pytest.mark.parametrize("study", STUDIES)
def test_the_better_choices_are_neither_too_narrow_nor_too_wide(study):
    """Half of all 50% intervals must miss the truth, which an interval that is too wide fails to do."""
    _, *better = map(sum, intervals(study, REPLICATIONS, level=0.5).values())
    fewest, most = stats.binom.interval(0.999, REPLICATIONS, 0.5)
    assert fewest <= min(better) <= max(better) <= most
