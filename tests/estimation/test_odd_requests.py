"""Every method's example, with odd options and degenerate data: a result whose nulls are explained, or a refusal.

For a longer search: `python -m tests.estimation.test_odd_requests TRIALS [METHOD ...]`.
"""

import json
import random
import sys
import time
import traceback
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from estimation.errors import Problem
from estimation.limits import Limits
from estimation.registry import METHODS
from tests.support.session import IN_MEMORY, Session, r_data

LIMITS = Limits(max_replications=2_000, max_mcmc_iterations=4_000, max_design_columns=100, max_job_memory=2**28)
LEAST_RESULTS = 4
BRIEF = {"replications": 12, "warmup": 30, "draws": 100, "chains": 2, "origins": 4}
NUMBERS = [0, 1, -1, 2, 3, 0.5, 0.999999, 1e-12, 1e-300, 1e12, 1e300, -1e300]
INTEGERS = [0, 1, 2, 3, 7, -1, 40, 2**31, 10**19]
EXPRESSIONS = ["{a}", "{a}", "1", "0 * {a}", "{a} > {b}", "{a} / 0", "log(-{a})", "exp({a} * 99)", "lag({a})", "'a'"]
SPOILERS = [
    lambda x: x.iloc[0],
    lambda x: np.nan,
    lambda x: x.where(np.arange(len(x)) % 2 == 0),
    lambda x: x.where(np.arange(len(x)) < 2),
    lambda x: "k" + (x.rank(method="dense") % 3).astype(str),
    lambda x: x.rank() > len(x) / 2,
    lambda x: np.arange(len(x)) == 3,
    lambda x: pd.Timestamp("2001-01-01") + pd.to_timedelta(x.rank(method="dense"), "D"),
    lambda x: x.rank() * 1e300 / len(x),
    lambda x: x.rank() * 1e-300,
    lambda x: x.rank() * 1e100,
    lambda x: x.rank() + 1e15,
    lambda x: x.rank().mask(np.arange(len(x)) % 7 == 0, np.inf),
    lambda x: -x.rank(),
]


def odd_value(rules, definitions, names, rng):
    """A value of about the shape that a JSON Schema asks for."""

    def of(inner):
        return odd_value(inner if isinstance(inner, dict) else {}, definitions, names, rng)

    if "$ref" in rules:
        return of(definitions[rules["$ref"].rsplit("/")[-1]])
    if choices := rules.get("anyOf") or rules.get("oneOf"):
        return of(rng.choice([each for each in choices if each.get("type") != "null"]))
    if "enum" in rules or "const" in rules:
        return rng.choice(rules.get("enum") or [rules["const"]])
    if "properties" in rules:
        wanted = [name for name in rules["properties"] if name in (*rules.get("required", ()), "type")]
        return {name: of(each) for name, each in rules["properties"].items() if name in wanted or rng.random() < 0.4}
    if "prefixItems" in rules:
        return [of(each) for each in rules["prefixItems"]]
    a, b = (f"`{rng.choice(names)}`" for _ in "ab")
    match rules.get("format") or rules.get("type"):
        case "array":
            return [of(rules.get("items")) for _ in range(rules.get("minItems", 0) + rng.randrange(2))]
        case "object":
            return {rng.choice([*names, "new"]): of(rules.get("additionalProperties"))}
        case "integer":
            return rng.choice(INTEGERS)
        case "boolean":
            return rng.random() < 0.5
        case "column":
            return rng.choice(names)
        case "formula":
            return rng.choice([f"{a} ~ {b}", f"{a} ~ 1", f"{a} ~ 0 + {b}", f"{a} ~ {a} * {b}", f"~ {b}"])
        case "expression" | "string":
            return rng.choice(EXPRESSIONS).format(a=a, b=b)
    return rng.choice(NUMBERS)


def odd_request(request, names, rng):
    schema = METHODS[request["method"]].request.model_json_schema()
    fields = {name: rules for name, rules in schema["properties"].items() if name not in ("method", "dataset", "fit")}
    changed = {name: odd_value(fields[name], schema.get("$defs"), names, rng) for name in rng.sample(list(fields), 1)}
    return request | {name: BRIEF[name] for name in BRIEF if name in fields and name not in changed} | changed


def odd_table(table, used, rng):
    if rng.random() < 0.35:
        return table.head(rng.choice([1, 2, 3, 5, 9, 20]))
    name = rng.choice(used or list(table))
    return table.assign(**{name: rng.choice(SPOILERS)(table[name])})


def trial(name, seed):
    """Whether the request got a result."""
    rng, example = random.Random(f"{name} {seed}"), METHODS[name].example
    table = r_data(example.data).head(600) if example.data else None
    names = ["x", "y"] if table is None else list(table)
    text = json.dumps([example.request, example.fits])
    request = example.request | {key: BRIEF[key] for key in BRIEF if key in METHODS[name].request.model_fields}
    for _ in range(rng.choice([0, 1, 1, 2, 3])):
        request = odd_request(request, names, rng)
    fits = tuple(odd_request(fit, names, rng) if rng.random() < 0.25 else fit for fit in example.fits)
    if table is not None and rng.random() < 0.6:
        table = odd_table(table, [column for column in names if column in text], rng)
    try:
        job = Session(LIMITS).example(replace(example, request=request, fits=fits), table)
    except Problem as problem:
        assert problem.code != "internal" and len(problem.detail) > 10
        return False
    except Exception as error:
        error.add_note(f"{name} {seed}: {fits} {request}")
        raise
    lacking = [row["term"] for row in job.estimates if row["estimate"] is None]
    lacking += [row["name"] for row in job.tests if row["statistic"] is None]
    assert job.warnings or not lacking, f"{name} {seed}: nothing explains the nulls of {lacking} in {request}"
    return True


@pytest.mark.parametrize("name", IN_MEMORY)
def test_odd_requests_end_in_a_result_or_a_refusal(name):
    """Most odd requests are refused, so trials go on until some results have been checked too."""
    results = sum(trial(name, seed) for seed in range(15))
    for seed in range(15, 60):
        results += results < LEAST_RESULTS and trial(name, seed)
    assert results >= LEAST_RESULTS


if __name__ == "__main__":
    for method in sys.argv[2:] or IN_MEMORY:
        for number in range(int(sys.argv[1])):
            began = time.process_time()
            try:
                trial(method, number)
            except Exception:
                print(traceback.format_exc(limit=-2), flush=True)
            if (seconds := time.process_time() - began) > 10:
                print(f"{method} {number} took {seconds:.0f} s.", flush=True)
