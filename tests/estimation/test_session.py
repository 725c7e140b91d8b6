"""`estimation.Session`, as a notebook uses it."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import estimation
from estimation.errors import Problem

FRAME = pd.DataFrame({"x": [1, 2, 3, 4, np.nan], "y": [1, 3, 2, 5, 4], "shop": pd.Categorical([*"abab", "a"])})


def test_a_fit_and_its_predictions():
    session = estimation.Session()
    fit = session.run("ols", FRAME, formula="y ~ x", level=np.float64(0.9))
    assert fit["x"]["estimate"] == approx(1.1) and fit.statistics["nobs"] == 4
    assert list(fit.to_frame()["term"]) == list(session.table(fit, "estimates")["term"]) == ["Intercept", "x"]
    assert list(session.table(session.run("predict", fit), "predictions")["prediction"][:2]) == approx([1.1, 2.2])
    new = pd.DataFrame({"x": [10]})
    assert session.table(session.run("predict", fit, dataset=new), "predictions")["prediction"][0] == approx(11)
    assert session.score(fit, new)["predictions"][0]["prediction"] == approx(11)
    assert session.plot(fit, "coefficients")["title"]["text"] == "Regression of y"


def test_a_fit_prints_its_estimates_sample_and_warnings():
    lines = str(estimation.Session().run("ols", FRAME, formula="y ~ x + I(2 * x)")).splitlines()
    assert lines[:3] == ["ols: y ~ x + I(2 * x)", "4 of 5 rows used; dropped: missing 1", "Standard errors: iid"]
    assert any(line.split()[:3] == ["x", "1.1", "0.51962"] for line in lines)
    assert any(line.startswith("Warning (collinear_dropped): ") for line in lines)


def test_a_named_index_becomes_columns_and_groups_lead_the_frame():
    fit = estimation.Session().run("describe", FRAME.set_index("shop"), variables=["y"], by=["shop"])
    assert fit.to_frame()[["shop", "estimate"]].to_numpy().tolist() == [["a", approx(7 / 3)], ["b", 4]]


@pytest.mark.parametrize(
    ("data", "code"),
    [(FRAME[["x"]], "unknown_column"), ("wages.csv", "not_found"), ({"y": [1, "a"]}, "invalid_request")],
)
def test_a_refusal_is_a_problem_with_a_code(data, code):
    with pytest.raises(Problem) as refusal:
        estimation.Session().run("ols", data, formula="y ~ x")
    assert refusal.value.code == code


def test_it_imports_nothing_of_the_service():
    program = (
        "import sys, estimation; estimation.Session().run('ols', {'x': [1, 2, 4], 'y': [1, 3, 2]}, formula='y ~ x');"
        "print([name for name in ('fastapi', 'celery', 'sqlalchemy', 'app', 'store', 'worker') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", program], cwd=Path(__file__).parents[2], text=True) == "[]\n"
