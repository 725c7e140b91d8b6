"""Datasets that share segments, on both databases."""

import pyarrow as pa

from store import aliases, datasets, ingest, retention, segments


def rows(*numbers):
    return pa.table({"n": list(numbers), "word": pa.array([f"w{n}" for n in numbers]).dictionary_encode()})


def upload(store, table):
    return ingest.publish(store, "ann", datasets.stage(store, table, None, {}, [])).id


def stage_append(store, parent, table, reference=None):
    staged = datasets.stage(store, table, None, {}, [])
    return ingest.prepare_append(store, staged, datasets.contents(store, "ann", parent), reference or parent)


def append(store, parent, table):
    return ingest.publish(store, "ann", stage_append(store, parent, table)).id


def blobs(store):
    return {path.name for path in (store.settings.data_dir / "blobs").iterdir()}


def test_every_version_keeps_its_rows_through_merges_and_deletions(store, monkeypatch):
    monkeypatch.setattr(segments, "MERGED_AT_ONCE", 3)
    versions = [upload(store, rows(0))]
    for number in range(1, 30):
        versions.append(append(store, versions[-1], rows(number)))
    assert len(datasets.contents(store, "ann", versions[-1]).segments) <= 7
    for parity in (1, 0):
        for count, version in list(enumerate(versions, 1))[parity::2]:
            assert datasets.table(store, "ann", version).to_pydict() == rows(*range(count)).to_pydict()
            datasets.remove(store, "ann", version)
    assert blobs(store) == set()


def test_an_append_writes_only_the_new_rows(store):
    parent = upload(store, rows(*range(10_000)))
    before = blobs(store)
    child = append(store, parent, rows(1))
    [old, new] = datasets.contents(store, "ann", child).segments
    assert ({old.blob}, blobs(store) - before) == (before, {new.blob}) and new.bytes < 2_000


def test_an_append_follows_an_alias_that_moved_while_it_was_staged(store, monkeypatch):
    monkeypatch.setattr(segments, "MERGED_AT_ONCE", 2)
    parent = append(store, upload(store, rows(0)), rows(1))
    aliases.put(store, "ann", "sales", aliases.Target(parent))
    racers = [stage_append(store, parent, table, "@sales") for table in (rows(2.5), rows(3))]
    first, second = (ingest.publish(store, "ann", staged) for staged in racers)
    assert (second.description["parent"], aliases.get(store, "ann", "sales").target) == (first.id, second.id)
    assert datasets.table(store, "ann", second.id)["n"].to_pylist() == [0, 1, 2.5, 3]
    assert racers[1].merge.merged.blob not in blobs(store)

    retention.clear_old(store, -1)
    assert [dataset.id for dataset in datasets.page(store, "ann", 10, None)[0]] == [second.id]
    assert datasets.table(store, "ann", second.id)["word"].to_pylist() == ["w0", "w1", "w2.5", "w3"]
