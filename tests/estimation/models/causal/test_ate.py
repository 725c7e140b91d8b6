import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit

from tests.support.panels import assert_refit_matches_copies

_random = np.random.default_rng(3)
D = pd.DataFrame({"id": np.arange(300), "x": _random.normal(size=300), "kind": _random.choice(list("abc"), 300)})
D["w"] = (_random.random(300) < expit(D.x - 0.5)).astype(int)
D["y"] = _random.normal(D.x + D.x**2 + D.w * (1 + D.x) + (D.kind == "b"))
FIELDS = {"outcome": "y", "treatment": "w", "covariates": "~ x + kind"}
ESTIMATORS = ["difference", "regression", "lin", "ipw", "aipw", "entropy_balancing", "matching"]


@pytest.mark.parametrize(
    ("estimator", "formula"),
    [
        ("difference", "y ~ w"),
        ("regression", "y ~ w + x + kind"),
        (None, "y ~ w * (center(x) + center(b) + center(c))"),
    ],
)
def test_the_regressions_agree_with_statsmodels(session, estimator, formula):
    d = D.assign(b=1.0 * (D.kind == "b"), c=1.0 * (D.kind == "c"), x=D.x.mask(D.id < 5))
    reference = smf.ols(formula, d.dropna()).fit(cov_type="HC2", use_t=True)
    job = session.run("ate", d, **FIELDS, estimator=estimator)
    assert job.terms == ["ate"]
    found = [job["ate"][field] for field in ("estimate", "std_error", "p_value")]
    assert_allclose(found, [reference.params.w, reference.bse.w, reference.pvalues.w], rtol=1e-8)
    assert job.statistics == {"nobs": 295, "n_treated": D.w[5:].sum(), "n_control": 295 - D.w[5:].sum()}


@pytest.mark.parametrize("estimator", ["ipw", "aipw"])
def test_weighting_has_the_sandwich_of_the_stacked_equations(session, estimator):
    logit = smf.logit("w ~ x + kind", D).fit(disp=0, tol=1e-12)
    x, w, y, p = logit.model.exog, D.w.to_numpy(), D.y.to_numpy(), logit.predict()
    on, off = (np.linalg.lstsq(x[w == arm], y[w == arm])[0] for arm in (1, 0))

    def equations(theta):
        p, m1, m0 = 1 / (1 + np.exp(-x @ theta[2:6])), x @ theta[6:10], x @ theta[10:]
        first, second = w * (y - theta[0]) / p, (1 - w) * (y - theta[1]) / (1 - p)
        if estimator == "aipw":
            first, second = m1 + w * (y - m1) / p - theta[0], m0 + (1 - w) * (y - m0) / (1 - p) - theta[1]
        return np.vstack([first, second, x.T * (w - p), x.T * w * (y - m1), x.T * (1 - w) * (y - m0)])

    theta = np.concatenate([[0, 0], logit.params, on, off])
    a = np.column_stack([equations(theta + 1e-30j * step).sum(axis=1).imag * 1e30 for step in np.eye(14)])
    theta[:2] = -equations(theta).sum(axis=1)[:2] / np.diag(a)[:2]
    a = np.column_stack([equations(theta + 1e-30j * step).sum(axis=1).imag * 1e30 for step in np.eye(14)])
    influences = np.linalg.solve(a, equations(theta))
    job = session.run("ate", D, **FIELDS, estimator=estimator)
    assert job["ate"]["estimate"] == pytest.approx(theta[0] - theta[1])
    assert job["ate"]["std_error"] == pytest.approx(np.linalg.norm(influences[0] - influences[1]))
    balance, spread = job.table("balance").set_index("term"), np.sqrt(D.groupby("w").x.var().mean())
    weighted = np.average(D.x, weights=w / p) - np.average(D.x, weights=(1 - w) / (1 - p))
    means = D.groupby("w").x.mean()
    assert list(balance.index) == ["x", "kind[b]", "kind[c]"]
    assert_allclose(balance.loc["x"], [means[1], means[0], (means[1] - means[0]) / spread, weighted / spread])
    assert set(job.plots) == {"balance", "overlap"}


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_units_order_and_redundant_covariates_change_nothing(session, estimator):
    d = D.assign(x=(D.x + 1e3) * 1e8, y=D.y * 1e-8, w=D.w == 1, twice=2 * D.x, one=0.1)[::-1]
    job = session.run("ate", d, **FIELDS | {"covariates": "~ x + kind + twice + one"}, estimator=estimator)
    assert job["ate"]["statistic"] == pytest.approx(
        session.run("ate", D, **FIELDS, estimator=estimator)["ate"]["statistic"]
    )
    assert job.result.dropped_terms == ([] if estimator == "difference" else ["twice", "one"])
    assert job.table("balance").std_difference.isna().tolist() == [False] * 4 + [True]
    assert "no_variation" in job.warned


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_an_outcome_without_noise_has_no_p_value(session, estimator):
    job = session.run("ate", D, **FIELDS | {"outcome": "0.3 + 0.7 * w"}, estimator=estimator)
    assert (job["ate"]["estimate"], job["ate"]["p_value"]) == (pytest.approx(0.7), None)
    assert "perfect_fit" in job.warned


@pytest.mark.parametrize("estimator", ["regression", "ipw", "matching"])
def test_extreme_scores_warn_and_trimming_removes_them(session, estimator):
    assert "poor_overlap" not in session.run("ate", D, **FIELDS, estimator=estimator).warned
    d = D.assign(x=D.x + 2 * D.w)
    job = session.run("ate", d, **FIELDS, estimator=estimator)
    trimmed = session.submit(next(each["remedy"] for each in job.warnings if each["code"] == "poor_overlap"))
    kept = d[smf.logit("w ~ x + kind", d).fit(disp=0).predict(d).between(0.1, 0.9)]
    assert trimmed.sample["dropped"]["trimmed"] == len(d) - len(kept)
    assert trimmed["ate"] == pytest.approx(session.run("ate", kept, **FIELDS, estimator=estimator)["ate"])


def test_low_scores_do_no_harm_to_the_effect_on_the_treated(session):
    d = D.assign(x=D.x.mask((D.w == 0) & (D.id < 20), -8))
    assert "poor_overlap" in session.run("ate", d, **FIELDS).warned
    job = session.run("ate", d, **FIELDS, target="att")
    imputed = smf.ols("y ~ x + kind", d[d.w == 0]).fit().predict(d[d.w == 1])
    assert job["att"]["estimate"] == pytest.approx((d.y[d.w == 1] - imputed).mean())
    assert "poor_overlap" not in job.warned


@pytest.mark.parametrize("target", ["ate", "att"])
def test_entropy_balancing_has_the_sandwich_of_the_stacked_equations(session, target):
    x, w, y = np.column_stack([D.x, D.kind == "b", D.kind == "c"]), D.w.to_numpy(), D.y.to_numpy()
    population = w if target == "att" else np.ones(300)

    def equations(theta):
        means, z = theta[:2], x - theta[2:5]
        on, off = w * np.exp(z @ theta[5:8]), (1 - w) * np.exp(z @ theta[8:])
        return np.vstack([on * (y - means[0]), off * (y - means[1]), z.T * population, z.T * on, z.T * off])

    theta = np.concatenate([[0, 0], np.average(x, axis=0, weights=population), np.zeros(6)])
    for _ in range(20):
        a = np.column_stack([equations(theta + 1e-30j * step).sum(axis=1).imag * 1e30 for step in np.eye(11)])
        theta -= np.linalg.solve(a, equations(theta).sum(axis=1))
    influences = np.linalg.solve(a, equations(theta))
    job = session.run("ate", D, **FIELDS, estimator="entropy_balancing", target=target)
    assert job[target]["estimate"] == pytest.approx(theta[0] - theta[1])
    assert job[target]["std_error"] == pytest.approx(np.linalg.norm(influences[0] - influences[1]))
    assert_allclose(job.table("balance").std_difference_weighted, 0, atol=1e-9)


@pytest.mark.parametrize("fixed", [{}, {"lambda": 0.05}], ids=str)
def test_double_ml_partials_out_with_the_lasso_of_the_other_folds(session, fixed):
    noise = pd.DataFrame(np.random.default_rng(4).normal(size=(60, 70))).add_prefix("n")
    d = D.head(60).join(noise).assign(fold=np.arange(60) % 3).drop(columns=["id", "kind"])
    job = session.run(
        "ate", d, outcome="y", treatment="w", covariates="~ .", estimator="double_ml", folds="fold", **fixed
    )
    errors = d[["y", "w"]].astype(float)
    for name, fold in ((name, fold) for name in errors for fold in range(3)):
        formula, held_out = f"{name} ~ x + {' + '.join(noise)}", d.fold == fold
        slopes = session.run("penalized", d[~held_out], formula=formula, **fixed or {"folds": "fold"}).column(
            "estimate"
        )
        errors.loc[held_out, name] -= slopes[0] + d.loc[held_out, ["x", *noise]] @ slopes[1:]
    reference = smf.ols("y ~ 0 + w", errors).fit(cov_type="HC0")
    assert [job["ate"]["estimate"], job["ate"]["std_error"]] == pytest.approx([reference.params.w, reference.bse.w])
    assert "collinear_dropped" not in job.warned


def test_matching_warns_of_its_bias_and_refuses_the_bootstrap(session):
    x = np.random.default_rng(5).normal(size=(300, 6)) + D.w.to_numpy()[:, None] / 2
    d = pd.DataFrame(x).add_prefix("x").assign(w=D.w, y=x.sum(axis=1) + D.x / 4)
    job = session.run("ate", d, outcome="y", treatment="w", covariates="~ .", estimator="matching")
    corrected = session.submit(next(each["remedy"] for each in job.warnings if each["code"] == "matching_bias"))
    assert abs(corrected["ate"]["estimate"]) < job["ate"]["estimate"] / 3
    assert session.refusal("bootstrap", job).code == "invalid_request"


@pytest.mark.parametrize("estimator", ["aipw", "matching"])
def test_repeated_entities_warn_where_there_is_no_clustered_variance(session, estimator):
    d = pd.concat([D] * 4).assign(x=lambda d: d.x + np.arange(1_200) / 1e4)
    job = session.run("ate", d, **FIELDS, estimator=estimator, index={"entity": "id"})
    remedy = next(each["remedy"] for each in job.warnings if each["code"] == "clustered_errors")
    clustered = session.submit(remedy | ({"replications": 50, "seed": 1} if estimator == "aipw" else {}))
    assert clustered["ate"]["std_error"] > 1.2 * job["ate"]["std_error"]


def test_without_covariates_there_is_no_balance(session):
    job = session.run("ate", D, outcome="y", treatment="w")
    assert job["ate"]["estimate"] == pytest.approx(D.groupby("w").y.mean().diff()[1])
    assert (set(job.result.tables), job.plots) == ({"vcov"}, {})


@pytest.mark.parametrize("estimator", ESTIMATORS[:-1])
def test_a_refit_estimates_every_part_again(session, estimator):
    assert not assert_refit_matches_copies(session, "ate", D, **FIELDS, estimator=estimator).is_panel


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"covariates": None, "estimator": "lin"}, "invalid_request"),
        ({"estimator": "ipw", "vcov": "hc2"}, "invalid_request"),
        ({"covariates": "y ~ x"}, "invalid_formula"),
        ({"treatment": "id"}, "invalid_values"),
        ({"treatment": "kind"}, "invalid_values"),
        ({"where": "w == 0"}, "not_identified"),
        ({"covariates": "~ I(x * w)"}, "not_identified"),
        ({"covariates": "~ I(x * w)", "estimator": "aipw"}, "not_identified"),
        ({"covariates": "~ x + I(2 * w)", "estimator": "aipw"}, "separation"),
        ({"covariates": "~ I(x + 20 * w)", "estimator": "aipw"}, "separation"),
        ({"covariates": "~ I(w and x > 1)", "estimator": "ipw"}, "separation"),
        ({"covariates": None, "trim": 0.1}, "invalid_request"),
        ({"estimator": "regression", "target": "att"}, "invalid_request"),
        ({"neighbors": 2}, "invalid_request"),
        ({"lambda": 1}, "invalid_request"),
        ({"estimator": "matching", "neighbors": 200}, "too_few_observations"),
        ({"estimator": "double_ml", "columns": {"half": "id > 150"}, "folds": "half"}, "too_few_observations"),
        ({"estimator": "double_ml", "covariates": "~ I(2 * w)"}, "not_identified"),
        ({"estimator": "entropy_balancing", "covariates": "~ I(x + 20 * w)"}, "not_identified"),
    ],
    ids=str,
)
def test_refusals(session, fields, code):
    assert session.refusal("ate", D, **FIELDS | fields).code == code
