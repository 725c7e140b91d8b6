"""The speed of `POST /v1/jobs/{id}/predict`, on a real server with a key: `python -m bench.scoring`."""

import http.client
import json
import statistics
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pandas as pd

from bench.harness import claim
from tests.support.service import Api, Server

GROUPS = 100_000
CALLERS = 4

MODELS = {
    "a plain model": {"formula": "log(units) ~ log(price) + promo"},
    "a model with 100,000 fixed effects": {"formula": "log(units) ~ log(price) + promo | product"},
    "100,000 groups": {"formula": "log(units) ~ log(price) + promo", "by": ["product"]},
}


def sales() -> pd.DataFrame:
    random, rows = np.random.default_rng(0), 10 * GROUPS
    price, promo = random.uniform(5, 15, rows), np.arange(rows) % 2
    units = 100 * price**-1.5 * np.exp(0.2 * promo + random.normal(0, 0.1, rows))
    products = np.repeat([f"p{number}" for number in range(GROUPS)], 10)
    return pd.DataFrame({"product": products, "price": price, "promo": promo, "units": units})


def bodies(count: int, rows: int) -> list[bytes]:
    """Requests for random products."""
    products = np.random.default_rng().integers(GROUPS, size=(count, rows))
    return [
        json.dumps({"rows": [{"product": f"p{product}", "price": 11, "promo": 0} for product in each]}).encode()
        for each in products
    ]


def latencies(server: Server, key: str, requests: list[bytes]) -> list[float]:
    """The milliseconds that each request takes, one after another, by a client too light to matter."""
    times = []
    with closing(http.client.HTTPConnection("127.0.0.1", server.port)) as connection:
        for body in requests:
            start = time.perf_counter()
            connection.request("POST", "/v1/jobs/@model/predict", body, {"Authorization": f"Bearer {key}"})
            reply = connection.getresponse()
            text = reply.read()
            times.append(1_000 * (time.perf_counter() - start))
            if reply.status != 200:
                raise RuntimeError(text)
    return times


def measure(server: Server, key: str, api: Api, what: str, busy_work: dict[str, object]) -> Iterator[bool]:
    print(f"{what}, first call: {latencies(server, key, bodies(1, 1))[0]:.3g} ms")
    yield claim(f"{what}, one row", statistics.median(latencies(server, key, bodies(500, 1))), 2, unit=" ms")
    yield claim(f"{what}, 10,000 rows", statistics.median(latencies(server, key, bodies(5, 10_000))), 100, unit=" ms")
    shares, start = [bodies(250, 1) for _ in range(CALLERS)], time.perf_counter()
    with ThreadPoolExecutor(CALLERS) as callers:
        count = sum(map(len, callers.map(lambda share: latencies(server, key, share), shares)))
    yield claim(f"{what}, requests a second", count / (time.perf_counter() - start), at_least=500)

    busy = [api.submit(**busy_work) for _ in range(4)]
    api.until(busy[0], lambda job: job["progress"]["done"])
    slowest = float(np.quantile(latencies(server, key, bodies(1_000, 1)), 0.99))
    for job in busy:
        api.post(f"/v1/jobs/{job}/cancel").raise_for_status()
    yield claim(f"{what}, 99th percentile while every runner is busy", slowest, 20, unit=" ms")


def main() -> bool:
    met: list[bool] = []
    with Server(log_level="info") as server:
        key = server.new_key("bench")
        with Api(server.url, key) as api:
            dataset = api.upload(sales().to_parquet())
            logit = api.run(method="logit", dataset=dataset, formula="promo ~ units", where="price < 6")["id"]
            busy_work = {"method": "bootstrap", "fit": logit, "replications": 100_000}
            for what, model in MODELS.items():
                fit = api.run(method="ols", dataset=dataset, **model)["id"]
                api.put("/v1/aliases/model", json={"target": fit}).raise_for_status()
                met += measure(server, key, api, what, busy_work)
    return all(met)


if __name__ == "__main__":
    sys.exit(not main())
