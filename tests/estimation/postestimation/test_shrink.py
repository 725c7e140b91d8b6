"""`shrink` against metafor. `shrink_reference.R` writes the numbers."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from pytest import approx

from tests.support.session import r_data

METAFOR = json.loads(Path(__file__).with_name("shrink_reference.json").read_text())


def test_it_equals_metafor(session):
    fit = session.run("ols", "datasets/ChickWeight", formula="weight ~ Time", by=["Chick"], where="Chick != 18")
    job = session.run("shrink", fit, term="Time")
    assert [job["mean"]["estimate"], job["mean"]["std_error"], job.statistics["tau"]] == approx(METAFOR["summary"])
    shrunk = job.table("shrunk")
    assert list(shrunk)[:3] == ["Chick", "raw", "raw_std_error"]
    for column in ("estimate", "std_error", "conf_low"):
        assert list(shrunk[column]) == approx(METAFOR[column])


def test_a_group_without_an_estimate_gets_the_mean(session):
    firms = r_data("plm/Grunfeld")
    firms = firms[(firms["firm"] != 4) | (firms["year"] == 1935)]
    job = session.run("shrink", session.run("ols", firms, formula="inv ~ value", by=["firm"]), term="value")
    row, mean = job.table("shrunk").set_index("firm").loc[4], job["mean"]
    assert np.isnan(row["raw"]) and row["estimate"] == mean["estimate"]
    assert row["std_error"] == approx(np.hypot(job.statistics["tau"], mean["std_error"]))
    assert job.statistics["groups"] == 9 and "missing_values" in job.warned


def test_groups_that_are_alike_lie_on_the_boundary(session):
    one = pd.DataFrame({"x": [1, 2, 3, 4], "y": [1, 3, 2, 5]})
    fit = session.run(
        "ols", pd.concat([one.assign(g=g, y=one.y + g * one.x / 100) for g in range(3)]), formula="y ~ x", by=["g"]
    )
    job = session.run("shrink", fit, term="x")
    assert job.statistics["tau"] == 0 and "boundary" in job.warned
    assert list(job.table("shrunk")["estimate"]) == approx([1.11] * 3)


def test_refusals_name_the_cause(session):
    request = {"formula": "inv ~ value"}
    assert '"by"' in session.refusal("shrink", session.run("ols", "plm/Grunfeld", **request), term="value").detail
    fit = session.run("ols", "plm/Grunfeld", by=["firm"], **request)
    assert session.refusal("shrink", fit, term="valeu").code == "unknown_term"
    fit = session.run("ols", "plm/Grunfeld", by=["firm"], where="firm == 1", **request)
    assert session.refusal("shrink", fit, term="value").code == "too_few_observations"
