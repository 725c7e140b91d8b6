"""`adjust`, against R's p.adjust (see reference.R) and the normal limits of Romano and Wolf's p-values."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

REFERENCE = json.loads((Path(__file__).parent / "reference.json").read_text())["adjusted"]
ROMANO_WOLF = {"correction": "romano_wolf", "seed": 1}


@pytest.mark.parametrize("correction", REFERENCE)
def test_corrections_equal_p_adjust(session, correction):
    fit = session.run("ols", "datasets/mtcars", formula="mpg ~ wt + hp + qsec + drat")
    job = session.run("adjust", fits=[fit.id], correction=correction)
    assert job.column("p_adjusted") == approx(REFERENCE[correction])
    assert [row | {"p_adjusted": 0} for row in job.estimates] == [row | {"p_adjusted": 0} for row in fit.estimates[1:]]


def test_a_term_without_a_p_value_is_no_hypothesis(session):
    free, fixed = (
        session.run("ols", "datasets/mtcars", formula="mpg ~ wt + hp", restrictions=each) for each in (None, ["hp = 0"])
    )
    job = session.run("adjust", fits=[free.id, fixed.id], terms=["hp"], correction="bonferroni")
    assert job.terms == ["1/hp", "2/hp"] and job.statistics == {"hypotheses": 1} and "not_testable" in job.warned
    assert [row["p_adjusted"] for row in job.estimates] == [free["hp"]["p_value"], None]


def outcomes(copies=1):
    """Two independent outcomes whose slopes have t statistics near 2 and 1."""
    random = np.random.default_rng(1)
    x, a, b = random.normal(size=(3, 300))
    a, b = (e - x * (e @ x / (x @ x) - t / np.sqrt(300)) for e, t in ((a, 2), (b, 1)))
    return pd.DataFrame({"x": x, "a": a, "b": b, "id": np.arange(300)}).loc[np.repeat(np.arange(300), copies)]


@pytest.mark.parametrize(("copies", "vcov"), [(1, "hc1"), (3, {"type": "cluster", "by": ["id"]})])
def test_romano_wolf_counts_a_repeated_test_once_and_independent_ones_fully(session, copies, vcov):
    data = session.upload(outcomes(copies))
    a, b = (session.run("ols", data, formula=f"{name} ~ x", vcov=vcov) for name in "ab")
    job = session.run("adjust", fits=[a.id, b.id, a.id], replications=500, **ROMANO_WOLF)
    alone = 2 * stats.norm.sf([fit["x"]["statistic"] for fit in (a, b)])
    either = 1 - (1 - alone[0]) ** 2
    assert job.column("p_adjusted") == approx([either, alone[1], either], abs=0.04)
    assert job["1/x"]["p_adjusted"] == job["3/x"]["p_adjusted"] < 3 * alone[0]


def test_romano_wolf_draws_once_for_fits_that_use_different_rows(session):
    data = session.upload(outcomes())
    fits = [session.run("ols", data, formula="a ~ x", vcov="hc1", where=rows) for rows in ("id > 0", "id < 299")]
    both, one = (
        session.run("adjust", fits=[fit.id for fit in chosen], replications=300, **ROMANO_WOLF).column("p_adjusted")
        for chosen in (fits, fits[:1])
    )
    assert both == approx([one[0]] * 2, abs=0.03)


@pytest.mark.parametrize(
    ("second", "fields", "code"),
    [
        ({}, {"terms": ["z"]}, "unknown_term"),
        ({}, {"seed": 1}, "invalid_request"),
        ({"vcov": {"type": "cluster", "by": ["id"]}}, ROMANO_WOLF, "not_comparable"),
        ({"vcov": "newey_west"}, ROMANO_WOLF, "invalid_request"),
    ],
)
def test_refusals(session, second, fields, code):
    data = session.upload(outcomes())
    fits = [session.run("ols", data, formula="a ~ x", **own).id for own in ({}, second)]
    assert session.refusal("adjust", fits=fits, **fields).code == code
