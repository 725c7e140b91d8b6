"""Time and memory at ten times the rows, and the cost of text ids, over HTTP: `python -m bench.growth`."""

import os
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pandas as pd
import psutil

from bench.contests import CONTESTS, Json
from bench.harness import claim
from bench.race import time_jobs
from bench.tables import cross_section, workers_and_firms
from tests.support.service import Server

TABLES = {"ols": cross_section, "effects": workers_and_firms, "logit": cross_section}


def _used(table: pd.DataFrame, request: Json) -> pd.DataFrame:
    return table[re.findall(r"\w+", request["formula"])]


def _peak_bytes(server: Server, table: pd.DataFrame, request: Json) -> int:
    """The most that any process below the server holds during the job, with its libraries and the mapped dataset."""
    dataset, peak = server.api.upload(table.to_parquet()), 0
    with ThreadPoolExecutor(1) as pool:
        job = pool.submit(server.api.run, dataset=dataset, **request)
        while not job.done():
            for process in server.descendants():
                with suppress(psutil.Error):
                    peak = max(peak, process.memory_info().rss)
    job.result()
    return peak


def growth(server: Server, name: str) -> bool:
    request = CONTESTS[name].request
    small, large = (_used(TABLES[name](rows), request) for rows in (1_000_000, 10_000_000))
    first, second = (time_jobs(server.api, table, request)[0] for table in (small, large))
    in_time = claim(f"{name}, 10M rows ({second:.2f} s) over 1M ({first:.3f} s)", second / first, at_most=12)
    times_the_columns = _peak_bytes(server, large, request) / (8 * large.size)
    return claim(f"{name}, peak memory at 10M rows over the columns used", times_the_columns, at_most=3) and in_time


def text_ids(server: Server) -> bool:
    request = CONTESTS["effects"].request
    numbered = _used(workers_and_firms(1_000_000), request)
    named = numbered.assign(**{name: f"{name}-" + numbered[name].astype(str) for name in ("worker", "firm", "year")})
    first, second = (time_jobs(server.api, table, request)[0] for table in (numbered, named))
    return claim(f"effects, text ids ({second:.3f} s) over integers ({first:.3f} s)", second / first, at_most=1.5)


if __name__ == "__main__":
    met = []
    for measure in sys.argv[1:] or [*TABLES, "text"]:
        with Server(concurrency=os.cpu_count(), log_level="info") as server:
            met.append(text_ids(server) if measure == "text" else growth(server, measure))
    sys.exit(not all(met))
