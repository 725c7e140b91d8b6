"""Derivatives of random expressions against finite differences."""

import numpy as np
import pyarrow as pa
import pytest
from pytest import approx

from estimation.design.expressions import Expressions
from estimation.design.frame import Frame
from estimation.design.sample import select

PARAMETERS = ["a", "b", "c"]
LEAVES = [*PARAMETERS, "x", "z", "0.7", "2", "(a + b * x)", "(c * z - a / 3 + 1)"]
SHAPES = [  # each keeps its arguments within its domain
    *("({} + {})", "({} - {})", "({} * {})", "({} / (2 + {}^2))", "(-{})", "({}^3)", "((1.5 + sin({}))^cos({}))"),
    *("log(1 + {}^2)", "log1p({}^2)", "log10(1 + {}^2)", "sqrt(1 + {}^2)", "exp(cos({}))", "lgamma(1 + {}^2)"),
    *("sin({})", "cos({})", "logistic({})", "dnorm({})", "pnorm({})", "I({})", "(2^sin({}))"),
    *("log(dnorm({}))", "log(pnorm({}))", "log(logistic({}))"),
    *("abs({} + x)", "min({}, z)", "max(x, {}, {})", "ifelse(x > 0, {}, {})", "ifelse({} > z, {}, {})"),
    *("(({} < x) * {})", "(floor({} + z) * {})"),
]


def random_expression(random, depth):
    if depth == 0:
        return random.choice(LEAVES)
    shape = random.choice(SHAPES)
    return shape.format(*(random_expression(random, depth - 1) for _ in range(shape.count("{}"))))


def on_rows(text, **columns):
    frame = Frame(pa.table(columns))
    expressions = Expressions([text], PARAMETERS, {}, frame)
    return expressions.on(select(frame, expressions.needs()))[0]


def differences(function, point, step=1e-6):
    """Central ones, along the last axis."""
    return np.stack([(function(point + h) - function(point - h)) / (2 * step) for h in step * np.eye(len(point))], -1)


@pytest.mark.parametrize("seed", range(150))
def test_gradients_and_hessians_match_finite_differences(seed):
    random = np.random.default_rng(seed)
    text = f"{random_expression(random, 1 + seed % 4)} + (a + b * x + c * z) * {random_expression(random, seed % 3)}"
    rows = on_rows(text, x=random.normal(size=7), z=random.normal(size=7))
    point, weights = random.uniform(-1, 1, 3), random.uniform(0.5, 2, 7)
    values, gradients = rows.gradients(point)
    total, gradient, hessian, _ = rows.expansion(point, weights)
    close = {"rel": 1e-5, "abs": 1e-7 * (1 + np.abs(values).max() + np.abs(gradients).max())}
    assert gradients == approx(differences(rows.values, point), **close), text
    assert hessian == approx(differences(lambda at: weights @ rows.gradients(at)[1], point), **close), text
    assert [total, *gradient] == approx([weights @ values, *(weights @ gradients)])
    assert rows.total(point)[1] == approx(gradients.sum(axis=0))


def test_the_branch_not_taken_leaves_no_trace():
    rows = on_rows("ifelse(x > 0, a * log(x) + sqrt(b * x), c^2)", x=[-1.0, 0.0, 4.0])
    _, gradient, hessian, _ = rows.expansion(np.ones(3))
    assert gradient == approx([np.log(4), 1, 4])
    assert hessian == approx(np.diag([0, -0.5, 4]))


def test_logarithms_of_probabilities_are_exact_far_in_the_tail():
    rows = on_rows("log(pnorm(a * x)) + log(logistic(b * x)) + log(dnorm(c * x))", x=[-1e4])
    _, gradient, hessian, _ = rows.expansion(np.ones(3))
    assert gradient == approx([-1e8 - 1, -1e4, -1e8], rel=1e-13)  # Mills's ratio is z + 1/z − …
    assert hessian.diagonal() == approx([-1e8 + 1, 0, -1e8], rel=1e-13)


def test_many_rows_are_added_up_block_by_block():
    x = np.random.default_rng(0).normal(size=40_000)
    design, point = np.column_stack([np.ones(len(x)), x, x**2]), np.array([0.1, 0.2, -0.3])
    hessian = on_rows("exp(a + b * x + c * x^2)", x=x).expansion(point)[2]
    assert hessian == approx(design.T * np.exp(design @ point) @ design, rel=1e-11)
