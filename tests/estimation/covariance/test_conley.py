"""Conley's covariance against the sum over all pairs."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from estimation.numerics.neighbors import Neighbors, Places
from tests.support import textbook
from tests.support.textbook import assert_same_covariance, differences, vcov_of

TAPERS = {
    "uniform": lambda u: 1.0 * (u <= 1),
    "bartlett": lambda u: np.maximum(1 - u, 0),
    "epanechnikov": lambda u: np.maximum(1 - u**2, 0),
}
GLOBE = {"type": "conley", "latitude": "lat", "longitude": "lon"}


def scattered(rows=700, latitudes=(40, 50), longitudes=(0, 15)):
    random = np.random.default_rng(5)
    table = pd.DataFrame({"lat": random.uniform(*latitudes, rows), "lon": random.uniform(*longitudes, rows)})
    return table.assign(x=random.normal(size=rows), y=random.normal(size=rows))


def by_all_pairs(table, pair_weights):
    x, y = textbook.design(table, ["Intercept", "x"])[0], table.y.to_numpy()
    return len(x) / (len(x) - 2) * textbook.sandwich(x, y - x @ textbook.solve(x, y), pair_weights)


@pytest.mark.parametrize("taper", TAPERS)
@pytest.mark.parametrize(
    ("latitudes", "longitudes", "cutoff"),
    [
        ((40, 50), (0, 15), 0.001),
        ((40, 50), (0, 15), 90),
        ((40, 50), (0, 15), 630),
        ((-5, 5), (175, 185), 150),
        ((86, 90), (-180, 360), 120),
        ((-90, 90), (-180, 180), 3_000),
        ((-90, 90), (-180, 180), 30_000),
    ],
)
def test_pairs_are_found_anywhere_on_the_globe(latitudes, longitudes, cutoff, taper):
    table = scattered(700, latitudes, longitudes)
    table = pd.concat([table, table[:50].assign(x=1.0), table[:50].assign(lon=table.lon[:50] % 360)])
    neighbors = Neighbors(Places.on_globe(table.lat.to_numpy(), table.lon.to_numpy(), cutoff), taper)
    weights, values = TAPERS[taper](textbook.haversine_km(table.lat, table.lon) / cutoff), table[["x", "y"]].to_numpy()
    assert_allclose(neighbors.times(values), weights @ values, atol=1e-8)
    assert_allclose(neighbors.quadratic_form(values), values.T @ weights @ values, atol=1e-7)


@pytest.mark.parametrize("taper", TAPERS)
def test_on_the_globe(session, taper):
    table = scattered()
    job = session.run("ols", table, formula="y ~ x", vcov=GLOBE | {"cutoff_km": 80, "kernel": taper})
    weights = TAPERS[taper](textbook.haversine_km(table.lat, table.lon) / 80)
    assert_same_covariance(vcov_of(job), by_all_pairs(table, weights))
    assert job.vcov == GLOBE | {"cutoff_km": 80, "kernel": taper, "lags": None, "small_sample": True, "df": 698}


@pytest.mark.parametrize("unit", [1, 0.1, 1e-200, 1e200])
@pytest.mark.parametrize("count", [1, 2, 3, 5])
def test_on_axes_a_pair_at_the_cutoff_counts(session, count, unit):
    grid = np.random.default_rng(count).integers(round(3000 ** (1 / count)), size=(700, count))
    axes = {f"a{j}": unit * column for j, column in enumerate(grid.T)}
    table = scattered().assign(**axes)
    job = session.run("ols", table, formula="y ~ x", vcov={"type": "conley", "axes": list(axes), "cutoff": 2 * unit})
    assert_same_covariance(vcov_of(job), by_all_pairs(table, sum(differences(column) ** 2 for column in grid.T) <= 4))


@pytest.mark.parametrize("lags", [0, 2])
def test_in_space_and_time(session, lags):
    random = np.random.default_rng(1)
    table = scattered().assign(unit=random.integers(90, size=700), year=random.choice([1, 2, 3, 5, 9], size=700))
    vcov = GLOBE | {"cutoff_km": 200, "kernel": "bartlett", "lags": lags, "small_sample": False}
    job = session.run("ols", table, formula="y ~ x", vcov=vcov, index={"entity": "unit", "time": "year"})
    in_space = TAPERS["bartlett"](textbook.haversine_km(table.lat, table.lon) / 200)
    in_time = textbook.bartlett(table.year, lags) * (differences(table.unit) == 0)
    weights = np.where(differences(table.year) == 0, in_space, in_time)
    assert_same_covariance(vcov_of(job), 698 / 700 * by_all_pairs(table, weights))


def test_an_indefinite_matrix_is_repaired(session):
    table = scattered().assign(place=np.arange(700))
    table["y"] = table.y / 10 + (-1) ** table.place
    values, vectors = np.linalg.eigh(by_all_pairs(table, differences(table.place) <= 1))
    job = session.run("ols", table, formula="y ~ x", vcov={"type": "conley", "axes": ["place"], "cutoff": 1})
    assert values[0] < 0
    assert "vcov_not_psd" in job.warned
    assert_allclose(vcov_of(job), (vectors * values.clip(0)) @ vectors.T, atol=1e-14)


def test_a_cutoff_that_spans_all_rows_gives_no_false_precision(session):
    job = session.run("ols", scattered(), formula="y ~ x", vcov=GLOBE | {"cutoff_km": 5_000})
    assert "cutoff_too_wide" in job.warned
    assert job["x"]["p_value"] is None


@pytest.mark.parametrize("cutoff", [200, 500])
def test_a_cutoff_that_takes_in_a_quarter_of_the_pairs_is_warned_of(session, cutoff):
    table = scattered()
    share = (textbook.haversine_km(table.lat, table.lon) <= cutoff).mean() - 1 / 700
    job = session.run("ols", table, formula="y ~ x", vcov=GLOBE | {"cutoff_km": cutoff})
    said = [f"{share:.0%}" in each["message"] for each in job.warnings if each["code"] == "cutoff_too_wide"]
    assert said == [True] * (cutoff == 500)


@pytest.mark.parametrize(
    ("columns", "options", "code"),
    [
        ({"lat": "lat + 45"}, {}, "invalid_values"),
        ({"lon": "lon - 185"}, {}, "invalid_values"),
        ({"lat": "'north'"}, {}, "wrong_type"),
        ({}, {"lags": 1}, "invalid_request"),
        ({}, {"cutoff_km": 0}, "invalid_request"),
        ({}, {"axes": ["lat"], "cutoff": 1}, "invalid_request"),
    ],
)
def test_refusals(session, columns, options, code):
    vcov = GLOBE | {"cutoff_km": 50} | options
    assert session.refusal("ols", scattered(), formula="y ~ x", columns=columns, vcov=vcov).code == code
