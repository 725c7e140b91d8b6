"""Quotas as several servers share them, on both databases."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import pyarrow as pa
import pytest

from store import datasets, ingest, schema, usage
from store.backend import Store


def test_servers_share_a_keys_minute_and_the_next_minute_starts_afresh(store):
    def is_admitted(server):
        with suppress(usage.RateLimitExceeded):
            usage.count_request(server, "key", 10)
            return True
        return False

    def fast_forward(seconds):
        with store.database.write() as connection:
            start = schema.request_counts.c.window_start
            connection.execute(schema.request_counts.update().values(window_start=start - seconds))

    with closing(Store(store.settings)) as other, ThreadPoolExecutor(4) as pool:
        assert sum(pool.map(is_admitted, [store, other] * 10)) == 10
    fast_forward(20)
    with pytest.raises(usage.RateLimitExceeded) as refusal:
        usage.count_request(store, "key", 10)
    assert 1 <= refusal.value.retry_after <= 40
    fast_forward(refusal.value.retry_after)
    assert sum(map(is_admitted, [store] * 11)) == 10


def test_uploads_that_race_cannot_use_the_same_space(store):
    def publish(staged):
        with suppress(usage.StorageQuotaExceeded):
            return ingest.publish(store, "ann", staged)

    store.settings = store.settings.model_copy(update={"max_owner_bytes": 200_000})
    staged = [datasets.stage(store, pa.table({"x": [1.5] * 10_000}), None, {}, []) for _ in range(6)]
    with ThreadPoolExecutor(6) as pool:
        assert sum(dataset is not None for dataset in pool.map(publish, staged)) == 2
    assert 160_000 <= usage.of_owner(store, "ann").bytes < 170_000

    usage.require_free_space(store, "ann")
    store.settings = store.settings.model_copy(update={"max_owner_bytes": 100_000})
    usage.require_free_space(store, "bob")
    with pytest.raises(usage.StorageQuotaExceeded):
        usage.require_free_space(store, "ann")
