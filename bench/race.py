"""estimand against other packages: `python -m bench.race [CONTEST ...]`. R's take part if RSCRIPT names an Rscript.

A job is timed over HTTP, from the request to the result, on a stored dataset that no earlier job has used. A peer is
timed on a data frame in memory. Each figure is the median of `RUNS`, after one run that warms up.
"""

import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import pandas as pd

from bench.contests import CONTESTS, Contest, Json
from bench.harness import claim, seconds
from tests.support.service import Api, Server

RUNS = 5

Timing = tuple[float, float | None]
"""Seconds, and the estimate that came out."""


def time_jobs(api: Api, table: pd.DataFrame, request: Json, fit: Json | None = None) -> tuple[float, Json]:
    """The median seconds, and the last result."""
    file, times = table.to_parquet(), []
    for _ in range(RUNS + 1):
        dataset = api.upload(file)
        subject = {"fit": api.run(dataset=dataset, **fit)["id"]} if fit else {"dataset": dataset}
        began = time.perf_counter()
        result = api.run(**request, **subject)["result"]
        times.append(time.perf_counter() - began)
        api.delete(f"/v1/datasets/{dataset}")
    return statistics.median(times[1:]), result


def _in_r(package: str, call: str, table: pd.DataFrame) -> Timing:
    with tempfile.NamedTemporaryFile() as file:
        table.to_numpy(float).T.tofile(file.name)
        script = [os.environ["RSCRIPT"], str(Path(__file__).with_name("peer.R"))]
        printed = subprocess.check_output([*script, file.name, ",".join(table), package, call, str(RUNS)], text=True)
    taken, estimate = printed.split()[-2:]
    return float(taken), None if estimate == "NA" else float(estimate)


def _peers(contest: Contest, table: pd.DataFrame) -> dict[str, Timing]:
    timings: dict[str, Timing] = {}
    for name, peer in contest.in_python.items():
        estimates: list[float | None] = []
        timings[name] = seconds(lambda: estimates.append(peer(table)), RUNS), estimates[0]  # noqa: B023
    if "RSCRIPT" in os.environ:
        timings |= {f"R's {package}": _in_r(package, call, table) for package, call in contest.in_r.items()}
    return timings


def race(api: Api, name: str) -> bool:
    contest = CONTESTS[name]
    table = contest.table()
    own, result = time_jobs(api, table, contest.request, contest.fit)
    timings = _peers(contest, table)
    print(f"{name}: estimand {own:.3f} s", *(f"{peer} {taken:.3f} s" for peer, (taken, _) in timings.items()), sep=", ")
    estimates = {row["term"]: row["estimate"] for row in result["estimates"]}
    for peer, (_, estimate) in timings.items():
        if estimate is not None and not math.isclose(estimate, estimates[contest.term], rel_tol=1e-3):
            sys.exit(f"{peer} estimates {estimate}, and estimand {estimates[contest.term]}.")
    fastest = min((taken for taken, _ in timings.values()), default=None)
    return fastest is None or claim("  the fastest peer's time over ours", fastest / own, at_least=contest.target)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with Server(concurrency=os.cpu_count(), log_level="info") as server:
        met = [race(server.api, name) for name in sys.argv[1:] or CONTESTS]
    sys.exit(not all(met))
