"""The drill's appends, alias moves and chains: no row is lost or doubled, no alias dangles, no job waits forever."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np

CALLERS = 2


class DataWorkload:
    """Each step appends a row to `@events`, deletes an older version, and refits `@model` through a chain."""

    def __init__(self, api, steps, seconds):
        self._api, self._steps, self._seconds = api, steps, seconds
        api.upload(b"n,square\n-1,1\n-2,4\n-3,9\n", alias="events")
        self._batches, self._faults, self._previous = [], [], {}

    def run(self):
        began = time.monotonic()

        def step(number):
            time.sleep(max(0, began + self._seconds * number / self._steps - time.monotonic()))
            self._step(number)

        with ThreadPoolExecutor(CALLERS) as callers:
            list(callers.map(step, range(self._steps)))

    def _step(self, number):
        key, row = {"Idempotency-Key": f"data-{number}"}, f"n,square\n{number},{number**2}\n"
        appended = self._insist("POST", "/v1/datasets/@events/rows", content=row, headers=key).json()
        chain = [
            {"request": {"method": "probe", "dataset": "@events", "save": True, "seconds": 0.1}},
            {"request": {"method": "ols", "dataset": "$1", "formula": "square ~ n"}, "alias": "model"},
            {"request": {"method": "hypothesis", "fit": "$2", "null": ["n = 0"]}},
        ]
        batch = self._insist("POST", "/v1/batches", json={"jobs": chain}, headers=key)
        self._batches.append([job["id"] for job in batch.json()["jobs"]])
        if previous := self._previous.pop(threading.get_ident(), None):  # A chain may still need it.
            self._insist("DELETE", f"/v1/datasets/{previous}", allowed=(404, 409))
        self._previous[threading.get_ident()] = appended["id"]
        if self._insist("GET", "/v1/aliases/model", allowed=(404,)).is_success:
            self._insist("POST", "/v1/jobs/@model/predict", json={"rows": [{"n": 1}]})

    def _insist(self, verb, path, allowed=(), **options):
        """Repeat a call until the service answers it, as a careful client would."""
        for _ in range(1_000):
            try:
                if (reply := self._api.request(verb, path, **options)).status_code != 503:
                    if not reply.is_success and reply.status_code not in allowed:
                        self._faults.append(f"{verb} {path} was answered {reply.text}")
                    return reply
            except httpx.TransportError:
                pass
            time.sleep(0.1)
        raise TimeoutError(f"{verb} {path} was never answered.")

    def ended(self):
        """Every job of the chains, once it has ended."""
        return [self._api.finish(job_id) for batch in self._batches for job_id in batch]

    def findings(self):
        api = self._api
        yield from self._faults
        stored = api.get("/v1/datasets/@events/rows", params={"limit": 100_000}).json()["data"]
        if sorted(stored["n"]) != list(range(-3, self._steps)):
            yield f"after {self._steps} appends, the rows are {stored['n']}"
        fits = []
        for saver, fit, test in ([api.finish(job_id) for job_id in batch] for batch in self._batches):
            codes = [job["error"] and job["error"]["code"] for job in (saver, fit, test)]
            lost = codes.index("worker_lost") if "worker_lost" in codes else 3
            if codes != ([None] * lost + ["worker_lost", "dependency_failed", "dependency_failed"])[:3]:
                yield f"a chain ended with {codes}"
            if fit["result"]:
                fits.append(fit)
                rows = api.table(saver["id"], "copy")
                estimates = [row["estimate"] for row in fit["result"]["estimates"]]
                if not np.allclose(estimates, np.polyfit(rows["n"], rows["square"], 1)[::-1], rtol=1e-9, atol=1e-9):
                    yield f"the chained fit {fit['id']} has the wrong numbers"
        if api.job("@model")["id"] != max(fits, key=lambda fit: fit["created_at"])["id"]:
            yield "the alias is not at the latest fit that succeeded"
