"""Reference: regressions that include the omitted variable. The causal family's test_reference.py has sensemakr's."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

_random = np.random.default_rng(9)
D = pd.DataFrame(_random.normal(size=(200, 4)), columns=["x", "other", "u", "e"])
D["d"] = _random.normal(D.x + D.other / 2)
D["y"] = _random.normal(-D.d / 2 + D.x + D.other)


def residuals(name, *regressors):
    x = np.column_stack([np.ones(len(D)), D[list(regressors)]])
    left = D[name] - x @ np.linalg.lstsq(x, D[name])[0]
    return left / np.linalg.norm(left)


def with_confounder(session, r2_treatment, r2_outcome, level=0.95):
    """The fit that includes a variable with exactly these partial R², on the side that explains the effect away."""
    of_d, of_y = residuals("d", "x", "other"), residuals("y", "d", "x", "other")
    rest = -np.sqrt(r2_outcome) * of_y + np.sqrt(1 - r2_outcome) * residuals("u", "y", "d", "x", "other")
    z = np.sqrt(r2_treatment) * of_d + np.sqrt(1 - r2_treatment) * rest
    return session.run("ols", D.assign(z=z), formula="y ~ d + x + other + z", level=level)["d"]


def test_each_number_is_what_such_a_confounder_would_do(session):
    fit = session.run("ols", D, formula="y ~ d + x + other")
    job = session.run("sensitivity", fit, term="d", benchmarks=["other"], multiples=[0.5], reduction=0.8, level=0.9)
    (bound,) = job.table("bounds").itertuples()
    adjusted = with_confounder(session, bound.r2_treatment, bound.r2_outcome)
    assert [bound.estimate, bound.std_error] == approx([adjusted["estimate"], adjusted["std_error"]])
    value, at_level = job.statistics["robustness_value"], job.statistics["robustness_value_alpha"]
    assert with_confounder(session, value, value)["estimate"] == approx(0.2 * fit["d"]["estimate"])
    assert with_confounder(session, at_level, at_level, 0.9)["conf_high"] == approx(0.2 * fit["d"]["estimate"])
    assert not job.warned


def test_weights_enter_the_partial_r2_of_a_benchmark(session):
    d = D.assign(size=np.exp(D.u), x=D.x + D.e)
    job = session.run(
        "sensitivity",
        session.run("ols", d, formula="y ~ d + x", weights="size"),
        term="d",
        benchmarks=["x"],
        multiples=[1],
    )
    r2 = session.run("ols", d, formula="d ~ x", weights="size").statistics["r2"]
    assert job.table("bounds").r2_treatment[0] == approx(r2 / (1 - r2))


def test_another_vcov_is_replaced_with_a_warning(session):
    robust, plain = (session.run("ols", D, formula="y ~ d + x", vcov=vcov) for vcov in ("hc3", "iid"))
    job = session.run("sensitivity", robust, term="d")
    assert job["d"] == approx(plain["d"])
    assert job.warned == {"assumes_iid"}


@pytest.mark.parametrize(
    ("fit", "fields", "code"),
    [
        ({"restrictions": ["x = 1"]}, {}, "invalid_request"),
        ({}, {"benchmarks": ["d"]}, "invalid_request"),
        ({}, {"term": "Intercept"}, "invalid_request"),
        ({}, {"multiples": [2]}, "invalid_request"),
        ({}, {"benchmarks": ["e"]}, "unknown_term"),
        ({}, {"benchmarks": ["x"], "multiples": [5]}, "invalid_values"),
        ({"formula": "I(d + x) ~ d + x"}, {}, "not_identified"),
    ],
    ids=str,
)
def test_refusals(session, fit, fields, code):
    job = session.run("ols", D, **{"formula": "y ~ d + x"} | fit)
    assert session.refusal("sensitivity", job, **{"term": "d"} | fields).code == code
