"""References: R 4's `arima` and `ar.yw` with the calls shown, and the Gaussian density written out in full."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.linalg import toeplitz
from scipy.signal import lfilter
from scipy.stats import multivariate_normal
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.arima_process import arma_acovf

from tests.support.session import r_data

# Each has optim.control = list(reltol = 1e-13) and kappa = 1e9, and is followed by predict(fit, 3).
FROM_R = {
    "arima(log(AirPassengers), c(0, 1, 1), c(0, 1, 1))": (
        "AirPassengers",
        {"variable": "log(value)", "order": [0, 1, 1], "seasonal": [0, 1, 1, 12]},
        {"ma[1]": (-0.40182238, 0.08958814), "sma[1]": (-0.55693518, 0.07305626)},
        {"log_likelihood": 244.69649, "sigma2": 1.3480992e-3, "nobs": 131},
        [(6.1101856, 0.0367165), (6.0537748, 0.0427840), (6.1717136, 0.0480921)],
    ),
    "arima(presidents, c(1, 0, 1))": (
        "presidents",
        {"order": [1, 0, 1]},
        {"ar[1]": (0.86286693, 0.0596901), "ma[1]": (-0.10918276, 0.1017734), "mean": (56.074937, 5.220546)},
        {"log_likelihood": -416.315119, "sigma2": 84.722952, "nobs": 114},
        [(28.951089, 9.2045072), (32.670665, 11.526013), (35.880165, 12.987712)],
    ),
    "arima(BJsales, c(1, 1, 1), xreg = 1:150), with the errors of arima(diff(BJsales), c(1, 0, 1))": (
        "BJsales",
        {"order": [1, 1, 1], "constant": True},
        {"ar[1]": (0.83813074, 0.0834424), "ma[1]": (-0.60966857, 0.1180363), "drift": (0.40007441, 0.255738)},
        {"log_likelihood": -253.39183, "sigma2": 1.7536564, "nobs": 149},
        [(263.005625, 1.3242569), (263.326539, 2.0976494), (263.660267, 2.8170771)],
    ),
    'arima(lh, c(1, 0, 1), method = "CSS")': (
        "lh",
        {"order": [1, 0, 1], "estimator": "css"},
        # R's Hessian counts all 48 periods, and not the 47 that are summed.
        {"ar[1]": (0.46313952, 0.1780572 * (48 / 47) ** 0.5), "ma[1]": (0.20035473, 0.1695677 * (48 / 47) ** 0.5)}
        | {"mean": (2.41094565, 0.1425454 * (48 / 47) ** 0.5)},
        {"log_likelihood": -29.042204 * 47 / 48, "sigma2": 0.19636399, "nobs": 47},
        [(2.6852202, 0.4431298), (2.5379730, 0.5317972), (2.4697770, 0.5489539)],
    ),
    "ar.yw(lh, FALSE, 3)": (
        "lh",
        {"order": [3, 0, 0], "estimator": "yule_walker"},
        {"ar[1]": (0.65340168, 0.1468223), "ar[2]": (-0.06362084, 0.1765441), "ar[3]": (-0.2269402, 0.1468223)}
        | {"mean": (2.4, (0.19586709 / 48) ** 0.5 / 0.63715936)},
        {"sigma2": 0.19586709, "nobs": 48, "intercept": 2.4 * 0.63715936},
        [(2.4615881, 0.4425688), (2.2722673, 0.5286675), (2.1991508, 0.5525786)],
    ),
}


@pytest.mark.parametrize("call", FROM_R)
def test_fits_and_forecasts_agree_with_r(session, call):
    name, fields, terms, statistics, ahead = FROM_R[call]
    job = session.run("arima", f"datasets/{name}", **{"variable": "value"} | fields)
    estimates, std_errors = np.transpose(list(terms.values()))
    assert job.terms == list(terms)
    assert (job.column("estimate") - estimates) / std_errors == approx(0, abs=1e-3)
    assert job.column("std_error") == approx(std_errors, rel=1e-3)
    assert {key: job.statistics[key] for key in statistics} == approx(statistics, rel=1e-6)
    assert ("aic" in job.statistics) == ("estimator" not in fields)
    assert len(job.table("residuals")) == job.statistics["nobs"] - 3 * (fields.get("estimator") == "yule_walker")
    table = session.run("forecast", job, horizon=3).table("forecast")
    assert table[["forecast", "std_error"]].to_numpy() == approx(np.array(ahead), rel=5e-5)


@pytest.mark.parametrize(("y_unit", "x_unit"), [(1, 1), (1e-8, 1e8), (1e8, 1e-8)])
def test_a_regressor_in_any_units(session, y_unit, x_unit):
    """arima(LakeHuron, c(2, 0, 0), xreg = time(LakeHuron) - 1920)"""
    columns = {"y": f"value * {y_unit}", "the year": f"(time - 1920) * {x_unit}"}
    job = session.run(
        "arima", "datasets/LakeHuron", columns=columns, variable="y", order=[2, 0, 0], regressors=["`the year`"]
    )
    units = np.array([1, 1, y_unit, y_unit / x_unit])
    assert job.column("estimate") / units == approx([1.00481807, -0.29130154, 579.099412, -0.0215681], rel=1e-4)
    assert job.column("std_error") / units == approx([0.0976107, 0.100365, 0.2370263, 0.00809967], rel=1e-3)
    assert job.statistics["bic"] == approx(5 * np.log(98) + 2 * (101.198267 + 98 * np.log(y_unit)))
    future = {"the year": [year * x_unit for year in (53, 54, 55)]}
    ahead = session.run("forecast", job, horizon=3, future=future).table("forecast")
    assert list(ahead["forecast"] / y_unit) == approx([579.397259, 578.805236, 578.368109], rel=1e-7)
    for wrong in ({}, {"the year": [1, 2]}, future | {"other": [1, 2, 3]}):
        assert session.refusal("forecast", job, horizon=3, future=wrong).code == "invalid_request"


@pytest.mark.parametrize("holes", [[], [20, 21, 40, 58]])
def test_the_likelihood_and_forecast_are_those_of_the_joint_normal_given_the_first_values(session, holes):
    y = np.log(r_data("datasets/UKgas")["value"].to_numpy()[:60])
    x = np.random.default_rng(0).normal(size=63)
    data = pd.DataFrame({"t": range(60), "y": y, "x": x[:60]}).drop(holes)
    model = {"order": [1, 1, 0], "seasonal": [0, 1, 1, 4], "regressors": ["x"]}
    job = session.run("arima", data, index={"time": "t"}, variable="y", **model)
    ar, sma, slope = job.column("estimate")
    gamma = arma_acovf([1, -ar], [1, 0, 0, 0, sma], 58, job.statistics["sigma2"])
    undo = np.linalg.inv((np.eye(63) - np.eye(63, k=-1)) @ (np.eye(63) - np.eye(63, k=-4)))
    mean = slope * x + undo[:, :5] @ np.linalg.solve(undo[:5, :5], (y - slope * x[:60])[:5])
    covariance, seen = undo[:, 5:] @ toeplitz(gamma) @ undo[:, 5:].T, data["t"].to_numpy()[5:]
    past, cross = covariance[np.ix_(seen, seen)], covariance[60:, seen]
    assert job.statistics["log_likelihood"] == approx(multivariate_normal(mean[seen], past).logpdf(y[seen]), abs=1e-7)
    assert job.statistics["nobs"] == len(seen)
    assert list(job.table("residuals")["time"]) == list(seen)
    assert ("missing_periods" in job.warned) == bool(holes)
    ahead = session.run("forecast", job, horizon=3, future={"x": list(x[60:])}).table("forecast")
    assert list(ahead["forecast"]) == approx(mean[60:] + cross @ np.linalg.solve(past, y[seen] - mean[seen]))
    assert list(ahead["std_error"] ** 2) == approx(
        np.diag(covariance[60:, 60:] - cross @ np.linalg.solve(past, cross.T))
    )


def test_a_random_walk_has_no_terms(session):
    y = r_data("datasets/Nile")["value"].to_numpy()
    job = session.run("arima", "datasets/Nile", variable="value", order=[0, 1, 0])
    assert job.terms == []
    assert job.statistics["sigma2"] == approx(np.mean(np.diff(y) ** 2))
    ahead = session.run("forecast", job, horizon=4, level=0.9).table("forecast")
    assert list(ahead["high"]) == approx(y[-1] + 1.6448536 * np.sqrt(job.statistics["sigma2"] * np.arange(1, 5)))
    assert ahead["time"].isna().all()


def test_too_many_differences_end_on_the_boundary(session):
    job = session.run("arima", {"y": np.random.default_rng(1).normal(size=80)}, variable="y", order=[0, 2, 1])
    assert (job["ma[1]"]["estimate"], job["ma[1]"]["std_error"]) == (approx(-1), None)
    assert job.warned == {"boundary"}


def test_roots_have_the_seasonal_part_multiplied_in(session):
    job = session.run("arima", "datasets/UKgas", variable="log(value)", order=[1, 0, 1], seasonal=[1, 1, 0, 4])
    ar, ma, sar = job.column("estimate")
    roots = job.table("roots")
    assert list(roots["part"]) == ["ar"] * 5 + ["ma"]
    values = (roots["real"] + 1j * roots["imaginary"]).to_numpy()
    assert np.poly(values[:5]) == approx(np.convolve([1, -ar], [1, 0, 0, 0, -sar]), abs=1e-12)
    assert values[5] == approx(-ma)
    assert (np.diff(roots["modulus"][:5]) < 1e-12).all()


@pytest.mark.parametrize(("name", "d", "criterion"), [("lh", 0, "aic"), ("Nile", 1, "bic"), ("uspop", 2, "aic")])
def test_auto_returns_the_best_of_its_candidates(session, name, d, criterion):
    job = session.run(
        "arima", f"datasets/{name}", variable="value", order="auto", max_order=[2, 1], criterion=criterion
    )
    assert session.reported[-1] == (5, 6, "models")
    fits = [
        session.run("arima", f"datasets/{name}", variable="value", order=[p, d, q]) for p in range(3) for q in range(2)
    ]
    sound = [fit for fit in fits if not (fit.table("roots")["modulus"] > 0.99).any()]
    assert list(job.table("candidates")[criterion]) == approx([fit.statistics[criterion] for fit in sound])
    best = min(sound, key=lambda fit: fit.statistics[criterion])
    assert job.statistics == approx(best.statistics)
    ahead, expected = (list(session.run("forecast", each).table("forecast")["forecast"]) for each in (job, best))
    assert ahead == approx(expected)


def test_auto_with_a_strong_season_judges_the_other_roots(session):
    model = {"order": "auto", "max_order": [1, 1], "seasonal": [1, 0, 0, 12]}
    job = session.run("arima", "datasets/AirPassengers", variable="log(value)", **model)
    assert (job.warned, len(job.table("candidates"))) == ({"seasonal_roots"}, 4)
    assert job["sar[1]"]["estimate"] > 0.99**12


@pytest.mark.parametrize(
    ("name", "variable", "order", "in_r", "gain"),
    [
        ("lynx", "log(value)", [3, 1, 3], -83.2333, 0),
        ("WWWusage", "value", [2, 1, 2], -253.5816, 0),
        ("sunspot.year", "value", [3, 1, 3], -1197.057, 0),
        ("Nile", "value", [3, 0, 2], -635.8494, 1),
        ("USAccDeaths", "value", [2, 0, 2], -566.3026, 1),
        ("AirPassengers", "log(value)", [2, 1, 2], 128.8898, 15),
    ],
)
def test_among_rival_maxima_the_search_ends_at_least_as_high_as_r(session, name, variable, order, in_r, gain):
    """`in_r` is the better of R's methods "CSS-ML" and "ML". The height reached is confirmed by the full density."""
    job = session.run("arima", f"datasets/{name}", variable=variable, order=order)
    assert job.statistics["log_likelihood"] > in_r + gain - 1e-3
    y = r_data(f"datasets/{name}")["value"].to_numpy(float)
    y = np.diff(y if variable == "value" else np.log(y), order[1])
    ar, ma, mean = np.split(job.column("estimate"), [order[0], order[0] + order[2]])
    gamma = arma_acovf(np.r_[1, -ar], np.r_[1, ma], len(y), job.statistics["sigma2"])
    assert job.statistics["log_likelihood"] == approx(multivariate_normal(cov=toeplitz(gamma)).logpdf(y - mean.sum()))


def test_a_long_series_ends_at_the_maximum(session):
    y = lfilter([1, 0.4, 0.3], [1, -0.9, 0.4], np.random.default_rng(3).normal(size=2_500))
    job = session.run("arima", {"y": y}, variable="y", order=[2, 0, 2], constant=False)
    model, at = ARIMA(y, order=(2, 0, 2), trend="n"), np.append(job.column("estimate"), job.statistics["sigma2"])
    assert job.statistics["log_likelihood"] == approx(model.loglike(at))
    assert model.score(at)[:4] * job.column("std_error") == approx(0, abs=1e-3)
    assert (np.abs(at[:4] - [0.9, -0.4, 0.4, 0.3]) < 3 * job.column("std_error")).all()


def test_an_explosive_css_fit_warns_and_forecasts_by_its_recursion(session):
    y = r_data("datasets/uspop")["value"].to_numpy()
    job = session.run("arima", {"y": y}, variable="y", order=[1, 0, 0], constant=False, estimator="css")
    ar = y[1:] @ y[:-1] / (y[:-1] @ y[:-1])
    assert (job["ar[1]"]["estimate"], job.warned) == (approx(ar), {"non_stationary"})
    assert list(session.run("forecast", job, horizon=2).table("forecast")["forecast"]) == approx(
        y[-1] * ar ** np.r_[1, 2]
    )


def test_a_regressor_that_differencing_removes_is_dropped_aloud(session):
    job = session.run("arima", "datasets/Nile", variable="value", order=[0, 1, 1], constant=True, regressors=["time"])
    assert (job.terms, job.result.dropped_terms) == (["ma[1]", "drift"], ["time"])


def test_seasonal_css_needs_only_the_season_that_it_takes_as_given(session):
    y = r_data("datasets/lh")["value"].to_numpy()[:22]
    job = session.run("arima", {"y": y}, variable="y", order=[0, 0, 0], seasonal=[1, 0, 0, 12], estimator="css")
    assert [job["sar[1]"]["estimate"], job.statistics["intercept"]] == approx(np.polyfit(y[:10], y[12:], 1), rel=1e-5)


def test_a_regressor_may_have_the_name_of_a_constant_term_that_is_absent(session):
    fields = {"variable": "value", "columns": {"drift": "time"}, "regressors": ["drift"]}
    own = session.run("arima", "datasets/Nile", order=[0, 1, 1], **fields)
    built_in = session.run("arima", "datasets/Nile", variable="value", order=[0, 1, 1], constant=True)
    assert own["drift"]["estimate"] == approx(built_in["drift"]["estimate"])
    assert session.run("arima", "datasets/Nile", order=[1, 0, 0], **fields).terms == ["ar[1]", "mean", "drift"]
    for order in ([0, 1, 1], "auto"):
        assert session.refusal("arima", "datasets/Nile", order=order, constant=True, **fields).code == "invalid_request"


def test_a_summit_beside_an_ar_unit_root_is_a_result(session):
    job = session.run("arima", "datasets/austres", variable="value", order=[3, 0, 2], seasonal=[0, 1, 1, 4])
    assert "boundary" in job.warned
    assert job["ar[1]"]["std_error"] is None
    assert job.table("roots")["modulus"][0] == approx(1, abs=1e-3)


def test_the_fit_serves_later_jobs(session):
    job = session.run("arima", "datasets/LakeHuron", variable="value", order=[1, 0, 0])
    twice = session.run("delta", job, expressions={"twice": "2 * `ar[1]`"})["twice"]
    assert twice["std_error"] == approx(2 * job["ar[1]"]["std_error"])
    for scheme in ("parametric", "residual"):
        drawn = session.run("bootstrap", job, scheme=scheme, replications=150, seed=1)
        assert drawn.column("std_error") == approx(job.column("std_error"), rel=0.3)


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"order": [0, 1, 0], "seasonal": [0, 1, 0, 4], "constant": True}, "invalid_request"),
        ({"order": [1, 0, 1], "estimator": "yule_walker"}, "invalid_request"),
        ({"estimator": "yule_walker", "regressors": ["time"]}, "invalid_request"),
        ({"order": "auto", "estimator": "css"}, "invalid_request"),
        ({"criterion": "bic"}, "invalid_request"),
        ({"where": "time < 1874"}, "too_few_observations"),
        ({"variable": "ifelse(time == 1900, log(0), value)", "estimator": "css"}, "time_gaps"),
        ({"regressors": ["2 * value"]}, "invalid_values"),
        ({"regressors": ["time * 1e-200"]}, "invalid_values"),
    ],
)
def test_refusals(session, fields, code):
    assert session.refusal("arima", "datasets/Nile", **{"variable": "value", "order": [1, 0, 0]} | fields).code == code
