"""Sums events to users and joins the totals to the users, beside DuckDB on the same Arrow tables.

    python -m bench.transform [--events 10000000]

There are ten events for each user. The target is at most twice DuckDB's time, for each kind of key.
"""

import argparse
import sys
import time
from collections.abc import Callable
from functools import partial

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bench.harness import claim
from estimation import Session

REPEATS = 3

QUERY = """
    select users.*, total, n from users
    left join (select id, sum(revenue) as total, count(*) as n from events group by id) using (id)
"""


def keys_of_each_kind(users: int) -> dict[str, pa.Array]:
    """As datasets store them, which for text is with a dictionary."""
    hashes = np.random.default_rng(0).integers(0, 2**62, users)
    text = pc.binary_join_element_wise("user", pa.array(np.arange(users)).cast(pa.string()), "-")
    return {"consecutive": pa.array(np.arange(users)), "scattered": pa.array(hashes), "text": text}


def make_tables(keys: pa.Array, events: int) -> tuple[pa.Table, pa.Table]:
    random = np.random.default_rng(1)
    ids = [keys.take(random.integers(0, len(keys), events)), keys.take(random.permutation(len(keys)))]
    of_events, of_users = (each.dictionary_encode() if each.type == pa.string() else each for each in ids)
    return (
        pa.table({"id": of_events, "revenue": random.lognormal(size=events)}),
        pa.table({"id": of_users, "arm": random.integers(0, 2, len(keys))}),
    )


def with_estimand(events: pa.Table, users: pa.Table) -> pa.Table:
    session = Session()
    totals = session.run(
        "transform", events, steps=[{"aggregate": {"total": "sum(revenue)", "n": "count()"}, "by": ["id"]}]
    )
    joined = session.run("transform", users, steps=[{"join": totals, "on": ["id"]}])
    return session.host.table(joined.id)


def with_duckdb(events: pa.Table, users: pa.Table) -> pa.Table:
    with duckdb.connect() as database:
        return database.register("events", events).register("users", users).sql(QUERY).to_arrow_table()


def best_time(work: Callable[[], pa.Table]) -> tuple[float, float]:
    """The shortest of a few runs, and a checksum of the result."""
    seconds = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        table = work()
        seconds.append(time.perf_counter() - start)
    return min(seconds), pc.sum(pc.multiply(pc.multiply(table["total"], table["n"]), table["arm"])).as_py()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--events", type=int, default=10_000_000)
    events, met = parser.parse_args().events, []
    for kind, keys in keys_of_each_kind(events // 10).items():
        tables = make_tables(keys, events)
        (ours, checksum), (theirs, expected) = (
            best_time(partial(run, *tables)) for run in (with_estimand, with_duckdb)
        )
        np.testing.assert_allclose(checksum, expected)
        print(f"{kind:12} keys: estimand {ours:.2f} s, DuckDB {theirs:.2f} s")
        met.append(claim(f"Time relative to DuckDB, {kind} keys", ours / theirs, at_most=2))
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
