"""Formulas to columns. The expected columns are those of R's model.matrix, under this project's names."""

import numpy as np
import pytest

from estimation.language.formula import read_formula
from estimation.language.tree import spell

RANDOM = np.random.default_rng(0)
DATA = {name: RANDOM.normal(size=60) for name in "yxz"} | {"g": list("abc") * 20, "h": list("uuvv") * 15}


@pytest.mark.parametrize(
    ("right", "terms"),
    [
        ("x:z + g", "Intercept g[b] g[c] x:z"),
        ("x*g", "Intercept x g[b] g[c] x:g[b] x:g[c]"),
        ("x:g", "Intercept x:g[a] x:g[b] x:g[c]"),
        ("h + g:h", "Intercept h[v] g[b]:h[u] g[c]:h[u] g[b]:h[v] g[c]:h[v]"),
        ("0 + x + g + h", "x g[a] g[b] g[c] h[v]"),
        ("0 + x + x:g", "x x:g[a] x:g[b]"),
        ("0 + g*h", "g[a] g[b] g[c] h[v] g[b]:h[v] g[c]:h[v]"),
        ("(x + z):h - x:h - 1", "z:h[u] z:h[v]"),
        ("x + x^2 + (z > 0)", "Intercept x I(x^2) (z>0)"),
        ("C(g, ref='b')", "Intercept g[a] g[c]"),
        ("C(floor(abs(x) > 1) * 10)", "Intercept floor(abs(x)>1)*10[10]"),
        (". - z | h", "x g[b] g[c]"),
        ("lag(x, 0:1)", "Intercept lag(x,0) lag(x,1)"),
    ],
)
def test_terms(session, right, terms):
    assert session.run("ols", DATA, formula=f"y ~ {right}").terms == terms.split()


@pytest.mark.parametrize(
    "right", ["(x + z)^2", "x/z", "2*x", "x > 0", "x | g | h", "x | g:h", "x | z ~ g", "log(C(g))"]
)
def test_formulas_that_r_would_read_otherwise_are_refused(session, right):
    assert session.refusal("ols", DATA, formula=f"y ~ {right}").code == "invalid_formula"


def test_a_category_with_one_level_is_named_as_dropped(session):
    job = session.run("ols", DATA, formula="y ~ x + g", where="g == 'a'")
    assert job.result.dropped_terms == ["g[a]"]


def test_the_dot_tells_a_column_named_intercept_from_the_constant(session):
    job = session.run("ols", {"y": DATA["y"], "Intercept": DATA["x"]}, formula="y ~ .")
    assert job.terms == ["Intercept", "`Intercept`"]


def test_a_misspelt_name_after_a_minus_is_not_ignored(session):
    assert session.refusal("ols", DATA, formula="y ~ . - zz").code == "unknown_column"


@pytest.mark.parametrize(
    "right", ["*".join(f"I(x+{j})" for j in range(40)), "lag(x, 0:2000000000)", "C(x):C(z):C(y)"], ids=range(3)
)
def test_a_formula_is_refused_before_it_expands(session, right):
    assert session.refusal("ols", DATA, formula=f"y ~ {right}").code == "limit_exceeded"


def test_a_column_is_no_reference_level(session):
    data = {"y": [1, 3, 2, 5], "g": [1, 2, 1, 2], "b": [2, 1, 1, 1]}
    assert session.refusal("ols", data, formula="y ~ C(g, ref=b)").code == "invalid_formula"


def test_a_zero_in_place_of_the_fixed_effects_is_none(session):
    assert (
        session.run("ols", DATA, formula="y ~ x | 0").estimates == session.run("ols", DATA, formula="y ~ x").estimates
    )


def test_varying_slopes_and_several_outcomes_are_read_where_they_are_supported():
    formula = read_formula("c(y, log(w)) ~ . | a^b[x, z] + g[[x]] + t", list("ywabxzgtv"), slopes=True, outcomes=True)
    assert list(map(spell, formula.outcomes)) == ["y", "log(w)"]
    assert list(map(spell, formula.regressors.variables)) == ["v"]
    assert ["^".join(map(spell, term)) for term in formula.effects] == ["a^b", "t"]
    slopes = [("^".join(map(spell, slope.group)), spell(slope.variable)) for slope in formula.slopes]
    assert slopes == [("a^b", "x"), ("a^b", "z"), ("g", "x")]


@pytest.mark.parametrize(
    ("formula", "says"),
    [
        ("y ~ x | g[x]", "Varying slopes"),
        ("c(y, x) ~ 1", "one outcome at a time"),
        ("y ~ g[x]", 'after the "|"'),
        ("y ~ x + (1 | g)", '"mixed"'),
        ("y ~ x + (0 + x | g)", '"mixed"'),
        ("y ~ x + (x | g)", '"mixed"'),
        ("y ~ x + (x || g)", '"mixed"'),
        ("y ~ i(g, x, ref=1)", "x:C(g)"),
        ("y ~ x + 2019", "`2019`"),
        ("y ~ x:log(2019)", "`2019`"),
        ("2019 ~ x", "`2019`"),
    ],
)
def test_formulas_of_other_packages_get_a_translation(session, formula, says):
    data = {"y": [0, 1, 1, 0], "x": [1, 2, 3, 5], "g": [1, 1, 2, 2], "2019": [4, 3, 5, 1]}
    refusal = session.refusal("logit", data, formula=formula)
    assert refusal.code == "invalid_formula"
    assert says in refusal.detail


def test_text_with_nearly_a_level_for_each_row_is_reported(session):
    data = {"y": np.arange(28.0) % 5, "x": [f"{k % 26}.3 ?" for k in range(28)], "g": list("abcdefg") * 4}
    assert "many_levels" in session.run("ols", data, formula="y ~ x").warned
    assert "many_levels" not in session.run("ols", data, formula="y ~ g").warned


def test_the_intervals_of_cut_are_levels_in_their_own_order(session):
    fit = session.run("ols", "datasets/mtcars", formula="mpg ~ size", columns={"size": "cut(hp, [50, 100, 200, inf])"})
    assert fit.terms == ["Intercept", "size[(100,200]]", "size[(200,inf]]"]


def test_clusters_may_be_combinations(session):
    def fit(clusters):
        fields = {"columns": {"cell": "10 * cyl + gear"}, "vcov": {"type": "cluster", "by": [clusters]}}
        return session.run("ols", "datasets/mtcars", formula="mpg ~ wt", **fields)

    assert fit("cyl^gear")["wt"]["std_error"] == pytest.approx(fit("cell")["wt"]["std_error"])
