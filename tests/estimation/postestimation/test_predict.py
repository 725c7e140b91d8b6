"""`predict`, against statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from tests.support.session import r_data

pytestmark = pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")

CPS = "AER/CPS1985"


def predicted(session, fit, data=None, **fields):
    job = session.run("predict", fit, **fields, **({} if data is None else {"dataset": session.upload(data)}))
    return job, job.table("predictions")


def test_intervals_for_new_rows_match_statsmodels(session):
    data = r_data(CPS)
    old, new = data[:400], data[400:][["education", "occupation"]].query("occupation != 'management'")
    old = pd.concat([old, data[400::5]])
    expected = smf.ols("wage ~ education * occupation", old).fit().get_prediction(new).summary_frame(alpha=0.1)
    job, found = predicted(
        session, session.run("ols", old, formula="wage ~ scale(education) * occupation"), new, level=0.9
    )
    assert_allclose(found.iloc[:, 1:], expected, rtol=1e-9)
    assert job.statistics == {"nobs": len(new), "mean_prediction": pytest.approx(expected["mean"].mean())}


def test_a_count_model_maps_its_interval_and_takes_the_new_offset(session):
    data = r_data("wooldridge/wage1")
    model = smf.glm("numdep ~ educ", data, family=sm.families.Poisson(), offset=np.log(data.exper)).fit()
    expected = model.get_prediction(data, offset=np.log(2 * data.exper)).summary_frame()
    fit = session.run("poisson", data, formula="numdep ~ educ", offset="log(exper)")
    found = predicted(session, fit, columns={"exper": "2 * exper"})[1]
    assert_allclose(found.iloc[:, 1:5], expected, rtol=1e-6)
    assert found.pred_low.isna().all()
    index = predicted(session, fit, columns={"exper": "2 * exper"}, type="link")[1]
    assert_allclose(np.exp(index.conf_low), found.conf_low)


def test_an_ill_conditioned_fit_keeps_its_digits(session):
    x = np.linspace(1990, 2020, 40)
    data = {"x": x, "u": x - 2005, "y": np.sin(x)}
    raw, centered = (predicted(session, session.run("ols", data, formula=f"y ~ {v} + {v}^2 + {v}^3"))[1] for v in "xu")
    assert_allclose(raw.std_error, centered.std_error, rtol=1e-6)


def test_derived_columns_are_taken_recomputed_or_skipped(session):
    columns = {"pay": "log(wage)", "age": "age / 10", "years": "scale(10 * age - education)", "unused": "experience"}
    fit = session.run("ols", CPS, formula="pay ~ years + age", columns=columns, index={"entity": "sector"})
    own, rows = predicted(session, fit)[1].prediction[:3], r_data(CPS)[:3]
    assert_allclose(predicted(session, fit, rows[["age", "education"]])[1].prediction, own)
    b = fit.column("estimate")
    held = predicted(session, fit, {"years": [2.0], "age": [30]})[1]
    assert held.prediction[0] == pytest.approx(b @ [1, 2, 3])
    assert predicted(session, fit, {"age": [30]}, columns={"years": "2"})[1].prediction[0] == held.prediction[0]
    assert session.refusal("predict", fit, dataset=session.upload({"age": [30]})).code == "unknown_column"
    assert session.refusal("predict", fit, dataset=session.upload({"years": ["two"], "age": [30]})).code == "wrong_type"
    assert session.refusal("predict", fit, where="age > 100").code == "empty_sample"


def test_rows_without_a_prediction_stay_in_place(session):
    fit = session.run("ols", CPS, formula="wage ~ log(age) + occupation", where="occupation != 'sales'")
    new = {"age": [30, None, 0, 30, 30], "occupation": ["worker", "worker", "worker", "sales", None]}
    job, found = predicted(session, fit, new)
    assert (
        list(found.row) == [1, 2, 3, 4, 5] and found.iloc[0].notna().all() and found.iloc[1:, 1:].isna().all(axis=None)
    )
    assert job.warned_anew == {"missing_values", "unseen_levels"} and job.statistics["nobs"] == job.sample["used"] == 1
    assert predicted(session, fit, where="occupation == 'sales'")[0].statistics == {"nobs": 0, "mean_prediction": None}


def test_fixed_effects_are_carried_by_label(session):
    data = r_data("AER/Guns").assign(late=lambda frame: frame.year > 1990)
    new = data.sample(50, random_state=1).assign(income=20_000.0)
    expected = smf.wls("violent ~ income + state:late + C(year)", data, weights=data.population).fit().predict(new)
    fit = session.run("ols", data, formula="violent ~ income | state^late + year", weights="population")
    job, found = predicted(session, fit, new.astype({"year": float}))
    assert_allclose(found.prediction, expected, rtol=1e-6)
    assert found.std_error.isna().all() and job.warned_anew == {"no_standard_errors"}
    apart = predicted(
        session, fit, {"income": 1.0, "state": ["Ohio", "Ohio", "Guam"], "late": True, "year": [1995, 1980, 1995]}
    )
    assert list(apart[1].prediction.notna()) == [True, False, False] and "unseen_levels" in apart[0].warned


def test_three_sets_of_effects_predict_only_what_they_identify(session):
    random = np.random.default_rng(2)
    data = pd.DataFrame({"age": random.integers(0, 6, 400), "year": random.integers(0, 6, 400)})
    data = data.assign(cohort=data.year - data.age, x=random.normal(size=400), y=random.normal(size=400))
    fit = session.run("ols", data, formula="y ~ x | age + year + cohort")
    found = predicted(session, fit, {"x": 0, "age": 2, "year": 3, "cohort": [1, 2]})[1]
    assert list(found.prediction.notna()) == [True, False]


def test_saved_rows_can_be_fitted_and_predicted_again(session):
    fit = session.run("logit", CPS, formula="union ~ age + pay", columns={"age": "age / 10", "pay": "log(wage)"})
    job, found = predicted(session, fit, where="gender == 'male'", columns={"age": "age + 1"}, save=True)
    saved, men = session.table(job.statistics["dataset"]).to_pandas(), r_data(CPS).query("gender == 'male'")
    assert list(saved) == [*men, "pay", "prediction", "residual"]
    assert_allclose(saved.residual, (men.union == "yes").to_numpy() - found.prediction)
    again = predicted(session, fit, job.statistics["dataset"], save=True)
    assert_allclose(again[1].prediction, found.prediction)
    assert again[0].warned == {"columns_replaced"}


def test_no_residual_is_saved_without_the_outcome(session):
    fit = session.run("ols", CPS, formula="pay ~ age", columns={"pay": "log(wage)"})
    job = predicted(session, fit, {"age": [30, None]}, save=True)[0]
    saved = session.table(job.statistics["dataset"])
    assert saved.column_names == ["age", "prediction"] and saved["prediction"].null_count == 1


@pytest.mark.parametrize(
    ("method", "fields"),
    [
        ("gls", {"formula": "wage ~ education + age", "errors": "heteroskedastic"}),
        ("iv", {"formula": "wage ~ education | age ~ experience"}),
        ("penalized", {"formula": "wage ~ education + age", "seed": 1}),
        ("ols", {"formula": "wage ~ education + age", "restrictions": ["age = 0.1"]}),
    ],
)
def test_every_linear_model_predicts_from_its_terms(session, method, fields):
    fit = session.run(method, CPS, **fields)
    job, found = predicted(session, fit, {"education": [12], "age": [40]})
    assert found.prediction[0] == pytest.approx(
        sum(fit[term]["estimate"] * value for term, value in {"Intercept": 1, "education": 12, "age": 40}.items())
    )
    assert ("no_standard_errors" in job.warned) == (method == "penalized") == found.std_error.isna()[0]
    assert found.pred_low.notna()[0] == (method == "ols")


def test_other_jobs_are_refused(session):
    panel = session.run("panel", "plm/Grunfeld", formula="inv ~ value", index={"entity": "firm"})
    assert session.refusal("predict", panel).code == "invalid_request"


def test_an_interval_beyond_all_numbers_is_null_and_says_so(session):
    job, found = predicted(session, session.run("ols", CPS, formula="wage ~ age"), {"age": [1e200, 30]})
    assert list(found.conf_high.isna()) == [True, False] and job.warned == {"non_finite"}


def test_a_dot_reads_only_what_the_model_read(session):
    data = r_data(CPS)[["wage", "education", "age"]].assign(fold=np.arange(534) % 3)
    fit = session.run("penalized", data, formula="wage ~ .", folds="fold")
    found = predicted(session, fit, {"education": [12], "age": [40]})[1]
    assert found.prediction[0] == pytest.approx(fit.column("estimate") @ [1, 12, 40])


def test_a_change_cannot_read_what_the_fit_derives_later(session):
    fit = session.run("ols", CPS, formula="wage ~ decades", columns={"decades": "age / 10"})
    refusal = session.refusal("predict", fit, columns={"decades": "decades + 1"})
    assert refusal.code == "unknown_column" and '"age / 10"' in refusal.detail


@pytest.mark.parametrize(
    ("method", "formula"),
    [
        ("iv", "y ~ x {} | e ~ z"),
        ("poisson", "count ~ x {}"),
        ("logit", "(y > 0) ~ x {}"),
        ("probit", "(y > 0) ~ x {}"),
    ],
)
def test_absorbed_effects_predict_as_dummies_do(session, method, formula):
    random = np.random.default_rng(4)
    x, z, noise, y = random.normal(size=(4, 300))
    group, period = np.divmod(np.arange(300), 20)
    data = {"x": x, "z": z, "e": z + noise, "y": x + y, "count": random.poisson(3, 300), "g": group, "t": period}
    absorbed, dummies = (
        predicted(
            session, session.run(method, data, formula=formula.format(effects)), columns={"x": "x + 1", "t": "19 - t"}
        )[1]
        for effects in ("| g + t", "+ C(g) + C(t)")
    )
    assert_allclose(absorbed.prediction, dummies.prediction, atol=1e-6, equal_nan=False)


def test_only_a_dropped_regressor_limits_the_predictions_of_iv(session):
    def warnings(exogenous, instruments):
        fit = session.run("iv", "wooldridge/card", formula=f"lwage ~ {exogenous} | educ ~ {instruments}")
        assert "collinear_dropped" in fit.warned
        dropped = [each for each in session.run("predict", fit).warnings if each["code"] == "collinear_dropped"]
        return [(notice["code"], notice["terms"]) for notice in dropped]

    assert warnings("exper", "nearc4 + exper") == []
    assert warnings("exper + I(2*exper)", "nearc4 + I(1-nearc4)") == [("collinear_dropped", ["I(2*exper)"])]
