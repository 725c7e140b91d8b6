from collections import defaultdict

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.support.panels import INDEX, assert_refit_matches_copies, ragged_panel, staggered_panel
from tests.support.textbook import reference_for

R = reference_for(__file__)

D = ragged_panel(70)
MODEL = {"formula": "y ~ lag(y) + x + z", "index": INDEX}
FIRMS = {"entity": "firm", "time": "year"}


def written_out(d, estimator, steps, collapse, time_effects, gmm, since):
    """The estimator for y ~ lag(y) + x + z, one equation at a time, with dense matrices."""
    cells = defaultdict(lambda: np.nan, {(v, row.id, row.t): getattr(row, v) for row in d.itertuples() for v in "yxz"})

    def level(i, t):
        return np.array([cells["y", i, t], cells["y", i, t - 1], cells["x", i, t], cells["z", i, t]])

    system, pairs = estimator == "blundell_bond", [(i, t) for i, t in zip(d.id, d.t, strict=True) if t >= since]
    found = [(i, t, 1, level(i, t) - level(i, t - 1)) for i, t in pairs] + system * [
        (i, t, 0, level(i, t)) for i, t in pairs
    ]
    ids, ts, diff, values = map(np.array, zip(*(each for each in found if np.isfinite(each[3]).all()), strict=True))
    dummies = [(ts == s) - diff * (ts - 1 == s) for s in np.unique(ts)[system:]] * time_effects
    own = [1 - diff] * system + dummies
    y, x = values[:, 0], np.column_stack([*own[:system], values[:, 1:], *dummies])
    z = [column * (1 - diff) if system else column for column in own]
    z += [values[:, j] * kind for j, v in ((2, "x"), (3, "z")) if v not in gmm for kind in (diff, 1 - diff)]
    for v, (first, last) in gmm.items():
        back = [np.array([cells[v, i, t - k] for i, t in zip(ids, ts, strict=True)]) for k in range(9)]
        k = max(first - 1, 0)
        for column in [*(lagged * diff for lagged in back[first : last + 1]), (back[k] - back[k + 1]) * (1 - diff)]:
            z += [np.nan_to_num(column) * period for period in ([1] if collapse else ts == np.unique(ts)[:, None])]
    z, same = np.column_stack([column for column in z if column.any()]), ids[:, None] == ids
    loadings = (ts[:, None] == np.arange(1999, 2008)) - diff[:, None] * (ts[:, None] - 1 == np.arange(1999, 2008))
    h = np.eye(len(y)) if estimator == "anderson_hsiao" else same * (loadings @ loadings.T)
    owners = ids == np.unique(ids)[:, None]

    def step(w):
        b = np.linalg.inv(x.T @ z @ w @ z.T @ x)
        m = b @ x.T @ z @ w
        u = y - x @ m @ z.T @ y
        return b, m, u, owners @ (z * u[:, None])

    _, m, u, g = step(np.linalg.pinv(z.T @ h @ z))
    v, w = m @ g.T @ g @ m.T, np.linalg.inv(g.T @ g)
    b2, m2, u2, g2 = step(w)
    if steps == 2:
        cs = [(owners @ (z * column[:, None])).T @ g for column in x.T]
        dd = np.column_stack([m2 @ (c + c.T) @ w @ z.T @ u2 for c in cs])
        v, m, u, g = b2 + dd @ b2 + b2 @ dd.T + dd @ v @ dd.T, m2, u2, g2
    tests = [u2 @ z @ w @ z.T @ u2]
    for order in (1, 2, 3):
        earlier = (same * np.outer(diff, diff) * (ts[:, None] - order == ts)) @ u
        r = owners @ (earlier * u)
        tests.append(r.sum() / np.sqrt(r @ r - 2 * earlier @ x @ m @ g.T @ r + earlier @ x @ v @ x.T @ earlier))
    return m @ z.T @ y, np.sqrt(np.diag(v)), tests, z.shape[1]


@pytest.mark.parametrize(
    ("estimator", "steps", "collapse", "time_effects", "gmm", "since"),
    [
        ("arellano_bond", 1, False, True, {"y": [2, 99]}, 0),
        ("arellano_bond", 2, False, False, {"y": [2, 3], "x": [1, 2]}, 2003),
        ("arellano_bond", 2, True, True, {"y": [2, 99], "x": [0, 99]}, 0),
        ("anderson_hsiao", 1, True, True, {"y": [2, 3]}, 0),
        ("anderson_hsiao", 1, False, False, {"y": [2, 2]}, 0),
        ("blundell_bond", 1, False, True, {"y": [2, 99]}, 2003),
        ("blundell_bond", 2, False, True, {"y": [3, 4], "x": [1, 1]}, 0),
        ("blundell_bond", 2, True, False, {"y": [2, 99], "x": [0, 2]}, 0),
    ],
    ids=str,
)
def test_the_formulas_on_a_panel_with_holes(session, estimator, steps, collapse, time_effects, gmm, since):
    d = D.assign(x=D.x.mask(D.index % 41 == 0))
    options = {"estimator": estimator, "steps": steps, "collapse": collapse, "time_effects": time_effects}
    listed = [{"variable": variable, "lags": lags} for variable, lags in gmm.items()]
    job = session.run("dynamic_panel", d, **MODEL, **options, gmm=listed, where=f"t >= {since}")
    estimates, errors, tests, instruments = written_out(d, **options, gmm=gmm, since=since)
    assert job.statistics["instruments"] == instruments
    assert_allclose(job.column("estimate"), estimates, rtol=1e-7)
    assert_allclose(job.column("std_error"), errors, rtol=1e-7)
    assert_allclose(np.array([test["statistic"] for test in job.tests[:4]], float), tests, rtol=1e-7)


def test_two_steps_agree_with_plm(session):
    formula = "log(emp) ~ lag(log(emp), 1:2) + lag(log(wage), 0:1) + log(capital) + lag(log(output), 0:1)"
    job = session.run("dynamic_panel", "plm/EmplUK", formula=formula, index=FIRMS, steps=2)
    assert_allclose(job.column("estimate")[:7], R["difference_gmm"]["estimate"], rtol=1e-7)
    assert_allclose(job.column("std_error")[:7], R["difference_gmm"]["std_error"], rtol=1e-7)
    statistics = [job.test(name)["statistic"] for name in ("hansen_j", "ar1", "ar2", "wald_slopes")]
    assert_allclose(statistics, R["difference_gmm"]["tests"], rtol=1e-7)
    assert job.terms[-1] == "year[1984]"
    assert len(job.plots["coefficients"]["data"]["values"]) == 7


def test_system_gmm_agrees_with_plm(session):
    gmm = [{"variable": variable, "lags": [2, 99]} for variable in ("log(emp)", "log( wage )")]
    formula = "log(emp) ~ lag(log(emp), 1) + lag(log(wage), 0:1)"
    job = session.run("dynamic_panel", "plm/EmplUK", formula=formula, index=FIRMS, estimator="blundell_bond", gmm=gmm)
    assert_allclose(job.column("estimate")[1:4], R["system_gmm"]["estimate"], rtol=1e-7)
    assert_allclose(job.column("std_error")[1:4], R["system_gmm"]["std_error"], rtol=1e-7)


@pytest.mark.parametrize("estimator", ["arellano_bond", "blundell_bond"])
def test_units_labels_and_order_change_nothing(session, estimator):
    d = D.assign(y=D.y * 1e8, z=D.z * 1e-8, id=D.id.map("f{}".format), t=pd.to_datetime(D.t.map("{}-01-01".format)))
    job, plain = (session.run("dynamic_panel", each, **MODEL, estimator=estimator, steps=2) for each in (d[::-1], D))
    assert_allclose(job.column("statistic"), plain.column("statistic"), rtol=1e-7)
    assert_allclose([test["statistic"] for test in job.tests], [test["statistic"] for test in plain.tests], rtol=1e-7)
    assert job.terms[-1] == "t[2006-01-01]"


@pytest.mark.parametrize("options", [{"steps": 2}, {"estimator": "anderson_hsiao"}, {"estimator": "blundell_bond"}])
def test_collinear_terms_are_dropped_and_repeated_instruments_not_counted(session, options):
    gmm = [{"variable": "y", "lags": [2, 10**30]}, {"variable": "2 * y", "lags": [2, 3]}]
    job = session.run("dynamic_panel", D, formula="y ~ lag(y) + x + z + I(x - z)", index=INDEX, gmm=gmm, **options)
    plain = session.run("dynamic_panel", D, **MODEL, gmm=gmm[:1], **options)
    assert job.result.dropped_terms == ["I(x-z)"]
    assert job.statistics == plain.statistics
    assert_allclose(job.column("std_error"), plain.column("std_error"))


def test_a_level_seen_only_in_a_subtracted_row_keeps_its_dummy(session):
    by_hand = session.run("dynamic_panel", D, formula="y ~ lag(y) + C(t)", index=INDEX, time_effects=False)
    automatic = session.run("dynamic_panel", D, formula="y ~ lag(y)", index=INDEX)
    assert by_hand.terms == automatic.terms
    assert_allclose(by_hand.column("estimate"), automatic.column("estimate"))


def test_a_trend_in_system_gmm_repeats_a_condition_and_still_has_one_step(session):
    d = D[D.groupby("id").t.transform("size") == 7]
    job = session.run("dynamic_panel", d, formula="y ~ lag(y) + x + z + t", index=INDEX, estimator="blundell_bond")
    plain = session.run("dynamic_panel", d, **MODEL, estimator="blundell_bond")
    assert job["x"] == pytest.approx(plain["x"])


def test_too_many_instruments(session):
    job = session.run("dynamic_panel", D, **MODEL, where="id < 15")
    assert {"too_many_instruments", "not_testable"} <= job.warned
    assert job.test("hansen_j")["p_value"] is None
    assert session.refusal("dynamic_panel", D, **MODEL, where="id < 15", steps=2).code == "too_few_clusters"


def test_a_variance_that_is_only_rounding_gives_no_p_value(session):
    """With two entities and a dummy for each period, the two influences on a slope are equal and add up to 0."""
    job = session.run("dynamic_panel", staggered_panel(2), formula="y ~ lag(y) + x", index=INDEX)
    assert (job["x"]["std_error"], job["x"]["p_value"]) == (0, None)
    assert "zero_variance" in job.warned


def test_system_gmm_says_when_where_cuts_off_a_time_effect(session):
    assert not session.run("dynamic_panel", D, **MODEL, estimator="blundell_bond", where="t < 2006").warned
    job = session.run("dynamic_panel", D, **MODEL, estimator="blundell_bond", where="t >= 2003")
    assert job.warned == {"missing_time_effect"}


def test_periods_cannot_be_bootstrapped(session):
    job = session.run("dynamic_panel", D, **MODEL)
    assert 'split the rows of one "id"' in session.refusal("bootstrap", job, cluster="t", replications=5).detail


def test_an_exactly_identified_fit_has_no_hansen_test(session):
    test = session.run("dynamic_panel", D, **MODEL, estimator="anderson_hsiao").test("hansen_j")
    assert (test["df"], test["statistic"]) == (0, None)


def test_a_lagged_outcome_in_disguise_is_pointed_out(session):
    formula = "log(emp) ~ log(lag(emp)) + log(wage)"
    assert "treated_as_exogenous" in session.run("dynamic_panel", "plm/EmplUK", formula=formula, index=FIRMS).warned
    assert not session.run("dynamic_panel", D, **MODEL).warned


def test_a_deeper_lag_of_a_lagged_gmm_variable_is_pointed_out(session):
    gmm = [{"variable": "lag(wage, 1)", "lags": [1, 2]}]
    job = session.run("dynamic_panel", "plm/EmplUK", formula="emp ~ lag(wage, 0:2)", index=FIRMS, gmm=gmm)
    assert [each["terms"] for each in job.warnings if each["code"] == "treated_as_exogenous"] == [["lag(wage,2)"]]


@pytest.mark.parametrize("options", [{"steps": 2}, {"estimator": "blundell_bond"}, {"estimator": "anderson_hsiao"}])
def test_an_entity_drawn_twice_is_two_entities(session, options):
    assert assert_refit_matches_copies(session, "dynamic_panel", D, **MODEL, **options).is_panel


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"index": {"entity": "id"}}, "invalid_request"),
        ({"vcov": "hc1"}, "invalid_request"),
        ({"gmm": [{"variable": "y", "lags": [-1, 2]}]}, "invalid_request"),
        ({"gmm": [{"variable": "y", "lags": [3, 2]}]}, "invalid_request"),
        ({"gmm": [{"variable": "x", "lags": [2, 3]}]}, "invalid_request"),
        ({"gmm": [{"variable": "lag(y, 2)", "lags": [0, 3]}]}, "invalid_request"),
        ({"gmm": [{"variable": "y", "lags": [2, 3]}, {"variable": "nothing", "lags": [2, 3]}]}, "unknown_column"),
        ({"estimator": "anderson_hsiao", "steps": 2}, "invalid_request"),
        ({"estimator": "blundell_bond", "formula": "y ~ lag(y) - 1"}, "invalid_request"),
        ({"where": "t < 2002"}, "empty_sample"),
        ({"where": "t < 2002", "estimator": "blundell_bond"}, "empty_sample"),
        ({"gmm": [{"variable": "y", "lags": [50, 60]}]}, "not_identified"),
        ({"formula": "y ~ fixed", "time_effects": False}, "not_identified"),
        ({"formula": "y ~ 1", "time_effects": False}, "not_identified"),
        ({"where": "id == 2"}, "too_few_clusters"),
        ({"columns": {"t": "floor(t / 2)"}}, "duplicate_index"),
    ],
    ids=str,
)
def test_refusals(session, fields, code):
    assert session.refusal("dynamic_panel", D, **MODEL | fields).code == code
