"""`python -m bench.size.cost`: the share of a large fit's time that its checks take."""

import importlib
import statistics
import sys
import time
from typing import Any
from unittest import mock

import numpy as np

from bench.harness import Session, claim
from bench.size.tables import cluster
from bench.tables import TEN_REGRESSORS, cross_section, workers_and_firms

ols = importlib.import_module("estimation.models.linear.ols")  # the package exports the method under the same name
ROWS = 1_000_000
PLAIN, ABSORBED = f"y ~ {TEN_REGRESSORS}", "y ~ x0 + x1 | worker + firm + year"


def share_of_checks(session: Session, request: dict[str, Any]) -> tuple[float, float]:
    """The median share over five runs, and the median time of the job."""
    check, spent, totals = ols.check_inference, [], []

    def timed(*arguments: Any, **options: Any) -> None:
        start = time.perf_counter()
        check(*arguments, **options)
        spent.append(time.perf_counter() - start)

    with mock.patch.object(ols, "check_inference", timed):
        for _ in range(6):
            start = time.perf_counter()
            session.submit(request)
            totals.append(time.perf_counter() - start)
    return statistics.median(np.divide(spent, totals)[1:]), statistics.median(totals[1:])


def main() -> bool:
    session, met = Session(), True
    firm, year = np.divmod(np.arange(ROWS), 10)
    people = session.upload(cross_section(ROWS).assign(firm=firm, year=year, t=np.arange(ROWS)))
    workers = session.upload(workers_and_firms(ROWS))
    for what, dataset, fields in (
        ("ten regressors, iid", people, {"formula": PLAIN}),
        ("ten regressors, hc1", people, {"formula": PLAIN, "vcov": "hc1"}),
        ("ten regressors, 50 clusters", people, {"formula": PLAIN, "vcov": cluster("state")}),
        ("ten regressors, a panel index", people, {"formula": PLAIN, "index": {"entity": "firm", "time": "year"}}),
        ("ten regressors, newey_west", people, {"formula": PLAIN, "vcov": "newey_west", "index": {"time": "t"}}),
        ("three sets of effects, clustered", workers, {"formula": ABSORBED, "vcov": cluster("firm")}),
    ):
        share, seconds = share_of_checks(session, {"method": "ols", "dataset": dataset, **fields})
        met &= claim(f"checks, a million rows, {what} ({seconds:.3f} s)", 100 * share, at_most=10, unit="%")
    return met


if __name__ == "__main__":
    sys.exit(not main())
