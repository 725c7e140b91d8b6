"""A short run of the size study of bench/size, and every remedy that its warnings suggest."""

import pytest
from scipy import stats

from bench.size import MOST, all_designs, measure

RUNS = 20
DESIGNS = all_designs()
ALLOWED = stats.binom.ppf(0.99, RUNS, MOST) / RUNS
"""A design that just keeps the promise exceeds this share in one of a hundred short runs."""


def name(design):
    return f"{design.request['method']}: {design.name}"


@pytest.mark.parametrize("design", DESIGNS, ids=name)
def test_a_fit_holds_its_size_or_warns_and_a_sound_one_seldom_warns(design):
    assert measure(design, RUNS).failures(design) <= ALLOWED


@pytest.mark.parametrize("design", [design for design in DESIGNS if not design.is_sound], ids=name)
def test_a_misleading_design_warns_and_its_remedies_run(design):
    session, job = next((session, job) for session, job in design.runs(RUNS) if job.warnings)
    for warning in job.warnings:
        if "remedy" in warning:
            assert warning["remedy"] != job.request
            remedied = session.submit(warning["remedy"])
            assert remedied.estimates or remedied.tests
