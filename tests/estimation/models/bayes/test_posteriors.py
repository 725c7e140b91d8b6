"""ChainDraws against posteriors that are known in closed form or by quadrature."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import special, stats

QUICK = {"chains": 1, "warmup": 300, "draws": 1500, "seed": 1}
FLAT = {"*": "flat"}


def small(rows=25):
    random = np.random.default_rng(4)
    x = random.normal(1, 1, rows)
    outcomes = {"y": random.normal(3 + 2 * x, 2), "event": 1 * (random.logistic(x - 1) > 0)}
    return pd.DataFrame({"x": x, "count": random.poisson(np.exp(x / 2))} | outcomes)


def assert_moments(job, means, deviations):
    """Within four Monte Carlo errors; for a standard deviation, those of a law with rather heavy tails."""
    sizes = np.minimum(job.column("ess_bulk"), job.column("ess_tail"))
    assert (job.column("estimate") - means) / job.column("mcse") == approx(0, abs=4)
    assert (job.column("std_error") / deviations - 1) * np.sqrt(sizes) == approx(0, abs=4)
    assert sizes.min() > 150


def moments_on_grid(log_density, *axes):
    grid = np.array(np.meshgrid(*axes)).reshape(len(axes), -1)
    weights = special.softmax(log_density(*grid))
    means = grid @ weights
    return means, np.sqrt((grid - means[:, None]) ** 2 @ weights)


def midpoints(low, high, count):
    return low + (np.arange(count) + 0.5) * (high - low) / count


@pytest.mark.parametrize(
    ("prior", "law"),
    [
        ({"type": "normal", "mean": 1, "sd": 0.4}, stats.norm(1, 0.4)),
        ({"type": "student_t", "df": 3, "location": -1, "scale": 0.5}, stats.t(3, -1, 0.5)),
        ({"type": "half_normal", "scale": 0.5}, stats.halfnorm(0, 0.5)),
        ({"type": "gamma", "shape": 3, "rate": 4}, stats.gamma(3, scale=1 / 4)),
        ({"type": "inverse_gamma", "shape": 3, "scale": 2}, stats.invgamma(3, scale=2)),
        ({"type": "beta", "alpha": 2, "beta": 5}, stats.beta(2, 5)),
        ({"type": "uniform", "lower": -1, "upper": 0.7}, stats.uniform(-1, 1.7)),
        ("flat", stats.uniform(-9, 18)),
    ],
)
@pytest.mark.parametrize("bounds", [{}, {"lower": 0.2}])
def test_each_prior_is_a_density_for_the_parameter_as_named(session, prior, law, bounds):
    model = {"log_likelihood": "-(v - m)^2 / 2", "parameters": {"m": {"start": 0.5} | bounds}, "priors": {"m": prior}}
    job, axis = session.run("bayes", {"v": [0.0, 1.0]}, **model, **QUICK), midpoints(bounds.get("lower", -6), 6, 20_000)
    assert_moments(job, *moments_on_grid(lambda m: law.logpdf(m) - (m - 0.5) ** 2, axis))


@pytest.mark.parametrize(
    "sampler",
    [{}, {"sampler": "metropolis", "draws": 5000}, {"sampler": "metropolis", "draws": 5000, "proposal_scale": 0.7}],
)
def test_a_poisson_rate_has_its_conjugate_posterior(session, sampler):
    model = {"log_likelihood": "k * log(rate) - rate", "parameters": {"rate": {"start": 1, "lower": 0}}}
    priors, law = {"rate": {"type": "gamma", "shape": 2, "rate": 1}}, stats.gamma(3, scale=1 / 5)
    job = session.run("bayes", {"k": [0, 1, 0, 0]}, **model, priors=priors, **QUICK | sampler)
    assert_moments(job, law.mean(), law.std())
    quantiles = [job["rate"][field] for field in ("conf_low", "median", "conf_high")]
    assert special.ndtri(law.cdf(quantiles)) == approx([-1.96, 0, 1.96], abs=0.25)


@pytest.mark.parametrize(
    ("prior", "shape", "scale"),
    [({"sigma2": {"type": "inverse_gamma", "shape": 6, "scale": 9}}, 6, 9), ({"sigma": "flat"}, -0.5, 0)],
)
def test_a_regression_has_its_conjugate_posterior(session, prior, shape, scale):
    table = small(16)
    x = np.c_[np.ones(16), table.x]
    coefficients, (rss,), *_ = np.linalg.lstsq(x, table.y)
    variance = stats.invgamma(shape + 7, scale=scale + rss / 2)
    sigma = variance.expect(np.sqrt)
    variances = np.r_[variance.mean() * np.linalg.inv(x.T @ x).diagonal(), variance.mean() - sigma**2]
    job = session.run("bayes", table, formula="y ~ x", priors=FLAT | prior, **QUICK | {"draws": 3000})
    assert_moments(job, np.r_[coefficients, sigma], np.sqrt(variances))


def test_the_default_priors_of_a_regression(session):
    table = small(6)
    x, y, s = table.x.to_numpy(), table.y.to_numpy(), table.y.std()

    def log_density(a, b, sigma):
        priors = stats.norm.logpdf(a + b * x.mean(), y.mean(), 2.5 * s) + stats.norm.logpdf(
            b, 0, 2.5 * s / table.x.std()
        )
        return priors - sigma / s + stats.norm.logpdf(y[:, None], a + b * x[:, None], sigma).sum(axis=0)

    truth = moments_on_grid(log_density, midpoints(-20, 25, 90), midpoints(-12, 15, 90), midpoints(0, 15, 60))
    assert_moments(session.run("bayes", table, formula="y ~ x", **QUICK | {"draws": 2000}), *truth)


@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize(
    ("family", "outcome", "log_likelihood"),
    [
        ("logit", "event", lambda y, index: special.log_expit((2 * y - 1) * index)),
        ("probit", "event", lambda y, index: special.log_ndtr((2 * y - 1) * index)),
        ("poisson", "count", lambda y, index: y * index - np.exp(index)),
    ],
)
def test_each_family_by_quadrature(session, family, outcome, log_likelihood, given):
    table = small()
    x, y = table[["x"]].to_numpy(), table[[outcome]].to_numpy()
    priors = {"*": {"type": "normal", "mean": 0.5, "sd": 0.3}, "x": {"type": "half_normal", "scale": 1}}

    def log_density(a, b):
        own = stats.norm.logpdf(a, 0.5, 0.3) + stats.halfnorm.logpdf(b)
        default = stats.norm.logpdf(a + b * x.mean(), 0, 2.5) + stats.norm.logpdf(b, 0, 2.5 / x.std(ddof=1))
        return (own if given else default) + log_likelihood(y, a + b * x).sum(axis=0)

    job = session.run("bayes", table, family=family, formula=f"{outcome} ~ x", priors=priors if given else {}, **QUICK)
    assert_moments(job, *moments_on_grid(log_density, midpoints(-9, 4, 260), midpoints(-2, 8, 400)))


def test_a_proper_prior_makes_separated_data_no_fault(session):
    x = np.array([-2.0, -1, -0.5, 0.5, 1, 3])
    job = session.run("bayes", {"x": x}, family="logit", formula="(x > 0) ~ x - 1", **QUICK)

    def log_density(b):
        return special.log_expit(np.abs(x)[:, None] * b).sum(axis=0) + stats.norm.logpdf(b, 0, 2.5 / x.std(ddof=1))

    assert_moments(job, *moments_on_grid(log_density, midpoints(-5, 12, 2000)))
    assert job.sample["used"] == 6


@pytest.mark.parametrize(("sampler", "share"), [("nuts", 0.15), ("metropolis", 0.08 / 5)])
def test_efficiency_in_odd_units_and_at_high_correlation(session, sampler, share):
    random = np.random.default_rng(6)
    year, x, noise = random.integers(1990, 2020, 300), *random.normal(size=(2, 300))
    table = {"year": year, "tiny": 1e-8 * x, "huge": 1e8 * (x + noise / 1000), "event": random.logistic(x) > 0}
    options = {"family": "logit", "formula": "event ~ year + year^2 + tiny + huge", "priors": FLAT, "seed": 1}
    lengths = {"warmup": 5000, "draws": 10_000} if sampler == "metropolis" else {}
    job = session.run("bayes", table, **options, sampler=sampler, chains=2, **lengths)
    assert min(*job.column("ess_bulk"), *job.column("ess_tail")) > share * len(job.table("draws"))
    assert job.column("std_error") == approx(
        session.run("logit", table, formula=options["formula"]).column("std_error"), rel=0.15
    )
    assert job.statistics["acceptance_rate"] == approx(0.8 if sampler == "nuts" else 0.3, abs=0.08)
