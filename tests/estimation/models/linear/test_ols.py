"""Plain `ols`. References: statsmodels, R's fixest where it says so, and exact rational arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from pytest import approx

from estimation.numerics import threads
from tests.support.session import r_data
from tests.support.textbook import reference_for

R = reference_for(__file__)


@pytest.mark.parametrize("vcov", ["iid", "hc0", "hc1", "hc2", "hc3"])
def test_weights_and_effects_equal_the_regression_on_dummies(session, vcov):
    guns = r_data("AER/Guns")
    job = session.run(
        "ols", guns, formula="log(violent) ~ law + density | state + year", weights="population", vcov=vcov
    )
    dummies = smf.wls("np.log(violent) ~ law + density + C(state) + C(year)", guns, weights=guns["population"])
    root = np.sqrt(guns["population"].to_numpy())
    whitened = sm.OLS(dummies.endog * root, dummies.exog * root[:, None])
    reference = whitened.fit(cov_type="nonrobust" if vcov == "iid" else vcov.upper(), use_t=True)
    places = [dummies.exog_names.index(name) for name in ("law[T.yes]", "density")]
    assert job.column("estimate") == approx(reference.params[places], rel=1e-8)
    assert job.column("std_error") == approx(reference.bse[places], rel=1e-8)
    assert job.column("conf_low") == approx(reference.conf_int()[places, 0], rel=1e-8)
    assert job.test("f_overall")["statistic"] == approx(reference.f_test(np.eye(len(reference.params))[places]).fvalue)
    fit = dummies.fit()
    statistics = [job.statistics[name] for name in ("r2", "r2_adjusted", "log_likelihood", "aic")]
    assert statistics == approx([fit.rsquared, fit.rsquared_adj, fit.llf, fit.aic + 2])


@pytest.mark.parametrize(("effects", "by", "std_error"), [tuple(case.values()) for case in R["nested_effects"]])
def test_effects_nested_in_clusters_do_not_count(session, effects, by, std_error):
    job = session.run(
        "ols", "AER/Guns", formula=f"log(violent) ~ density | {effects}", vcov={"type": "cluster", "by": by}
    )
    assert job["density"]["std_error"] == approx(std_error, rel=1e-7)


def exact_fit(x, y):
    """Coefficients and the F statistic by Gauss-Jordan elimination on fractions."""
    x, y = np.vectorize(Fraction)(x), np.vectorize(Fraction)(y)
    system = np.column_stack([x.T @ x, x.T @ y])
    for j in range(len(system)):
        pivot = system[j] / system[j, j]
        system = system - np.outer(system[:, j], pivot)
        system[j] = pivot
    rss, tss = ((y - x @ system[:, -1]) ** 2).sum(), ((y - y.sum() / len(y)) ** 2).sum()
    return system[:, -1].astype(float), float((tss - rss) / (len(system) - 1) / (rss / (len(y) - len(system))))


@pytest.mark.parametrize("copies", [1, 200])
def test_an_ill_conditioned_polynomial_is_solved_in_full(session, copies):
    x = np.arange(200, 600, 5) / 64
    y = np.sin(x) + np.random.default_rng(5).normal(size=80) / 100
    coefficients, f = exact_fit(x[:, None] ** np.arange(11), y)
    formula = "y ~ x + " + " + ".join(f"x^{power}" for power in range(2, 11))
    job = session.run("ols", {"x": np.tile(x, copies), "y": np.tile(y, copies)}, formula=formula)
    assert job.column("estimate") == approx(coefficients, rel=1e-5)
    assert job.test("f_overall")["statistic"] == approx(f * (80 * copies - 11) / 69, rel=1e-5)


def large_table():
    random = np.random.default_rng(6)
    g, h, x = random.integers(3_000, size=60_000), random.integers(50, size=60_000), random.normal(size=60_000)
    return {"g": g, "h": h, "x": x, "z": random.normal(size=60_000), "both": np.sin(g) + h, "y": random.normal(x + h)}


def test_a_perfect_fit_is_seen_through_several_sets_of_effects(session):
    job = session.run("ols", large_table(), formula="I(3 * x + both) ~ x + z | g + h", vcov="hc1")
    assert "perfect_fit" in job.warned
    assert (job["x"]["estimate"], job["x"]["std_error"], job["x"]["p_value"]) == (approx(3), 0, None)


def test_later_collinear_terms_are_the_ones_dropped(session):
    job = session.run("ols", large_table(), formula="y ~ x + both + I(2 * x + 1) + z | g + h")
    assert job.result.dropped_terms == ["both", "I(2*x+1)"]
    assert job.column("estimate") == approx(
        session.run("ols", large_table(), formula="y ~ x + z | g + h").column("estimate")
    )


def test_the_number_of_threads_changes_no_bit(session, monkeypatch):
    answers = []
    for count in (1, 2):
        monkeypatch.setattr(threads, "_budget", lambda count=count: count)
        answers.append(session.run("ols", large_table(), formula="y ~ x * z | g + h", vcov="hc3").envelope)
    assert answers[0] == answers[1]


@pytest.mark.parametrize(
    ("fields", "code", "says"),
    [
        ({"formula": "wage ~ educaton"}, "unknown_column", 'Did you mean "education"?'),
        ({"formula": "gender ~ age"}, "wrong_type", '"gender"'),
        ({"formula": "wage ~ age", "weight": "age"}, "invalid_request", 'Did you mean "weights"?'),
        ({"formula": "wage ~ age", "vcov": "hc9"}, "invalid_request", "'hc3'"),
        ({"formula": "wage ~ age", "vcov": "cluster"}, "invalid_request", "by"),
        ({"formula": "wage ~ age", "where": "age > 99"}, "empty_sample", "534 under where"),
        ({"formula": "wage ~ age", "weights": "w", "columns": {"w": "age - 30"}}, "invalid_weights", "row 3"),
        ({"formula": "wage ~ gender | gender"}, "not_identified", '"gender[male]"'),
        ({"formula": "wage ~ I(age * 1e200)"}, "invalid_values", "Rescale"),
        ({"formula": "wage ~ age * education", "where": "wage > 26"}, "too_few_observations", "2 rows"),
        (
            {"formula": "wage ~ age", "where": "union == 'no'", "vcov": {"type": "cluster", "by": ["union"]}},
            "too_few_clusters",
            '"union"',
        ),
    ],
)
def test_refusals_name_the_cause(session, fields, code, says):
    refusal = session.refusal("ols", "AER/CPS1985", **fields)
    assert refusal.code == code
    assert says in refusal.detail
