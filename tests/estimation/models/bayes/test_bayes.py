"""What `bayes` reports of its draws, and what it refuses."""

from functools import cache

import numpy as np
import pytest
from pytest import approx
from scipy import special

from estimation import engine
from estimation.models.bayes.mcmc.diagnostics import ess_bulk, ess_mean, ess_tail, r_hat
from estimation.models.bayes.mcmc.likelihoods import LogitLikelihood
from tests.support.session import Session, r_data
from tests.support.textbook import vcov_of

CARS = "datasets/mtcars"
SHORT = {"chains": 2, "warmup": 100, "draws": 100, "seed": 1}
FORMULA = {"formula": "mpg ~ wt + C(cyl)"}
WRITTEN = {"log_likelihood": "carb * log(rate) - rate", "parameters": {"rate": {"start": 1, "lower": 0}}}


@cache
def fitted():
    session, priors = Session(), {"cyl[8]": {"type": "student_t", "df": 3, "scale": 5}}
    return session, session.run(
        "bayes", CARS, **FORMULA, priors=priors, chains=3, warmup=200, draws=501, level=0.8, seed=2
    )


def summary(values, level):
    low, median, high = np.quantile(values, [(1 - level) / 2, 0.5, (1 + level) / 2])
    chains = values.to_numpy().reshape(3, 501)
    return {
        "estimate": values.mean(),
        "std_error": values.std(),
        "conf_low": low,
        "median": median,
        "conf_high": high,
        "prob_positive": (values > 0).mean(),
        "r_hat": r_hat(chains),
        "ess_bulk": ess_bulk(chains),
        "ess_tail": ess_tail(chains),
        "mcse": values.std() / np.sqrt(ess_mean(chains)),
        "statistic": None,
        "p_value": None,
    }


def test_the_estimates_summarize_the_table_of_draws():
    job = fitted()[1]
    draws = job.table("draws")
    assert list(draws) == ["chain", "draw", "Intercept", "wt", "cyl[6]", "cyl[8]", "sigma"]
    assert draws[["chain", "draw"]].to_numpy().tolist() == [[c, d] for c in (1, 2, 3) for d in range(1, 502)]
    assert job.estimates == [approx({"term": term} | summary(draws[term], 0.8)) for term in job.terms]
    assert vcov_of(job) == approx(draws[job.terms].cov().to_numpy())
    assert [job.statistics[name] for name in ("nobs", "chains", "draws", "divergences")] == [32, 3, 501, 0]
    assert not job.warnings


def test_the_table_of_priors_fills_in_the_defaults():
    priors, cars = fitted()[1].table("priors"), r_data(CARS)
    width = 2.5 * cars.mpg.std()
    assert [row.dropna().to_dict() for _, row in priors.iterrows()] == [
        approx({"term": "Intercept", "type": "normal", "mean": cars.mpg.mean(), "sd": width}),
        approx({"term": "wt", "type": "normal", "mean": 0, "sd": width / cars.wt.std()}),
        approx({"term": "cyl[6]", "type": "normal", "mean": 0, "sd": width / (cars.cyl == 6).std()}),
        {"term": "cyl[8]", "type": "student_t", "df": 3, "location": 0, "scale": 5},
        approx({"term": "sigma", "type": "gamma", "shape": 1, "rate": 1 / cars.mpg.std()}),
    ]


def test_delta_works_draw_by_draw():
    session, job = fitted()
    draws = job.table("draws")
    delta = session.run("delta", job, expressions={"ratio": "wt / sigma", "more": "wt > `cyl[6]`"}, level=0.5)
    assert delta["ratio"] == approx({"term": "ratio"} | summary(draws.wt / draws.sigma, 0.5))
    assert delta["more"]["estimate"] == approx((draws.wt > draws["cyl[6]"]).mean())
    assert session.refusal("delta", job, expressions={"bad": "log(wt)"}).code == "invalid_values"


@pytest.mark.parametrize(
    ("method", "fields"), [("predict", {}), ("hypothesis", {"null": "wt = 0"}), ("diagnostics", {}), ("bootstrap", {})]
)
def test_other_later_jobs_refuse_it(method, fields):
    session, job = fitted()
    refusal = session.refusal(method, job, **fields)
    assert (refusal.code, "bayes" in refusal.detail.lower()) == ("invalid_request", True)


@pytest.mark.parametrize("model", [FORMULA, WRITTEN | {"sampler": "metropolis"}])
def test_a_chain_is_the_same_whoever_runs_it_and_whenever(session, model):
    job, reported = session.run("bayes", CARS, **model, **SHORT), []
    second, first = (
        engine.run(job.request, session).run(number, lambda *step: reported.append(step)) for number in (1, 0)
    )
    assert engine.run(job.request, session).combine([first, second]).envelope() == job.envelope
    assert first != second
    assert reported[:201] == [(done, "warmup" if done <= 100 else "sampling") for done in range(201)]


def test_a_given_proposal_scale_is_not_adapted(session):
    """On a normal law of sd 1, steps of sd s are accepted at the rate 2/π · arctan(2/s)."""
    model = {"log_likelihood": "-(v - m)^2 / 2", "parameters": {"m": 0}, "sampler": "metropolis", "seed": 1}
    job = session.run("bayes", {"v": [3.0]}, **model, proposal_scale={"m": 10})
    assert job.statistics["acceptance_rate"] == approx(2 / np.pi * np.arctan(0.2), abs=0.02)
    assert "divergences" not in job.statistics


def test_chains_that_do_not_move_are_reported(session):
    job = session.run("bayes", CARS, **WRITTEN, **SHORT | {"chains": 1}, sampler="metropolis", proposal_scale=1e9)
    assert (job["rate"]["r_hat"], job.warned) == (None, {"poor_mixing"})
    assert '"rate"' in job.warnings[0]["message"]


def test_a_likelihood_that_ends_at_an_edge_has_no_draws_beyond_it(session):
    job = session.run("bayes", {"v": [1.0]}, log_likelihood="log(v - m^2) / 4", parameters={"m": 0}, **SHORT)
    assert job.table("draws").m.abs().max() < 1
    assert job.statistics["divergences"] > 0
    assert "divergences" in job.warned


def test_the_fast_logit_is_the_plain_one():
    random = np.random.default_rng(0)
    x, y = random.normal(size=(700, 5)), 1.0 * random.integers(0, 2, 700)
    likelihood, points = LogitLikelihood(x, y), random.normal(size=(4, 5)) * [[0], [0.1], [3], [100]]
    for point in points:
        value, gradient = likelihood(point)
        change = special.log_expit((2 * y - 1) * (x @ point)).sum() + 700 * np.log(2)
        assert value - likelihood(points[0])[0] == approx(change, rel=1e-11, abs=1e-10)
        assert gradient == approx((y - special.expit(x @ point)) @ x, rel=1e-11)


@pytest.mark.parametrize(
    ("fields", "code", "says"),
    [
        (FORMULA | WRITTEN, "invalid_request", "either"),
        (FORMULA | {"vcov": "hc1"}, "invalid_request", "vcov"),
        ({"formula": "mpg ~ wt | cyl"}, "invalid_request", "C(group)"),
        (FORMULA | {"proposal_scale": 1}, "invalid_request", '"metropolis"'),
        (FORMULA | {"sampler": "metropolis", "target_acceptance": 0.9}, "invalid_request", '"nuts"'),
        (FORMULA | {"sampler": "metropolis", "proposal_scale": {"wt": 1}}, "invalid_request", '"sigma"'),
        (FORMULA | {"priors": {"wt": {"type": "normal"}}}, "invalid_request", "sd"),
        (FORMULA | {"priors": {"wt": {"type": "gamma", "shape": 1, "rate": 1, "sd": 1}}}, "invalid_request", "sd"),
        (FORMULA | {"priors": {"sigma": "flat", "sigma2": "flat"}}, "invalid_request", "not both"),
        (FORMULA | {"priors": {"sigma": {"type": "uniform", "lower": -2, "upper": 0}}}, "invalid_request", "no weight"),
        ({"formula": "mpg ~ sigma", "columns": {"sigma": "wt"}}, "invalid_request", '"sigma"'),
        (WRITTEN | {"priors": {"rate": {"type": "beta", "alpha": 1, "beta": 1}}}, "invalid_request", "strictly"),
        (FORMULA | {"priors": {"wgt": "flat"}}, "unknown_term", 'Did you mean "wt"'),
        (FORMULA | {"priors": {"cyl[5]": "flat"}}, "unknown_term", "cyl[5]"),
        (WRITTEN | {"sampler": "metropolis", "proposal_scale": {"mu": 1}}, "unknown_term", '"mu"'),
        (FORMULA | {"family": "logit"}, "invalid_values", '"mpg"'),
        ({"formula": "am ~ wt", "where": "am == 1"}, "invalid_values", '"am"'),
        (WRITTEN | {"parameters": {"rate": -1}}, "invalid_values", "row 1 "),
        ({"formula": "(wt > 3) ~ wt", "family": "probit", "priors": {"*": "flat"}}, "separation", '"wt"'),
        ({"formula": "am ~ C(gear)", "family": "poisson", "priors": {"*": "flat"}}, "separation", "gear[4]"),
        ({"formula": "mpg ~ wt", "where": "mpg > 32"}, "too_few_observations", "2 "),
        (FORMULA | {"draws": 500_000}, "limit_exceeded", "2,000,000"),
    ],
)
def test_refusals_name_the_cause(session, fields, code, says):
    refusal = session.refusal("bayes", CARS, **fields)
    assert (refusal.code, says in refusal.detail) == (code, True), refusal.detail


def test_a_prior_for_the_variance_is_listed_under_sigma(session):
    priors = {"sigma2": {"type": "inverse_gamma", "shape": 2, "scale": 1}}
    job = session.run("bayes", {"y": [1.0, 3, 2, 6]}, formula="y ~ 1", priors=priors, warmup=0, draws=100, seed=1)
    assert list(job.table("priors").term) == job.terms and list(job.table("priors").for_square) == [False, True]
