import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog
from scipy.special import expit

from estimation.errors import Problem
from estimation.numerics.glm import separation, separation_lp
from estimation.numerics.glm.families import FAMILIES


def noisy(n=200, seed=0):
    random = np.random.default_rng(seed)
    d = pd.DataFrame(random.normal(size=(n, 3)), columns=["x", "z", "noise"])
    return d.assign(
        y=random.integers(2, size=n), count=random.poisson(2, n), w=random.uniform(0.1, 9, n), g=d.index % 7
    )


def separated_rows(x, y, is_binary):
    """By one linear programme on all rows and dummies: the most rows in which z can reach ±1."""
    loose = np.full(len(y), is_binary) | (y == 0)
    signed, m, found = (x * np.where(y > 0, 1, -1)[:, None])[loose], loose.sum(), np.zeros(len(y), bool)
    solution = linprog(
        np.r_[np.zeros(x.shape[1]), -np.ones(m)],
        np.c_[-signed, np.eye(m)],
        np.zeros(m),
        np.c_[x[~loose], np.zeros((len(y) - m, m))],
        np.zeros(len(y) - m),
        [(None, None)] * x.shape[1] + [(0, 1)] * m,
    )
    found[loose] = solution.x[x.shape[1] :] > 0.5
    return found


def informative(d, effects, is_binary):
    for name in effects:
        y = d.groupby(name).y
        keep = (y.transform("size") > 1) & (y.transform("max") > 0) & ~(is_binary & (y.transform("min") == 1))
        if not keep.all():
            return informative(d[keep], effects, is_binary)
    return d


@pytest.mark.parametrize("method", ["logit", "probit", "cloglog"])
@pytest.mark.parametrize(
    ("columns", "formula", "named"),
    [
        ({"y": "x > 0.3"}, "y ~ noise + x", ["x"]),
        ({"x": "floor(x)", "y": "ifelse(x == 0, y, x > 0)"}, "y ~ noise + x", ["x"]),
        ({"rare": "y == 1 and z > 1.5"}, "y ~ noise + rare", ["rare"]),
        ({"x": "z + y"}, "y ~ noise + x + z", ["x", "z"]),
        ({"x": "1e8 * (z + y)", "z": "1e-8 * z"}, "y ~ noise + x + z", ["x", "z"]),
        ({"y": "ifelse(g == 3, 0, y)"}, "y ~ noise + C(g)", ["g[3]"]),
        ({"x": "5 * g + y"}, "y ~ noise + x | g", ["x"]),
        ({"x": "1000 + (y == 1 and z > 1.5)"}, "y ~ noise + x", ["x"]),
        ({"x": "ifelse(y == 1 and z > 1.5, 1, ifelse(z > 0, 0.1 + 0.2, 0.3))"}, "y ~ noise + x", ["x"]),
    ],
)
def test_separation_is_refused_and_its_terms_are_named(session, method, columns, formula, named):
    for weights in (None, "w"):
        problem = session.refusal(method, noisy(), formula=formula, columns=columns, weights=weights)
        assert problem.code == "separation"
        assert all(f'"{term}"' in problem.detail for term in named)
        assert "noise" not in problem.detail


def test_two_sets_of_effects_can_separate_by_themselves(session):
    d = noisy().assign(a=np.arange(200) // 100, b=np.arange(200) % 2)
    d["y"] = np.where(d.a == d.b, d.y, d.a)
    problem = session.refusal("logit", d, formula="y ~ x | a + b")
    assert (problem.code, "fixed effects" in problem.detail) == ("separation", True)
    job = session.run(
        "poisson", d.assign(y=np.where(d.a == d.b, d["count"], 0)).query("a <= b"), formula="y ~ x | a + b"
    )
    assert job.sample["dropped"]["separated"] == 50


def test_one_separated_row_is_found_among_many(session):
    d = noisy(150_000).assign(rare=lambda d: d.index == d.y.idxmax())
    assert session.refusal("logit", d, formula="y ~ x + rare").code == "separation"


@pytest.mark.parametrize("outcome", ["x > 0", "x + z > 0", "ifelse(g < 700, x + z > 0, y)"])
def test_separation_among_many_effects_needs_no_linear_program(session, monkeypatch, outcome):
    monkeypatch.setattr(separation_lp, "linprog", None)
    d = noisy(9000).assign(g=lambda d: d.index // 10, h=lambda d: d.index % 10)
    d.loc[d.g >= 700, ["x", "z"]] = 0
    problem = session.refusal("logit", d, formula=f"I({outcome}) ~ x + z | g + h")
    assert problem.code == "separation"
    assert ('"x"' in problem.detail, '"z"' in problem.detail) == (True, "z" in outcome)


@pytest.mark.parametrize("gap", [1e-1, 1e-4, 1e-7])
@pytest.mark.parametrize("effects", ["", " | g"])
def test_the_least_overlap_leaves_a_maximum(session, gap, effects):
    x = np.r_[np.linspace(-30, -1, 40), gap, -gap, np.linspace(1, 30, 40)]
    d = pd.DataFrame({"x": np.r_[x, x], "y": np.tile(np.arange(82) > 40, 2), "g": np.repeat([0, 1], 82)})
    slope = session.run("logit", d, formula="y ~ x" + effects)["x"]["estimate"]
    pulls = np.where(d.y, 1, -1) * d.x * expit(np.where(d.y, -1, 1) * slope * d.x)
    assert expit(slope * 30) == 1
    assert pulls[pulls > 0].sum() == pytest.approx(-pulls[pulls < 0].sum(), rel=1e-6)


def test_an_ordinary_fit_solves_no_linear_program(session, monkeypatch):
    monkeypatch.setattr(separation, "positive_rows", None)
    d = noisy(5000).assign(y=lambda d: 8 * d.x + d.noise > 0)
    assert session.run("probit", d, formula="y ~ x + z")["x"]["estimate"] == pytest.approx(8, abs=1)


@pytest.mark.parametrize("effects", ["", " | g"])
@pytest.mark.parametrize("term", ["flag", "1000 - flag", "x + flag * abs(z)"])
def test_separated_poisson_rows_are_dropped(session, effects, term):
    d = noisy().assign(flag=lambda d: (d["count"] == 0) & (d.z > 0))
    job = session.run("poisson", d, formula="count ~ x + s" + effects, columns={"s": term}, weights="w")
    rest = session.run("poisson", d[~d.flag], formula="count ~ x" + effects, weights="w")
    assert job.sample["dropped"]["separated"] == d.flag.sum() > 0
    assert job.warned >= {"separated", "collinear_dropped"}
    assert '"s"' in next(notice["message"] for notice in job.warnings if notice["code"] == "separated")
    assert job.terms == rest.terms
    assert_allclose(job.column("estimate"), rest.column("estimate"))
    assert job.statistics == pytest.approx(rest.statistics)


def test_a_poisson_term_with_both_signs_among_the_zeros_does_not_separate(session):
    job = session.run("poisson", noisy(), formula="count ~ x + s", columns={"s": "(count == 0) * z"})
    assert (job.sample["used"], job.terms) == (200, ["Intercept", "x", "s"])


@pytest.mark.parametrize("method", FAMILIES)
def test_random_designs_agree_with_a_linear_programme(session, method):
    family, verdicts = FAMILIES[method], set()
    for seed in range(36):
        random, effects = np.random.default_rng(seed), ["a", "b", "c"][: seed % 4]
        d = pd.DataFrame({name: random.integers(6, size=50) for name in "abc"})
        d = d.assign(x=random.normal(size=50), z=1.0 * (np.arange(50) < 4), w=np.exp(random.normal(size=50)))
        d["y"] = family.draw((d.x - 0.7).to_numpy(), random)
        rest = informative(d, effects, family.is_binary)
        x = np.column_stack([np.ones(len(rest)), rest.x, rest.z, *(pd.get_dummies(rest[name]) for name in effects)])
        separated = separated_rows(x.astype(float), rest.y.to_numpy(), family.is_binary)
        verdicts.add(separated.any())
        wanted = len(informative(rest[~separated], effects, family.is_binary))
        formula = f"y ~ x + z | {' + '.join(effects)}".rstrip("| ")
        try:
            found = session.run(method, d.assign(z=d.z + 50), formula=formula, weights="w").sample["used"]
        except Problem as problem:
            found = problem.code
        assert found == ("separation" if family.is_binary and separated.any() else wanted), seed
    assert verdicts == {True, False}
