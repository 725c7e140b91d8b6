"""Each step beside pandas, and the refusals."""

from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from estimation.limits import Limits
from tests.support.session import Session

USERS = {"user": ["a", "b", None, "d"], "arm": [1, 2, 2, 1]}
EVENTS = {"user": ["b", "z", "a", None, "b"], "revenue": [1.0, 2.0, None, 4.0, 5.0]}


def saved(session, data, *steps, **fields):
    job = session.run("transform", data, steps=list(steps), **fields)
    table = session.table(job.statistics["dataset"])
    table.validate(full=True)
    assert job.statistics["rows"] == table.num_rows
    return table.to_pydict()


def as_lists(frame):
    return frame.astype(object).where(frame.notna(), None).to_dict("list")


def random_table(seed, rows):
    random = np.random.default_rng(seed)
    keys = {"g": random.choice(["x", "y", "Z", "é"], rows), "k": random.integers(0, 6, rows) * 10**12}
    table = pd.DataFrame(keys | {f"v{seed}": random.integers(0, 9, rows) / 2})
    return table.astype({"k": "Int64"}).mask(random.random((rows, 3)) < 0.15)


def test_steps_apply_in_order_and_are_counted(session):
    steps = [
        {"columns": {"share": "revenue / sum(revenue)", "big": "share > 0.2"}},
        {"where": "revenue > 1"},
        {"rename": {"user": "revenue", "revenue": "user"}},
        {"sort": ["-big", "revenue"]},
        {"select": ["revenue", "big"]},
    ]
    assert saved(session, EVENTS, *steps) == {"revenue": ["b", None, "z"], "big": [True, True, False]}
    assert session.run("transform", EVENTS, steps=steps).table("steps").rows.tolist() == [5, 3, 3, 3, 3]


def test_sort_is_stable_with_missing_values_last(session):
    data = random_table(1, 200)
    expected = data.sort_values(["g", "k"], ascending=[True, False], kind="stable")
    assert saved(session, data, {"sort": ["g", "-k"]}) == as_lists(expected)


def test_aggregate_equals_pandas(session):
    data = random_table(1, 200)
    summaries = {"n": "count()", "total": "sum(v1)", "top": "highest(v1)", "each": "total / n", "mid": "median(v1)"}
    grouped = data.groupby(["g", "k"], sort=False, dropna=False).v1
    expected = grouped.agg(n="size", total="sum", top="max", mid="median").assign(each=lambda d: d.total / d.n)
    assert saved(session, data, {"aggregate": summaries, "by": ["g", "k"]}) == as_lists(expected.reset_index())


def test_many_scattered_ids(session):
    random = np.random.default_rng(3)
    data = pd.DataFrame({"id": random.choice([0, *random.integers(-(2**63), 2**63 - 1, 3_000)], 20_000)})
    expected = data.groupby("id", sort=False).size().reset_index(name="n")
    assert saved(session, data, {"aggregate": {"n": "count()"}, "by": ["id"]}) == as_lists(expected)


def test_a_summary_within_a_summary_goes_by_the_same_groups(session):
    step = {"aggregate": {"squares": "sum((revenue - mean(revenue))^2)"}}
    assert saved(session, EVENTS, step) == {"squares": [10]}
    assert saved(session, EVENTS, step | {"by": ["user"]})["squares"] == [8, 0, 0, 0]


@pytest.mark.parametrize("how", ["left", "inner", "full"])
@pytest.mark.parametrize("many", [False, True])
def test_join_equals_pandas_except_that_missing_keys_match_nothing(session, how, many):
    left, right = random_table(1, 30), random_table(2, 25)
    right = right if many else right.drop_duplicates(["g", "k"])
    sides = [
        side.assign(**{row: range(len(side))}, lacking=side[["g", "k"]].isna().any(axis=1) * sign)
        for side, row, sign in ((left, "left", 1), (right, "right", -1))
    ]
    expected = pd.merge(*sides, on=["g", "k", "lacking"], how=how.replace("full", "outer")).sort_values(
        ["left", "right"]
    )
    step = {"join": session.upload(right), "on": ["g", "k"], "how": how, "many": many}
    assert saved(session, left, step) == as_lists(expected[["g", "k", "v1", "v2"]])


def test_join_on_different_names_counts_the_unmatched(session):
    other = session.upload({"id": [2.0, 3.5, 9.0], "user": ["two", "half", "nine"]})
    job = session.run("transform", USERS, steps=[{"join": other, "on": {"arm": "id"}, "suffix": "_arm"}])
    assert session.table(job.statistics["dataset"]).to_pydict() == USERS | {"user_arm": [None, "two", "two", None]}
    [warning] = job.warnings
    assert warning["code"] == "unmatched_rows"
    assert "2 of the 4 rows on the left" in warning["message"]
    assert "2 of the 3 rows on the right (dropped)" in warning["message"]


@pytest.mark.parametrize(
    ("names", "typed"),
    [
        (["2015", "2016"], [2015, 2016]),
        (["2015 [YR2015]", "2016 [YR2016]"], [2015, 2016]),
        (["0.5", "1"], [0.5, 1.0]),
        (["2020Q1", "2020Q2"], [date(2020, 1, 1), date(2020, 4, 1)]),
        (["1/2/20", "1/22/20"], [date(2020, 1, 2), date(2020, 1, 22)]),
        (["1/2/20", "1/3/20"], None),
        (["01", "02"], None),
        (["5.1", "5.10"], None),
        (["2015", "total"], None),
    ],
)
def test_unpivot_goes_row_by_row_and_types_the_names(session, names, typed):
    wide = {"id": ["a", "b"], names[0]: [1, 2], names[1]: [0.5, None]}
    long = {"id": ["a", "a", "b", "b"], "name": (typed or names) * 2, "value": [1, 0.5, 2, None]}
    assert saved(session, wide, {"unpivot": names}) == long
    assert saved(session, wide, {"unpivot": {"except": ["id"]}}) == long


def test_pivot_undoes_unpivot_and_later_steps_see_its_columns(session):
    wide = {"id": [9, 3], "b": ["x", None], "a": ["y", "z"]}
    steps = [{"unpivot": ["b", "a"]}, {"where": "not is_missing(value)"}, {"pivot": "name", "values": "value"}]
    assert saved(session, wide, *steps, {"select": ["id", "b", "a"]}) == wide


def test_stack_matches_names_and_widens_types(session):
    below = pa.table({"arm": [0.5], "user": pa.array([None], pa.float64())})
    assert saved(session, USERS, {"stack": session.upload(below)}) == {
        "user": [*USERS["user"], None],
        "arm": [1, 2, 2, 1, 0.5],
    }
    filled = saved(session, USERS, {"stack": session.upload(EVENTS), "fill": True})
    assert filled["user"] == USERS["user"] + EVENTS["user"]
    assert filled["revenue"] == [None] * 4 + EVENTS["revenue"]


def test_lags_go_by_the_index_and_undefined_values_are_reported(session):
    data = {"year": [2002, 2000, 2001], "x": [-1.0, 1.0, 4.0]}
    step = {"columns": {"before": "lag(x)", "root": "sqrt(x)"}}
    assert saved(session, data, step, index={"time": "year"}) == data | {"before": [4, None, 1], "root": [None, 1, 2]}
    assert session.run("transform", data, steps=[step]).warned == {"undefined_values"}
    assert session.refusal("transform", data, steps=[{"sort": ["x"]}], index={"time": "yr"}).code == "unknown_column"


@pytest.mark.parametrize(
    ("step", "code", "says"),
    [
        ({"where": "arm > 5"}, "empty_sample", "leaves no row"),
        ({"columns": {"z": "log(user)"}}, "wrong_type", 'column "z": "user" holds text'),
        ({"select": ["arms"]}, "unknown_column", 'Did you mean "arm"'),
        ({"rename": {"arm": "user"}}, "invalid_request", '"user"'),
        ({"aggregate": {"z": "arm + count()"}}, "invalid_formula", "mean(arm)"),
        ({"aggregate": {"z": "sum(arms)"}}, "unknown_column", 'Did you mean "arm"'),
        ({"aggregate": {"z": "count()"}, "bye": []}, "invalid_request", 'Did you mean "by"'),
        ({"join": "$events", "on": ["user"]}, "duplicate_index", '"user" b'),
        ({"join": "$events", "on": {"arm": "user"}}, "wrong_type", '"arm" is of the type integer'),
        ({"join": "$events", "on": {"arm": "revenue"}}, "invalid_request", "suffix"),
        ({"join": "$events", "on": ["arm"]}, "unknown_column", "joined dataset"),
        ({"join": "ds_none", "on": ["arm"]}, "not_found", "ds_none"),
        ({"stack": "$events"}, "unknown_column", '"arm" and "revenue"'),
        ({"unpivot": ["user", "arm"]}, "wrong_type", '"user" is of the type text'),
        ({"pivot": "arm", "values": "user", "by": []}, "duplicate_index", '"arm" 1'),
        ({"pivot": "user", "values": "arm"}, "invalid_values", "row 3"),
        ({"where": "arm > 1", "sort": ["arm"]}, "invalid_request", "exactly one"),
    ],
)
def test_refusals_name_the_step_and_the_column(session, step, code, says):
    events = session.upload(EVENTS)
    step = {field: events if value == "$events" else value for field, value in step.items()}
    refusal = session.refusal("transform", USERS, steps=[{"select": ["user", "arm"]}, step])
    assert refusal.code == code
    assert refusal.detail.startswith("Step 2")
    assert says in refusal.detail


def test_a_join_or_a_pivot_past_a_limit_is_refused_before_it_is_built():
    session, data = Session(Limits(max_job_memory=10**7)), {"k": np.zeros(4_000, int), "id": np.arange(4_000)}
    join = {"join": session.upload(data), "on": ["k"], "many": True, "suffix": "2"}
    assert session.refusal("transform", data, steps=[join]).code == "limit_exceeded"
    steps = [{"columns": {"row": "id"}}, {"pivot": "id", "values": "k"}]
    assert session.refusal("transform", data, steps=steps).code == "limit_exceeded"
