"""A method that does as it is told, so that tests of the service need not find a model that is slow or greedy.

{"method": "probe", "seconds": 2}                    takes that long
{"method": "probe", "parts": 20, "seconds": 0.1}     the same in each of 20 parts, which draw from `seed`
{"method": "probe", "parts": 4, "size_in": PATH}     takes the parts' size from that file
{"method": "probe", "until": PATH}                   waits for that file, in each part if there are any
{"method": "probe", "do": "jam" | "hog" | "die" | "raise" | "refuse"}
{"method": "probe", "dataset": ID, "save": true}     shows the dataset as the table `copy`, and saves it
{"method": "probe", "fit": ID}                       reads that job
"""

import ctypes
import os
import time
from pathlib import Path
from types import SimpleNamespace

import pyarrow as pa

from estimation import references
from estimation.contract.parts import Parts, random_stream
from estimation.contract.result import Result
from estimation.errors import Problem
from estimation.numerics import threads

DRAWS_PER_PART = 10
SCHEMA = {"properties": {"dataset": {"format": "dataset"}, "fit": {"format": "job"}}}


def install(engine):
    accept, run, schema_of = engine.accept, engine.run, references.schema_of
    references.schema_of = lambda body: SCHEMA if _is_probe(body) else schema_of(body)
    engine.accept = lambda body, catalog: (_accept if _is_probe(body) else accept)(body, catalog)
    engine.run = lambda request, host: (_run if _is_probe(request) else run)(request, host)
    engine.warm_up = _warm_up


def expected_draws(seed, parts):
    return [draw for number in range(parts) for draw in random_stream(seed, number).random(DRAWS_PER_PART).tolist()]


def _warm_up(share):
    """Kernels are loaded when a job first needs them, which makes a server start sooner."""
    if fault := os.environ.get("PROBE_WARM_UP_FAULT"):
        raise RuntimeError(fault)


def _is_probe(body):
    return isinstance(body, dict) and body.get("method") == "probe"


def _accept(body, catalog):
    datasets, jobs = ([body[field]] if field in body else [] for field in ("dataset", "fit"))
    for dataset in datasets:
        catalog.schema(dataset)
    for job in jobs:
        catalog.request(job)
    return SimpleNamespace(request=body, datasets=datasets, jobs=jobs)


def _run(request, host):
    if "parts" in request:
        sizes = [int(Path(request["size_in"]).read_text()) if "size_in" in request else DRAWS_PER_PART] * request[
            "parts"
        ]
        return Parts("drawing", sizes, lambda number, advance: _part(request, number, advance), _combine)
    _behave(request, lambda share: host.progress(int(100 * share), 100, "probing"))
    result = Result(statistics={"pid": os.getpid(), "threads": threads._budget()}, state={"secret": 42})
    if "dataset" in request:
        result.tables = {"copy": host.table(request["dataset"])}
    if request.get("save"):
        result.statistics["dataset"] = host.save(result.tables["copy"], "saved")
    if "fit" in request:
        fit = host.job(request["fit"]).result
        result.statistics |= {"state": fit.state, "rows": {name: len(table) for name, table in fit.tables.items()}}
    result.plots = request.get("plots", {})
    return result


def _part(request, number, advance):
    _behave(request, lambda share: advance(int(share * DRAWS_PER_PART)))
    draws = random_stream(request.get("seed", 0), number).random(DRAWS_PER_PART)
    return pa.table({"draw": draws, "pid": [os.getpid()] * DRAWS_PER_PART})


def _combine(tables):
    return Result(tables={"draws": pa.concat_tables(tables)})


def _behave(request, report):
    report(0)
    began, seconds = time.monotonic(), request.get("seconds", 0)
    while (passed := time.monotonic() - began) < seconds:
        report(passed / seconds)
        time.sleep(0.005)
    while "until" in request and not Path(request["until"]).exists():
        time.sleep(0.01)
    match request.get("do"):
        case "jam":  # Like a compiled loop that never lets go of the GIL.
            ctypes.PyDLL(None).sleep(120)
        case "hog":
            hoard = []
            for _ in range(100):
                hoard.append(b"x" * 20_000_000)
                time.sleep(0.01)
        case "die":
            os._exit(9)
        case "raise":
            raise ValueError("a private word")
        case "refuse":
            raise Problem("not_converged", "It did not converge.")
