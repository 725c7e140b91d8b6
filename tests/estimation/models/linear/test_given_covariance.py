"""`gls` with a covariance matrix that the caller gives."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pytest import approx

from tests.support.session import r_data
from tests.support.textbook import reference_for

R = reference_for(__file__)


def entries(matrix):
    row, column = np.nonzero(matrix)
    return pd.DataFrame({"row": row + 1, "column": column + 1, "value": matrix[row, column]})


def request(session, matrix):
    return {"formula": "dist ~ speed", "errors": "given", "covariance": session.upload(matrix)}


def autoregressive():
    return 0.6 ** np.abs(np.subtract.outer(np.arange(50), np.arange(50)))


@pytest.mark.parametrize("part", [np.asarray, np.triu, np.tril])
def test_either_triangle_or_both_equal_lm_gls(session, part):
    job = session.run("gls", "datasets/cars", **request(session, entries(part(7 * autoregressive()))))
    assert job.column("estimate") == approx(R["lm_gls"]["estimate"])
    assert job.column("std_error") == approx(R["lm_gls"]["std_error"])


def test_dropped_rows_leave_the_matrix_of_the_others(session):
    """Scattered blocks, whose band is narrow only in another order of the rows."""
    cars, family = r_data("datasets/cars"), np.arange(50) % 9
    omega = (np.eye(50) + (family[:, None] == family)) * np.outer(cars.speed, cars.speed)
    job = session.run("gls", cars, where="speed > 10", **request(session, entries(omega)))
    kept = (cars.speed > 10).to_numpy()
    wanted = sm.GLS(cars.dist[kept], sm.add_constant(cars.speed[kept]), omega[np.ix_(kept, kept)]).fit()
    assert job.column("estimate") == approx(wanted.params.to_numpy())
    assert job.column("std_error") == approx(wanted.bse.to_numpy())
    drawn = session.run("bootstrap", job, replications=199, seed=1)
    assert drawn["speed"]["std_error"] == approx(job["speed"]["std_error"], rel=0.4)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda table: table.assign(row=table.row - 1), "from 1 to 50"),
        (lambda table: table[table.row != table.column], "no positive variance"),
        (lambda table: pd.concat([table, table[:1]]), "twice"),
        (lambda table: table.assign(value=table.value * (1 + (table.row > table.column))), "not symmetric"),
        (lambda table: table.assign(value=1.0), "not positive definite"),
        (lambda table: table.drop(columns="value"), 'lacks "value"'),
    ],
)
def test_a_matrix_that_is_no_covariance_is_refused(session, change, said):
    assert said in session.refusal("gls", "datasets/cars", **request(session, change(entries(autoregressive())))).detail


def test_the_matrix_goes_with_given_errors_only(session):
    fields = request(session, entries(np.eye(50)))
    for wrong in ({"errors": "ar1"}, {"covariance": None}, {"rho": 0.5}):
        assert session.refusal("gls", "datasets/cars", **fields | wrong).code == "invalid_request"
