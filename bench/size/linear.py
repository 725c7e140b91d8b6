"""Designs for `ols`, `gls`, `iv`, `panel` and `dynamic_panel`."""

from functools import cache
from typing import Any

import numpy as np
from scipy.signal import lfilter

from bench.size import Design, Table
from bench.size.tables import (
    PANEL,
    Draw,
    autoregressive,
    cluster,
    cross_section,
    grouped,
    long_panel,
    panel,
    policy,
    series,
)

TIME = {"time": "t"}
TWO_WAY = "y ~ x | unit + t"
PREWHITENED = {"type": "newey_west", "lags": "auto", "prewhite": True}
EQUAL, ONE_LARGE = np.full(50, 20), np.array([600] + [12] * 49)


def ols(formula: str = "y ~ x", **fields: Any) -> dict[str, Any]:
    return {"method": "ols", "formula": formula, **fields}


def iv(count: int = 1, **fields: Any) -> dict[str, Any]:
    return {"method": "iv", "formula": f"y ~ 1 | x ~ {' + '.join(f'z{j}' for j in range(count))}", **fields}


def panel_model(model: str, formula: str = "y ~ x", **fields: Any) -> dict[str, Any]:
    return {"method": "panel", "formula": formula, "model": model, "index": PANEL, **fields}


def conley(cutoff: float) -> dict[str, Any]:
    return {"type": "conley", "axes": ["east", "north"], "cutoff": cutoff}


def small_noisy_arm(random: np.random.Generator) -> Table:
    x = 1.0 * (np.arange(200) < 30)
    return {"x": x, "y": random.normal(scale=1 + 2 * x)}


def survey(random: np.random.Generator) -> Table:
    return {"x": random.normal(size=500), "y": random.normal(size=500), "w": random.lognormal(size=500)}


def predictive(random: np.random.Generator) -> Table:
    """Returns fall when a persistent valuation ratio rises, and are not predictable."""
    shocks = random.normal(size=120)
    return {"t": np.arange(120), "x": lfilter([1], [1, -0.99], shocks), "y": random.normal(-0.95 * shocks, 0.3)}


def dynamic(units: int, periods: int, effects: float = 1.0, of_error: float = 0.0) -> Draw:
    """y is half its lag plus an AR(1) error. `before` is that lag as a stored column."""

    def draw(random: np.random.Generator) -> Table:
        errors = autoregressive(random, of_error, units, periods + 30) + random.normal(scale=effects, size=(units, 1))
        y = lfilter([1], [1, -0.5], errors)
        return long_panel(y=y[:, 30:], before=y[:, 29:-1], x=random.normal(size=(units, periods)))

    return draw


def correlated_effects(random: np.random.Generator) -> Table:
    effects = random.normal(size=(100, 1))
    return long_panel(x=random.normal(effects / 2, size=(100, 5)), y=random.normal(effects, size=(100, 5)))


@cache
def _map(reach: float) -> tuple[np.ndarray, np.ndarray]:
    places = np.random.default_rng(0).uniform(0, 100, size=(800, 2))
    return places, np.linalg.cholesky(np.exp(-np.linalg.norm(places[:, None] - places, axis=2) / reach))


def spatial(reach: float) -> Draw:
    def draw(random: np.random.Generator) -> Table:
        places, root = _map(reach)
        x, y = random.normal(size=(2, len(root))) @ root.T
        return {"east": places[:, 0], "north": places[:, 1], "x": x, "y": y}

    return draw


def instrumented(f: float, count: int = 1, by_group: bool = False, direct: float = 0.0, spread: float = 0.0) -> Draw:
    """500 rows in 50 groups, with a first-stage F of about `f` and errors that have a correlation of 0.8."""
    group = np.arange(500) % 50

    def draw(random: np.random.Generator) -> Table:
        z = random.normal(size=(count, 50))[:, group] if by_group else random.normal(size=(count, 500))
        v = random.normal(size=500)
        y = (
            random.normal(0.8 * v, 0.6) * np.exp(spread * z[0])
            + direct * z[0]
            + by_group * random.normal(size=50)[group]
        )
        return {f"z{j}": z[j] for j in range(count)} | {
            "x": np.sqrt((f - 1) / 500) * z.sum(axis=0) + v,
            "y": y,
            "group": group,
        }

    return draw


def two_endogenous(strength: float, overlap: float) -> Draw:
    """Each instrument moves its own regressor, and the other one by `overlap` times as much."""

    def draw(random: np.random.Generator) -> Table:
        z0, z1, u, v = random.normal(size=(4, 500))
        x, p = strength * (z0 + overlap * z1) + u, strength * (z1 + overlap * z0) + v
        return {"z0": z0, "z1": z1, "x": x, "p": p, "y": random.normal(0.68 * (u - v), 0.25)}

    return draw


def interacted(random: np.random.Generator) -> Table:
    return {**instrumented(200)(random), "d": random.integers(2, size=500)}


TWO_REGRESSORS = iv() | {"formula": "y ~ 1 | x + p ~ z0 + z1"}
LAG: dict[str, Any] = {"term": "lag(y,1)", "truth": 0.5}
AB = {"method": "dynamic_panel", "formula": "y ~ lag(y) + x", "index": PANEL, "collapse": True}

MISLEADING = [
    Design("Error variance x²; `iid`", cross_section(200, spread=np.abs), ols()),
    Design("A small, noisy treatment arm; `iid`", small_noisy_arm, ols()),
    Design("Survey weights; `iid`", survey, ols(weights="w")),
    Design(
        "Lognormal x with proportional errors, 50 rows; `hc1`", cross_section(50, "lognormal", np.abs), ols(vcov="hc1")
    ),
    Design(
        "Lognormal x with proportional errors, 500 rows; `hc1`",
        cross_section(500, "lognormal", np.abs),
        ols(vcov="hc1"),
    ),
    Design("Three treated rows of 100; `hc1`", grouped(np.full(100, 1), 0, 0, treated=3), ols(vcov="hc1")),
    Design("Entity effects with two periods; `hc0`", panel(200, 2), ols("y ~ x | unit", vcov="hc0")),
    Design("A group-level regressor; `hc1`", grouped(EQUAL, 1, 0.2), ols(vcov="hc1")),
    Design("Three treated groups of 50; `iid`", grouped(EQUAL, 1, 0.2, treated=3), ols()),
    Design(
        "Clustered by subgroup, treated by group", grouped(EQUAL, 1, 0.3, treated=25), ols(vcov=cluster("subgroup"))
    ),
    Design("Six clusters", grouped(np.full(6, 30), 1, 0.5), ols(vcov=cluster("group"))),
    Design("One of 50 clusters has half the rows", grouped(ONE_LARGE, 1, 0.3), ols(vcov=cluster("group"))),
    Design("One treated state of 50, clustered", policy(50, 10, 1, 0.5), ols(TWO_WAY, vcov=cluster("unit"))),
    Design("Four treated states of 50, clustered", policy(50, 10, 4, 0.5), ols(TWO_WAY, vcov=cluster("unit"))),
    Design("One treated state of 50; `cr2`", policy(50, 10, 1, 0.5), ols(TWO_WAY, vcov=cluster("unit", kind="cr2"))),
    Design("A policy with AR(1) errors, an index and no clusters", policy(50, 20, 25, 0.8), ols(TWO_WAY, index=PANEL)),
    Design("The same without an index; `hc1`", policy(50, 20, 25, 0.8), ols(TWO_WAY, vcov="hc1")),
    Design("The same, clustered by period", policy(50, 40, 25, 0.8), ols(TWO_WAY, index=PANEL, vcov=cluster("t"))),
    Design("Period shocks, clustered by entity", panel(100, 10, shocks=1), ols(index=PANEL, vcov=cluster("unit"))),
    Design("Entity effects left in the error; `newey_west`", panel(50, 20), ols(index=PANEL, vcov="newey_west")),
    Design(
        "Six periods; `driscoll_kraay`",
        panel(50, 6, 0.5, shocks=1),
        ols("y ~ x | unit", index=PANEL, vcov="driscoll_kraay"),
    ),
    Design(
        "A persistent panel; `driscoll_kraay`",
        panel(30, 40, 0.9),
        ols("y ~ x | unit", index=PANEL, vcov="driscoll_kraay"),
    ),
    Design("AR(1) series, ρ = 0.7; `iid`", series(100, 0.7, 0.7), ols(index=TIME)),
    Design("The same without an index; `hc1`", series(100, 0.7, 0.7), ols(vcov="hc1")),
    Design("AR(1) series, ρ = 0.9; `newey_west`", series(400, 0.9, 0.9), ols(vcov="newey_west")),
    Design("25 periods, ρ = 0.7; `newey_west`", series(25, 0.7, 0.7), ols(vcov="newey_west")),
    Design("60 periods, ρ = 0.85; prewhitened", series(60, 0.85, 0.85), ols(vcov=PREWHITENED)),
    Design("Two random walks; `newey_west`", series(200, 1, 1), ols(index=TIME, vcov="newey_west")),
    Design("Two trending series; `newey_west`", series(100, 0, 0, trend=0.03), ols(index=TIME, vcov="newey_west")),
    Design("A persistent predictor of returns", predictive, ols("y ~ lag(x)", index=TIME), term="lag(x,1)"),
    Design(
        "A lagged outcome with AR(1) errors; `newey_west`",
        dynamic(1, 300, of_error=0.5),
        ols("y ~ lag(y)", vcov="newey_west"),
        **LAG,
    ),
    Design(
        "A lagged outcome with entity effects, 6 periods",
        dynamic(100, 6),
        ols("y ~ lag(y) | unit", index=PANEL, vcov=cluster("unit")),
        **LAG,
    ),
    Design("Spatial errors beyond the cutoff", spatial(10), ols(vcov=conley(3))),
    Design(
        "A stored lag with entity effects",
        dynamic(100, 6),
        panel_model("within", "y ~ before"),
        term="before",
        truth=0.5,
    ),
    Design(
        "A lagged outcome, pooled and clustered",
        dynamic(100, 6),
        panel_model("pooled", "y ~ lag(y)", vcov=cluster("unit")),
        **LAG,
    ),
    Design("Pooled with entity effects; `iid`", panel(50, 8), panel_model("pooled")),
    Design("Ten entities with AR(1) errors; `iid`", panel(10, 20, 0.7), panel_model("within")),
    Design(
        "Random effects that are correlated with x", correlated_effects, panel_model("random", vcov=cluster("unit"))
    ),
    Design("Difference GMM with AR(1) errors", dynamic(500, 8, of_error=-0.4), AB, **LAG),
    Design("A weak instrument, F = 2", instrumented(2), iv()),
    Design("30 instruments, F = 13", instrumented(13, 30), iv(30)),
    Design("A group-level instrument; `hc1`", instrumented(200, by_group=True), iv(vcov="hc1")),
    Design("Heteroskedastic in the instrument; `iid`", instrumented(200, spread=0.7), iv()),
    Design("One of three instruments is invalid", instrumented(100, 3, direct=0.25), iv(3)),
    Design("Two regressors with nearly the same first stage", two_endogenous(0.5, 0.9), TWO_REGRESSORS),
    Design(
        "An endogenous interaction left exogenous", interacted, iv() | {"formula": "y ~ d + d:x | x ~ z0"}, term="d:x"
    ),
]

SOUND = [
    Design("30 independent rows; `iid`", cross_section(30), ols(), True),
    Design("Five regressors, 200 rows; `iid`", cross_section(200), ols("y ~ ."), True),
    Design("Five regressors, 100 rows; `hc1`", cross_section(100), ols("y ~ .", vcov="hc1"), True),
    Design("Error variance x²; `hc1`", cross_section(200, spread=np.abs), ols(vcov="hc1"), True),
    Design("Exponential x, 100 rows; `hc3`", cross_section(100, "exponential"), ols(vcov="hc3"), True),
    Design("Survey weights; `hc3`", survey, ols(weights="w", vcov="hc3"), True),
    Design("A group-level regressor, 50 clusters", grouped(EQUAL, 1, 0.2), ols(vcov=cluster("group")), True),
    Design("50 clusters of 10 to 59 rows", grouped(np.arange(10, 60), 0.5, 0.5), ols(vcov=cluster("group")), True),
    Design("Groups without common errors; `hc1`", grouped(EQUAL, 1, 0), ols(vcov="hc1"), True),
    Design(
        "15 treated states of 50, clustered",
        policy(50, 10, 15, 0.8),
        ols(TWO_WAY, index=PANEL, vcov=cluster("unit")),
        True,
    ),
    Design("A policy with independent errors; `iid`", policy(50, 10, 25, 0), ols(TWO_WAY, index=PANEL), True),
    Design(
        "Entity and period shocks, clustered both ways",
        panel(50, 50, shocks=1),
        ols(index=PANEL, vcov=cluster("unit", "t")),
        True,
    ),
    Design(
        "100 periods with common shocks; `driscoll_kraay`",
        panel(20, 100, shocks=1),
        ols("y ~ x | unit", index=PANEL, vcov="driscoll_kraay"),
        True,
    ),
    Design("A persistent x with independent errors; `iid`", series(100, 0.9, 0), ols(index=TIME), True),
    Design("AR(1) series, ρ = 0.5; `newey_west`", series(300, 0.5, 0.5), ols(index=TIME, vcov="newey_west"), True),
    Design("AR(1) series, ρ = 0.8; prewhitened", series(400, 0.8, 0.8), ols(vcov=PREWHITENED), True),
    Design(
        "Two random walks in differences",
        series(200, 1, 1),
        ols("diff(y) ~ diff(x)", index=TIME, vcov="newey_west"),
        True,
        "diff(x)",
    ),
    Design("Two trending series with a trend", series(100, 0, 0, trend=0.03), ols("y ~ x + t", index=TIME), True),
    Design(
        "A lagged outcome with independent errors",
        dynamic(1, 200),
        ols("y ~ lag(y) + x", vcov="newey_west"),
        True,
        **LAG,
    ),
    Design("Spatial errors within the cutoff", spatial(2), ols(vcov=conley(8)), True),
    Design(
        "AR(1) errors",
        series(100, 0.7, 0.7),
        {"method": "gls", "formula": "y ~ x", "errors": "ar1", "index": TIME},
        True,
    ),
    Design(
        "Fixed effects with AR(1) errors, clustered",
        panel(60, 8, 0.7),
        panel_model("within", vcov=cluster("unit")),
        True,
    ),
    Design("Ten entities with independent errors; `iid`", panel(10, 20), panel_model("within"), True),
    Design("Random effects; `iid`", panel(100, 5), panel_model("random"), True),
    Design("Difference GMM", dynamic(500, 8), AB, True, **LAG),
    Design("A strong instrument, F = 50", instrumented(50), iv(vcov="hc1"), True),
    Design("Three strong instruments", instrumented(50, 3), iv(3), True),
    Design("30 instruments, F = 13; LIML", instrumented(13, 30), iv(30, estimator="liml"), True),
    Design("Two regressors with an instrument each", two_endogenous(0.5, 0), TWO_REGRESSORS, True),
]

DESIGNS = MISLEADING + SOUND
