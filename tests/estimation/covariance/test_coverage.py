"""A short run of the simulation behind docs/standard-errors.md."""

import pytest

from bench.coverage import STUDIES, coverage


@pytest.mark.parametrize("study", STUDIES)
def test_the_better_choices_cover_more_often_than_the_naive_one(study):
    naive, *better = coverage(study, replications=30).values()
    assert naive < min(better)
