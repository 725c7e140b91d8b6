"""`hypothesis` and `delta`, against statsmodels and against refits in which the function is a coefficient."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from tests.support.session import r_data

WAGES, FORMULA = "wooldridge/wage1", "lwage ~ educ + exper + expersq + tenure"


@pytest.mark.parametrize(("vcov", "theirs"), [("iid", "nonrobust"), ("hc3", "HC3")])
def test_linear_restrictions_match_statsmodels(session, vcov, theirs):
    null = ["exper + tenure = 0.05", "educ = 0.1"]
    expected = smf.ols(FORMULA, r_data(WAGES)).fit(cov_type=theirs).f_test(null)
    fit = session.run("ols", WAGES, formula=FORMULA, vcov=vcov)
    job, chi2 = (
        session.run("hypothesis", fit, null=null),
        session.run("hypothesis", fit, null=null, test="chi2").test("wald"),
    )
    wald = job.test("wald")
    assert job.terms == ["exper+tenure=0.05", "educ=0.1"]
    assert (wald["distribution"], wald["df"], wald["df2"]) == ("F", 2, 521)
    assert_allclose([wald["statistic"], wald["p_value"]], [expected.fvalue, expected.pvalue], rtol=1e-9)
    assert (chi2["distribution"], chi2["statistic"]) == ("chi2", pytest.approx(2 * expected.fvalue))


def test_delta_is_the_jacobian_sandwich_and_works_as_a_fit(session):
    fit = session.run("ols", WAGES, formula=FORMULA, vcov="hc1")
    job = session.run("delta", fit, expressions={"peak": "-exper / (2 * expersq)", "term": "exp(educ)"})
    b, v = fit.column("estimate"), fit.table("vcov").iloc[:, 1:].to_numpy()
    jacobian = np.array([[0, 0, -1 / (2 * b[3]), b[2] / (2 * b[3] ** 2), 0], [0, np.exp(b[1]), 0, 0, 0]])
    assert list(job.table("vcov")) == ["term", "peak", "term.1"]
    assert_allclose(job.table("vcov").iloc[:, 1:], jacobian @ v @ jacobian.T, rtol=1e-10)
    back = session.run("hypothesis", job, null="log(term)")
    assert back.test("wald")["p_value"] == pytest.approx(fit["educ"]["p_value"], rel=1e-8, abs=0)


def test_an_ill_conditioned_fit_keeps_its_digits_without_its_dataset(session):
    random = np.random.default_rng(1)
    x = random.uniform(1990, 2020, 80)
    data = {"x": x, "u": x - 2005, "y": np.sin(x / 5) + random.normal(size=80)}
    raw = session.run("ols", data, formula="y ~ x + x^2 + x^3", vcov="hc1")
    centered = session.run("ols", data, formula="y ~ u + u^2 + u^3", vcov="hc1")
    session.delete(raw.request["dataset"])
    value = "Intercept + 2005 * x + 2005^2 * I(x^2) + 2005^3 * I(x^3)"
    at_center = session.run("delta", raw, expressions={"value": value})
    assert at_center["value"]["std_error"] == pytest.approx(centered["Intercept"]["std_error"], rel=1e-6)
    wald = session.run("hypothesis", raw, null=["x", "I(x^2)", "I(x^3)"]).test("wald")
    assert wald["statistic"] == pytest.approx(centered.test("f_overall")["statistic"], rel=1e-6)


def test_units_do_not_matter(session):
    columns = {"small": "educ * 1e-8", "large": "exper * 1e8"}
    scaled = session.run("ols", WAGES, formula="lwage ~ small + large", columns=columns)
    plain = session.run("ols", WAGES, formula="lwage ~ educ + exper")
    found = session.run("hypothesis", scaled, null=["small * 1e-8 + large * 1e8 = 0.1", "small * 1e-8 = large * 1e8"])
    expected = session.run("hypothesis", plain, null=["educ + exper = 0.1", "educ = exper"])
    assert found.test("wald") == pytest.approx(expected.test("wald"))


def test_names_keep_the_spaces_in_backticks(session):
    fit = session.run("ols", WAGES, formula="lwage ~ `years at school`", columns={"years at school": "educ"})
    assert session.run("hypothesis", fit, null=" `years at school` = 0.1").terms == ["`years at school`=0.1"]


def test_what_a_fit_holds_fixed_has_no_error_and_no_test(session):
    fit = session.run(
        "ols", WAGES, formula=FORMULA, restrictions=["3 * educ + 7 * exper + tenure = 0.5", "expersq = 0"]
    )
    job = session.run("delta", fit, expressions={"fixed": "3 * educ + 7 * exper + tenure", "free": "educ + expersq"})
    assert (job["fixed"]["std_error"], job["fixed"]["p_value"]) == (0, None) and "fixed_term" in job.warned
    assert job["free"]["std_error"] == pytest.approx(fit["educ"]["std_error"])
    for null in ("3 * educ + 7 * exper + tenure = 1", "expersq = 1", ["educ", "exper", "tenure"]):
        assert session.refusal("hypothesis", fit, null=null).code == "not_identified"


def test_a_term_without_a_standard_error_spoils_only_what_uses_it(session):
    parameters = {"mu": {"start": 3, "lower": 2}, "s": {"start": 1, "lower": 0}}
    fit = session.run("mle", WAGES, log_likelihood="log(dnorm((lwage - mu) / s)) - log(s)", parameters=parameters)
    job = session.run("delta", fit, expressions={"ratio": "mu / s", "twice": "2 * s"})
    assert job["ratio"]["std_error"] is None and "no_standard_errors" in job.warned
    assert job["twice"]["std_error"] == pytest.approx(2 * fit["s"]["std_error"])
    assert session.run("hypothesis", fit, null="s = 1").test("wald")["distribution"] == "chi2"
    assert session.refusal("hypothesis", fit, null="mu = 1").code == "not_identified"
    assert session.refusal("hypothesis", fit, null="s = 1", test="f").code == "invalid_request"


@pytest.mark.parametrize(
    ("null", "code"),
    [
        ([], "invalid_request"),
        (["educ", "educ "], "invalid_request"),
        (["educ = 0", "educ = 1"], "invalid_request"),
        (["educ = exper", "exper = tenure", "0.1 * tenure = 0.1 * educ"], "invalid_request"),
        ("educ - educ = 1", "invalid_request"),
        ("edu", "unknown_term"),
        ("I(2*educ)", "unknown_term"),
        ("educ == = 1", "invalid_formula"),
        ("educ = 'a'", "wrong_type"),
        ("log(-educ)", "invalid_values"),
        ("1e-200 * educ", "invalid_values"),
        ("1e200 * educ", "invalid_values"),
        (["educ", "exper"], "too_few_clusters"),
    ],
)
def test_refusals(session, null, code):
    fit = session.run("ols", WAGES, formula=FORMULA + " + I(2*educ)", vcov={"type": "cluster", "by": ["female"]})
    assert session.refusal("hypothesis", fit, null=null).code == code


def test_a_job_without_a_covariance_is_refused(session):
    job = session.run("penalized", WAGES, formula=FORMULA, **{"lambda": 0.1})
    assert session.refusal("delta", job, expressions={"a": "educ"}).code == "invalid_request"


def test_a_dropped_term_stays_dropped_in_a_bootstrap(session):
    fit = session.run("ols", WAGES, formula="lwage ~ exper + I(2 * log(exper)) + log(exper)")
    again = session.run("bootstrap", fit, replications=20, seed=1)
    assert session.refusal("delta", again, expressions={"a": "log(exper)"}).code == "unknown_term"


CR2 = {"vcov": {"type": "cr2", "by": ["firm"]}}


def test_after_cr2_a_contrast_has_the_degrees_of_freedom_that_it_would_have_as_a_term(session):
    fit = session.run("ols", "plm/Grunfeld", formula="inv ~ value + capital", **CR2)
    as_term = session.run("ols", "plm/Grunfeld", formula="inv ~ value + I(capital + value)", **CR2)["value"]
    gap = session.run("delta", fit, expressions={"gap": "value - capital", "own": "exp(capital)"})
    assert gap["gap"] == pytest.approx(as_term | {"term": "gap"})
    assert gap["own"]["df"] == pytest.approx(fit["capital"]["df"])
    both = session.run("delta", fit, expressions={"a": "2 * value", "b": "capital"})
    for job, null in ((fit, "value = capital"), (both, "a / 2 = b")):
        wald = session.run("hypothesis", job, null=null).test("wald")
        assert (wald["df2"], wald["p_value"]) == pytest.approx((as_term["df"], as_term["p_value"]))


def test_after_cr2_a_joint_test_warns_of_restrictions_with_few_degrees_of_freedom(session):
    fit = session.run("ols", "plm/Grunfeld", formula="inv ~ value + capital", **CR2)
    job = session.run("hypothesis", fit, null=["value = 0", "capital = 0"])
    (remedy,) = [notice["remedy"] for notice in job.warnings if notice["code"] == "few_degrees_of_freedom"]
    assert job.test("wald")["df2"] == 9
    assert session.submit(remedy).test("wald")["df2"] == pytest.approx(fit.column("df")[1:].min())


def test_after_cr2_only_a_combination_of_terms_needs_the_dataset(session):
    fit = session.run("ols", "plm/Grunfeld", formula="inv ~ value + capital", **CR2)
    session.delete(fit.request["dataset"])
    single, combined = (session.run("hypothesis", fit, null=null) for null in ("capital", "capital = value"))
    assert single.test("wald")["p_value"] == pytest.approx(fit["capital"]["p_value"])
    assert combined.test("wald")["df2"] == pytest.approx(fit.column("df")[1:].min())
    assert "approximate_df" in combined.warned - single.warned
