"""cr2 and cr3 against their definitions, on designs that reach each way of applying a cluster's hat matrix."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from estimation.numerics.linalg import matrix_powers
from tests.support import textbook
from tests.support.textbook import assert_same_covariance, reference_for, vcov_of

R = reference_for(__file__)

THREE_SETS = ("few", "firm", "year")


def panel(rows):
    """Workers of five rows each, nested in `few` and in `many`; `firm`, `year`, `large` and `tiny` cross them."""
    random = np.random.default_rng(rows)
    worker = np.arange(rows) // 5
    table = pd.DataFrame({"worker": worker, "many": worker // 2, "few": np.sqrt(worker * 125 / rows).astype(int)})
    for name, count in {"firm": 12, "year": 4, "tiny": rows // 3}.items():
        table[name] = random.integers(count, size=rows)
    table["large"] = random.choice(3, size=rows, p=[0.48, 0.46, 0.06])
    table["x"], table["z"] = random.normal(table.few), random.exponential(size=rows)
    table["w"] = random.lognormal(size=rows)
    table["y"] = random.normal(table.x + table.firm / 3, 1 + table.z)
    return table.sample(frac=1, random_state=1)


def fit(session, table, effects, kind, by, weights=None, regressors="x + z"):
    formula = f"y ~ {regressors}" + (f" | {' + '.join(effects)}" if effects else "")
    return session.run("ols", table, formula=formula, weights=weights, vcov={"type": kind, "by": [by]})


def assert_is_cr2(job, table, effects, by, weights=None, tolerance=1e-7):
    values, absorbed = textbook.design(table, ["y", *job.terms], effects, weights)
    y, x = values[:, 0], values[:, 1:]
    matrix, df = textbook.cr2(x, y - x @ textbook.solve(x, y), absorbed, table[by].to_numpy())
    assert_same_covariance(vcov_of(job), matrix, tolerance)
    assert_allclose(job.column("df"), df, rtol=tolerance)


def assert_is_cr3(job, table, effects, by, weights=None):
    def estimate(part):
        values, _ = textbook.design(part, ["y", *job.terms], effects, weights)
        return textbook.solve(values[:, 1:], values[:, 0])

    assert_same_covariance(vcov_of(job), textbook.jackknife(estimate, table, by), 1e-7)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("effects", [(), ("worker",), ("firm",), ("worker", "year"), ("few", "year"), THREE_SETS])
@pytest.mark.parametrize(("rows", "by"), [(120, "few"), (120, "many"), (120, "tiny"), (640, "large")])
def test_both_follow_their_definitions(session, rows, by, effects, weights):
    table = panel(rows)
    assert_is_cr2(fit(session, table, effects, "cr2", by, weights), table, effects, by, weights)
    assert_is_cr3(fit(session, table, effects, "cr3", by, weights), table, effects, by, weights)


@pytest.mark.parametrize(("rows", "by"), [(120, "many"), (640, "large")])
@pytest.mark.parametrize("effects", [(), ("year",), ("firm", "year")])
def test_cr2_survives_a_term_that_rests_on_one_cluster(session, rows, by, effects):
    table = panel(rows)
    table["treated"] = (table[by] == 1) * (1.0 + table.year)
    assert_is_cr2(fit(session, table, effects, "cr2", by, regressors="x + treated"), table, effects, by)
    refusal = session.refusal("ols", table, formula="y ~ x + treated | year", vcov={"type": "cr3", "by": [by]})
    assert refusal.code == "not_identified"
    assert f'"1" of "{by}", "treated"' in refusal.detail


@pytest.mark.parametrize(
    ("rows", "by", "effects"),
    [(120, "many", ()), (120, "many", ("firm", "year")), (300, "large", ()), (300, "large", ("year",))],
)
def test_an_outlier_costs_no_digits(session, rows, by, effects):
    table = panel(rows)
    table.loc[7, "z"] = 2e4
    assert_is_cr2(fit(session, table, effects, "cr2", by), table, effects, by, tolerance=1e-6)
    table.loc[7, "z"] = 1e6
    assert_is_cr3(fit(session, table, effects, "cr3", by, "w"), table, effects, by, "w")


def test_a_basis_too_large_to_keep_changes_nothing(session, monkeypatch):
    monkeypatch.setattr(matrix_powers, "_MOST_STORED", 1_000)
    table, effects = panel(640), ("worker", "year")
    assert_is_cr2(fit(session, table, effects, "cr2", "large"), table, effects, "large")


def test_cr2_and_cr3_agree_with_r(session):
    model = {"formula": "invest ~ value + capital | year"}
    job = session.run("ols", "AER/Grunfeld", **model, vcov={"type": "cr2", "by": ["firm"]})
    assert_allclose([*job.column("std_error"), *job.column("df")], R["cr2"]["std_error"] + R["cr2"]["df"])
    job = session.run("ols", "AER/Grunfeld", **model, vcov={"type": "cr3", "by": ["firm"]})
    assert_allclose(job.column("std_error"), R["cr3"])


def test_clusters_of_one_row_give_hc2_and_hc3(session):
    table = panel(120).assign(row=range(120))
    for kind, factor in (("2", 1), ("3", 119 / 120)):
        by_row = vcov_of(session.run("ols", table, formula="y ~ x + z | firm + year", vcov=f"hc{kind}"))
        assert_same_covariance(vcov_of(fit(session, table, ("firm", "year"), f"cr{kind}", "row")), factor * by_row)


@pytest.mark.parametrize("kind", ["cr2", "cr3"])
def test_the_summary_and_the_units(session, kind):
    table = panel(120)
    job = fit(session, table, (), kind, "few")
    assert job.vcov == {"type": kind, "by": ["few"], "clusters": {"few": 5}, "df": 4}
    assert job.warned == {"few_clusters"}
    scaled = fit(session, table.assign(x=table.x * 1e8, z=table.z * 1e-8), (), kind, "few")
    assert_allclose(scaled.column("p_value"), job.column("p_value"), rtol=1e-8)
    assert (
        session.refusal("ols", table.assign(few=1), formula="y ~ x", vcov=job.request["vcov"]).code
        == "too_few_clusters"
    )
