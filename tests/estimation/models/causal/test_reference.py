"""The causal estimators against the packages of their authors. `reference.py` says which, and made the numbers."""

import json

import pytest
from pytest import approx

from tests.estimation.models.causal.designs import INDEX
from tests.estimation.models.causal.reference import HERE, TABLES

REFERENCE = json.loads((HERE / "reference.json").read_text())


def describe(case):
    options = (
        f"{name}={value}" for name, value in case["fields"].items() if name not in ("outcome", "index", "cohort")
    )
    return " ".join([case["method"], case["data"], *options])


@pytest.mark.parametrize("case", REFERENCE["cases"], ids=describe)
def test_estimates_and_standard_errors(session, case):
    job = session.run(case["method"], TABLES[case["data"]](), **case["fields"])
    assert job.terms == list(case["estimates"])
    tolerance = 1e-4 if case["fields"].get("estimator") == "imputation" else 1e-6  # pyfixest's solver is iterative.
    for term, expected in case["estimates"].items():
        assert [job[term]["estimate"], job[term]["std_error"]] == approx(expected, rel=tolerance, abs=1e-8), term
    if case["method"] == "rd":
        assert {name: job.statistics[name] for name in case["statistics"]} == approx(case["statistics"], rel=1e-6)
        assert job.test("density")["statistic"] == approx(case["density"], rel=1e-6)
        assert [len(job.table("bins")), job.table("bins").mean_outcome.sum()] == approx(case["bins"])


def test_the_bacon_decomposition(session):
    job = session.run("did", TABLES["balanced"](), outcome="y", cohort="g", index=INDEX)
    pairs, expected = job.table("bacon"), REFERENCE["bacon"]
    assert list(pairs.cohort) == expected["treated"]
    assert list(pairs.estimate) == approx(expected["estimate"])
    assert list(pairs.weight) == approx(expected["weight"])
    assert list(pairs.comparison[3:6]) == ["later_vs_earlier", "earlier_vs_later", "treated_vs_never"]
    assert pairs.weight @ pairs.estimate == approx(job["att"]["estimate"])


def test_sensitivity_with_fixed_effects(session):
    fit = session.run("ols", TABLES["observational"](), formula="y ~ w + x + z | b")
    job = session.run("sensitivity", fit, term="w", benchmarks=["z", "x"], multiples=[0.5, 2], reduction=0.6, level=0.9)
    assert job.statistics == approx(REFERENCE["sensitivity"]["statistics"])
    for column, expected in REFERENCE["sensitivity"]["bounds"].items():
        assert list(job.table("bounds")[column]) == approx(expected), column
