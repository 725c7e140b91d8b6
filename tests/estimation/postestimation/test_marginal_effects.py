import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit, ndtr
from statsmodels.tools.numdiff import approx_fprime

from tests.support.session import r_data

MEANS = {"logit": expit, "probit": ndtr, "cloglog": lambda v: 1 - np.exp(-np.exp(v)), "poisson": np.exp, "ols": np.real}
FORMULA = "y ~ x + I(x^2) + log(z) + d + g + x:d + log(z):g"


def table(n=500):
    random = np.random.default_rng(3)
    d = pd.DataFrame({"x": random.normal(size=n), "z": random.uniform(1, 5, n), "d": random.integers(2, size=n)})
    d = d.assign(g=random.choice(list("abc"), n), o=random.normal(0, 0.2, n), w=random.uniform(0.5, 3, n))
    return d.assign(y=(random.logistic(0.6 * d.x - 0.2 * d.z + d.d) > 0).astype(int), k=random.integers(1, 4, n))


D = table()


class ByHand:
    """Effects in the model `FORMULA` by differences of μ, and their errors by differences in the coefficients."""

    def __init__(self, session, method, at_mean=False, **values):
        offset = {} if method == "ols" else {"offset": "o"}
        self.fit = session.run(method, D, formula=FORMULA, weights="w", vcov="hc1", **offset)
        rows = D[["x", "z", "d", "o"]].assign(b=D.g == "b", c=D.g == "c", o=D.o * len(offset)).astype(float)
        self.rows = (rows.mul(D.w, axis=0).sum().to_frame().T / D.w.sum() if at_mean else rows).assign(**values)
        self.mean, self.weights = MEANS[method], None if at_mean else D.w

    def level(self, b, changes):
        r = self.rows.assign(**changes)
        log = np.log(r.z)
        x = np.column_stack([r.x**0, r.x, r.x**2, log, r.d, r.b, r.c, r.x * r.d, log * r.b, log * r.c])
        return np.average(self.mean(x @ b + r.o.to_numpy()), weights=self.weights)

    def difference(self, before, after, per=1.0):
        def effect(b):
            return (self.level(b, after) - self.level(b, before)) / per

        b = self.fit.column("estimate")
        gradient = approx_fprime(b, effect, 1e-4, centered=True).ravel()
        return effect(b), np.sqrt(gradient @ self.fit.table("vcov").iloc[:, 1:].to_numpy() @ gradient)

    def slope(self, name):
        return self.difference({name: self.rows[name] - 1e-4}, {name: self.rows[name] + 1e-4}, 2e-4)

    def effects(self):
        levels = [self.difference({"b": 0, "c": 0}, {"b": b, "c": 1 - b}) for b in (1, 0)]
        return [self.slope("x"), self.slope("z"), self.difference({"d": 0}, {"d": 1}), *levels]


def pairs(job):
    return np.column_stack([job.column("estimate"), job.column("std_error")])


@pytest.mark.parametrize("method", MEANS)
@pytest.mark.parametrize("at", ["average", "mean"])
def test_a_variable_moves_all_its_terms(session, method, at):
    by_hand = ByHand(session, method, at == "mean")
    job = session.run("marginal_effects", by_hand.fit, at=at)
    assert job.terms == ["x", "z", "d", "g[b]", "g[c]"]
    assert [row["kind"] for row in job.estimates] == 2 * ["slope"] + 3 * ["difference"]
    assert_allclose(pairs(job), by_hand.effects(), rtol=1e-6)
    assert job.vcov["df"] == by_hand.fit.vcov["df"]


@pytest.mark.parametrize("at", ["average", "mean"])
def test_values_are_fixed_first(session, at):
    by_hand = ByHand(session, "probit", at == "mean", x=1.5, b=0, c=1)
    job = session.run("marginal_effects", by_hand.fit, at=at, values={"x": 1.5, "g": "c"})
    assert_allclose(pairs(job), by_hand.effects(), rtol=1e-6)


def test_a_change_is_the_mean_difference(session):
    by_hand = ByHand(session, "logit", d=1)
    job = session.run(
        "marginal_effects", by_hand.fit, values={"d": 1}, change={"z": "1.1 * z + d", "g": '"b"', "x": "z"}
    )
    assert job.terms == ["change"]
    assert_allclose(pairs(job), [by_hand.difference({}, {"z": 1.1 * D.z + 1, "b": 1, "c": 0, "x": D.z})], rtol=1e-6)


@pytest.mark.parametrize("method", ["logit", "probit", "poisson"])
@pytest.mark.parametrize(("at", "theirs"), [("average", "overall"), ("mean", "mean")])
@pytest.mark.parametrize("per", ["term", "variable"])
def test_plain_terms_match_statsmodels(session, method, at, theirs, per):
    formula, births = "low ~ age + lwt + smoke", r_data("MASS/birthwt")
    peer = getattr(smf, method)(formula, births).fit(disp=0, tol=1e-13).get_margeff(theirs, dummy=per == "variable")
    job = session.run("marginal_effects", session.run(method, births, formula=formula), at=at, per=per)
    assert_allclose(pairs(job), np.column_stack([peer.margeff, peer.margeff_se]), rtol=1e-6)


@pytest.mark.parametrize("at", ["average", "mean"])
@pytest.mark.parametrize(
    ("formula", "same"),
    [
        ("y ~ x + x^2 + z", "y ~ scale(x) + I(scale(x)^2) + I(1e8 * z)"),
        ("y ~ x * g", "y ~ g + x:g - 1"),
        ("y ~ x + d", "y ~ x + I(1 - d)"),
    ],
)
def test_the_same_model_written_otherwise_has_the_same_effects(session, at, formula, same):
    one, other = (session.run("marginal_effects", session.run("logit", D, formula=f), at=at) for f in (formula, same))
    assert sorted(one.terms) == sorted(other.terms)
    assert_allclose(pairs(one)[np.argsort(one.terms)], pairs(other)[np.argsort(other.terms)])


def test_derived_columns_and_lags_are_variables_of_their_own(session):
    fit = session.run("logit", D, formula="y ~ x + square + lag(x)", columns={"square": "x^2"}, offset="x / 3")
    job = session.run("marginal_effects", fit)
    assert job.terms == ["x", "square", "lag(x,1)"]
    assert_allclose(pairs(job), pairs(session.run("marginal_effects", fit, per="term")))


def test_variables_are_chosen_by_name_and_levels_go_against_the_reference(session):
    fit = session.run("ols", D.rename(columns={"x": "my x"}), formula="y ~ `my x` + z + C(k, ref=2)")
    job = session.run("marginal_effects", fit, variables=["k", "my x"], values={"k": 3})
    assert job.terms == ["k[1]", "k[3]", "`my x`"]
    for term in job.terms:
        assert job[term] == pytest.approx(fit[term] | {"kind": job[term]["kind"]})


def test_ols_with_absorbed_effects_is_served(session):
    fit = session.run("ols", D, formula="y ~ x + x^2 | g")
    wanted = fit["x"]["estimate"] + 2 * D.x.mean() * fit["I(x^2)"]["estimate"]
    assert session.run("marginal_effects", fit)["x"]["estimate"] == pytest.approx(wanted)


def test_what_a_slope_cannot_show_is_warned_of(session):
    assert (
        "not_differentiable"
        in session.run("marginal_effects", session.run("logit", D, formula="y ~ x + I(x > 0)")).warned
    )
    job = session.run("marginal_effects", session.run("logit", D.assign(k=D.k - 1), formula="y ~ x + sqrt(k)"))
    assert (job["k"]["estimate"], job["x"]["std_error"] > 0, job.warned) == (None, True, {"non_finite"})


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"variables": ["w"]}, "unknown_term"),
        ({"variables": ["I(x^2)"]}, "unknown_term"),
        ({"values": {"o": 1}}, "unknown_term"),
        ({"change": {"y": "1"}}, "unknown_term"),
        ({"change": {"x": "nothing"}}, "unknown_column"),
        ({"values": {"g": "q"}}, "invalid_values"),
        ({"change": {"g": '"q"'}}, "invalid_values"),
        ({"values": {"z": 0}}, "invalid_values"),
        ({"values": {"x": "high"}}, "wrong_type"),
        ({"change": {"x": "x + 1"}, "at": "mean"}, "invalid_request"),
        ({"change": {"x": "x + 1"}, "variables": ["x"]}, "invalid_request"),
    ],
)
def test_refusals(session, fields, code):
    assert (
        session.refusal("marginal_effects", session.run("logit", D, formula=FORMULA, offset="o"), **fields).code == code
    )


@pytest.mark.parametrize(("method", "formula"), [("logit", "y ~ x | g"), ("iv", "y ~ 1 | x ~ z"), ("logit", "y ~ 1")])
def test_other_fits_are_refused(session, method, formula):
    assert session.refusal("marginal_effects", session.run(method, D, formula=formula)).code == "invalid_request"


@pytest.mark.parametrize(
    "term", ["poly(z, 3)", "ns(z, 3):d", "bs(log(z), 4)", "I((z - mean(z))^2)", "coalesce(ifelse(d, z, lag(x)), z^2)"]
)
@pytest.mark.parametrize("method", ["ols", "probit"])
def test_a_slope_runs_through_bases_and_other_learned_functions(session, method, term):
    fit = session.run(method, D, formula=f"y ~ x + {term}")
    above, below = (session.run("predict", fit, columns={"z": f"z + {step}"}) for step in (1e-5, -1e-5))
    wanted = (above.statistics["mean_prediction"] - below.statistics["mean_prediction"]) / 2e-5
    assert session.run("marginal_effects", fit, variables=["z"])["z"]["estimate"] == pytest.approx(wanted, rel=1e-6)


def test_a_basis_at_the_mean_equals_the_powers_that_it_spans(session):
    basis, powers = (session.run("logit", D, formula=f"y ~ {terms}") for terms in ("poly(z, 2)", "z + z^2"))
    for fields in ({"at": "mean"}, {"values": {"z": 7}}):
        assert_allclose(*(pairs(session.run("marginal_effects", fit, **fields)) for fit in (basis, powers)), rtol=1e-7)


@pytest.mark.parametrize("columns", [{"x2": "x^2"}, {"shifted": "x + 1", "x2": "shifted^2"}])
def test_a_derived_column_that_stays_fixed_warns_with_the_formula_that_follows_it(session, columns):
    fit = session.run("logit", D, formula="y ~ x + x2 + z", columns=columns)
    assert "derived_column_fixed" not in session.run("marginal_effects", fit, variables=["z"]).warned
    (warning,) = session.run("marginal_effects", fit).warnings
    assert (warning["code"], warning["terms"]) == ("derived_column_fixed", ["x"])
    assert warning["remedy"]["formula"] in warning["message"]
    followed = session.run("marginal_effects", session.submit(warning["remedy"]))
    written = session.run("marginal_effects", session.run("logit", D, formula="y ~ x + x^2 + z"))
    assert_allclose(pairs(followed), pairs(written), rtol=1e-7)
    assert not followed.warnings
