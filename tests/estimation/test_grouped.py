import json

import numpy as np
from pytest import approx

from estimation import engine
from tests.support.session import r_data


def test_each_group_gets_the_numbers_of_its_own_fit(session):
    request = {"formula": "wage ~ scale(age) + sector", "vcov": "hc1"}
    job = session.run("ols", "AER/CPS1985", by=["union", "gender"], **request)
    alone = session.run("ols", "AER/CPS1985", where="union == 'yes' and gender == 'male'", **request)
    group = {"union": "yes", "gender": "male"}
    assert job.estimates[-len(alone.terms) :] == [{"group": group} | row for row in alone.estimates]
    assert job.tests[-1] == {"group": group} | alone.tests[0]
    statistics = job.table("groups").iloc[-1]
    assert (json.loads(statistics["group"]), statistics["r2"]) == (group, alone.statistics["r2"])
    assert (job.vcov, job.sample["used"]) == ({"type": "hc1", "df": None}, 534)


def test_a_failed_group_warns_and_the_sample_adds_up(session):
    data = {"g": [10, 10, 10, 10, 9, None, 10], "x": [1, 2, 3, 4, 1, 1, None], "y": [1, 3, 2, 5, 1, 1, 1]}
    job = session.run("ols", data, formula="y ~ x", by=["g"])
    assert job.warned == {"group_failed"}
    assert {key: count for key, count in job.sample["dropped"].items() if count} == {"missing": 2, "group_failed": 1}
    assert (job.sample["rows"], job.sample["used"]) == (7, 4)
    assert session.refusal("ols", data, formula="y ~ x", by=["x", "g"]).code == "too_few_observations"


def test_lags_are_taken_on_all_rows_unless_only_the_groups_tell_the_series_apart(session):
    firms, formula = r_data("AER/Grunfeld"), "invest ~ lag(value)"
    by_year = session.run("ols", firms, formula=formula, index={"entity": "firm", "time": "year"}, by=["year"])
    assert len(by_year.table("groups")) == 19
    by_firm = session.run("ols", firms, formula=formula, index={"time": "year"}, by=["firm"])
    first = session.run("ols", firms[firms["firm"] == min(firms["firm"])], formula=formula, index={"time": "year"})
    assert by_firm.column("estimate")[:2] == approx(first.column("estimate"))
    assert np.all(by_firm.table("groups")["nobs"] == 19)


def test_a_term_called_group_does_not_displace_the_groups(session):
    data = {"g": [*"aaabbb"], "group": [0, 1, 1, 0, 0, 1], "y": [1, 3, 2, 5, 1, 1]}
    vcov = session.run("ols", data, formula="y ~ group", by=["g"]).table("vcov")
    assert list(vcov) == ["group", "term", "Intercept", "group.1", "g"]
    assert json.loads(vcov["group"][0]) == {"g": "a"}


def products(count):
    random = np.random.default_rng(0)
    x = random.normal(size=5 * count)
    return {"product": np.repeat(np.arange(count), 5), "x": x, "y": random.normal(x)}


def test_past_ten_thousand_groups_only_the_tables_hold_all(session):
    data = products(10_001)
    data["x"][-5:] = 1
    job = session.run("ols", data, formula="y ~ x", by=["product"])
    assert job.envelope["truncated"] and [len(job.estimates), len(job.tests)] == [200, 100]
    assert len(job.table("estimates")) == 20_001 and job.statistics["groups"] == 10_001
    assert "collinear_dropped" in set(job.table("warnings").query("product == 10000")["code"]) - job.warned
    assert job.plots["coefficients"]["title"]["subtitle"] == "The first 12 of 10,001 groups"
    (shown,) = session.plot(job, "coefficients", {"product": 9_000})["data"]["values"]
    assert shown["estimate"] == approx(job.table("estimates").query("product == 9000")["estimate"].iloc[1])


def test_other_methods_run_their_groups_in_parts(session):
    request = {
        "method": "iv",
        "dataset": session.upload(products(40)),
        "formula": "y ~ 1 | x ~ I(x^3)",
        "by": ["product"],
    }
    parts = engine.run(request, session.host)
    assert (parts.stage, sum(parts.sizes), len(parts.sizes)) == ("groups", 40, 16)
    tables = [engine.run(request, session.host).run(number, lambda done: None) for number in range(16)]
    assert parts.combine(tables).tables["estimates"].equals(session.submit(request).result.tables["estimates"])


def test_each_warning_has_its_group_and_later_jobs_keep_failed_groups_failed(session):
    data = {"g": [1, 1, 1, 1, 2], "estimate": [1, 1, 1, 1, 2], "x": [1, 2, 3, 4, 1], "y": [1, 3, 2, 5, 1]}
    fit = session.run("ols", data, formula="y ~ x", by=["g", "estimate"])
    assert list(fit.table("estimates"))[-2:] == ["g", "estimate.1"]
    delta = session.run("delta", fit, expressions={"twice": "2 * x"})
    twice_again = session.run("hypothesis", delta, null="twice = 2.2")
    for job in (fit, delta, twice_again):
        assert [each["group"] for each in job.warnings if each["code"] == "group_failed"] == [{"g": 2, "estimate": 2}]
    assert twice_again.test("wald")["statistic"] == approx(0, abs=1e-20)
    plain = session.run("ols", data, formula="y ~ x")
    assert session.refusal("compare", fits=[fit.id, plain.id]).code == "not_comparable"
    assert len(session.run("compare", fits=[fit.id, fit.id]).table("comparison")) == 2
