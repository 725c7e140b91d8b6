"""Metrics for Prometheus. Those of jobs come from the database, so they cover every worker and outlive restarts."""

import collections
from collections.abc import Iterator, Sequence
from typing import Any

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from estimation.errors import Problem
from store import job_counts, queues, workers
from store.backend import Store
from store.notifications import TasksQueued
from store.settings import DEFAULT_QUEUE
from store.workers import EVERY_QUEUE, LiveWorker


class Metrics:
    def __init__(self, store: Store) -> None:
        self.registry = registry = CollectorRegistry()
        self._replies = Counter(
            "estimand_http_requests", "Requests answered.", ["method", "route", "status"], registry=registry
        )
        self._reply_seconds = Histogram(
            "estimand_http_request_seconds", "Time to answer, waits included.", ["method", "route"], registry=registry
        )
        ProcessCollector(registry=registry)
        registry.register(_DatabaseCollector(store))

    def record_reply(self, method: str, route: str, status: int, seconds: float) -> None:
        self._replies.labels(method, route, status).inc()
        self._reply_seconds.labels(method, route).observe(seconds)


class _DatabaseCollector(Collector):
    def __init__(self, store: Store) -> None:
        self._store = store

    def collect(self) -> Iterator[Metric]:
        try:
            unfinished, ended = job_counts.unfinished(self._store), job_counts.ended(self._store)
            live, waiting = workers.live(self._store), queues.waiting_tasks(self._store)
        except Problem:
            yield _database_up(False)
            return
        yield _database_up(True)
        yield from _queues(live, waiting, {DEFAULT_QUEUE, *(route.queue for route in self._store.settings.routes)})
        yield GaugeMetricFamily("estimand_queue_depth", "Jobs that wait for a worker.", value=unfinished["queued"][0])
        yield GaugeMetricFamily("estimand_queue_age_seconds", "Age of the oldest.", value=unfinished["queued"][1])
        yield GaugeMetricFamily("estimand_jobs_running", "Jobs under way.", value=unfinished["running"][0])
        yield from _outcomes(ended)
        yield _histogram("estimand_job_wait_seconds", "From submission to the first start.", ended, "waited")
        yield _histogram("estimand_job_duration_seconds", "From the first start to the end.", ended, "ran")


def _database_up(answered: bool) -> Metric:
    return GaugeMetricFamily("estimand_database_up", "Whether the database answered.", value=answered)


def _queues(live: Sequence[LiveWorker], waiting: Sequence[TasksQueued], configured: set[str]) -> Iterator[Metric]:
    cores = GaugeMetricFamily("estimand_worker_cores", "Each live worker's cores.", labels=["worker", "queues"])
    for worker in live:
        cores.add_metric([worker.name, ",".join(worker.queues)], worker.cores)
    serving = GaugeMetricFamily("estimand_queue_workers", "Live workers that take from a queue.", labels=["queue"])
    tasks = GaugeMetricFamily("estimand_queue_tasks", "Tasks that wait in a queue.", labels=["queue"])
    names = configured.union([queued.queue for queued in waiting], *(worker.queues for worker in live))
    for name in sorted(names - {EVERY_QUEUE}):
        serving.add_metric([name], sum(name in worker.queues or EVERY_QUEUE in worker.queues for worker in live))
        tasks.add_metric([name], sum(queued.tasks for queued in waiting if queued.queue == name))
    yield from (GaugeMetricFamily("estimand_workers", "Live workers.", value=len(live)), cores, serving, tasks)


def _outcomes(ended: Sequence[Any]) -> Iterator[Metric]:
    by_status: collections.Counter[tuple[str, str]] = collections.Counter()
    by_code: collections.Counter[tuple[str, str]] = collections.Counter()
    for row in ended:
        failed = row.outcome not in ("succeeded", "cancelled")
        by_status[row.method, "failed" if failed else row.outcome] += row.jobs
        if failed:
            by_code[row.method, row.outcome] += row.jobs
    for name, meaning, label, counts in (
        ("estimand_jobs_finished", "Jobs that have ended.", "status", by_status),
        ("estimand_job_failures", "Jobs that have failed.", "code", by_code),
    ):
        family = CounterMetricFamily(name, meaning, labels=["method", label])
        for labels, count in sorted(counts.items()):
            family.add_metric(labels, count)
        yield family


def _histogram(name: str, meaning: str, ended: Sequence[Any], time: str) -> Metric:
    family = HistogramMetricFamily(name, meaning, labels=["method"])
    for method in sorted({row.method for row in ended}):
        rows = [row._mapping for row in ended if row.method == method]
        buckets = [
            (floatToGoString(bound), sum(row["jobs"] for row in rows if row[f"{time}_within"] <= bound))
            for bound in job_counts.BUCKETS
        ]
        family.add_metric([method], buckets, sum(row[time] for row in rows))
    return family
