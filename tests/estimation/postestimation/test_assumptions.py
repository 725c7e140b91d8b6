"""The audit finds each fault that is planted, and its remedy, submitted as it stands, corrects it."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from estimation.contract.result import JSON_CELLS

PLACES = {"latitude": "lat", "longitude": "lon", "cutoff_km": 80}


def planted(n=625):
    """Outcomes whose errors are clean, or fail in one way each."""
    random = np.random.default_rng(5)
    x, e, lat = random.normal(size=n), random.normal(size=n), random.uniform(40, 50, n)
    firm, year, plant = (random.integers(0, count, n) for count in (45, 12, 60))
    errors = {
        "clean": e,
        "uneven": e * np.exp(x / 2),
        "clustered": e + random.normal(size=45)[firm],
        "serial": lfilter([1], [1, -0.6], e),
        "spatial": e + np.sin(2 * lat),
        "skewed": np.exp(e),
        "curved": e + x**2,
    }
    labels = {"firm": firm, "year": year, "plant": plant, "industry": firm // 3, "t": np.arange(n)}
    return pd.DataFrame({name: x + error for name, error in errors.items()} | labels | {"x": x, "lat": lat, "lon": 7.0})


def audit(session, fit, **fields):
    rows = session.run("diagnostics", fit, **fields).result.tables["assumptions"]
    assert JSON_CELLS in rows.field("remedy").metadata
    return {row["assumption"]: row | {"remedy": json.loads(row["remedy"] or "null")} for row in rows.to_pylist()}


def by(*columns, type="cluster"):
    return {"vcov": {"type": type, "by": list(columns)}}


@pytest.mark.parametrize(
    ("formula", "fit", "fields", "vcov"),
    [
        ("uneven ~ x", {}, {}, {"type": "hc3"}),
        ("uneven ~ x | year", {}, {}, {"type": "hc1"}),
        ("uneven ~ x + (t == 1)", {}, {}, {"type": "hc1"}),
        ("clustered ~ x", {"vcov": "hc1"}, {"cluster": "firm"}, by("firm")["vcov"]),
        ("clustered ~ x", {"index": {"entity": "firm"}}, {}, by("firm")["vcov"]),
        ("clustered ~ x", by("year", type="cr2"), {"cluster": "firm"}, by("year", "firm")["vcov"]),
        (
            "clustered ~ x",
            by("year", "plant", "half") | {"columns": {"half": "2 * firm + (x > 0)"}},
            {"cluster": "firm"},
            by("year", "plant", "firm")["vcov"],
        ),
        ("serial ~ x", {"index": {"time": "t"}}, {}, {"type": "newey_west", "lags": 5}),
        ("spatial ~ x", {}, {"coordinates": PLACES}, {"type": "conley", **PLACES}),
        (
            "spatial ~ x",
            {"vcov": {"type": "conley", **PLACES, "cutoff_km": 10}},
            {"coordinates": PLACES},
            {"type": "conley", **PLACES},
        ),
    ],
)
def test_the_remedy_for_the_errors_is_then_handled(session, formula, fit, fields, vcov):
    first = session.run("ols", planted(), formula=formula, where="x > -9", **fit)
    before = audit(session, first, **fields)
    assert before["A4"]["verdict"] == "violated" and "A4 is violated" in before["A1"]["advice"]
    assert before["A4"]["remedy"] == first.request | {"vcov": vcov}
    after = audit(session, session.submit(before["A4"]["remedy"]), **fields)["A4"]
    assert (after["verdict"], after["remedy"]) == ("handled", None)


@pytest.mark.parametrize(
    ("formula", "fit", "fields", "verdict"),
    [
        ("clean ~ x", {}, {}, "partly_tested"),
        ("clean ~ x", {"index": {"time": "t"}}, {"cluster": "firm", "coordinates": PLACES}, "not_rejected"),
        ("clustered ~ x", by("industry"), {"cluster": "firm"}, "handled"),
        ("serial ~ x", {"index": {"time": "t"}, "vcov": "driscoll_kraay"}, {}, "handled"),
        ("spatial ~ x", {"vcov": {"type": "conley", "axes": ["lat"], "cutoff": 0.7}}, {}, "handled"),
        ("I(clustered + serial) ~ x", by("firm") | {"index": {"time": "t"}}, {}, "violated"),
        ("I(2 * x) ~ x", {}, {}, "not_testable"),
    ],
)
def test_verdicts_that_have_no_remedy(session, formula, fit, fields, verdict):
    row = audit(session, session.run("ols", planted(), formula=formula, **fit), **fields)["A4"]
    assert (row["verdict"], row["remedy"]) == (verdict, None)


def test_form_and_identification(session):
    def verdicts(formula):
        return [row["verdict"] for row in audit(session, session.run("ols", planted(), formula=formula)).values()]

    assert verdicts("clean ~ x") == ["not_rejected", "holds", "not_testable", "partly_tested", "not_rejected"]
    assert verdicts("curved ~ x + I(2 * x)")[:2] == ["violated", "violated"]


@pytest.mark.parametrize(
    ("fit", "named"),
    [
        ({}, {}),
        (by("firm"), {}),
        (by("firm", "year"), {"cluster": "year"}),
        ({"vcov": "newey_west", "index": {"time": "t"}}, {}),
        ({"vcov": "newey_west", "index": {"entity": "firm", "time": "t"}}, {"scheme": "cluster", "cluster": "firm"}),
    ],
)
def test_the_remedy_for_normality_is_a_bootstrap_that_runs(session, fit, named):
    first = session.run("ols", planted(), formula="skewed ~ x", **fit)
    row = audit(session, first)["A5"]
    assert (row["verdict"], row["remedy"]) == ("violated", {"method": "bootstrap", "fit": first.id} | named)
    again = session.submit(row["remedy"])
    assert again["x"]["estimate"] == pytest.approx(first["x"]["estimate"])
    doubled = session.run("delta", again, expressions={"twice": "2 * x"})
    assert doubled["twice"]["std_error"] == pytest.approx(2 * again["x"]["std_error"])


def panel(entities=60, periods=10):
    """Errors that persist within each firm, for a regressor, a treatment and an instrument that persist too."""
    random = np.random.default_rng(2)
    x, e, z = lfilter([1], [1, -0.5], random.normal(size=(3, entities, periods + 20)))[:, :, 20:].reshape(3, -1)
    firm, year = np.divmod(np.arange(entities * periods), periods)
    columns = {"y": x + e, "p": z + e, "count": random.poisson(np.exp(2 + 0.2 * x + 0.4 * e)), "skewed": np.exp(e / 2)}
    return pd.DataFrame({"firm": firm, "year": year, "x": x, "z": z, "d": (firm < 30) & (year > 4)} | columns)


INDEX = {"index": {"entity": "firm", "time": "year"}}


@pytest.mark.parametrize(
    ("method", "fields", "columns"),
    [
        ("ols", {"formula": "y ~ x | firm + year"}, ["firm"]),
        ("ols", {"formula": "y ~ x | firm"} | by("year"), ["year", "firm"]),
        ("ols", {"formula": "y ~ x", "vcov": "driscoll_kraay"}, ["year", "firm"]),
        ("panel", {"formula": "y ~ x", "vcov": "hc1"}, ["firm"]),
        ("panel", {"formula": "y ~ x", "model": "random"}, ["firm"]),
        ("iv", {"formula": "y ~ x | firm | p ~ z"}, ["firm"]),
        ("did", {"outcome": "y", "treatment": "d", "estimator": "twfe", "vcov": "iid"}, ["firm"]),
        ("poisson", {"formula": "count ~ x | firm"}, ["firm"]),
    ],
)
def test_a_panel_with_serial_correlation_is_clustered_by_entity(session, method, fields, columns):
    first = session.run(method, panel(), **fields, **INDEX)
    before = audit(session, first)["A4"]
    assert (before["verdict"], before["matters"], before["remedy"]) == ("violated", True, first.request | by(*columns))
    after = audit(session, session.submit(before["remedy"]))["A4"]
    assert (after["verdict"], after["matters"]) == ("handled", False)


@pytest.mark.parametrize(
    ("formula", "fit", "fields", "drawn"),
    [
        ("I(clustered + skewed) ~ x", {}, {"cluster": "firm"}, {"scheme": "cluster", "clusters": 45}),
        ("I(serial + skewed) ~ x", {"index": {"time": "t"}}, {}, {"scheme": "block", "block_length": 9}),
        ("I(spatial + skewed) ~ x", {}, {"coordinates": PLACES}, {"scheme": "block", "block_width": 80}),
    ],
)
def test_the_remedy_for_normality_keeps_the_dependence_that_was_found(session, formula, fit, fields, drawn):
    remedy = audit(session, session.run("ols", planted(), formula=formula, **fit), **fields)["A5"]["remedy"]
    assert session.submit(remedy | {"replications": 9}).statistics.items() >= drawn.items()


@pytest.mark.parametrize(
    ("formula", "rows", "matters"),
    [("skewed ~ x", 625, False), ("skewed ~ x", 25, True), ("skewed ~ (t < 5)", 625, True)],
)
def test_normality_matters_only_where_an_estimate_rests_on_few_rows(session, formula, rows, matters):
    row = audit(session, session.run("ols", planted()[:rows], formula=formula))["A5"]
    assert (row["verdict"], row["matters"]) == ("violated", matters)


@pytest.mark.parametrize("formula", ["walk ~ other", "twice ~ lag(twice, 1)"])
def test_newey_west_does_not_handle_a_unit_root_or_missing_lags(session, formula):
    e, u = np.random.default_rng(1).normal(size=(2, 400))
    data = {"t": np.arange(400), "walk": e.cumsum(), "other": u.cumsum(), "twice": lfilter([1], [1, -1.1, 0.4], e)}
    rows = audit(session, session.run("ols", data, formula=formula, index={"time": "t"}, vcov="newey_west"))
    assert (rows["A4"]["verdict"], rows["A4"]["matters"]) == ("violated", True)
    assert (rows["A3"]["verdict"] == "violated") == formula.startswith("twice")


def test_too_few_lags_matter_although_the_kind_of_vcov_is_right(session):
    x, y = lfilter([1], [1, -0.8], np.random.default_rng(1).normal(size=(2, 1_000)))
    vcov = {"type": "newey_west", "lags": 1}
    fit = session.run("ols", {"t": np.arange(1_000), "x": x, "y": y}, formula="y ~ x", index={"time": "t"}, vcov=vcov)
    row = audit(session, fit)["A4"]
    assert (row["verdict"], row["matters"]) == ("handled", True) and "lags_too_short" in row["advice"]
