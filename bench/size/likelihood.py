"""Designs for the binary, count, choice and censored models. In each, `x` has no effect unless `truth` says so."""

from collections.abc import Callable

import numpy as np

from bench.size import Design, Table
from bench.size.tables import PANEL, Draw, cluster, cross_section, grouped, long_panel, panel, policy, series

Outcome = Callable[[np.random.Generator, np.ndarray], np.ndarray]


def observed(latent: Draw, outcome: Outcome) -> Draw:
    """The table, with its normal `y` turned into another kind of outcome."""

    def draw(random: np.random.Generator) -> Table:
        table = dict(latent(random))
        return table | {"y": outcome(random, table["y"])}

    return draw


def binary(latent: Draw, threshold: float = 0.0) -> Draw:
    return observed(latent, lambda random, y: 1.0 * (y > threshold))


def counts(latent: Draw, spread: float, mean: float = 3.0) -> Draw:
    """Poisson counts whose log mean is `spread` times the latent outcome."""
    return observed(latent, lambda random, y: random.poisson(mean * np.exp(spread * y)))


def ratings(latent: Draw) -> Draw:
    return observed(latent, lambda random, y: np.digitize(y, [-0.6, 0.6]))


def unequal_variances(rows: int, draw_outcome: Outcome) -> Draw:
    """The fifth of the rows with `x` = 1 has the same mean as the others, and a larger variance."""
    x = 1.0 * (np.arange(rows) % 5 == 0)
    return lambda random: {"x": x, "y": draw_outcome(random, x)}


def survey(latent: Draw) -> Draw:
    def draw(random: np.random.Generator) -> Table:
        table = dict(latent(random))
        return table | {"w": np.round(500 * random.lognormal(size=len(table["y"]))) + 1}

    return draw


def many_regressors(rows: int, count: int) -> Draw:
    def draw(random: np.random.Generator) -> Table:
        z = random.normal(size=(count, rows))
        y = 1.0 * (random.logistic(z[0]) > 0)
        return {"x": z[0], "y": y} | {f"z{j}": z[j] for j in range(1, count)}

    return draw


def logit_panel(units: int, periods: int) -> Draw:
    """The coefficient of `x` is 1, and the units' effects are correlated with it."""

    def draw(random: np.random.Generator) -> Table:
        effects = random.normal(scale=0.5, size=(units, 1))
        x = effects + random.normal(size=(units, periods))
        return long_panel(x=x, y=1.0 * (random.logistic(x + effects) > 0))

    return draw


def switchers(binary_panel: Draw) -> Draw:
    """Only the units whose outcome changes, so that none is dropped with a warning."""

    def draw(random: np.random.Generator) -> Table:
        table = binary_panel(random)
        shares = (np.bincount(table["unit"], table["y"]) / np.bincount(table["unit"]))[table["unit"]]
        return {name: values[(shares > 0) & (shares < 1)] for name, values in table.items()}

    return draw


def rare_dummy(random: np.random.Generator) -> Table:
    return {"x": 1.0 * (np.arange(300) < 4), "y": random.negative_binomial(2, 0.1, 300)}


def selected(random: np.random.Generator) -> Table:
    x, z, u, v = random.normal(size=(4, 500))
    chosen = x / 2 + z + 0.6 * u + 0.8 * v > 0
    return {"x": x, "z": z, "s": 1.0 * chosen, "y": np.where(chosen, u, np.nan)}


def fit(method: str, formula: str = "y ~ x", **fields: object) -> dict[str, object]:
    return {"method": method, "formula": formula, **fields}


def _mixed_poisson(random: np.random.Generator, x: np.ndarray) -> np.ndarray:
    return np.where(x > 0, random.negative_binomial(2.5, 2.5 / 6.5, len(x)), random.poisson(4, len(x)))


def _mixed_gamma(random: np.random.Generator, x: np.ndarray) -> np.ndarray:
    shape = np.where(x > 0, 1.5, 6)
    return random.gamma(shape, 1 / shape)


_PLAIN, _GROUPS = cross_section(400), grouped(np.full(50, 20), of_x=1, of_error=0.3)
_PERSISTENT = panel(60, 12, rho=0.8)
_CONTROLS = "y ~ x + z1 + z2"

DESIGNS = [
    Design("survey weights", survey(binary(_PLAIN)), fit("logit", weights="w")),
    Design("survey weights on counts", survey(counts(_PLAIN, 0)), fit("poisson", weights="w")),
    Design("survey weights on ratings", survey(ratings(_PLAIN)), fit("ordered", weights="w")),
    Design("overdispersed counts", counts(_PLAIN, 0.6), fit("poisson")),
    Design("mildly overdispersed counts", counts(_PLAIN, 0.38), fit("poisson")),
    Design("counts overdispersed in one group", unequal_variances(600, _mixed_poisson), fit("poisson")),
    Design("one alpha for unequal groups", unequal_variances(600, _mixed_poisson), fit("negbin")),
    Design("amounts with unequal dispersions", unequal_variances(600, _mixed_gamma), fit("gamma")),
    Design("a dummy for four rows, hc1", rare_dummy, fit("poisson", vcov="hc1")),
    Design("three events for each term", many_regressors(180, 30), fit("logit", "y ~ ."), truth=1),
    Design("fixed effects with four periods", logit_panel(200, 4), fit("logit", "y ~ x | unit"), truth=1),
    Design("negative binomial effects, three periods", counts(panel(100, 3), 0.7), fit("negbin", "y ~ x | unit")),
    Design("a binary panel without clusters", binary(_PERSISTENT), fit("probit", index=PANEL)),
    Design(
        "a count panel without clusters", counts(_PERSISTENT, 0.4, mean=30), fit("poisson", "y ~ x | unit", vcov="hc1")
    ),
    Design("a panel of ratings without clusters", ratings(_PERSISTENT), fit("ordered", index=PANEL)),
    Design("a group's regressor, binary outcome", binary(_GROUPS), fit("logit")),
    Design("a group's regressor, censored outcome", _GROUPS, fit("tobit")),
    Design("a group's regressor, three choices", ratings(_GROUPS), fit("multinomial"), term="2/x"),
    Design("a persistent binary series", binary(series(300, 0.85, 0.85)), fit("probit", index={"time": "t"})),
    Design(
        "counts with one treated cluster",
        counts(policy(50, 10, 1, 0.5), 0.3),
        fit("poisson", "y ~ x | unit + t", vcov=cluster("unit")),
    ),
    Design(
        "a binary outcome with two treated clusters",
        binary(grouped(np.full(50, 30), 1, 0.1, treated=2)),
        fit("logit", vcov=cluster("group")),
    ),
    Design("independent binary outcomes", binary(_PLAIN), fit("logit", _CONTROLS), is_sound=True),
    Design("rare events in a large sample", binary(cross_section(3000), 2.2), fit("logit", _CONTROLS), is_sound=True),
    Design("survey weights, hc1", survey(binary(cross_section(1500))), fit("logit", weights="w", vcov="hc1"), True),
    Design("clustered binary outcomes", binary(_PERSISTENT), fit("probit", vcov=cluster("unit")), is_sound=True),
    Design("fixed effects with 100 periods", logit_panel(10, 100), fit("logit", "y ~ x | unit"), True, truth=1),
    Design(
        "conditional on the effects",
        switchers(logit_panel(200, 4)),
        fit("conditional_logit", group="unit"),
        True,
        truth=1,
    ),
    Design("Poisson counts", counts(_PLAIN, 0, mean=0.5), fit("poisson", _CONTROLS), is_sound=True),
    Design("overdispersed counts, hc1", counts(_PLAIN, 0.6), fit("poisson", _CONTROLS, vcov="hc1"), is_sound=True),
    Design("overdispersed counts, modeled", counts(_PLAIN, 0.6), fit("negbin", _CONTROLS), is_sound=True),
    Design("skewed amounts", observed(_PLAIN, lambda _, y: np.exp(y / 2)), fit("gamma", _CONTROLS), is_sound=True),
    Design("independent ratings", ratings(_PLAIN), fit("ordered", _CONTROLS, link="probit"), is_sound=True),
    Design("independent choices", ratings(_PLAIN), fit("multinomial", _CONTROLS), is_sound=True, term="2/x"),
    Design("a censored normal outcome", _PLAIN, fit("tobit", _CONTROLS), is_sound=True),
    Design("selection with an instrument", selected, fit("heckman", selection="s ~ x + z"), True, term="outcome/x"),
]
