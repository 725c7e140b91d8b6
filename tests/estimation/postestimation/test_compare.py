"""`compare`, against statsmodels and the formulas."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from statsmodels.stats.anova import anova_lm
from statsmodels.tsa.api import VAR

from tests.support.session import r_data

WAGES = "wooldridge/wage1"


def compared(session, *fits, **fields):
    return session.run("compare", fits=[fit.id for fit in fits], **fields)


def refused(session, *fits, **fields):
    return session.refusal("compare", fits=[fit.id for fit in fits], **fields).code


def test_fits_stand_side_by_side(session):
    short = session.run("ols", WAGES, formula="married ~ educ")
    logit = session.run("logit", WAGES, formula="married ~ exper + educ")
    job = compared(session, short, logit, session.run("marginal_effects", logit), labels=["a", "b", "c"])
    rows, models = job.table("comparison").set_index("term"), job.table("models")
    assert list(rows.index) == ["Intercept", "educ", "exper"] and not job.warned
    assert np.isnan(rows.loc["exper", "estimate[a]"]) and rows.loc["educ", "p_value[b]"] == logit["educ"]["p_value"]
    assert list(models.method) == ["ols", "logit", "marginal_effects"]
    assert models.r2[0] == short.statistics["r2"] and np.isnan(models.r2[1])


def test_nested_tests_count_fixed_effects_in_either_order(session):
    guns = r_data("AER/Guns")
    theirs = [
        smf.wls(f"violent ~ {terms}", guns, weights=guns.population).fit()
        for terms in ("income + C(year > 1990)", "income + density + C(year) + state")
    ]
    small = session.run("ols", guns, formula="violent ~ income | (year > 1990)", weights="population")
    large = session.run("ols", guns, formula="violent ~ income + density + C(year) | state", weights="population")
    expected = anova_lm(*theirs).iloc[1]
    for fits in ((small, large), (large, small)):
        f = compared(session, *fits, test="f").test("f")
        assert (f["statistic"], f["df"], f["df2"]) == pytest.approx((expected.F, expected.df_diff, expected.df_resid))
        ratio = compared(session, *fits, test="likelihood_ratio").test("likelihood_ratio")
        assert (ratio["statistic"], ratio["df"]) == pytest.approx((2 * (theirs[1].llf - theirs[0].llf), f["df"]))
    other = session.run("ols", guns, formula="violent ~ income + density | state", weights="population")
    assert refused(session, small, other, test="f") == "not_comparable"


def test_restricted_fits_are_nested_by_what_they_leave_free(session):
    def fit(terms, *restrictions):
        return session.run("ols", WAGES, formula=f"lwage ~ {terms}", restrictions=list(restrictions) or None)

    tied = fit("educ + exper + tenure", "exper = tenure", "educ = 0.1")
    f = compared(session, tied, fit("educ + exper + tenure"), test="f").test("f")
    assert f["statistic"] == pytest.approx(tied.test("restrictions")["statistic"])
    assert compared(session, tied, fit("educ + I(exper + tenure)"), test="f").test("f")["df"] == 1
    assert refused(session, tied, fit("educ + exper + tenure", "educ = 0.09"), test="f") == "not_comparable"
    assert refused(session, fit("exper"), fit("educ + exper + tenure", "exper = tenure"), test="f") == "not_comparable"


def test_restricted_fits_with_two_sets_of_effects_are_compared(session):
    formula = "lwage ~ union + married + expersq + hours | nr + year"
    larger = session.run("ols", "wooldridge/wagepan", formula=formula, restrictions=["union = married"])
    smaller = session.run("ols", "wooldridge/wagepan", formula=formula, restrictions=["union = married", "hours = 0"])
    f = compared(session, smaller, larger, test="f").test("f")
    assert (f["statistic"], f["df"]) == (pytest.approx(larger["hours"]["statistic"] ** 2), 1)


def test_an_offset_must_lie_in_the_larger_model(session):
    small = session.run("poisson", WAGES, formula="numdep ~ educ", offset="log(exper)")
    freed = session.run("poisson", WAGES, formula="numdep ~ educ + log(exper)")
    assert compared(session, small, freed, test="likelihood_ratio").test("likelihood_ratio")["df"] == 1
    other = session.run("poisson", WAGES, formula="numdep ~ educ + married")
    assert refused(session, small, other, test="likelihood_ratio") == "not_comparable"


def test_fits_without_a_formula_are_nested_if_the_larger_fits_better(session):
    def fit(mean, *names):
        parameters = dict.fromkeys(names, 0) | {"s": {"start": 1, "lower": 0}}
        return session.run(
            "mle", WAGES, log_likelihood=f"log(dnorm((lwage - {mean}) / s)) - log(s)", parameters=parameters
        )

    small, large = fit("a", "a"), fit("a - b * educ", "a", "b")
    ratio = compared(session, small, large, test="likelihood_ratio").test("likelihood_ratio")
    r2 = session.run("ols", WAGES, formula="lwage ~ educ").statistics["r2"]
    assert (ratio["statistic"], ratio["df"]) == pytest.approx((-526 * np.log1p(-r2), 1))
    worse = fit("a - b * numdep - c * west", "a", "b", "c")
    assert refused(session, large, worse, test="likelihood_ratio") == "not_comparable"
    mixtures = [session.run("mixture", WAGES, variable="lwage", components=count, seed=1) for count in (1, 2)]
    assert compared(session, *mixtures, test="likelihood_ratio").test("likelihood_ratio")["df"] == 3


def test_hausman_forgives_singletons_and_nothing_else(session):
    data = r_data("plm/Grunfeld").query("firm < 10 or year == 1940").reset_index(drop=True)
    within = session.run("ols", data, formula="inv ~ value | firm")
    pooled = session.run("ols", data, formula="inv ~ value", vcov="hc1")
    a, b, job = within["value"], pooled["value"], compared(session, within, pooled, test="hausman")
    expected = (a["estimate"] - b["estimate"]) ** 2 / (a["std_error"] ** 2 - b["std_error"] ** 2)
    assert job.test("hausman")["statistic"] == pytest.approx(expected) and "assumes_iid" in job.warned
    backwards = compared(session, pooled, within, test="hausman")
    assert backwards.test("hausman")["statistic"] is None and "not_positive_definite" in backwards.warned
    assert "different_samples" in compared(session, within, pooled).warned
    for fields in ({"formula": "inv ~ value", "where": "year > 1935"}, {"formula": "inv ~ capital"}):
        assert refused(session, within, session.run("ols", data, **fields), test="hausman") == "not_comparable"


@pytest.mark.parametrize(
    ("fields", "same"),
    [
        ({"formula": "log(wage) ~ exper", "columns": {"wage": "exp(lwage)"}}, True),
        ({"formula": "lwage ~ exper", "columns": {"one": "1"}, "weights": "one"}, True),
        ({"formula": "lwage ~ exper", "weights": "exper"}, False),
        ({"formula": "lwage ~ exper", "columns": {"lwage": "wage"}}, False),
        ({"formula": "lwage ~ exper", "where": "exper > 1"}, False),
    ],
)
def test_a_sample_is_its_rows_outcome_and_weights(session, fields, same):
    job = compared(session, session.run("ols", WAGES, formula="lwage ~ educ"), session.run("ols", WAGES, **fields))
    assert ("different_samples" not in job.warned) == same


def test_refusals(session):
    fit = session.run("ols", WAGES, formula="lwage ~ educ")
    assert refused(session, fit) == refused(session, fit, fit, fit, test="f") == "invalid_request"
    assert (
        refused(session, fit, fit, labels=["a", "a"]) == refused(session, fit, fit, labels=["a"]) == "invalid_request"
    )
    assert (
        refused(session, fit, session.run("predict", fit))
        == refused(session, fit, compared(session, fit, fit))
        == "invalid_request"
    )
    assert (
        refused(session, fit, fit, test="f") == refused(session, fit, fit, test="likelihood_ratio") == "not_comparable"
    )
    assert refused(session, fit, session.run("describe", WAGES, variables=["educ"])) == "invalid_request"
    assert session.refusal("compare", fits=[fit.id, "job_none"]).code == "not_found"


def test_a_series_is_compared_on_the_periods_that_it_explains(session):
    data = r_data("AER/USMacroG")[["tbill", "unemp"]].assign(t=np.arange(204))

    def var(lags, **fields):
        return session.run("var", data[::-1], variables=["tbill", "unemp"], lags=lags, index={"time": "t"}, **fields)

    assert compared(session, var(1), var(2)).warned == {"different_samples"}
    assert refused(session, var(1), var(2), test="likelihood_ratio") == "not_comparable"
    ratio = compared(session, var(1, where="t > 0"), var(2), test="likelihood_ratio").test("likelihood_ratio")
    series = data[["tbill", "unemp"]].to_numpy()
    expected = 2 * (VAR(series).fit(2).llf - VAR(series[1:]).fit(1).llf)
    assert (ratio["statistic"], ratio["df"]) == pytest.approx((expected, 4))


def test_arima_likelihoods_must_be_of_one_kind(session):
    def arima(*order, **fields):
        return session.run("arima", "datasets/Nile", variable="value", order=order, **fields)

    walk, smoothed = arima(0, 1, 0), arima(0, 1, 1)
    ratio = compared(session, walk, smoothed, test="likelihood_ratio").test("likelihood_ratio")
    gain = smoothed.statistics["log_likelihood"] - walk.statistics["log_likelihood"]
    assert (ratio["statistic"], ratio["df"]) == pytest.approx((2 * gain, 1))
    for other in (arima(0, 1, 2, estimator="css"), arima(1, 0, 1, where="time > 1871")):
        assert refused(session, smoothed, other, test="likelihood_ratio") == "not_comparable"
    assert session.refusal("delta", walk, expressions={"one": "1"}).code == "invalid_request"


def test_fits_of_two_datasets_are_said_to_be_so(session):
    wages = r_data(WAGES)
    first, second, copy = (
        session.run("ols", rows, formula="lwage ~ educ") for rows in (wages[:96], wages[96:], wages[:96].assign(new=1))
    )
    (notice,) = [each for each in compared(session, first, second).warnings if each["code"] == "different_samples"]
    assert "different datasets" in notice["message"] and "in both" not in notice["message"]
    assert "different_samples" not in compared(session, first, copy).warned


@pytest.mark.parametrize(
    "changes", [{"event": "time < 100"}, {"strata": ["trt"]}, {"ties": "breslow"}, {"formula": "time ~ karno + trt"}]
)
def test_likelihood_models_must_share_their_likelihood_and_be_nested(session, changes):
    def cox(**fields):
        return session.run("cox", "survival/veteran", **{"formula": "time ~ age + karno", "event": "status"} | fields)

    small = cox(formula="time ~ I(age - 50)")
    assert compared(session, small, cox(), test="likelihood_ratio").test("likelihood_ratio")["df"] == 1
    assert refused(session, small, cox(**changes), test="likelihood_ratio") == "not_comparable"


def test_varying_slopes_count_in_nesting(session):
    slopes, both, other = (
        session.run("ols", "plm/Grunfeld", formula=f"inv ~ {terms}")
        for terms in ("value | firm[year]", "value + capital | firm[year]", "value + C(year) | firm")
    )
    assert compared(session, slopes, both, test="f").test("f")["df"] == 1
    assert refused(session, slopes, other, test="f") == "not_comparable"


def test_mixed_models_are_nested_by_their_terms_and_random_effects(session):
    def mixed(formula, group="replicate", estimator="ml"):
        return session.run("mixed", "lme4/cake", formula=formula, random=[{"group": group}], estimator=estimator)

    small, test = mixed("angle ~ 1"), {"test": "likelihood_ratio"}
    assert compared(session, small, mixed("angle ~ temp"), **test).test("likelihood_ratio")["df"] == 1
    assert refused(session, small, mixed("angle ~ temp", "recipe^replicate"), **test) == "not_comparable"
    restricted = (mixed(formula, estimator="reml") for formula in ("angle ~ 1", "angle ~ temp"))
    assert refused(session, *restricted, **test) == "not_comparable"
