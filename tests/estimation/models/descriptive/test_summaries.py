"""describe, density and pca. References: SciPy, pandas, and R (see reference.R)."""

import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from tests.support.session import r_data

REFERENCE = json.loads((Path(__file__).parent / "reference.json").read_text())


def test_describe_keeps_each_variables_own_values(session):
    air = r_data("datasets/airquality")
    job = session.run("describe", air, variables=["Ozone", "Wind", "log(Solar.R)"])
    ozone, row = air["Ozone"].dropna(), job["Ozone"]
    assert (row["n"], row["missing"], job["Wind"]["n"]) == (116, 37, 153)
    assert [row[key] for key in ("min", "q1", "median", "q3", "max")] == approx(ozone.quantile([0, 0.25, 0.5, 0.75, 1]))
    assert (row["skewness"], row["kurtosis"]) == approx((stats.skew(ozone), stats.kurtosis(ozone, fisher=False)))
    assert (row["conf_low"], row["conf_high"]) == approx(tuple(stats.ttest_1samp(ozone, 0).confidence_interval()))
    assert job.test("jarque_bera[Ozone]")["p_value"] == approx(stats.jarque_bera(ozone).pvalue)
    assert job.table("correlation")["Wind"][0] == approx(air.dropna()[["Ozone", "Wind"]].corr().iloc[0, 1])


def test_describe_survives_a_large_mean_a_constant_and_an_empty_column(session):
    job = session.run("describe", {"big": 1e15 + np.array([1.0, 2, 6]), "flat": [0.1] * 3, "none": [np.nan] * 3})
    assert job["big"]["sd"] == approx(np.sqrt(7), rel=1e-12)
    assert (job["flat"]["sd"], job["flat"]["skewness"], job["none"]["estimate"]) == (0, None, None)
    assert job.warned == {"zero_variance", "missing_values"}


def test_gaussian_density_is_exact_far_into_the_tail(session):
    values, points = r_data("datasets/faithful")["eruptions"], [4.0, 2.0, 9.0]
    job = session.run("density", "datasets/faithful", variable="eruptions", points=points)
    h = job.statistics["bandwidth"]
    assert h == approx(REFERENCE["bandwidth"])
    expected = [stats.norm.pdf(point, values, h).mean() for point in points]
    assert list(job.table("density")["density"]) == approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize("kernel", ["gaussian", "epanechnikov", "triangular", "uniform"])
def test_every_kernel_has_mass_one_and_variance_one(session, kernel):
    points = np.linspace(-8, 8, 8001)
    job = session.run("density", {"x": [-1, 1]}, variable="x", kernel=kernel, bandwidth=1, points=points.tolist())
    density = job.table("density")["density"]
    assert (np.trapezoid(density, points), np.trapezoid(density * points**2, points)) == approx((1, 2), abs=3e-3)


def test_pca_matches_prcomp_and_rebuilds_the_data(session):
    names = ["Murder", "Assault", "UrbanPop", "Rape"]
    job = session.run("pca", "datasets/USArrests", variables=names)
    assert list(np.sqrt(job.table("variance")["variance"])) == approx(REFERENCE["deviations"])
    assert list(job.table("loadings")["pc1"]) == approx(REFERENCE["loadings"])
    assert job.table("fitted").to_numpy() == approx(r_data("datasets/USArrests")[names].to_numpy())


def test_pca_with_fewer_rows_than_variables(session):
    job = session.run("pca", {"a": [0, 2], "b": [0, -2], "c": [1, 1]}, variables=["a", "b", "c"], scale=False)
    assert list(job.table("variance")["variance"]) == approx([4, 0, 0])
    assert list(job.table("loadings")["pc1"]) == approx([0.5**0.5, -(0.5**0.5), 0])


@pytest.mark.parametrize("unit", [1e-170, 1e170])
def test_units_whose_squares_leave_the_range_of_a_float(session, unit):
    x, y = np.array([1.0, 2, 4, 8, 3]), np.array([2.0, 1, 5, 6, 4])
    data, r = {"x": x * unit, "y": y}, np.corrcoef(x, y)[0, 1]
    described = session.run("describe", data)
    assert described["x"]["sd"] / unit == approx(x.std(ddof=1))
    assert described.table("correlation")["y"][0] == approx(r)
    assert session.run("mean_test", data, variable="x")["mean"]["statistic"] == approx(
        x.mean() / x.std(ddof=1) * 5**0.5
    )
    assert session.run("density", data, variable="x").statistics["bandwidth"] / unit == approx(0.9 * 2 / 1.34 * 5**-0.2)
    assert session.run("pca", data, variables=["x", "y"]).table("variance")["variance"][0] == approx(1 + r)
