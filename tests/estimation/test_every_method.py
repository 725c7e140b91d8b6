"""What must hold for every registered method, tried on its example."""

import json
import re
import subprocess
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import vl_convert
from pytest import approx

from estimation.contract.request import DataRequest
from estimation.registry import METHODS
from tests.support.session import IN_MEMORY, Session, r_data

ON_DATA = [name for name, method in METHODS.items() if method.example.data]
ROW_FIELDS = {"term", "estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high"}
TEST_FIELDS = {"name", "statistic", "distribution", "df", "df2", "p_value"}


@cache
def example(name):
    return Session().example(METHODS[name].example)


def requests(name):
    return [*METHODS[name].example.fits, METHODS[name].example.request]


def numbers(job):
    rows = [row[field] for row in job.estimates for field in ("estimate", "std_error")]
    statistics = [value for value in job.statistics.values() if isinstance(value, float)]
    return np.array([*rows, *(test["statistic"] for test in job.tests), *statistics], float)


def same(job):
    return approx(numbers(job), rel=1e-5, abs=1e-9, nan_ok=True)


@pytest.mark.parametrize("name", IN_MEMORY)
def test_the_envelope_is_whole_and_every_plot_draws(name):
    job = example(name)
    assert job.estimates or job.statistics or job.result.tables
    assert all(set(row) >= ROW_FIELDS for row in job.estimates)
    assert all(set(row) >= TEST_FIELDS for row in job.tests)
    if job.sample is not None:
        assert job.sample["rows"] == job.sample["used"] + sum(job.sample["dropped"].values())
    for plot in job.plots.values():
        assert plot["title"]["text"]
        assert "role-mark" in vl_convert.vegalite_to_svg(plot, allowed_base_urls=[])


@pytest.mark.parametrize("name", IN_MEMORY)
def test_every_field_is_described(name):
    fields = METHODS[name].request.model_json_schema()["properties"]
    assert [field for field, schema in fields.items() if "description" not in schema] == ["method"]


@pytest.mark.parametrize("name", [name for name in METHODS if METHODS.read(METHODS[name].example.request).is_random])
def test_the_same_seed_gives_the_same_numbers(session, name):
    first, given = example(name), METHODS[name].example
    again = session.example(replace(given, request=given.request | {"seed": first.request["seed"]}))
    assert again.envelope == first.envelope


@pytest.mark.parametrize("name", [name for name in ON_DATA if "seed" not in METHODS[name].example.request])
def test_the_order_of_the_rows_plays_no_part(session, name):
    given = METHODS[name].example
    data = r_data(given.data)
    if not any("index" in request for request in requests(name)):  # row order stands for time, so write that down
        data["row_number"] = np.arange(len(data))
        if METHODS[requests(name)[0]["method"]].family == "timeseries" or "lag(" in json.dumps(requests(name)):
            *fits, last = (r | {"index": {"time": "row_number"}} if "dataset" in r else r for r in requests(name))
            given = replace(given, request=last, fits=tuple(fits))
        else:
            del data["row_number"]
    assert numbers(session.example(given, data.sample(frac=1, random_state=0))) == same(example(name))


@pytest.mark.parametrize("name", ON_DATA)
def test_blank_rows_are_counted_and_change_nothing_else(session, name):
    data, plain = r_data(METHODS[name].example.data), example(name)
    given = METHODS[name].example
    if "seed" in plain.request:
        given = replace(given, request=given.request | {"seed": plain.request["seed"]})
    job = session.example(given, data.convert_dtypes().reindex(range(len(data) + 3)))
    assert numbers(job) == same(plain)
    assert plain.sample is None or job.sample["rows"] == plain.sample["rows"] + 3


@pytest.mark.parametrize("factor", [1e-8, 1e8])
@pytest.mark.parametrize("name", [name for name in ON_DATA if "formula" in METHODS[name].example.request])
def test_the_units_of_a_regressor_change_only_its_own_estimate(session, name, factor):
    given, plain = METHODS[name].example, example(name)
    data = r_data(given.data)
    others = given.request["formula"].split("~")[0] + json.dumps(given.request | {"formula": None})

    def terms_of(column):
        return [term for term in plain.terms if re.search(rf"\b{re.escape(column)}\b", term)]

    column = next(column for column in data.select_dtypes("number") if terms_of(column) and column not in others)
    is_logged = any("log(" in term for term in terms_of(column))
    # A logarithm turns the factor into a shift of the constants. A term such as a square changes in its own way.
    changed = [term for term in plain.terms if is_logged and re.search(r"Intercept|\[", term)]
    changed += [term for term in terms_of(column) if "log(" not in term]
    units = {term: 1 for term in plain.terms if term not in changed}
    units |= {term: factor for term in plain.terms if term.rpartition("/")[2] == column}
    job = session.example(given, data.assign(**{column: data[column] * factor}))
    assert set(units) & set(terms_of(column))
    for term, unit in units.items():
        chance = 0.2 * plain[term]["std_error"] if "seed" in given.request else 0
        assert job[term]["estimate"] * unit == approx(plain[term]["estimate"], rel=1e-5, abs=chance + 1e-12), term


@pytest.mark.parametrize("name", [name for name in ON_DATA if issubclass(METHODS[name].request, DataRequest)])
def test_by_gives_each_group_the_answer_that_it_has_alone(session, name):
    given, plain = METHODS[name].example, example(name)
    data = r_data(given.data)
    blank = data.convert_dtypes().reindex(range(len(data) + 5))  # so that no lag by row order reaches the other copy
    twice = pd.concat([blank.assign(copy="a"), blank.assign(copy="b")])
    request = given.request | {"by": ["copy"]} | ({"seed": plain.request["seed"]} if "seed" in plain.request else {})
    job = session.example(replace(given, request=request), twice)
    second = {row["term"]: row["estimate"] for row in job.estimates if row["group"] == {"copy": "b"}}
    assert [second[term] for term in plain.terms] == approx(list(plain.column("estimate")), rel=1e-5)
    assert len(job.table("groups")) == 2
    assert set(job.result.tables) == {"groups", "estimates", "tests", "warnings", *plain.result.tables}
    assert all(table.column_names[-1] == "copy" for table in job.result.tables.values())
    assert job.sample["rows"] == len(twice)
    assert all("role-mark" in vl_convert.vegalite_to_svg(plot, allowed_base_urls=[]) for plot in job.plots.values())


CHECK_WITHOUT_A_COMPILER = """
import sys
from types import SimpleNamespace
from estimation import engine
from estimation.contract.host import StoredJob
from estimation.contract.result import Result
from estimation.registry import METHODS
from tests.support.session import Session

class Checking(Session):
    def submit(self, body):
        job = f"job_{len(self.host.jobs)}"
        self.host.jobs[job] = StoredJob(engine.accept(body, self.host).request, Result())
        return SimpleNamespace(id=job)

for method in filter(lambda method: method.runs_in_memory, METHODS.values()):
    Checking().example(method.example)
print([name for name in ("numba", "scipy.stats", "scipy.optimize") if name in sys.modules])
"""


def test_checking_a_request_loads_no_compiler():
    root = Path(__file__).parents[2]
    assert subprocess.check_output([sys.executable, "-c", CHECK_WITHOUT_A_COMPILER], cwd=root, text=True) == "[]\n"
