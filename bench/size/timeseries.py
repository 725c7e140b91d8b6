"""Designs for `unit_root`, `cointegration`, `vecm`, `var`, `local_projection` and `diebold_mariano`."""

from typing import Any

import numpy as np
from scipy.signal import lfilter

from bench.size import Design, Table
from tests.support.session import Job

PERIODS = 250
PAIR = ["y", "x"]


def independent_walks(random: np.random.Generator, drift: float = 0.0) -> Table:
    return dict(zip(PAIR, random.normal(drift, 1, (2, PERIODS)).cumsum(axis=1), strict=True))


def cointegrated(random: np.random.Generator) -> Table:
    """Only y adjusts to the gap between the two."""
    x = random.normal(0.3, 1, PERIODS).cumsum()
    return {"y": x + lfilter([1], [1, -0.5], random.normal(size=PERIODS)), "x": x}


def responding(random: np.random.Generator) -> Table:
    """The response of y to x is 0.7ʰ."""
    x, noise = random.normal(size=(2, PERIODS))
    return {"y": lfilter([1], [1, -0.7], x + noise), "x": x}


def responding_panel(random: np.random.Generator, units: int = 40, periods: int = 300) -> Table:
    x, noise = random.normal(size=(2, units, periods))
    y = lfilter([1], [1, -0.7], x + noise) + random.normal(size=(units, 1))
    return {
        "y": y.ravel(),
        "x": x.ravel(),
        "unit": np.repeat(np.arange(units), periods),
        "t": np.tile(np.arange(periods), units),
    }


def overlapping_errors(random: np.random.Generator) -> Table:
    """Of two equally good forecasts three periods ahead."""
    return dict(zip(PAIR, lfilter([1, 0.8, 0.6], [1], random.normal(size=(2, PERIODS))), strict=True))


def rejects(test: str) -> Any:
    return lambda job: job.test(test)["p_value"] < 0.05


def finds_a_relation(job: Job) -> bool:
    return bool(job.statistics["rank"] > 0)


def band_misses(job: Job) -> bool:
    """The response of y to an innovation in x is 0, since x is white noise that enters y at once."""
    row = job.table("impulse_responses").query("horizon == 1 and impulse == 'x' and response == 'y'").iloc[0]
    return not row["unit_low"] <= 0 <= row["unit_high"]


def projection(horizon: int, **fields: Any) -> dict[str, Any]:
    return {"method": "local_projection", "variable": "y", "shock": "x", "horizon": horizon, **fields}


JOHANSEN = {"method": "cointegration", "variables": PAIR}
VAR = {"method": "var", "variables": PAIR}

DESIGNS = [
    Design(
        "ADF on a random walk",
        independent_walks,
        {"method": "unit_root", "variable": "y"},
        rejects=rejects("adf"),
    ),
    Design(
        "Engle-Granger on independent walks",
        independent_walks,
        JOHANSEN | {"test": "engle_granger"},
        rejects=rejects("engle_granger"),
    ),
    Design(
        "Johansen on drifting walks",
        lambda random: independent_walks(random, 0.3),
        JOHANSEN,
        is_sound=True,
        rejects=finds_a_relation,
    ),
    Design("Johansen on walks without drift", independent_walks, JOHANSEN, rejects=finds_a_relation),
    Design(
        "Johansen with a restricted constant",
        independent_walks,
        JOHANSEN | {"trend": "restricted_constant"},
        is_sound=True,
        rejects=finds_a_relation,
    ),
    Design("a series that does not adjust", cointegrated, {"method": "vecm", "variables": PAIR}, True, "x/ec[1]"),
    Design("no relation at all", independent_walks, {"method": "vecm", "variables": PAIR}, term="y/ec[1]"),
    Design("Granger test", responding, VAR | {"replications": 0}, is_sound=True, rejects=rejects("granger[y,x]")),
    Design("band of a response", responding, VAR | {"horizon": 1}, is_sound=True, rejects=band_misses),
    Design("a series", responding, projection(4), True, "response[4]", 0.7**4),
    Design(
        "a panel",
        responding_panel,
        projection(2, index={"entity": "unit", "time": "t"}),
        is_sound=True,
        term="response[2]",
        truth=0.7**2,
    ),
    Design(
        "a short panel",
        lambda random: responding_panel(random, 200, 10),
        projection(2, index={"entity": "unit", "time": "t"}),
        term="response[2]",
        truth=0.7**2,
    ),
    Design(
        "three periods ahead",
        overlapping_errors,
        {"method": "diebold_mariano", "errors": PAIR, "horizon": 3},
        is_sound=True,
        rejects=rejects("diebold_mariano"),
    ),
]
