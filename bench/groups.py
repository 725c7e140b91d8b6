"""Jobs with `by`, and what stored models cost, over HTTP: `python -m bench.groups [MEASURE ...]`."""

import statistics
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psutil

from bench.harness import Session, claim, seconds
from bench.tables import cross_section, products, workers_and_firms
from estimation.contract.answer import add_model
from estimation.contract.context import Context
from estimation.contract.fit import Fit
from estimation.registry import METHODS
from tests.support.service import Server

FORMULA = "y ~ x0 + x1"


def many_groups() -> bool:
    with Server(concurrency=2) as server:
        small, large = (server.api.upload(products(groups, 10).to_parquet()) for groups in (10_000, 100_000))

        def timed(dataset: str, **fields: object) -> float:
            return seconds(lambda: server.api.run(method="ols", dataset=dataset, **fields))

        pooled = timed(large, formula=f"{FORMULA} | product")
        few, many = (timed(dataset, formula=FORMULA, by=["product"]) for dataset in (small, large))
    over_pooled = claim(
        f"100,000 groups ({many:.3f} s) over one fit with their effects ({pooled:.3f} s)", many / pooled, 15
    )
    return claim(f"100,000 groups over 10,000 ({few:.3f} s)", many / few, at_most=12) and over_pooled


def memory() -> bool:
    """How far the runner's resident memory rises during the job, the mapped dataset included."""
    table = products(100_000, 10)
    with Server(concurrency=1) as server, ThreadPoolExecutor(1) as pool:
        request = {"method": "ols", "formula": FORMULA, "by": ["product"]}
        server.api.run(dataset=server.api.upload(products(20, 10).to_parquet()), **request)
        dataset, rise = server.api.upload(table.to_parquet()), 0
        before = {process: process.memory_info().rss for process in server.descendants()}
        job = pool.submit(server.api.run, dataset=dataset, **request)
        while not job.done():
            for process, idle in before.items():
                with suppress(psutil.Error):
                    rise = max(rise, process.memory_info().rss - idle)
    return claim("100,000 groups, memory over the columns used", rise / (8 * table.size), at_most=4)


def two_cores() -> bool:
    table, times = products(1_500, 60), []
    for cores in (1, 2):
        with Server(concurrency=cores) as server:
            request = {"method": "iv", "formula": "y ~ 1 | x0 ~ I(x0 + x1)", "by": ["product"]}
            dataset = server.api.upload(table.to_parquet())
            times.append(seconds(lambda: server.api.run(dataset=dataset, **request), runs=1))  # noqa: B023
    return claim(f"1,500 IV fits, one core ({times[0]:.2f} s) over two", times[0] / times[1], at_least=1.7)


def new_rows() -> bool:
    times = []
    with Server() as server:
        rows = server.api.upload(products(1, 10).to_parquet())
        for count in (100, 100_000):
            fit = server.api.run(
                method="ols", dataset=server.api.upload(products(count, 10).to_parquet()), formula=FORMULA
            )
            times.append(seconds(lambda: server.api.run(method="predict", fit=fit["id"], dataset=rows), runs=30))  # noqa: B023
    return claim(f"predict on 10 rows, after 1M rows over after 1,000 ({times[0]:.4f} s)", times[1] / times[0], 1.2)


def storing() -> bool:
    """In memory, so that no other cost dilutes it."""
    met, session = [], Session()
    for table, formula in (
        (cross_section(1_000_000), "y ~ x0 + x1 + x2 + x3 + x4"),
        (workers_and_firms(1_000_000), "y ~ x0 + x1 | worker + firm + year"),
    ):
        request = METHODS.read({"method": "ols", "dataset": session.upload(table), "formula": formula})
        shares = []
        for _ in range(5):
            start, fit = time.perf_counter(), Context(session.host, METHODS).answer(request)
            assert isinstance(fit, Fit)
            result, fitted = fit.report(0.95), time.perf_counter()
            add_model(fit, result)
            shares.append((time.perf_counter() - fitted) / (fitted - start))
        met.append(claim(f"storing the model over fitting {formula}", statistics.median(shares), at_most=0.1))
    return all(met)


MEASURES = {measure.__name__: measure for measure in (many_groups, memory, two_cores, new_rows, storing)}

if __name__ == "__main__":
    met = [MEASURES[name]() for name in sys.argv[1:] or MEASURES]
    sys.exit(not all(met))
