"""A later job repeats the warnings of its fit that still apply."""

import numpy as np
import pytest


def weak_fit(session):
    random = np.random.default_rng(0)
    z, u, v = random.normal(size=(3, 200))
    data = {"z": z, "p": 0.1 * z + u + v, "y": u, "w": random.normal(size=200), "g": np.arange(200) % 10}
    return session.run("iv", data, formula="y ~ w + I(2 * w) | p ~ z", vcov={"type": "cluster", "by": ["g"]})


@pytest.mark.parametrize(
    ("method", "fields"),
    [
        ("hypothesis", {"null": "p = 0"}),
        ("delta", {"expressions": {"twice": "2 * w"}}),
        ("bootstrap", {"replications": 9}),
        ("predict", {}),
        ("diagnostics", {}),
    ],
)
def test_weak_instruments_and_few_clusters_are_repeated(session, method, fields):
    assert {"weak_instruments", "few_clusters"} <= session.run(method, weak_fit(session), **fields).warned


def test_a_warning_passes_down_a_chain_unchanged_and_bookkeeping_does_not(session):
    fit = weak_fit(session)
    first = session.run("delta", fit, expressions={"twice": "2 * p"})
    assert session.run("hypothesis", first, null="twice").warnings == first.warnings
    assert "collinear_dropped" in fit.warned - first.warned


@pytest.mark.parametrize("method", ["compare", "adjust"])
def test_a_job_on_several_fits_says_which_one_warned(session, method):
    fit = weak_fit(session)
    plain = session.run("ols", fit.request["dataset"], formula="y ~ p", vcov="hc1")
    warnings = session.run(method, fits=[plain.id, fit.id]).warnings
    (message,) = [each["message"] for each in warnings if each["code"] == "weak_instruments"]
    assert message.startswith('From the fit "2": ')
