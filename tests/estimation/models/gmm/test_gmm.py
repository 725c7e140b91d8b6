import numpy as np
import pandas as pd
import pytest
from linearmodels.system import IV3SLS
from pytest import approx
from scipy.optimize import least_squares

from tests.support.textbook import assert_same_covariance, bartlett, vcov_of

LINEAR = {"residuals": ["y - a - b * x"], "instruments": ["z1", "z2", "z3"], "parameters": {"a": 0, "b": 0}}
CURVED = LINEAR | {"residuals": ["count - exp(a + b * x)"], "index": {"time": "t"}}
MOMENTS = {"moments": ["y - m", "(y - m)^2 - v", "(y - m)^3"], "parameters": {"m": 0, "v": 1}}
SPREADS = {
    "hc0": "hc0",
    "iid": "iid",
    "cluster": {"type": "cluster", "by": ["town"]},
    "newey_west": {"type": "newey_west", "lags": 3},
}


def market(seed=0, rows=300):
    """`x` is endogenous, and `t` has gaps."""
    random = np.random.default_rng(seed)
    z1, z2, z3, shock, noise = random.normal(size=(5, rows))
    x = (z1 + z2 / 2 - z3 / 3 + shock) / 2
    outcomes = {
        "y": 1 + x + (shock + noise) * (1 + np.abs(z1) / 2),
        "y2": 2 - x + noise + random.normal(size=rows),
        "count": random.poisson(np.exp(0.5 + x / 2 + shock / 3)),
    }
    ids = {"town": random.integers(0, 60, rows), "t": random.permutation(rows + 30)[:rows]}
    return pd.DataFrame({"x": x, "z1": z1, "z2": z2, "z3": z3} | outcomes | ids)


class Textbook:
    """GMM for `CURVED` with an n × n matrix of weights for pairs of rows."""

    def __init__(self, table, vcov, center):
        self.x, self.z = (np.c_[np.ones(len(table)), table[names]] for names in (["x"], ["z1", "z2", "z3"]))
        self.y, self.n, self.vcov, self.center = table["count"].to_numpy(), len(table), vcov, center
        towns = table.town.to_numpy()
        self.pairs = {"cluster": towns == towns[:, None], "newey_west": bartlett(table.t, 3)}.get(vcov, np.eye(self.n))

    def mean(self, b):
        return self.z.T @ (self.y - np.exp(self.x @ b)) / self.n

    def slopes(self, b):
        return -self.z.T * np.exp(self.x @ b) @ self.x / self.n

    def spread(self, b):
        errors = self.y - np.exp(self.x @ b)
        if self.vcov == "iid":
            return np.mean((errors - self.center * errors.mean()) ** 2) * self.z.T @ self.z / self.n
        deviations = self.z * errors[:, None] - self.center * self.mean(b)
        return deviations.T @ self.pairs @ deviations / self.n

    def minimum(self, spread_at, start):
        def whitened(b):
            return np.linalg.solve(np.linalg.cholesky(spread_at(b)), self.mean(b))

        found = least_squares(whitened, start, "3-point", xtol=1e-15, ftol=1e-15, gtol=1e-15)
        return found.x, 2 * found.cost

    def fit(self, estimator):
        """The estimates, their covariance and Q."""
        first = self.z.T @ self.z / self.n
        b, objective = self.minimum(lambda _: first, [0, 0])
        if estimator == "one_step":
            weighted = np.linalg.solve(first, self.slopes(b)).T
            sensitivity = np.linalg.solve(weighted @ self.slopes(b), weighted)
            return b, sensitivity @ self.spread(b) @ sensitivity.T / self.n, objective
        for _ in range(12 if estimator == "iterated" else 1):
            b, objective = self.minimum(lambda _, fixed=self.spread(b): fixed, b)  # noqa: B008
        if estimator == "cue":
            b, objective = self.minimum(self.spread, b)
        return b, np.linalg.inv(self.n * self.slopes(b).T @ np.linalg.solve(self.spread(b), self.slopes(b))), objective


@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize("vcov", SPREADS)
@pytest.mark.parametrize("estimator", ["one_step", "two_step", "iterated", "cue"])
def test_a_nonlinear_model_follows_the_formulas(session, estimator, vcov, center):
    job = session.run("gmm", market(), **CURVED, estimator=estimator, vcov=SPREADS[vcov], center=center)
    textbook = Textbook(market(), vcov, center)
    estimates, covariance, objective = textbook.fit(estimator)
    assert job.column("estimate") == approx(estimates, rel=1e-6)
    assert_same_covariance(vcov_of(job), covariance, 1e-6)
    assert job.statistics["objective"] == approx(objective, rel=1e-5)
    tests = [] if estimator == "one_step" else [("hansen_j", approx(300 * objective, rel=1e-5), 2)]
    assert [(test["name"], test["statistic"], test["df"]) for test in job.tests] == tests
    moments = job.table("moments")
    assert moments["mean"].to_numpy() == approx(textbook.mean(estimates), abs=1e-6)
    assert moments.std_dev.to_numpy() == approx(np.sqrt(np.diag(textbook.spread(estimates))), rel=1e-6)
    stages = [f"step {number + 1}" for number in range(job.statistics["steps"] - (estimator == "cue"))]
    assert list(dict.fromkeys(stage for _, _, stage in session.reported)) == stages + ["cue"] * (estimator == "cue")


@pytest.mark.parametrize("seed", range(10))
def test_2sls_and_liml_written_as_gmm_give_the_built_in_answers(session, seed):
    table, formula = market(seed, rows=40 + 30 * seed), "y ~ 1 | x ~ z1 + z2 + z3"
    robust, built_in = (
        session.run("gmm", table, **LINEAR, estimator="one_step"),
        session.run("iv", table, formula=formula, vcov="hc0"),
    )
    assert robust.column("estimate") == approx(built_in.column("estimate"), rel=1e-9)
    assert_same_covariance(vcov_of(robust), vcov_of(built_in))
    plain, built_in = session.run("gmm", table, **LINEAR, vcov="iid"), session.run("iv", table, formula=formula)
    assert plain.column("estimate") == approx(built_in.column("estimate"), rel=1e-9)
    assert_same_covariance(vcov_of(plain), vcov_of(built_in) * (1 - 2 / len(table)))
    assert plain.test("hansen_j")["statistic"] == approx(built_in.test("sargan")["statistic"])
    liml = session.run("iv", table, formula=formula, estimator="liml")
    assert session.run("gmm", table, **LINEAR, vcov="iid", estimator="cue").column("estimate") == approx(
        liml.column("estimate")
    )


def test_several_equations_give_the_3sls_of_linearmodels(session):
    table = market()
    system = {"residuals": ["y - a - b*x - c*z1", "y2 - d - e*x"], "parameters": dict.fromkeys("acbde", 0)}
    job = session.run("gmm", table, **LINEAR | system, vcov="iid")
    equations = {"one": "y ~ 1 + z1 + [x ~ z2 + z3]", "two": "y2 ~ 1 + [x ~ z1 + z2 + z3]"}
    assert job.column("estimate") == approx(IV3SLS.from_formula(equations, table).fit().params.to_numpy())
    assert list(job.table("moments").moment[3:6]) == [
        "(y - a - b*x - c*z1) * (z3)",
        "y2 - d - e*x",
        "(y2 - d - e*x) * (z1)",
    ]


def test_one_step_weights_plain_moments_alike(session):
    y, job = market().y.to_numpy(), session.run("gmm", market(), **MOMENTS, estimator="one_step")
    found = least_squares(lambda m: [np.mean(y - m), np.mean((y - m) ** 3)], 0.0, xtol=1e-15, ftol=1e-15, gtol=1e-15)
    assert job.column("estimate") == approx([found.x[0], np.mean((y - found.x) ** 2)])
    assert job.statistics["objective"] == approx(2 * found.cost)


@pytest.mark.parametrize("unit", [1e-8, 1e8])
@pytest.mark.parametrize("estimator", ["one_step", "two_step", "iterated", "cue"])
def test_units_change_nothing(session, estimator, unit):
    table = market()
    scaled = table.assign(x=table.x * unit, z2=table.z2 / unit, y=table.y / unit)
    exact = MOMENTS | {"moments": MOMENTS["moments"][:2]}
    models = [(LINEAR, [unit, unit**2]), (CURVED, [1, unit]), (exact, [unit, unit**2])]
    for model, factors in models + [(MOMENTS, [unit, unit**2])] * (estimator in ("iterated", "cue")):
        plain, job = (session.run("gmm", data, **model, estimator=estimator) for data in (table, scaled))
        assert job.column("estimate") * factors == approx(plain.column("estimate"), rel=1e-5)
        assert job.column("statistic") == approx(plain.column("statistic"), rel=1e-5)
        assert [test["statistic"] for test in job.tests] == approx([test["statistic"] for test in plain.tests], 1e-5)
        assert not job.warnings


def test_the_distance_test_keeps_the_weights(session):
    job, textbook = session.run("gmm", market(), **CURVED, null="a = b^2"), Textbook(market(), "hc0", True)
    root = np.linalg.inv(np.linalg.cholesky(textbook.spread(textbook.fit("one_step")[0])))
    restricted = least_squares(lambda b: root @ textbook.mean(np.r_[b**2, b]), 0.5, xtol=1e-14, ftol=1e-14)
    assert job.test("distance")["statistic"] == approx(300 * (2 * restricted.cost - job.statistics["objective"]))
    assert job.test("distance")["df"] == 1


@pytest.mark.parametrize("estimator", ["one_step", "two_step", "iterated", "cue"])
def test_a_parameter_on_its_bound_is_taken_as_known(session, estimator):
    bounded = {"parameters": {"a": 0, "b": {"start": 0, "upper": 0.2}}}
    job = session.run("gmm", market(), **CURVED | bounded, estimator=estimator)
    known = session.run(
        "gmm", market(), **CURVED | {"parameters": {"a": 0}}, definitions={"b": "0.2"}, estimator=estimator
    )
    assert (job["b"]["estimate"], job["b"]["std_error"], job.warned) == (0.2, None, {"at_bound"})
    assert [job["a"]["estimate"], job["a"]["std_error"]] == approx([known["a"]["estimate"], known["a"]["std_error"]])


@pytest.mark.parametrize("estimator", ["one_step", "two_step", "iterated", "cue"])
def test_every_parameter_may_end_on_a_bound(session, estimator):
    bounded = {"parameters": {name: {"start": 0, "upper": 0.5} for name in "ab"}}
    job = session.run("gmm", market(), **LINEAR | bounded, estimator=estimator)
    assert [(row["estimate"], row["std_error"]) for row in job.estimates] == [(0.5, None)] * 2


@pytest.mark.parametrize(
    ("model", "more"),
    [
        (LINEAR, {"instruments": ["z1", "z2", "z1 - 3 * z2", "z3", "2"]}),
        (LINEAR, {"residuals": ["y - a - b * x", "2 * (a + b * x - y)"]}),
        (MOMENTS, {"moments": [*MOMENTS["moments"], "1e6 * (y - m) + (y - m)^3"]}),
    ],
)
def test_redundant_moments_are_dropped(session, model, more):
    plain, job = session.run("gmm", market(), **model), session.run("gmm", market(), **model | more)
    assert job.column("estimate") == approx(plain.column("estimate"))
    assert job.statistics == approx(plain.statistics)
    assert job.warned == {"collinear_dropped"}


def test_moments_that_coincide_only_at_the_start_are_kept(session):
    job = session.run("gmm", market(), moments=["y - a", "y - b * (1 + z1^2)"], parameters={"a": 0, "b": 0})
    assert job.column("estimate") == approx(market().y.mean() / np.array([1, 1 + np.mean(market().z1 ** 2)]))


def test_leads_and_lags_fix_the_sample(session):
    table, index = market(), {"time": "t"}
    model = LINEAR | {"residuals": ["lead(y) - a - b * lead(x)"], "instruments": ["lead(z1)", "lag(z2)", "log(z3)"]}
    job = session.run("gmm", table, **model, index=index, estimator="one_step")
    built_in = session.run("iv", table, formula="lead(y) ~ 1 | lead(x) ~ lead(z1) + lag(z2) + log(z3)", index=index)
    assert job.sample == built_in.sample
    assert job.column("estimate") == approx(built_in.column("estimate"))


def test_the_bootstrap_refits_it_like_2sls(session):
    fits = (
        session.run("gmm", market(), **LINEAR, vcov="iid"),
        session.run("iv", market(), formula="y ~ 1 | x ~ z1 + z2 + z3"),
    )
    ours, theirs = (session.run("bootstrap", fit, replications=30, seed=1) for fit in fits)
    assert ours.column("std_error") == approx(theirs.column("std_error"))


@pytest.mark.parametrize("estimator", ["one_step", "two_step", "cue"])
@pytest.mark.parametrize(
    "model",
    [
        {"moments": ["y - a", "exp(-b) * (1 + x^2)"]},
        {"moments": ["y - a", "(1 + x^2) / (1 + b)"]},
        {"moments": ["none - exp(a + b*d)", "d * (none - exp(a + b*d))"]},
        {"residuals": ["none - exp(a + b*d)"], "instruments": ["d", "d * x"]},
    ],
)
def test_a_parameter_that_runs_off_is_named(session, model, estimator):
    fields = {"columns": {"d": "z1 > 1", "none": "count * (1 - d)"}, "parameters": {"a": 0, "b": 0}}
    refusal = session.refusal("gmm", market(), **model, **fields, estimator=estimator, max_iterations=150)
    assert (refusal.code, '"b"' in refusal.detail) == ("not_converged", True), refusal.detail


@pytest.mark.parametrize(
    ("fields", "code", "says"),
    [
        ({"moments": ["y - a"]}, "invalid_request", "either"),
        ({"instruments": ["z1 * b"]}, "invalid_request", "holds a parameter"),
        ({"estimator": "cue", "null": "b = 0"}, "invalid_request", '"two_step"'),
        ({"vcov": "hc1"}, "invalid_request", "vcov"),
        ({"vcov": {"type": "cluster", "by": ["town", "t"]}}, "invalid_request", "vcov"),
        ({"null": "b = q"}, "unknown_term", '"q"'),
        ({"instruments": []}, "not_identified", '"a" and "b"'),
        ({"instruments": ["3"]}, "not_identified", "redundant"),
        (
            {"residuals": ["y - a - (b + c)*x"], "parameters": dict.fromkeys("abc", 0)},
            "not_identified",
            'e "b" and "c"',
        ),
        ({"residuals": ["y - a / b - x"], "parameters": {"a": 1, "b": 2}}, "not_identified", '"a" and "b"'),
        ({"residuals": ["1 + 2*x - a - b*x"]}, "not_identified", "singular"),
        ({"residuals": ["y - a - log(b * x)"]}, "invalid_values", "row 1 "),
        ({"where": "t < 4"}, "too_few_observations", "3 rows"),
        ({"vcov": SPREADS["cluster"], "where": "town < 4"}, "too_few_clusters", "at least 5"),
        (CURVED | {"max_iterations": 1}, "not_converged", "still moving"),
        ({"estimator": "iterated", "max_iterations": 2}, "not_converged", '"b"'),
        ({"residuals": ["y - a", "b^2 + x^2"], "instruments": []}, "not_identified", '"b"'),
    ],
)
def test_refusals_name_the_cause(session, fields, code, says):
    refusal = session.refusal("gmm", market(), **LINEAR | fields)
    assert (refusal.code, says in refusal.detail) == (code, True), refusal.detail


@pytest.mark.parametrize("estimator", ["one_step", "two_step"])
def test_instruments_that_coincide_where_the_residual_is_not_0_count_once(session, estimator):
    """The reference is the request without the redundant instrument."""
    model = LINEAR | {"residuals": ["(z3 > 0) * (y - a - b * x)"], "estimator": estimator}
    job = session.run("gmm", market(), **model | {"instruments": ["z3 > 0", "z1", "z2"]})
    reference = session.run("gmm", market(), **model | {"instruments": ["z1", "z2"]})
    assert job.warned == {"collinear_dropped"} and job.statistics == approx(reference.statistics)
    assert job.column("estimate") == approx(reference.column("estimate"))


@pytest.mark.parametrize("estimator", ["one_step", "two_step", "iterated", "cue"])
def test_powers_of_a_calendar_year_cost_no_digits(session, estimator):
    """These moments are the normal equations, so `ols` with `hc0` is the reference."""
    years = {"year": "2000 + floor(town / 12)"}
    model = {"definitions": {"e": "y - a - b * year - c * year^2"}, "parameters": {"a": 0, "b": 0, "c": 0}}
    job = session.run(
        "gmm", market(), **model, moments=["e", "e * year", "e * year^2"], columns=years, estimator=estimator
    )
    reference = session.run("ols", market(), formula="y ~ year + I(year^2)", columns=years, vcov="hc0")
    for field in ("estimate", "std_error"):
        assert job.column(field) == approx(reference.column(field), rel=1e-6)


def test_a_minimum_at_which_the_jacobian_vanishes_is_not_identified(session):
    assert session.refusal("gmm", market(), moments=["exp(x) + a^2"], parameters={"a": 1}).code == "not_identified"


def test_standard_errors_of_0_come_with_a_warning(session):
    job = session.run("gmm", {"y": [2.0] * 5}, moments=["y - a"], parameters={"a": 0}, estimator="one_step")
    assert job["a"]["p_value"] is None and job.warned == {"perfect_fit"}


def test_a_row_goes_where_any_column_of_an_instrument_is_missing(session):
    table = market().assign(z2=lambda d: d.z2.where(d.z3 > 0))
    job = session.run("gmm", table, **LINEAR | {"instruments": ["z1", "ifelse(z3 > 0, z2, 0)"]})
    assert job.sample["dropped"]["missing"] == table.z2.isna().sum()
