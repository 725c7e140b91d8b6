"""How often 95% intervals hold the truth, for the naive standard error and the right one.

`python -m bench.coverage [REPLICATIONS]` prints the table of docs/standard-errors.md. Every interval comes from a job.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.signal import lfilter

from bench.harness import Session

Table = dict[str, np.ndarray]
TRUTH = 1.0


def heteroskedastic(random: np.random.Generator) -> Table:
    x = random.exponential(size=100)
    return {"x": x, "y": random.normal(TRUTH * x, x)}


def clustered(count: int) -> Callable[[np.random.Generator], Table]:
    """Clusters of 10 to 70 rows. Half the variance of x and of the error is shared within a cluster."""
    group = np.repeat(np.arange(count), np.linspace(10, 70, count).round().astype(int))

    def draw(random: np.random.Generator) -> Table:
        x, error = random.normal(random.normal(size=(2, count))[:, group])
        return {"group": group, "x": x, "y": TRUTH * x + error}

    return draw


def serial(random: np.random.Generator) -> Table:
    x, error = lfilter([1], [1, -0.7], random.normal(size=(2, 400)))[:, 100:]
    return {"x": x, "y": TRUTH * x + error}


@cache
def _map() -> tuple[np.ndarray, np.ndarray]:
    """1,000 places, and a root of a correlation that falls by a factor of e every 3 units."""
    places = np.random.default_rng(0).uniform(0, 100, size=(1_000, 2))
    return places, np.linalg.cholesky(np.exp(-np.linalg.norm(places[:, None] - places, axis=2) / 3))


def spatial(random: np.random.Generator) -> Table:
    places, root = _map()
    x, error = random.normal(size=(2, len(root))) @ root.T
    return {"east": places[:, 0], "north": places[:, 1], "x": x, "y": TRUTH * x + error}


def weak_instrument(random: np.random.Generator) -> Table:
    """The first-stage F is about 2, and the two equations' errors have a correlation of 0.95."""
    z, shared, own = random.normal(size=(3, 200))
    x = z / np.sqrt(200) + shared
    return {"z": z, "x": x, "y": TRUTH * x + 0.95 * shared + np.sqrt(1 - 0.95**2) * own}


def usual_interval(job: Any) -> bool:
    return bool(job["x"]["conf_low"] <= TRUTH <= job["x"]["conf_high"])


def anderson_rubin_set(job: Any) -> bool:
    pieces = job.table("anderson_rubin")
    return bool((~(pieces.low > TRUTH) & ~(pieces.high < TRUTH)).any())


@dataclass(frozen=True)
class Choice:
    name: str
    fields: dict[str, Any]
    covers: Callable[[Any], bool] = usual_interval


def vcov(kind: str, note: str = "", **options: Any) -> Choice:
    return Choice(f"`{kind}`{note}", {"vcov": {"type": kind, **options}})


BY_GROUP = [vcov("hc1"), *(vcov(kind, by=["group"]) for kind in ("cluster", "cr2", "cr3"))]
OVER_TIME = [vcov("newey_west", ", default lags (4)"), vcov("newey_west", ", 12 lags", lags=12)]
TWO_STAGES = {"method": "iv", "formula": "y ~ 1 | x ~ z"}
STUDIES: dict[str, tuple[Callable[[np.random.Generator], Table], list[Choice]]] = {
    "Heteroskedastic, 100 rows": (heteroskedastic, [vcov(kind) for kind in ("iid", "hc1", "hc3", "hc4")]),
    "Clustered, 10 clusters": (clustered(10), BY_GROUP),
    "Clustered, 50 clusters": (clustered(50), BY_GROUP),
    "Serial, 300 periods": (
        serial,
        [vcov("iid"), *OVER_TIME, Choice("`gls`, `ar1`", {"method": "gls", "errors": "ar1"})],
    ),
    "Spatial, 1,000 places": (spatial, [vcov("hc1"), vcov("conley", axes=["east", "north"], cutoff=10)]),
    "Weak instrument, 200 rows": (
        weak_instrument,
        [Choice("`2sls` interval", TWO_STAGES), Choice("Anderson-Rubin set", TWO_STAGES, anderson_rubin_set)],
    ),
}


def intervals(study: str, replications: int, level: float = 0.95) -> dict[str, list[bool]]:
    """For each choice, whether each interval holds the truth. All choices see the same tables."""
    (draw, choices), random = STUDIES[study], np.random.default_rng([2026, list(STUDIES).index(study)])
    covered: dict[str, list[bool]] = {choice.name: [] for choice in choices}
    for _ in range(replications):
        session = Session()
        request = {"method": "ols", "dataset": session.upload(draw(random)), "formula": "y ~ x", "level": level}
        for choice in choices:
            covered[choice.name].append(choice.covers(session.submit(request | choice.fields)))
    return covered


def main(replications: int = 2_000) -> None:
    print("| errors | naive choice | better choices |\n| --- | --- | --- |")
    for study in STUDIES:
        naive, *better = (f"{name}: {np.mean(hits):.1%}" for name, hits in intervals(study, replications).items())
        print(f"| {study} | {naive} | {'; '.join(better)} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
