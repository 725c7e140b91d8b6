"""References: R's `forecast::ets` and `mstl` (reference.R), and the recursions written out."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from estimation.models.timeseries.ets.model import EtsForecaster
from tests.support.session import r_data

CASES = {
    "Nile": {"model": "ANN"},
    "lynx": {"model": "MNN"},
    "WWWusage": {},
    "BJsales": {"model": "MAN", "damped": True},
    "nottem": {"model": "ANA", "season": 12},
    "UKgas": {"model": "MAM", "damped": False, "season": 4},
    "USAccDeaths": {"model": "MNA", "season": 12},
}


@pytest.mark.parametrize("name", CASES)
def test_ets_reaches_the_likelihood_of_r_and_forecasts_alike(session, from_r, name):
    job, expected = session.run("ets", f"datasets/{name}", variable="value", **CASES[name]), from_r["ets"][name]
    statistics, k = job.statistics, expected["parameters"]
    assert statistics["model"] == expected["model"]
    gain = statistics["log_likelihood"] - expected["log_likelihood"]
    assert gain > -1e-4
    assert statistics["aicc"] == approx(
        2 * k * (1 + (k + 1) / (statistics["nobs"] - k - 1)) - 2 * statistics["log_likelihood"]
    )
    table = session.run("forecast", job, horizon=6).table("forecast")
    assert list((table["forecast"] - expected["means"]) / expected["std_errors"]) == approx([0] * 6, abs=0.3)
    assert list(table["std_error"]) == approx(expected["std_errors"], rel=0.15)


@pytest.mark.parametrize("model", ["ANN", "MNN"])
def test_the_likelihood_is_the_gaussian_density_of_the_one_step_errors(session, model):
    y = r_data("datasets/Nile")["value"].to_numpy(float)[:60]
    job = session.run("ets", {"y": y}, variable="y", model=model)
    alpha, level = job["alpha"]["estimate"], job.table("components")["level"].to_numpy()
    means = (level - alpha * y) / (1 - alpha)
    scales = means if model == "MNN" else 1
    squares = np.square((y - means) / scales).sum()
    assert job.statistics["log_likelihood"] == approx(stats.norm.logpdf(y, means, scales * np.sqrt(squares / 60)).sum())
    assert job.statistics["sigma2"] == approx(squares / 58)


@pytest.mark.parametrize("unit", [1, 1e-8, 1e8])
def test_the_components_obey_the_recursions_in_any_units(session, unit):
    y = r_data("datasets/UKgas")["value"].to_numpy() * unit
    job = session.run("ets", {"y": y}, variable="y", model="MAM", damped=True, season=4)
    (alpha, beta, gamma, phi), (_, level, slope, season) = job.column("estimate"), job.table("components").to_numpy().T
    trend = level[3:-1] + phi * slope[3:-1]
    errors = y[4:] / (trend * season[:-4]) - 1
    assert level[4:] == approx(trend * (1 + alpha * errors))
    assert slope[4:] == approx(phi * slope[3:-1] + beta * trend * errors)
    assert season[4:] == approx(season[:-4] * (1 + gamma * errors))
    assert 0 < beta <= alpha <= 1 - gamma + 1e-12 and 0.8 <= phi <= 0.98
    plain = session.run("ets", "datasets/UKgas", variable="value", model="MAM", damped=True, season=4)
    assert job.column("estimate") == approx(plain.column("estimate"), rel=1e-4)


@pytest.mark.parametrize(("relative", "multiplicative"), [(False, False), (True, False), (True, True)])
def test_the_forecast_variance_is_that_of_simulated_paths(relative, multiplicative):
    alpha, beta, gamma, phi, sigma = 0.4, 0.1, 0.4, 0.9, 0.1
    first = np.array([1.3, 0.7, 1.0]) - (not multiplicative)
    ahead = EtsForecaster(alpha, beta, gamma, phi, 5, 0.2, first, sigma**2, relative, multiplicative).forecast(
        np.empty((8, 0))
    )
    level, slope, seasons, paths = 5, 0.2, list(first), []
    for shocks in np.random.default_rng(0).normal(0, sigma, (8, 100_000)):
        trend, season = level + phi * slope, seasons.pop(0)
        mean = trend * season if multiplicative else trend + season
        error = shocks * mean if relative else shocks
        paths.append(mean + error)
        change = error / season if multiplicative else error
        level, slope = trend + alpha * change, phi * slope + beta * change
        seasons.append(season + gamma * (error / trend if multiplicative else error))
    assert ahead.means[:, 0] == approx(np.mean(paths, axis=1), rel=0.01)
    assert ahead.std_errors[:, 0] == approx(np.std(paths, axis=1), rel=0.01)


def test_ets_drops_a_season_that_it_cannot_use(session):
    for fields in ({"season": 52}, {"season": 52, "model": "AAA"}, {"season": 12, "where": "time < 1922"}):
        job = session.run("ets", "datasets/nottem", variable="value", **fields)
        assert (job.statistics["season"], job.statistics["model"][-1], "season_ignored" in job.warned) == (1, "N", True)
        assert job.table("components")["season"].isna().all()


def test_an_exact_line_is_continued_with_a_warning(session):
    job = session.run("ets", {"y": 3.0 * np.arange(20)}, variable="y")
    assert ("perfect_fit" in job.warned, job.statistics["aicc"]) == (True, None)
    assert list(session.run("forecast", job, horizon=2).table("forecast")["forecast"]) == approx([60, 63])


@pytest.mark.parametrize(
    ("method", "fields", "code"),
    [
        ("ets", {"model": "AAM", "season": 4}, "invalid_request"),
        ("ets", {"model": "AAdN"}, "invalid_request"),
        ("ets", {"model": "ANN", "damped": True}, "invalid_request"),
        ("ets", {"model": "ANA"}, "invalid_request"),
        ("ets", {"model": "ZZM", "season": 4, "variable": "value - 500"}, "invalid_values"),
        ("ets", {"model": "ANA", "season": 4, "where": "time < 1962"}, "too_few_observations"),
        ("ets", {"where": "time < 1961"}, "too_few_observations"),
        ("stl", {}, "invalid_request"),
        ("stl", {"season": [4, 1]}, "invalid_request"),
        ("stl", {"season": [4, 4]}, "invalid_request"),
        ("stl", {"season": 4, "seasonal_window": 8}, "invalid_request"),
        ("stl", {"season": 4, "seasonal_window": [7, 9]}, "invalid_request"),
        ("stl", {"season": [4, 54]}, "too_few_observations"),
    ],
)
def test_refusals(session, method, fields, code):
    assert session.refusal(method, "datasets/UKgas", **{"variable": "value"} | fields).code == code


@pytest.mark.parametrize(
    ("case", "fields"),
    [
        ("plain", {}),
        ("robust", {"robust": True, "where": "time < 1986.7"}),
        ("short_window", {"seasonal_window": 5}),
        ("two_seasons", {"season": [11, 4], "seasonal_window": [21, 9]}),
    ],
)
def test_stl_agrees_with_r(session, from_r, case, fields):
    """The robust case has an odd length: for an even one, R sometimes takes a wrong median of the remainders."""
    job = session.run("stl", "datasets/UKgas", **{"variable": "value", "season": 4} | fields)
    parts = job.table("components")
    assert parts.to_numpy()[::9, 2:] == approx(np.array(from_r["stl"][case]), abs=1e-7)
    strength = 1 - parts["remainder"].var() / (parts["seasonal_4"] + parts["remainder"]).var()
    assert job.statistics["seasonal_strength_4"] == approx(strength)
