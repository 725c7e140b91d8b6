import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from pytest import approx

from estimation.design.frame import Frame
from estimation.design.matrix import Design
from estimation.design.needs import Needs
from estimation.design.sample import Sample, SampleScope, select
from estimation.language.evaluate import Interpreter
from estimation.language.formula import read_formula
from tests.support.session import r_data

R = json.loads(Path(__file__).with_name("reference.json").read_text())


def trained(call):
    frame = Frame(pa.Table.from_pandas(r_data("datasets/mtcars")))
    formula = read_formula(f"mpg ~ 0 + {call}", frame.names)
    sample = select(frame, Needs.of(formula))
    return Design.of(formula.regressors, sample), sample


def on_new_rows(sample, columns):
    frame = Frame(pa.table(columns), scaling=json.loads(json.dumps(sample.frame.scales, allow_nan=False)))
    return replace(Sample(frame), scales=json.loads(json.dumps(sample.scales, allow_nan=False)))


@pytest.mark.parametrize("call", R["bases"])
def test_bases_equal_r_in_training_and_beyond_its_range(call):
    design, sample = trained(call)
    expected = R["bases"][call]
    assert design.names[0] == f"{call}[1]"
    assert design.matrix(sample)[:6] == approx(np.array(expected["training"]), abs=1e-10)
    assert design.matrix(on_new_rows(sample, R["new"])) == approx(np.array(expected["new"]), rel=1e-9, abs=1e-10)


@pytest.mark.parametrize("call", ["poly(hp,4)", "ns(hp,5)", "bs(hp,6)", "scale(hp)", "winsorize(hp,0.2,0.8)"])
def test_derivatives_equal_central_differences(call):
    design, sample = trained(call)
    at = np.array([10, 70.5, 140.5, 300, 500])
    above, below = (design.matrix(on_new_rows(sample, {"hp": at + step})) for step in (1e-4, -1e-4))
    interpreter = Interpreter(SampleScope(on_new_rows(sample, {"hp": at})))
    for regressor, slope in zip(design.regressors, (above - below).T / 2e-4, strict=True):
        assert interpreter.derivative(regressor.pieces[0].variable) + 0 * at == approx(slope, rel=1e-6, abs=1e-9)


def test_knots_come_from_the_final_sample_and_terms_can_be_tested(session):
    fit = session.run("ols", "datasets/mtcars", formula="mpg ~ ns(hp, df=3) + poly(wt, 2)", where="gear > 3")
    assert fit.column("estimate") == approx(R["fit"])
    ratio = session.run("delta", fit, expressions={"twice": "2 * ns(hp, 3)[2]"})
    assert ratio["twice"]["std_error"] == approx(2 * fit["ns(hp,3)[2]"]["std_error"])


@pytest.mark.parametrize(
    ("regressors", "code", "says"),
    [
        ("poly(cyl, 3)", "invalid_values", "hold 3"),
        ("bs(hp, 2)", "invalid_formula", "3 or more"),
        ("ns(hp, wt)", "invalid_formula", "whole number"),
        ("ns(hp, 3)[4]", "invalid_formula", "1 to 3"),
        ("log(ns(hp, 3))", "invalid_formula", "terms of a formula"),
        ("poly(hp, 99999)", "limit_exceeded", "basis"),
    ],
)
def test_refusals(session, regressors, code, says):
    refusal = session.refusal("ols", "datasets/mtcars", formula=f"mpg ~ {regressors}")
    assert refusal.code == code
    assert says in refusal.detail
