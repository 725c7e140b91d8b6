import json

import numpy as np
from pytest import approx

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
