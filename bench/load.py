"""Whether one caller's load can stall another, measured on a server that it starts on a loopback port.

    python -m bench.load [SECTION ...]

Each section has a new server, and sends a fixed number of requests.
"""

import json
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import pandas as pd
import psutil

from bench.harness import claim
from bench.service import AS_INSTALLED, Claims, chosen_sections
from bench.tables import cross_section
from tests.support.service import Api, Server
from worker.processes import private_memory

MB = 10**6


@contextmanager
def two_owners(**settings: Any) -> Iterator[tuple[Server, Api, Api]]:
    """A server, the owner who loads it, and another."""
    with (
        Server(**AS_INSTALLED | settings) as server,
        Api(server.url, server.new_key("heavy")) as heavy,
        Api(server.url, server.new_key("other")) as other,
    ):
        yield server, heavy, other


def elapsed(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


@contextmanager
def memory_growth(server: Server) -> Iterator[Callable[[], float]]:
    """Gives the most that the API process has grown since the block began, in MB."""
    process, ended = psutil.Process(server.process.pid), threading.Event()
    sizes = [private_memory(process)]

    def sample() -> None:
        while not ended.wait(0.005):
            sizes.append(private_memory(process))

    threading.Thread(target=sample, daemon=True).start()
    try:
        yield lambda: (max(sizes) - sizes[0]) / MB
    finally:
        ended.set()


def validation() -> Claims:
    """One key posts 14 requests of 130 KB at once, each with long `in [...]` lists."""
    with two_owners() as (_, heavy, other):
        dataset = heavy.upload(cross_section(100).to_parquet())

        def post(number: int) -> None:
            lists = np.random.default_rng(number).integers(1_000, 10_000, (7, 3_100)).tolist()
            columns = {f"in{j}": f"state in {json.dumps(values)}" for j, values in enumerate(lists)}
            heavy.submit(method="describe", dataset=dataset, columns=columns)

        post(100)
        yield claim("Checking a request of 130 KB", elapsed(lambda: post(101)), at_most=0.2, unit=" s")
        with ThreadPoolExecutor(14) as callers:
            posts, waits = [callers.submit(post, number) for number in range(14)], []
            while len(waits) < 2_000 and not all(each.done() for each in posts):
                waits.append(elapsed(lambda: other.get("/v1/jobs").raise_for_status()))
                time.sleep(0.01)
        for each in posts:
            each.result()
        yield claim(
            f"Another key's GET beside 14, slowest of {len(waits)}", 1_000 * max(waits), at_most=100, unit=" ms"
        )


def flood() -> Claims:
    """One owner queues 600 jobs of 0.2 s, and another posts one every 5 s for 45 s."""
    with two_owners(probes=True) as (_, heavy, other):
        batch = {"jobs": [{"request": {"method": "probe", "seconds": 0.2}}] * 600}
        last = heavy.post("/v1/batches", json=batch).json()["jobs"][-1]["id"]
        waits = [time.sleep(5) or elapsed(lambda: other.run(method="probe")) for _ in range(9)]
        assert heavy.job(last)["status"] == "queued", "The flood ended too soon to show anything."
        yield claim("Another owner's job behind 600, slowest of 9", max(waits), at_most=1, unit=" s")


def listing() -> Claims:
    """A list of 20 jobs whose results are large."""
    with two_owners() as (server, heavy, _):
        dataset = heavy.upload(cross_section(200_000).assign(group=np.arange(200_000) % 10_000).to_parquet())
        request = {"method": "ols", "dataset": dataset, "formula": "y ~ x0 + x1 + x2 + x3", "by": ["group"]}
        for job_id in [heavy.submit(**request) for _ in range(20)]:
            with heavy.stream("GET", f"/v1/jobs/{job_id}", headers={"Prefer": "wait=100"}):
                pass
        server.stop()
        server.start()
        with memory_growth(server) as growth, heavy.stream("GET", "/v1/jobs?limit=20") as reply:
            size = sum(map(len, reply.iter_bytes())) / 20 / MB
            yield claim(f"The API's growth for 20 results of {size:.0f} MB", growth(), at_most=100, unit=" MB")


def stalled_downloads() -> Claims:
    """25 callers ask for a CSV of two million rows, and read none of it."""
    with two_owners() as (server, heavy, other):
        path = f"/v1/datasets/{heavy.upload(cross_section(2_000_000).to_parquet())}/rows?format=csv"
        head = f"GET {path} HTTP/1.1\r\nHost: localhost\r\nAuthorization: {heavy.headers['authorization']}\r\n"
        for label, encoding in (("plain", "identity"), ("gzipped", "gzip")):
            with memory_growth(server) as growth, ExitStack() as stack:
                for _ in range(25):
                    caller = stack.enter_context(socket.create_connection(("127.0.0.1", server.port)))
                    caller.sendall(f"{head}Accept-Encoding: {encoding}\r\n\r\n".encode())
                slowest = max(time.sleep(0.03) or elapsed(lambda: other.get("/healthz")) for _ in range(200))
                yield claim(f"The API's growth under 25 stalled {label} downloads", growth(), at_most=200, unit=" MB")
                yield claim("/healthz beside them, slowest of 200", 1_000 * slowest, at_most=50, unit=" ms")


def costly_requests() -> Claims:
    """Small requests that ask for a great deal."""
    with two_owners(max_job_memory=2 * 10**9) as (_, heavy, _):
        random = np.random.default_rng(0)
        labels = [f"{number}{'long label ' * 200}"[:2_000] for number in range(30)]
        table = pd.DataFrame({"y": random.normal(size=3_000), "kind": np.repeat(labels, 100)})
        job = heavy.run(method="ols", dataset=heavy.upload(table.to_parquet()), formula="y ~ kind")
        plots = [f"{url}?format=png" for url in job["result"]["plots"].values()]
        slowest = max(elapsed(lambda url=url: heavy.get(url).raise_for_status()) for url in plots)
        yield claim("Drawing a plot with labels of 2,000 characters", slowest, at_most=5, unit=" s")

        table = pd.DataFrame({"y": random.normal(size=200_000), "level": random.integers(0, 3_000, 200_000)})
        design = {"method": "ols", "dataset": heavy.upload(table.to_parquet()), "formula": "y ~ C(level)"}
        power = {"method": "power", "test": "proportion", "distribution": "exact", "effect": 1e-4, "power": 0.8}
        for what, request in (("Exact power for an effect of 1e-4", power), ("A design of 4.8 GB under 2 GB", design)):
            began = time.perf_counter()
            reply = heavy.post("/v1/jobs", json=request, headers={"Prefer": "wait=10"}).json()
            outcome = (reply.get("error") or reply).get("code") or reply["status"]
            yield claim(f"{what} ({outcome})", time.perf_counter() - began, at_most=2, unit=" s")
            if outcome in ("queued", "running"):
                heavy.post(f"/v1/jobs/{reply['id']}/cancel")


SECTIONS = {each.__name__: each for each in (validation, flood, listing, stalled_downloads, costly_requests)}

if __name__ == "__main__":
    met = [each for name in chosen_sections(__doc__, SECTIONS) or SECTIONS for each in SECTIONS[name]()]
    sys.exit(not all(met))
