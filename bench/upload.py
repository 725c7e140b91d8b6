"""How fast a clean CSV is read, beside pyarrow.csv.read_csv, and how time and memory grow with the file.

    python -m bench.upload [--megabytes 100] [--url http://127.0.0.1:8000]

The targets: at most twice pyarrow's time, or 2 s if that is more; and ten times the file for no more than ten times
the time and memory. With --url, the time of the whole upload to a running server is held to the first target too.
"""

import argparse
import multiprocessing
import os
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, wait
from pathlib import Path

import httpx
import numpy as np
import psutil
import pyarrow as pa
import pyarrow.csv

from bench.harness import claim
from store.readers import ReadLimits, ReadOptions, read_table

REPEATS = 3


def write_csv(path: Path, megabytes: float) -> None:
    """A panel of firms: integers, dates, text, booleans, and numbers both rounded and in full, some missing."""
    random, rows = np.random.default_rng(0), 5_000
    with path.open("wb") as file:
        while file.tell() < megabytes * 1e6:
            block = {
                "firm": random.integers(1, 100_000, rows),
                "year": random.integers(1990, 2025, rows),
                "day": np.datetime64("2000-01-01") + random.integers(0, 9_000, rows),
                "region": random.choice(["north", "south", "east", "west"], rows),
                "listed": random.random(rows) < 0.3,
                "sales": pa.array(random.lognormal(8, 1, rows).round(2), mask=random.random(rows) < 0.05),
                **{f"x{number}": random.normal(size=rows) for number in range(4)},
            }
            pyarrow.csv.write_csv(pa.table(block), file, pyarrow.csv.WriteOptions(include_header=not file.tell()))


def with_estimand(path: Path) -> pa.Table:
    return read_table(path, ReadOptions(), ReadLimits()).table


def with_pyarrow(path: Path) -> pa.Table:
    return pyarrow.csv.read_csv(path)


def seconds_and_megabytes(read: Callable[[Path], pa.Table], path: Path, tiny: Path) -> tuple[float, float]:
    """One reading, and the most memory that it added, once a tiny file has loaded the libraries."""
    read(tiny)
    process = psutil.Process()
    before = peak = process.memory_info().rss
    with ThreadPoolExecutor(1) as pool:
        start = time.perf_counter()
        reading = pool.submit(read, path)
        while not wait([reading], timeout=0.005).done:
            peak = max(peak, process.memory_info().rss)
        seconds = time.perf_counter() - start
    reading.result()
    return seconds, (peak - before) / 1e6


def measure(read: Callable[[Path], pa.Table], path: Path, tiny: Path) -> tuple[float, float]:
    """The best of a few readings, each in a new process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        runs = [pool.submit(seconds_and_megabytes, read, path, tiny).result() for _ in range(REPEATS)]
    seconds, megabytes = np.min(runs, axis=0)
    print(f"{read.__name__:14} {path.stat().st_size / 1e6:6.0f} MB  {seconds:6.2f} s  {megabytes:6.0f} MB of memory")
    return seconds, megabytes


def time_upload(url: str, path: Path) -> float:
    key = os.environ.get("ESTIMAND_API_KEY")
    times = []
    with httpx.Client(base_url=url, headers={"Authorization": f"Bearer {key}"} if key else {}, timeout=600) as api:
        for _ in range(REPEATS):
            with path.open("rb") as file:
                start = time.perf_counter()
                reply = api.post("/v1/datasets", content=iter(lambda: file.read(2**20), b"")).raise_for_status()
                times.append(time.perf_counter() - start)
            api.delete(f"/v1/datasets/{reply.json()['id']}").raise_for_status()
    return min(times)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--megabytes", type=float, default=100, help="the size of the larger file")
    parser.add_argument("--url", help="a running server; its key, if it needs one, is read from ESTIMAND_API_KEY")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        tiny, small, large = (Path(folder) / name for name in ("tiny", "small", "large"))
        for path, megabytes in ((tiny, 0.01), (small, arguments.megabytes / 10), (large, arguments.megabytes)):
            write_csv(path, megabytes)
        allowed = max(2.0, 2 * measure(with_pyarrow, large, tiny)[0])
        small_seconds, small_memory = measure(with_estimand, small, tiny)
        seconds, memory = measure(with_estimand, large, tiny)
        growth = large.stat().st_size / small.stat().st_size
        checks = [
            ("Seconds to read", seconds, allowed),
            ("Growth of time", seconds / small_seconds, growth),
            ("Growth of memory", memory / small_memory, growth),
        ]
        if arguments.url:
            checks.append(("Seconds to upload", time_upload(arguments.url, large), allowed))
    met = [claim(what, measured, at_most=round(most, 2)) for what, measured, most in checks]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
