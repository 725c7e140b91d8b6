"""The cost of appending and importing, on a real server: `python -m bench.data [append] [history] [import]`."""

import subprocess
import sys
import threading
import time
from collections.abc import Iterator

import numpy as np
import psutil
import psycopg
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from bench.harness import claim, seconds
from tests.support.programs import PostgreSQL, find
from tests.support.service import Api, Server
from worker.processes import private_memory

APPENDED_ROWS = 1_000
APPENDS = 1_000
IMPORTED_ROWS = 5_000_000


def sales(rows: int) -> pa.Table:
    random = np.random.default_rng(rows)
    x = random.normal(size=(3, rows))
    store = pa.DictionaryArray.from_arrays(random.integers(50, size=rows), [f"s{number}" for number in range(50)])
    return pa.table({"store": store, "x0": x[0], "x1": x[1], "x2": x[2], "y": x.sum(0) + random.normal(size=rows)})


def as_file(table: pa.Table) -> bytes:
    """CSV for a small table, and Parquet for a large one."""
    sink = pa.BufferOutputStream()
    (pyarrow.csv.write_csv if table.num_rows <= APPENDED_ROWS else pyarrow.parquet.write_table)(table, sink)
    return sink.getvalue().to_pybytes()


def append(api: Api, content: bytes) -> None:
    api.post("/v1/datasets/@sales/rows", content=content).raise_for_status()


def stored_bytes(server: Server) -> int:
    return sum(path.stat().st_size for path in (server.data_dir / "blobs").iterdir())


def one_append(server: Server) -> Iterator[bool]:
    api, new_rows = server.api, as_file(sales(APPENDED_ROWS))
    api.upload(as_file(sales(10_000_000)), alias="sales")
    start = stored_bytes(server)
    uploading, uploaded = seconds(lambda: api.upload(new_rows), 15), stored_bytes(server)
    appending = seconds(lambda: append(api, new_rows), 15)
    print(f"Uploading 1,000 rows: {1_000 * uploading:.3g} ms. Appending them to 10M: {1_000 * appending:.3g} ms")
    yield claim("The append's time over the upload's", appending / uploading, 2)
    yield claim("Its storage over the upload's", (stored_bytes(server) - uploaded) / (uploaded - start), 1.05)


def long_history(server: Server) -> Iterator[bool]:
    api, table = server.api, sales((APPENDS + 1) * APPENDED_ROWS)
    start = stored_bytes(server)
    whole, uploaded = api.upload(as_file(table)), stored_bytes(server)
    api.upload(as_file(table.slice(0, APPENDED_ROWS)), alias="sales")
    for first_row in range(APPENDED_ROWS, table.num_rows, APPENDED_ROWS):
        append(api, as_file(table.slice(first_row, APPENDED_ROWS)))
    claim("The storage of all 1,001 versions over one upload's", (stored_bytes(server) - uploaded) / (uploaded - start))
    for formula in ("y ~ x0 + x1 + x2", "y ~ x0 + x1 + x2 | store"):
        request = {"method": "ols", "formula": formula, "vcov": "hc1"}
        at_once, appended = (
            seconds(lambda: api.run(**request, dataset=dataset), 9)  # noqa: B023
            for dataset in (whole, "@sales")
        )
        print(f"{formula}: {1_000 * at_once:.3g} ms on one upload, {1_000 * appended:.3g} ms after 1,000 appends")
        yield claim("The second time over the first", appended / at_once, 1.5)


def database_import(server: Server) -> Iterator[bool]:
    with PostgreSQL() as database:
        with psycopg.connect(database.url, autocommit=True) as connection:
            connection.execute(
                "CREATE UNLOGGED TABLE sales AS SELECT n::bigint AS id, 'p' || n % 5000 AS product,"
                " date '2020-01-01' + n % 1500 AS day, n % 97 AS units, (random() * 20)::numeric(6, 2) AS price,"
                f" random() AS share FROM generate_series(1, {IMPORTED_ROWS}) n"
            )
        server.command("sources", "add", "warehouse", database.url).check_returncode()
        copy = [find("psql", "postgresql-client"), database.url, "-c", "COPY sales TO STDOUT"]
        copying = seconds(lambda: subprocess.run(copy, stdout=subprocess.DEVNULL, check=True), 2)
        with _PeakMemory(server.runners()) as memory:
            importing = seconds(lambda: server.api.run(method="import", source="warehouse", table="sales"), 2)
    print(f"COPY TO STDOUT of 5M rows: {copying:.3g} s. Importing them: {importing:.3g} s")
    yield claim("The import's time over COPY's", importing / copying, 1.5)
    yield claim("The peak memory of its process", memory.peak / 1e6, 500, unit=" MB")


class _PeakMemory(threading.Thread):
    def __init__(self, processes: list[psutil.Process]) -> None:
        super().__init__()
        self._processes, self._watching, self.peak = processes, True, 0

    def run(self) -> None:
        while self._watching:
            self.peak = max(self.peak, *map(private_memory, self._processes))
            time.sleep(0.02)

    def __enter__(self) -> "_PeakMemory":
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._watching = False
        self.join()


SECTIONS = {"append": one_append, "history": long_history, "import": database_import}

if __name__ == "__main__":
    with Server(log_level="info") as running:
        met = [each for name in sys.argv[1:] or SECTIONS for each in SECTIONS[name](running)]
    sys.exit(not all(met))
