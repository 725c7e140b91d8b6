"""Each method's `capabilities` are exactly the later methods that take its example, with groups and without."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from estimation.contract.fit import Fit
from estimation.contract.request import DataRequest
from estimation.errors import Problem
from estimation.registry import METHODS
from tests.support.session import IN_MEMORY, Session, r_data

LATER = sorted({later for method in METHODS.values() for later in method.capabilities})
FITS = [name for name, method in METHODS.items() if method.gives(Fit)]
FROM_THE_MODEL = ("hypothesis", "delta", "predict", "forecast")

# These need more of the fit than its method: two outcomes, groups, a treatment or clusters. Their own tests cover them.
CHECKED_ON_ARRIVAL = {"roc", "shrink", "randomization_test", "sensitivity", "wild_cluster_test"}


def example(name):
    """That of `poisson` absorbs fixed effects, which rule out marginal effects."""
    given = METHODS[name].example
    return (
        replace(given, request=given.request | {"formula": "fatal ~ beertax + unemp"}) if name == "poisson" else given
    )


@cache
def fitted(name):
    session = Session()
    return session, session.example(example(name))


def later_request(later, fit):
    term = f"`{next((row['term'] for row in reversed(fit.estimates) if row['std_error']), (fit.terms or ['a'])[-1])}`"
    fields = {
        "hypothesis": {"null": term},
        "delta": {"expressions": {"tripled": f"3 * {term}"}},
        "bootstrap": {"replications": 9, "seed": 1},
        "wild_cluster_test": {"null": f"{term} = 0"},
        "shrink": {"term": term.strip("`")},
        "sensitivity": {"term": term.strip("`")},
    }
    jobs = {"fits": [fit.id, fit.id]} if "fits" in METHODS[later].request.model_fields else {"fit": fit.id}
    return {"method": later, **jobs, **fields.get(later, {})}


def test_the_later_methods_are_those_that_take_a_job():
    takes_jobs = [name for name, each in METHODS.items() if '"format": "job"' in schema_text(each)]
    assert sorted(takes_jobs) == LATER


def schema_text(method):
    return str(method.request.model_json_schema()).replace("'", '"')


@pytest.mark.parametrize("name", IN_MEMORY)
def test_a_later_method_takes_a_job_only_if_its_method_declares_that(name):
    session, fit = fitted(name)
    for later in LATER:
        if later not in METHODS[name].capabilities:
            with pytest.raises(Problem, match="does not support") as refusal:
                session.submit(later_request(later, fit))
            assert refusal.value.code == "invalid_request"
        elif later not in CHECKED_ON_ARRIVAL:
            job = session.submit(later_request(later, fit))
            assert job.estimates or job.tests or job.result.tables


@pytest.mark.parametrize("name", [name for name, method in METHODS.items() if "hypothesis" in method.capabilities])
def test_later_tests_repeat_the_numbers_of_the_job(name):
    session, fit = fitted(name)
    term = next(row for row in reversed(fit.estimates) if row["std_error"])
    wald = session.submit(later_request("hypothesis", fit)).test("wald")
    assert wald["statistic"] == approx((term["estimate"] / term["std_error"]) ** 2)
    assert session.submit(later_request("delta", fit))["tripled"]["std_error"] == approx(3 * term["std_error"])


def numbers(job):
    """Of the job's main output, or of one of its two groups."""
    name = next((name for name in ("predictions", "forecast") if name in job.result.tables), None)
    table = job.table(name or ("estimates" if job.estimates else "tests"))
    if "copy" in table:
        table = table[table["copy"] == "b"]
    kept = [name for name in table if name.startswith(("prediction", "forecast", "estimate", "std_error", "statistic"))]
    values = table[kept].dropna(how="all").to_numpy(float)
    assert np.isfinite(values).any()
    return values


@pytest.mark.parametrize("name", [name for name in FITS if set(FROM_THE_MODEL) & set(METHODS[name].capabilities)])
def test_the_stored_model_needs_no_dataset(session, name):
    given = METHODS[name].example
    fit, rows = session.example(given), session.upload(given.data)
    supported = [later for later in FROM_THE_MODEL if later in METHODS[name].capabilities]
    requests = [later_request(later, fit) | ({"dataset": rows} if later == "predict" else {}) for later in supported]
    before = [session.submit(request) for request in requests]
    session.delete(fit.request["dataset"])
    for request, earlier in zip(requests, before, strict=True):
        assert session.submit(request).envelope == earlier.envelope
        assert numbers(session.submit(request)) == approx(numbers(earlier), nan_ok=True)


@pytest.mark.parametrize(
    "name", [n for n, m in METHODS.items() if m.capabilities and issubclass(m.request, DataRequest)]
)
def test_a_grouped_job_is_a_fit_wherever_its_method_is(name):
    (session, fit), given = fitted(name), example(name)
    data = r_data(given.data)
    blank = data.convert_dtypes().reindex(range(len(data) + 5))  # so that no lag by row order reaches the other copy
    request = fit.request | {"dataset": "$data", "by": ["copy"]}
    grouped = session.example(replace(given, request=request), pd.concat([blank.assign(copy=c) for c in "ab"]))
    for later in set(METHODS[name].capabilities) - CHECKED_ON_ARRIVAL - {"compare"}:
        alone = session.submit(later_request(later, fit))
        job = session.submit(later_request(later, grouped))
        assert all(table.column_names[-1] == "copy" for table in job.result.tables.values()), later
        assert numbers(job) == approx(numbers(alone), rel=1e-4, abs=1e-9, nan_ok=True), later
