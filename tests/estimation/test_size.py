"""A short run of the size study of bench/size, and every remedy that its warnings suggest."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

from bench.size import MOST, all_designs, measure

RUNS = 10
DESIGNS = {f"{design.request['method']}: {design.name}": design for design in all_designs()}
ALLOWED = stats.binom.ppf(0.99, RUNS, MOST) / RUNS
"""A design that just keeps the promise exceeds this share in less than one of a hundred short runs."""


@cache
def rates(name):
    return measure(DESIGNS[name], RUNS)


@pytest.mark.parametrize("name", DESIGNS)
def test_a_fit_holds_its_size_or_warns_and_a_sound_one_seldom_warns(name):
    assert rates(name).failures(DESIGNS[name]) <= ALLOWED


def test_the_designs_together_keep_the_promise():
    """One design has few runs, but all of them have enough to tell 10% from what they would do without checks."""
    sound, misleading = ([rates(name) for name in DESIGNS if DESIGNS[name].is_sound == kind] for kind in (True, False))
    assert np.mean([each.warned for each in sound]) <= MOST / 2
    assert np.mean([each.rejected_silently for each in misleading]) <= MOST / 2
    assert np.mean([each.rejected for each in misleading]) > 2 * MOST


@pytest.mark.parametrize("name", [name for name, design in DESIGNS.items() if not design.is_sound])
def test_every_remedy_runs(name):
    for session, job in DESIGNS[name].runs(RUNS):
        for remedy in (warning["remedy"] for warning in job.warnings if "remedy" in warning):
            assert remedy != job.request
            remedied = session.submit(remedy)
            assert remedied.estimates or remedied.tests or remedied.result.tables
        if job.warnings:
            break
