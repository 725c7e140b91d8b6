import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

from tests.support.textbook import assert_same_covariance, vcov_of

NEGBIN = "lgamma(n + 1/alpha) - lgamma(1/alpha) - lgamma(n + 1) + n*log(alpha*mu) - (n + 1/alpha) * log1p(alpha*mu)"
TOWNS = {"type": "cluster", "by": ["town"]}


@pytest.fixture
def counts(people):
    def generate(seed=0, rows=400):
        table, random = people(seed, rows), np.random.default_rng(seed)
        mean = np.exp(1 + table.x / 2 + table.town % 3 / 3)
        return table.assign(n=random.negative_binomial(2, 2 / (2 + mean)), a=table.town % 6, b=table.t % 5)

    return generate


def test_negbin_matches_r(session, reference):
    fields = {"columns": {"w": "1 + (Lrn == 'SL')"}, "weights": "w", "offset": "(Sex == 'M') / 4"}
    job = session.run("negbin", "MASS/quine", formula="Days ~ Eth + Age", **fields)
    assert_allclose(job.column("estimate"), reference["negbin"]["estimate"], rtol=1e-6)
    assert job.statistics["log_likelihood"] == approx(reference["negbin"]["log_likelihood"], rel=1e-10)
    assert job.statistics["theta"] == approx(1 / job["alpha"]["estimate"])
    poisson = session.run("poisson", "MASS/quine", formula="Days ~ Eth + Age", **fields)
    ratio = 2 * (job.statistics["log_likelihood"] - poisson.statistics["log_likelihood"])
    assert job.test("overdispersion")["statistic"] == approx(ratio)
    assert job.test("overdispersion")["p_value"] == approx(stats.chi2.sf(ratio, 1) / 2, abs=0)


@pytest.mark.parametrize("vcov", ["iid", "hc1", TOWNS, {"type": "newey_west", "lags": 2}])
@pytest.mark.parametrize("outcome", ["n", "n * 1.5"])
def test_negbin_equals_its_written_likelihood(session, counts, vcov, outcome):
    shared = {"vcov": vcov, "weights": "weight", "columns": {"n": outcome}}
    job = session.run("negbin", counts(), formula="n ~ x", offset="z / 9", **shared)
    parameters = {"b0": 1, "b1": 0, "alpha": {"start": 1, "lower": 0}}
    definitions = {"mu": "exp(b0 + b1 * x + z / 9)"}
    written = session.run(
        "mle", counts(), log_likelihood=NEGBIN, definitions=definitions, parameters=parameters, **shared
    )
    assert_allclose(job.column("estimate"), written.column("estimate"), rtol=1e-7)
    assert_same_covariance(vcov_of(job), vcov_of(written), 1e-6)
    assert written.statistics == approx({name: job.statistics[name] for name in written.statistics})


@pytest.mark.parametrize(("method", "outcome"), [("negbin", "n"), ("gamma", "I(n + 0.5)")])
@pytest.mark.parametrize("vcov", ["iid", "hc1", {"type": "cluster", "by": ["t"]}])
def test_absorbed_effects_equal_their_dummies(session, counts, method, outcome, vcov):
    absorbed, dummies = (
        session.run(method, counts(), formula=f"{outcome} ~ x {rest}", weights="weight", vcov=vcov)
        for rest in ("| a + b", "+ C(a) + C(b)")
    )
    for term in absorbed.terms:
        assert_allclose(*([job[term]["estimate"], job[term]["std_error"]] for job in (absorbed, dummies)), rtol=1e-6)
    assert absorbed.statistics == approx(dummies.statistics)
    predictions = [session.run("predict", job).table("predictions").prediction for job in (absorbed, dummies)]
    assert_allclose(*predictions, rtol=1e-6)


@pytest.mark.parametrize("vcov", ["iid", "hc1"])
def test_counts_without_overdispersion_give_poisson(session, counts, vcov):
    table = counts().assign(n=np.random.default_rng(0).binomial(4, 0.5, 400))
    job, poisson = (session.run(method, table, formula="n ~ x", vcov=vcov) for method in ("negbin", "poisson"))
    assert job.estimates[:2] == poisson.estimates
    assert (job["alpha"]["estimate"], job["alpha"]["std_error"], job.statistics["theta"]) == (0, None, None)
    assert (job.test("overdispersion")["p_value"], job.warned) == (1, {"boundary"})
    for later in ("predict", "marginal_effects"):
        ours, theirs = (session.run(later, each) for each in (job, poisson))
        name = "predictions" if later == "predict" else "estimates"
        assert_allclose(ours.table(name).std_error, theirs.table(name).std_error)


def test_a_local_maximum_at_zero_does_not_hide_the_overdispersion(session, counts):
    """One huge count with a dummy of its own makes the score of alpha negative at 0."""
    table = counts()
    table["n"] = table.n.mask(table.t == 0, 10**6)
    job = session.run("negbin", table, formula="n ~ x + I(t == 0)")
    assert job["alpha"]["estimate"] == approx(
        session.run("negbin", counts(), formula="n ~ x")["alpha"]["estimate"], 0.05
    )


@pytest.mark.parametrize("scale", [1e6, 1e13])
def test_huge_counts_approach_the_gamma_model(session, counts, scale):
    table = counts().assign(n=lambda table: (table.n + 0.5) * scale)
    job, gamma = (session.run(method, table, formula="n ~ x") for method in ("negbin", "gamma"))
    assert_allclose(job.column("estimate")[:2], gamma.column("estimate"), rtol=1e-5)
    shape = 1 / job["alpha"]["estimate"]
    mean = session.run("predict", gamma).table("predictions").prediction.to_numpy()
    assert job.statistics["log_likelihood"] == approx(stats.gamma.logpdf(table.n, shape, scale=mean / shape).sum())


def test_a_tiny_alpha_is_found_exactly(session):
    """Counts of 0 and 2 are equidispersed, so one more 0 puts alpha just inside the boundary."""
    table = {"n": [0, 2], "w": [1_000_001, 1_000_000]}
    job = session.run("negbin", {name: values * 2 for name, values in table.items()}, formula="n ~ 1", weights="w")
    assert job["alpha"]["estimate"] == approx(1.5e-6, rel=1e-3)


@pytest.mark.parametrize("vcov", ["iid", "hc1", "cluster"])
def test_gamma_matches_r(session, reference, vcov):
    fields = {"columns": {"w": "age / 30"}, "weights": "w", "offset": "experience / 100"}
    option = {"type": vcov, "by": ["age"]} if vcov == "cluster" else vcov
    job = session.run("gamma", "AER/CPS1985", formula="wage ~ education + gender", vcov=option, **fields)
    wanted = reference["gamma"]
    assert_allclose(
        [job.column("estimate"), job.column("std_error")], [wanted["estimate"], wanted["std_error"][vcov]], 1e-6
    )
    assert job.statistics == approx({"nobs": 534, "deviance": wanted["deviance"], "dispersion": wanted["dispersion"]})


def test_an_exact_gamma_fit_has_no_test(session, counts):
    job = session.run("gamma", counts(), formula="exp(x) ~ x + z")
    assert (job["z"]["std_error"], job["z"]["p_value"], job.warned) == (0, None, {"perfect_fit", "not_testable"})


def test_fractional_logit_matches_r(session, reference):
    job = session.run("logit", "wooldridge/k401k", formula="I(prate / 100) ~ mrate + sole", fractional=True)
    wanted = reference["fractional"]
    assert_allclose([job.column("estimate"), job.column("std_error")], [wanted["estimate"], wanted["std_error"]], 1e-6)
    assert job.statistics["deviance"] == approx(wanted["deviance"])
    assert ([test["name"] for test in job.tests], job.vcov["type"]) == (["wald_slopes"], "hc1")
    assert "sandwich_not_a_remedy" not in job.warned
    for later, fields in (("roc", {}), ("diagnostics", {}), ("bootstrap", {"scheme": "parametric"})):
        assert session.refusal(later, job, **fields).code == "invalid_request"


@pytest.mark.parametrize("method", ["logit", "probit"])
def test_a_fractional_fit_of_a_binary_outcome_is_the_binary_fit(session, counts, method):
    binary = session.run(method, counts(), formula="event ~ x | town", vcov="hc1")
    job = session.run(method, counts(), formula="event ~ x | town", fractional=True)
    assert (job["x"], job.sample, job.statistics) == (approx(binary["x"]), binary.sample, approx(binary.statistics))


@pytest.mark.parametrize(
    ("method", "fields", "code"),
    [
        ("negbin", {"formula": "x ~ z"}, "invalid_values"),
        ("negbin", {"formula": "n ~ alpha", "columns": {"alpha": "x"}}, "invalid_request"),
        ("negbin", {"vcov": "opg"}, "invalid_request"),
        ("negbin", {"max_iterations": 2}, "not_converged"),
        ("gamma", {}, "invalid_values"),
        ("logit", {"fractional": True}, "invalid_values"),
        ("logit", {"formula": "ifelse(x > 0, 1, 0.5) ~ I(x > 0)", "fractional": True}, "separation"),
        ("cloglog", {"fractional": True}, "invalid_request"),
    ],
)
def test_refusals(session, counts, method, fields, code):
    assert session.refusal(method, counts(), **{"formula": "n ~ x"} | fields).code == code
