"""What the harder covariances cost beside the plain fit, in time and in memory."""

import resource
import sys
from functools import partial

import numpy as np

from bench.harness import Session, claim, seconds
from bench.tables import TEN_REGRESSORS, cross_section, workers_and_firms

FORMULA = f"y ~ {TEN_REGRESSORS}"


def conley(session: Session) -> None:
    """This runs first and goes by the whole process's peak, since NumPy does not see what kernels allocate."""
    dataset = session.upload(cross_section(200_000))
    for kernel, cutoff in (("uniform", 100), ("bartlett", 100), ("uniform", 500)):
        vcov = {"type": "conley", "latitude": "lat", "longitude": "lon", "cutoff_km": cutoff, "kernel": kernel}
        took = seconds(partial(session.run, "ols", dataset, formula=FORMULA, vcov=vcov))
        claim(f"conley, 200,000 points, {kernel} within {cutoff} km", took, unit=" s")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    claim("conley, 200,000 points, peak memory of the process", peak / 1e9, at_most=2, unit=" GB")


def few_clusters(session: Session) -> None:
    rows, random = 1_000_000, np.random.default_rng(1)
    table = cross_section(rows).assign(family=random.integers(100_000, size=rows), year=random.integers(10, size=rows))
    table["region"] = table.family % 50
    fit = partial(session.run, "ols", session.upload(table))
    for what, effects, by, target in (
        ("50 clusters", "", "state", 10),
        ("50 clusters, with effects for them and for years", " | state + year", "state", 10),
        ("50 clusters, with effects for 100,000 families and for years", " | family + year", "region", None),
        ("100,000 clusters", "", "family", None),
    ):
        plain = seconds(partial(fit, formula=FORMULA + effects))
        for kind in ("cr2", "cr3"):
            took = seconds(partial(fit, formula=FORMULA + effects, vcov={"type": kind, "by": [by]}))
            claim(f"{kind}, a million rows in {what} ({took:.2f} s), over the plain fit", took / plain, at_most=target)


def several_outcomes(session: Session) -> None:
    table, random = workers_and_firms(1_000_000), np.random.default_rng(2)
    outcomes = {f"y{j}": random.normal(table.y) for j in range(10)}
    fit = partial(
        session.run, "ols", session.upload(table.assign(**outcomes)), vcov={"type": "cluster", "by": ["firm"]}
    )
    one, ten = (
        seconds(partial(fit, formula=f"{left} ~ x0 + x1 | worker + firm + year"))
        for left in ("y0", f"c({', '.join(outcomes)})")
    )
    claim(f"ten outcomes, a million rows and three sets of effects ({ten:.2f} s), over one", ten / one, at_most=4)


if __name__ == "__main__":
    conley(Session())
    few_clusters(Session())
    several_outcomes(Session())
