"""Designs for `experiment` and `chi_square_test`. No arm differs from the control."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bench.size import Design, Table
from bench.size.tables import Draw
from tests.support.session import Job


def users(count: int, treated: float = 0.5) -> Draw:
    """Skewed revenue over a varying number of sessions, which also predict it before the experiment."""

    def draw(random: np.random.Generator) -> Table:
        appetite, sessions = random.gamma(2, 1, count), 1 + random.poisson(3, count)
        before, revenue = random.gamma(sessions, appetite, (2, count))
        columns = {"sessions": sessions, "before": before, "revenue": revenue, "device": random.integers(3, size=count)}
        return {"arm": 1 * (random.random(count) < treated), **columns}

    return draw


def page_views(random: np.random.Generator) -> Table:
    """Ten rows for each of 300 users, who differ in how long they stay."""
    user = np.repeat(np.arange(300), 10)
    return {"user": user, "arm": user % 2, "revenue": random.normal(10, 1, 300)[user] + random.normal(size=len(user))}


def lossy_treatment(random: np.random.Generator) -> Table:
    """The treatment fails to log a third of its users, all of them below the median."""
    arm, revenue = random.integers(2, size=2_000), random.normal(10, 1, 2_000)
    logged = (arm == 0) | (revenue > 10) | (random.random(2_000) < 1 / 3)
    return {"arm": arm[logged], "revenue": revenue[logged]}


def categories(rows: int, levels: int) -> Draw:
    return lambda random: {name: random.integers(levels, size=rows) for name in "ab"}


def experiment(metric: dict[str, Any], **fields: Any) -> dict[str, Any]:
    return {"method": "experiment", "arm": "arm", "control": 0, "metrics": {"m": metric}, **fields}


def rejects_by(test: str) -> Callable[[Job], bool]:
    return lambda job: job.test(test)["p_value"] < 0.05


def any_adjusted_difference(job: Job) -> bool:
    return any(row["p_adjusted"] < 0.05 for row in job.estimates if row["term"].startswith("difference"))


MEAN, DIFFERENCE = {"value": "revenue"}, "difference[m,1]"
RATIO = {"numerator": "revenue", "denominator": "sessions"}
CHI_SQUARE = {"method": "chi_square_test", "variables": ["a", "b"]}

DESIGNS = [
    Design("a mean of skewed revenue", users(1_000), experiment(MEAN), True, DIFFERENCE),
    Design("the lift of a ratio, with CUPED", users(1_000), experiment(RATIO | {"cuped": "before"}), True, "lift[m,1]"),
    Design("a median", users(1_000), experiment(MEAN | {"quantile": 0.5}), True, DIFFERENCE),
    Design("ten rows for each unit", page_views, experiment(MEAN, unit="user"), True, DIFFERENCE),
    Design(
        "any of three segments, by Holm",
        users(1_000),
        experiment(MEAN, segments=["device"]),
        True,
        rejects=any_adjusted_difference,
    ),
    Design("one arm loses its least active users", lossy_treatment, experiment(MEAN), term=DIFFERENCE),
    Design(
        "a lognormal metric in an arm of 30 units",
        lambda random: {"arm": 1 * (np.arange(1_000) < 30), "revenue": random.lognormal(0, 1.5, 1_000)},
        experiment(MEAN, allocation={"0": 97, "1": 3}),
        term=DIFFERENCE,
    ),
    Design(
        "a conversion rate of 1% in an arm of 200 units",
        lambda random: {"arm": 1 * (np.arange(4_000) < 200), "revenue": 1.0 * (random.random(4_000) < 0.01)},
        experiment(MEAN, allocation={"0": 95, "1": 5}),
        term=DIFFERENCE,
    ),
    Design("two independent categories", categories(300, 3), CHI_SQUARE, True, rejects=rejects_by("chi_square")),
]
