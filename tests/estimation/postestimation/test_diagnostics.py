"""`diagnostics`, against statsmodels, R (see reference.R) and against its formulas written out with dense matrices."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
import vl_convert
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats import diagnostic, outliers_influence, stattools

from tests.support.session import r_data

pytestmark = pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")

REFERENCE = json.loads((Path(__file__).parent / "reference.json").read_text())
PLACES = {"latitude": "lat", "longitude": "lon", "cutoff_km": 300}


def generated(n=120, seed=3):
    random = np.random.default_rng(seed)
    data = pd.DataFrame(random.normal(size=(n, 3)), columns=["a", "b", "noise"])
    data = data.assign(d=random.integers(0, 2, n), g=random.integers(0, 8, n), f=random.integers(0, 5, n))
    data = data.assign(t=random.permutation(n), w=random.uniform(0.5, 3, n), lat=random.uniform(40, 50, n), lon=7.0)
    return data.assign(y=1 + data.a + data.b * data.d + data.noise * np.exp(data.a / 3) + data.g / 4)


def examined(session, data, formula, fit=None, **fields):
    return session.run("diagnostics", session.run("ols", data, formula=formula, **fit or {}), **fields)


def numbers(job, name):
    return job.test(name)["statistic"], job.test(name)["p_value"]


def test_the_classical_tests_match_statsmodels(session):
    data = generated()
    job = examined(session, data, "y ~ a + b + d", {"index": {"time": "t"}}, lags=3)
    model = smf.ols("y ~ a + b + d", data.sort_values("t")).fit()
    e, x, reset = model.resid, model.model.exog, diagnostic.linear_reset(model, power=3, use_f=True)
    assert_allclose(numbers(job, "reset"), (reset.fvalue, reset.pvalue))
    assert_allclose(numbers(job, "breusch_pagan"), diagnostic.het_breuschpagan(e, x)[:2])
    assert_allclose(numbers(job, "white"), diagnostic.het_white(e, x)[:2])
    assert_allclose(numbers(job, "jarque_bera"), stattools.jarque_bera(e)[:2])
    assert_allclose(
        numbers(job, "breusch_godfrey"), tuple(diagnostic.acorr_breusch_godfrey(model, 3, result_object=False))[:2]
    )
    assert_allclose(job.test("durbin_watson")["statistic"], stattools.durbin_watson(e))
    assert_allclose(job.table("vif").vif, [outliers_influence.variance_inflation_factor(x, j) for j in (1, 2, 3)])
    assert_allclose(job.table("partial").correlation, (model.tvalues / np.sqrt(model.tvalues**2 + 116))[1:])
    assert_allclose(job.statistics["condition_number"], np.linalg.cond(x / np.linalg.norm(x, axis=0)))
    assert not job.warned


def test_weights_effects_and_clusters_carry_into_the_auxiliary_tests(session):
    data, fit = generated(), {"weights": "w", "vcov": {"type": "cluster", "by": ["g"]}}
    job = examined(session, data, "y ~ a + b | f", fit, break_when="d == 1")
    model = smf.wls("y ~ a + b + C(f)", data, weights=data.w).fit()
    data["index"] = data[["a", "b"]] @ model.params[["a", "b"]]
    for name, added in {"reset": ["I(index ** 2)", "I(index ** 3)"], "chow": ["d", "a:d", "b:d"]}.items():
        larger = smf.wls("y ~ a + b + C(f) + " + " + ".join(added), data, weights=data.w)
        expected = larger.fit(cov_type="cluster", cov_kwds={"groups": data.g}).f_test(np.eye(7 + len(added))[7:])
        assert_allclose(numbers(job, name), (expected.fvalue, expected.pvalue))
    raw = sm.add_constant(data[["a", "b"]])
    assert_allclose(numbers(job, "white"), diagnostic.het_white(model.wresid, raw)[:2])
    theirs, found = sm.OLS(model.model.wendog, model.model.wexog).fit().get_influence(), job.table("influence")
    assert_allclose(found[["fitted", "residual"]].T, [model.fittedvalues, model.resid], atol=1e-12)
    measures = ("hat_matrix_diag", "resid_studentized_internal", "resid_studentized_external")
    assert_allclose(found.iloc[:, 3:].T, [*(getattr(theirs, name) for name in measures), theirs.cooks_distance[0]])


def test_the_tests_of_dependence_follow_their_formulas(session):
    data, n = generated().assign(t=np.arange(120)), 120
    job = examined(
        session, data, "y ~ a + b", {"weights": "w", "index": {"time": "t"}}, cluster="g", coordinates=PLACES
    )
    model = smf.wls("y ~ a + b", data, weights=data.w).fit()
    x, e, apart = model.model.wexog, model.wresid.to_numpy(), 1 - np.eye(n)
    m = np.eye(n) - x @ np.linalg.pinv(x)

    def score(a):
        mean = np.trace(m @ a) / (n - 3)
        square = (2 * np.trace(m @ a @ m @ a) + np.trace(m @ a) ** 2) / ((n - 3) * (n - 1))
        return (e @ a @ e / (e @ e) - mean) / np.sqrt(square - mean**2)

    near = apart * (np.abs(np.subtract.outer(*[np.radians(data.lat.to_numpy())] * 2)) * 6371.0088 <= 300)
    assert_allclose(numbers(job, "moran"), (score(near), stats.norm.sf(score(near))))
    assert_allclose(job.statistics["moran_i"], n / near.sum() * (e @ near @ e) / (e @ e))
    steps = np.diff(np.eye(n), axis=0)
    assert_allclose(job.test("durbin_watson")["p_value"], 2 * stats.norm.sf(abs(score(steps.T @ steps))))
    pairs = apart * np.equal.outer(*[data.g.to_numpy()] * 2)

    def rho(v):
        return v @ pairs @ v / pairs.sum() / np.mean(v**2)

    assert_allclose(job.test("cluster_correlation")["statistic"], rho(e) * np.sqrt(pairs.sum() / 2))
    of_a = rho(sm.OLS(x[:, 1], x[:, [0, 2]]).fit().resid)
    assert_allclose(job.table("moulton").iloc[0, 1:].astype(float), [of_a, 1 + pairs.sum() / n * rho(e) * of_a])


@pytest.mark.parametrize("n", [300, 9_000])
@pytest.mark.parametrize(
    ("terms", "df"), [("a + b + d", 8), ("a + C(f)", 10), ("a + I(a^2) + I(a^3)", 6), ("C(f) - 1", 4), ("a + e", 5)]
)
def test_white_counts_only_independent_products(session, n, terms, df):
    data = generated(n).assign(e=lambda frame: frame.d + 1e-5 * frame.b)
    job = examined(session, data, f"y ~ {terms}")
    model = smf.ols(f"y ~ {terms.replace('^', '**')}", data).fit()
    x = np.column_stack([np.ones(n), model.model.exog])
    products = np.einsum("ni,nj->nij", x, x).reshape(n, -1)
    left = model.resid**2 - products @ np.linalg.lstsq(products, model.resid**2, rcond=1e-12)[0]
    assert job.test("white")["df"] == df
    assert job.test("white")["statistic"] == pytest.approx(n * (1 - left.var() / (model.resid**2).var()))


def test_units_and_origins_do_not_matter(session):
    data, fields = generated(), {"cluster": "g", "coordinates": PLACES, "break_when": "d"}
    moved = data.assign(a=data.a * 1e8, b=(data.b + 1e4) * 1e-8, y=(data.y + 1e4) * 1e-8).sample(frac=1, random_state=1)
    jobs = [
        examined(session, rows, "y ~ a + b", {"index": {"time": "t"}, "vcov": "hc1"}, **fields)
        for rows in (data, moved)
    ]
    assert len(jobs[0].tests) == 9
    for first, second in zip(*(job.tests for job in jobs), strict=True):
        assert first == pytest.approx(second)


def test_tied_fitted_values_fill_the_bins_in_stored_order(session):
    data = generated(101)
    found = examined(session, data, "y ~ d | f", bins=7).table("binned_residuals")
    model = smf.ols("y ~ d + C(f)", data).fit()
    bins = np.ceil(model.fittedvalues.round(9).rank(method="first") * 7 / 101)
    expected = model.resid.groupby(bins).agg(["count", "mean", "sem"])
    assert_allclose(found[["count", "residual", "std_error"]], expected, atol=1e-12)
    crowded = examined(session, data, "y ~ a", bins=500)
    assert list(crowded.table("binned_residuals")["count"]) == [1] * 101 and "small_bins" in crowded.warned


def test_a_probit_gets_the_score_test_of_its_latent_variance(session):
    data = r_data("wooldridge/mroz")
    fit = session.run("probit", data, formula="inlf ~ educ + age")
    job = session.run("diagnostics", fit)
    model = smf.probit("inlf ~ educ + age", data).fit(disp=0)
    x, index, mean = model.model.exog, model.fittedvalues.to_numpy(), model.predict()
    spread = np.sqrt(mean * (1 - mean))
    slopes = np.column_stack([x, -index[:, None] * x[:, 1:]]) * (stats.norm.pdf(index) / spread)[:, None]
    explained = sm.OLS((data.inlf - mean) / spread, slopes).fit().fittedvalues
    assert (job.test("heteroskedasticity")["statistic"], job.tests[0]["df"]) == pytest.approx(
        (explained @ explained, 2)
    )
    assert list(job.result.tables) == list(job.plots) == ["binned_residuals"]
    saturated = session.run("diagnostics", session.run("logit", data, formula="inlf ~ city"))
    assert saturated.test("heteroskedasticity")["statistic"] is None and "not_testable" in saturated.warned
    assert session.refusal("diagnostics", fit, cluster="city").code == "invalid_request"


@pytest.mark.parametrize(
    ("formula", "fit", "fields", "null"),
    [
        ("y ~ 1", {}, {}, {"reset", "breusch_pagan", "white"}),
        ("y ~ d", {}, {"break_when": "d"}, {"reset", "chow"}),
        ("y ~ a", {"where": "t < 3"}, {}, {"reset", "white", "durbin_watson", "breusch_godfrey"}),
        ("y ~ a", {"index": {"time": "g"}}, {}, {"durbin_watson", "breusch_godfrey"}),
        ("y ~ a", {"index": {"time": "w"}}, {}, {"durbin_watson", "breusch_godfrey"}),
        ("y ~ a", {}, {"lags": 118, "cluster": "t"}, {"breusch_godfrey", "cluster_correlation"}),
        ("y ~ a | g", {}, {"cluster": "g", "coordinates": PLACES}, {"cluster_correlation", "moran"}),
        ("y ~ a", {}, {"coordinates": PLACES | {"cutoff_km": 1e-6}}, {"moran"}),
        ("y ~ a", {}, {"coordinates": PLACES | {"cutoff_km": 1e6}}, {"moran"}),
        ("y ~ a", {"vcov": {"type": "cluster", "by": ["d"]}}, {}, {"reset"}),
        ("y ~ a", {"vcov": {"type": "cr3", "by": ["g"]}}, {"break_when": "g == 1"}, {"chow"}),
        ("y ~ a + C(floor(t / 5))", {}, {}, {"white"}),
        (
            "I(2 * a) ~ a + b",
            {},
            {"cluster": "g"},
            {
                "reset",
                "breusch_pagan",
                "white",
                "jarque_bera",
                "durbin_watson",
                "breusch_godfrey",
                "cluster_correlation",
            },
        ),
    ],
)
def test_a_test_that_cannot_be_computed_is_null_and_says_why(session, formula, fit, fields, null):
    job = examined(session, generated(), formula, {"index": {"time": "t"}} | fit, **fields)
    assert {test["name"] for test in job.tests if test["statistic"] is None and test["p_value"] is None} == null
    assert sum(notice["code"] == "not_testable" for notice in job.warnings) == len(null)


def test_the_one_row_off_a_perfect_line_has_no_studentized_residual(session):
    job = examined(session, {"x": [1, 2, 3, 4, 5, 6], "y": [2, 4, 9, 8, 10, 12]}, "y ~ x")
    assert list(job.table("influence").studentized.isna()) == [False, False, True, False, False, False]
    assert "perfect_fit" in job.warned


def test_an_option_without_effect_is_named(session):
    job = examined(session, generated(), "y ~ a", lags=2, cluster="lon")
    assert [notice["code"] for notice in job.warnings] == ["not_applicable"] * 2


@pytest.mark.parametrize(
    ("fit", "fields", "code"),
    [
        ({}, {"cluster": "holes"}, "invalid_values"),
        ({}, {"break_when": "holes > 0"}, "invalid_values"),
        ({}, {"break_when": "a > 9"}, "invalid_values"),
        ({}, {"coordinates": PLACES | {"latitude": "t"}}, "invalid_values"),
        ({}, {"coordinates": PLACES | {"latitude": "word"}}, "wrong_type"),
        ({}, {"break_when": "word"}, "wrong_type"),
        ({}, {"cluster": "none"}, "unknown_column"),
        ({}, {"lags": 0}, "invalid_request"),
        ({"restrictions": ["a = 1"]}, {}, "invalid_request"),
    ],
)
def test_refusals(session, fit, fields, code):
    data = generated().assign(word="x", holes=lambda frame: frame.b.where(frame.t > 0))
    assert session.refusal("diagnostics", session.run("ols", data, formula="y ~ a", **fit), **fields).code == code


@pytest.mark.parametrize(("n", "formula"), [(60_000, "y ~ a + b"), (30, "y ~ a + (t == 1)"), (30, "I(2 * a) ~ a")])
def test_plots_render_with_few_points_and_the_outlier(session, n, formula):
    data = generated(n)
    data.loc[17, "y"] = 1_000
    job = examined(session, data, formula)

    def points(spec):
        inner = [*spec.get("layer", ()), *spec.get("concat", ())]
        return len(spec.get("data", {}).get("values", ())) + sum(map(points, inner))

    assert len(job.plots) == 6
    for spec in job.plots.values():
        assert points(spec) <= 5_000
        assert vl_convert.vegalite_to_svg(spec, allowed_base_urls=[]).startswith("<svg")
    assert ('"row 18"' in json.dumps(job.plots["residuals_vs_fitted"])) == formula.startswith("y")


def test_reset_repairs_the_covariance_of_the_powers_as_written(session):
    """Against `ols` with those columns, and `hypothesis`."""
    random, vcov = np.random.default_rng(3), {"type": "cluster", "by": ["firm", "year"]}
    x, z, errors = random.normal(size=(3, 120))
    d = pd.DataFrame({"firm": np.arange(120) // 8, "year": np.arange(120) % 8, "x": x, "z": z, "y": 3 + 2 * x + errors})
    fit = session.run("ols", d, formula="y ~ x + z", vcov=vcov)
    index = fit.column("estimate") @ [np.ones(120), x, z]
    larger = session.run("ols", d.assign(a=index**2, b=index**3), formula="y ~ x + z + a + b", vcov=vcov)
    assert "vcov_not_psd" in larger.warned
    expected = session.run("hypothesis", larger, null=["a", "b"]).test("wald")["statistic"]
    assert session.run("diagnostics", fit).test("reset")["statistic"] == pytest.approx(expected)


GRUNFELD = {"index": {"entity": "firm", "time": "year"}}


@pytest.mark.parametrize(
    ("method", "fields", "reference"),
    [
        ("panel", {"formula": "inv ~ value + capital"}, "entity"),
        ("ols", {"formula": "inv ~ value + capital + C(firm)"}, "entity"),
        ("ols", {"formula": "inv ~ value + capital | firm + year"}, "twoways"),
        ("panel", {"formula": "inv ~ value + capital", "model": "first_difference"}, "first_difference"),
    ],
)
def test_wooldridge_equals_plm(session, method, fields, reference):
    job = session.run("diagnostics", session.run(method, r_data("plm/Grunfeld")[::-1], **fields, **GRUNFELD))
    assert_allclose(numbers(job, "wooldridge"), REFERENCE["wooldridge"][reference], rtol=1e-6)
    assert (job.test("cluster_correlation")["statistic"] is None) == (reference != "first_difference")


@pytest.mark.parametrize("effects", ["", "| firm", "| firm + year"])
def test_wooldridge_finds_nothing_in_a_large_unbalanced_weighted_panel(session, effects):
    random = np.random.default_rng(1)
    sizes = random.choice([3, 4, 12], 3_000)
    firm, w = np.repeat(np.arange(3_000), sizes), random.uniform(0.2, 5, sizes.sum())
    data = {"firm": firm, "year": np.concatenate([np.arange(size) for size in sizes]), "w": w}
    data |= {"x": random.normal(size=len(w)), "y": random.normal(size=len(w)) / np.sqrt(w)}
    job = examined(session, data, f"y ~ x {effects}", GRUNFELD | {"weights": "w"})
    assert job.test("wooldridge")["p_value"] > 0.01


def test_tests_that_a_model_makes_mechanical_are_null(session):
    two_periods = session.run("panel", "plm/Grunfeld", formula="inv ~ value", where="year < 1937", **GRUNFELD)
    random_effects = session.run("panel", "plm/Grunfeld", formula="inv ~ value", model="random", **GRUNFELD)
    assert session.run("diagnostics", two_periods).test("wooldridge")["statistic"] is None
    assert session.run("diagnostics", random_effects).test("cluster_correlation")["statistic"] is None


@pytest.mark.parametrize("lag", ["lag(y, 1)", "derived", "stored"])
def test_a_lagged_outcome_has_no_durbin_watson_test(session, lag):
    data = generated().sort_values("t").assign(stored=lambda frame: frame.y.shift())
    job = examined(session, data, f"y ~ a + {lag}", {"index": {"time": "t"}, "columns": {"derived": "lag(y, 1)"}})
    assert job.test("durbin_watson")["statistic"] is None and job.test("breusch_godfrey")["statistic"] > 0


def test_iv_is_examined_by_its_structural_residuals_and_predicted_index(session):
    data, fields = generated().assign(p=lambda frame: frame.b + frame.d + frame.noise), {"weights": "w", "vcov": "hc1"}
    fit = session.run("iv", data, formula="y ~ a | f | p ~ b + d", **fields)
    job, (a, p) = session.run("diagnostics", fit), fit.column("estimate")
    predicted = smf.wls("p ~ a + b + d + C(f)", data, weights=data.w).fit().fittedvalues
    index = a * data.a + p * predicted
    larger = session.run(
        "iv", data.assign(i=index - index.mean()), formula="y ~ a + i^2 + i^3 | f | p ~ b + d", **fields
    )
    expected = session.run("hypothesis", larger, null=["I(i^2)", "I(i^3)"])
    assert job.table("influence").residual.to_numpy() == pytest.approx(
        data.y - session.run("predict", fit).table("predictions").prediction
    )
    assert job.test("reset")["df"] == 2
    assert_allclose(numbers(job, "reset"), numbers(expected, "wald"))


def test_poisson_is_tested_for_overdispersion(session):
    job = session.run("diagnostics", session.run("poisson", "AER/NMES1988", formula="hospital ~ age + chronic"))
    assert_allclose(numbers(job, "overdispersion"), REFERENCE["overdispersion"], rtol=1e-6)
