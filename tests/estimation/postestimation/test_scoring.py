"""Stored models: scoring gives what `predict` gives, from the model alone."""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pytest import approx

from estimation import engine
from estimation.errors import Problem
from tests.support.session import Session, r_data


@pytest.fixture
def sales():
    random, n = np.random.default_rng(0), 300
    frame = pd.DataFrame(
        {"product": random.choice(["007", "5.1", "5.10", "7"], n), "region": random.integers(3, size=n)}
    )
    frame["day"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(random.integers(4, size=n), "D")
    frame["price"], frame["promo"] = random.uniform(5, 15, n), random.random(n) < 0.3
    frame["units"] = random.poisson(40 / frame["price"] * (1 + frame["promo"])) + 1
    return frame


FITS = [
    {"method": "ols", "formula": "log(units) ~ scale(price) * promo + product", "vcov": "hc1"},
    {"method": "ols", "formula": "units ~ relative + C(day) | product^region", "columns": {"relative": "price / 10"}},
    {"method": "ols", "formula": "units ~ I(price - mean(price, by=region)) + ns(price, 3)"},
    {"method": "poisson", "formula": "units ~ promo | product + region + day", "offset": "-log(price)"},
    {"method": "ols", "formula": "log(units) ~ log(price) + promo", "by": ["product", "region"]},
    {"method": "logit", "formula": "promo ~ scale(units) + C(region)", "by": ["product"]},
    {"method": "iv", "formula": "units ~ promo | region | price ~ I(price^2)", "by": ["day"]},
]


@pytest.mark.parametrize("fields", FITS, ids=lambda fields: fields["formula"])
def test_scoring_equals_predict_after_the_dataset_is_deleted(session, sales, fields):
    fit = session.submit(fields | {"dataset": session.upload(sales)})
    wanted = session.table(session.run("predict", fit, level=0.8, keep=["price"]), "predictions").head(20)
    session.delete(fit.request["dataset"])
    got = pd.DataFrame(session.score(fit, sales.head(20), level=0.8, keep=["price"])["predictions"])
    assert list(got) == list(wanted) and got["prediction"].notna().all()
    numbers = ["row", "prediction", "std_error", "conf_low", "conf_high", "pred_low", "pred_high", "price"]
    assert got[numbers].to_numpy(float) == approx(wanted[numbers].to_numpy(float), rel=1e-12, nan_ok=True)
    (last,) = session.score(fit, sales.iloc[[19]])["predictions"]
    assert last["prediction"] == approx(wanted["prediction"][19], rel=1e-12)


def test_values_are_read_as_the_training_types(session, sales):
    fit = session.run("ols", sales, formula="units ~ price + promo + product")

    def score(**changes):
        return session.score(fit, [{"price": 10, "promo": False, "product": "007"} | changes])

    plain = score()["predictions"][0]["prediction"]
    assert score(price="10.0", promo=0, other="x")["predictions"][0]["prediction"] == plain
    assert score(product="7")["predictions"][0]["prediction"] != plain
    for product, code in (
        (7, "unseen_levels"),
        (5.1, "unseen_levels"),
        ("8", "unseen_levels"),
        (None, "missing_values"),
    ):
        reply = score(product=product)
        assert reply["predictions"][0]["prediction"] is None and code in [each["code"] for each in reply["warnings"]]
    refused = [{"price": "ten"}, {"price": [1]}, {"promo": "maybe"}]
    for rows, code in [
        *(([{"price": 1, "promo": 0, "product": "7"} | each], "wrong_type") for each in refused),
        ([{}], "unknown_column"),
        ([{}] * 10_001, "limit_exceeded"),
        ([], "invalid_request"),
    ]:
        with pytest.raises(Problem) as refusal:
            session.score(fit, rows)
        assert refusal.value.code == code


def test_an_unknown_or_failed_group_has_no_prediction(session, sales):
    lone = sales.head(1).assign(product="lone")
    fit = session.run("ols", pd.concat([sales, lone]), formula="units ~ price", by=["product"])
    reply = session.score(fit, [{"product": name, "price": 9} for name in ("lone", "new", "7", None)])
    assert [row["prediction"] is None for row in reply["predictions"]] == [True, True, False, True]
    assert {"unseen_levels", "missing_values"} <= {each["code"] for each in reply["warnings"]}
    assert reply["predictions"][2]["group"] == {"product": "7"}


def test_the_outcome_of_a_logarithm_is_smeared(session, sales):
    fit, reference = (
        session.run("ols", sales, formula="log(units) ~ price"),
        smf.ols("np.log(units) ~ price", sales).fit(),
    )
    (row,) = session.score(fit, [{"price": 8}], type="outcome")["predictions"]
    (logged,) = reference.get_prediction({"price": [8]}).summary_frame().to_dict("records")
    smearing = np.exp(reference.resid).mean()
    assert row["prediction"] == approx(np.exp(logged["mean"]) * smearing)
    assert row["conf_low"] == approx(np.exp(logged["mean_ci_lower"]) * smearing)
    assert row["pred_high"] == approx(np.exp(logged["obs_ci_upper"]))
    plain = session.run("ols", sales, formula="units ~ price")
    assert session.refusal("predict", plain, type="outcome").code == "invalid_request"


def test_the_table_of_fixed_effects_gives_the_fitted_values(session):
    firms = r_data("plm/Grunfeld")
    fit = session.run("ols", firms, formula="inv ~ value | firm + year")
    effects = fit.table("fixed_effects").set_index(["set", "level"])["estimate"]
    fitted = fit["value"]["estimate"] * firms["value"]
    fitted += sum(effects[name][firms[name].astype(str)].to_numpy() for name in ("firm", "year"))
    assert fitted.to_numpy() == approx(smf.ols("inv ~ value + C(firm) + C(year)", firms).fit().fittedvalues.to_numpy())


@pytest.mark.parametrize("by", [None, ["product"]])
def test_a_job_without_a_model_gets_it_at_first_use(session, sales, by):
    fit = session.run("poisson", sales, formula="units ~ price + C(region)", by=by)
    wanted, stored = session.score(fit, sales.head(3)), session.host.job(fit.id)
    stored.result.model = {}
    assert engine.needs_model(stored)
    for field in ("prediction", "std_error"):
        got = [row[field] for row in session.score(fit, sales.head(3))["predictions"]]
        assert got == approx([row[field] for row in wanted["predictions"]]) and not engine.needs_model(stored)
    stored.result.model, stored.result.estimates[1]["estimate"] = {}, 1.0
    assert session.refusal("predict", fit).code == "conflict"


SCORE_WITHOUT_A_COMPILER = """
import pickle, sys
from estimation import engine
host, jobs, rows = pickle.load(sys.stdin.buffer)
assert all(engine.scorer(job, host).score({"rows": rows})["predictions"][-1]["prediction"] for job in jobs)
print("numba" in sys.modules)
"""


def test_scoring_loads_no_compiler(sales):
    session = Session()
    lagged = {"method": "ols", "formula": "units ~ lag(price)", "index": {"entity": "product"}}
    jobs = [session.submit(fields | {"dataset": session.upload(sales)}).id for fields in [*FITS, lagged]]
    del session.host.progress
    given = pickle.dumps((session.host, jobs, sales.assign(day=sales["day"].astype(str)).to_dict("records")))
    ran = subprocess.run(
        [sys.executable, "-c", SCORE_WITHOUT_A_COMPILER],
        input=given,
        cwd=Path(__file__).parents[3],
        capture_output=True,
    )
    assert ran.stdout == b"False\n", ran.stderr.decode()
