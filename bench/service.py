"""The service's own speed, measured on real servers and workers that it starts on loopback ports.

    python -m bench.service [SECTION ...]

With no section named it runs all but `first_start`, which compiles every kernel afresh. `celery` and `sharing` need
Redis and PostgreSQL installed.
"""

import argparse
import http.client
import json
import resource
import socket
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import Any

import psutil

from bench.harness import claim, seconds
from bench.tables import TEN_REGRESSORS, cross_section
from tests.support.programs import MissingProgram, PostgreSQL, Redis, is_computing
from tests.support.service import Server, Worker
from worker.processes import private_memory

Request = dict[str, Any]
Claims = Iterator[bool]

AS_INSTALLED: dict[str, Any] = {"log_level": "info"}


def ols(server: Server, rows: int, formula: str = "y ~ x0 + x1 + x2") -> Request:
    dataset = server.api.upload(cross_section(rows).to_parquet())
    return {"method": "ols", "dataset": dataset, "formula": formula, "vcov": "hc1"}


def bootstrap(server: Server, rows: int, replications: int) -> Request:
    return {"method": "bootstrap", "fit": server.api.run(**ols(server, rows))["id"], "replications": replications}


def round_trips(server: Server, request: Request, count: int) -> list[float]:
    """Seconds from request to result for jobs run one after another, by a client too light to matter."""
    times, body = [], json.dumps(request).encode()
    with closing(http.client.HTTPConnection("127.0.0.1", server.port)) as connection:
        for _ in range(count):
            start = time.perf_counter()
            connection.request("POST", "/v1/jobs", body, {"Prefer": "wait=300"})
            job = json.load(connection.getresponse())
            times.append(time.perf_counter() - start)
            if job.get("status") != "succeeded":
                raise RuntimeError(job)
    return times


def processor_seconds(server: Server) -> float:
    total = 0.0
    for process in [psutil.Process(server.process.pid), *server.descendants()]:
        with suppress(psutil.Error):
            total += sum(process.cpu_times()[:4])
    return total


@contextmanager
def cluster() -> Iterator[tuple[Server, Callable[[int], Worker]]]:
    """A server on Redis and PostgreSQL, and a way to add a worker with so many cores."""
    with ExitStack() as stack:
        database, redis = stack.enter_context(PostgreSQL()), stack.enter_context(Redis())
        shared = AS_INSTALLED | {"database_url": database.url, "broker_url": redis.url}
        server = stack.enter_context(Server(**shared))
        yield server, lambda cores: stack.enter_context(Worker(data_dir=server.data_dir, concurrency=cores, **shared))


def start(server: Server) -> Claims:
    request = ols(server, 500, "y ~ x0 + x1 | state")
    server.stop()
    began = time.perf_counter()
    server.start()
    yield claim("A later start, until ready", time.perf_counter() - began, at_most=5, unit=" s")
    yield claim("The first job after it", 1_000 * round_trips(server, request, 1)[0], unit=" ms")


def first_start(_: Server) -> Claims:
    with tempfile.TemporaryDirectory() as empty:
        began = time.perf_counter()
        with Server(environment={"NUMBA_CACHE_DIR": empty}, **AS_INSTALLED):
            yield claim("The first start, until ready", time.perf_counter() - began, unit=" s")


def small_jobs(server: Server) -> Claims:
    request = ols(server, 500)
    median = statistics.median(round_trips(server, request, 350)[50:])
    yield claim("A 500-row regression, embedded, median", 1_000 * median, at_most=10, unit=" ms")
    with ThreadPoolExecutor(8) as callers:
        began, used = time.perf_counter(), processor_seconds(server)
        jobs = sum(map(len, callers.map(lambda _: round_trips(server, request, 250), range(8))))
    yield claim("Small jobs a second, from 8 callers", jobs / (time.perf_counter() - began), at_least=150)
    yield claim("Processor time for each", 1_000 * (processor_seconds(server) - used) / jobs, unit=" ms")


def celery(_: Server) -> Claims:
    with cluster() as (server, add_worker):
        add_worker(2)
        median = statistics.median(round_trips(server, ols(server, 500), 350)[50:])
    yield claim("A 500-row regression, Celery and PostgreSQL, median", 1_000 * median, at_most=30, unit=" ms")


def long_job(server: Server) -> Claims:
    """While a million replications keep every runner busy."""
    api, small = server.api, ols(server, 500)
    job_id = api.submit(**bootstrap(server, 100_000, 1_000_000))
    api.until(job_id, lambda job: job["progress"]["done"])
    yield claim("A small job beside it, slowest of 10", max(round_trips(server, small, 10)), at_most=2, unit=" s")

    resource.setrlimit(resource.RLIMIT_NOFILE, (4_096, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
    with ExitStack() as stack:
        clients = [stack.enter_context(socket.create_connection(("127.0.0.1", server.port))) for _ in range(1_000)]
        for client in clients:
            client.sendall(f"GET /v1/jobs/{job_id} HTTP/1.1\r\nHost: localhost\r\nPrefer: wait=300\r\n\r\n".encode())
        api.job(job_id, wait=2)
        slowest = max(time.sleep(0.01) or seconds(lambda: api.get("/healthz"), runs=1) for _ in range(200))
        yield claim("/healthz with 1,000 clients waiting, slowest of 200", 1_000 * slowest, at_most=50, unit=" ms")

        runners, began = server.runners(), time.perf_counter()
        api.post(f"/v1/jobs/{job_id}/cancel")
        while any(map(is_computing, runners)):
            time.sleep(0.01)
        yield claim("From cancelling it to idle runners", time.perf_counter() - began, at_most=2, unit=" s")
        answered = sum(client.recv(12).endswith(b"200") for client in clients)
        yield claim("Waiting clients answered", answered, at_least=1_000)


def sharing(_: Server) -> Claims:
    with cluster() as (server, add_worker):
        add_worker(1)
        request = bootstrap(server, 10_000, 60_000)
        alone = min(round_trips(server, request, 2))
        add_worker(1)
        together = min(round_trips(server, request, 2))
    yield claim(f"Speed of two one-core workers over one, which takes {alone:.1f} s", alone / together, at_least=1.7)


def memory(server: Server) -> Claims:
    """A runner's peak while it draws, and while it combines the draws of four terms."""
    peaks = []
    for replications in (100_000, 1_000_000):
        request = bootstrap(server, 500, replications)
        server.stop()
        server.start()
        runners, drawing, overall = server.runners(), 0, 0
        job_id = server.api.submit(**request)
        while not (job := server.api.job(job_id, wait=0.02))["finished_at"]:
            overall = max(overall, *map(private_memory, runners))
            drawing = overall if job["progress"]["done"] < 0.9 * replications else drawing
        peaks.append((drawing, overall))
    (few, few_overall), (many, many_overall) = peaks
    yield claim("A runner's memory while drawing, 1,000,000 over 100,000 replications", many / few, at_most=1.1)
    yield claim("Its growth at the end, over that of the draws", (many_overall - few_overall) / (900_000 * 4 * 8))


def cores(server: Server) -> Claims:
    request = ols(server, 1_000_000, f"event ~ {TEN_REGRESSORS}") | {"method": "logit"}
    round_trips(server, request, 1)
    used = processor_seconds(server)
    in_turn = sum(round_trips(server, request, 8))
    yield claim("Cores that a lone large job keeps busy, of 2", (processor_seconds(server) - used) / in_turn)
    with ThreadPoolExecutor(8) as callers:
        at_once = seconds(lambda: list(callers.map(lambda _: round_trips(server, request, 1), range(8))), runs=1)
    yield claim("Time of 8 such jobs at once over one after another", at_once / in_turn, at_most=1.1)


SECTIONS = {each.__name__: each for each in (start, small_jobs, celery, long_job, sharing, memory, cores, first_start)}


def chosen_sections(description: str | None, sections: Collection[str]) -> list[str]:
    """The sections that the command line names."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(sections))
    names = parser.parse_args().sections
    if unknown := set(names) - set(sections):
        parser.error(f"no section {unknown.pop()}")
    return names


def main() -> int:
    names = chosen_sections(__doc__, SECTIONS) or list(SECTIONS)[:-1]
    met: list[bool] = []
    with Server(**AS_INSTALLED) as server:
        for name in names:
            try:
                met += SECTIONS[name](server)
            except MissingProgram as missing:
                print(f"Left out {name}: {missing}")
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
