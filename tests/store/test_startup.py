"""Each fault of a deployment either gets a message that names its cause, or makes no difference."""

import os
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psycopg
import pytest

from estimation.errors import Problem
from store import jobs, keys, leases, machine, migrate
from store.failures import SetupError
from store.settings import Settings, load_settings
from store.startup import open_store
from tests.store.test_job_states import submit, succeed
from tests.support.programs import PgBouncer, eventually
from tests.support.receiver import Receiver
from worker import kernel_cache


def execute(url, *statements):
    with psycopg.connect(url, autocommit=True) as connection:
        for statement in statements:
            connection.execute(statement)


def assert_works(folder, url):
    with closing(open_store(Settings(data_dir=folder, database_url=url))) as store:
        assert keys.identify(store, keys.create(store, "żółw")).name == "żółw"
        made = [submit(store, label="é€") for _ in range(12)]  # Enough for psycopg to prepare its statements.
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(lambda _: succeed(store, leases.claim(store, "holder").claim), made))
        assert {jobs.succeeded(store, "ann", job_id)[0]["label"] for job_id in made} == {"é€"}


def test_pgbouncer_with_transaction_pooling_works(start, postgresql, tmp_path):
    assert_works(tmp_path, start(PgBouncer(postgresql)).pooled(postgresql.new_database()))


def test_a_sql_ascii_database_works(postgresql, tmp_path):
    assert_works(tmp_path, postgresql.new_database("ENCODING 'SQL_ASCII' TEMPLATE template0"))


def test_a_url_with_several_hosts_works(postgresql, tmp_path):
    with Receiver() as stopped:
        pass
    assert_works(tmp_path, postgresql.new_database().replace("@", f"@{stopped.url.removeprefix('http://')},"))


@pytest.mark.parametrize(
    ("statements", "words"),
    [
        (["CREATE TABLE alembic_version AS SELECT 'ae1027a6acf' AS version_num"], "another application"),
        (["CREATE TABLE alembic_version AS SELECT '0001' AS version_num"], "another application"),
        (["CREATE TABLE jobs (title text)"], 'another application\'s table "jobs"'),
    ],
)
def test_another_applications_tables_are_named(postgresql, tmp_path, statements, words):
    execute(url := postgresql.new_database(), *statements)
    with pytest.raises(SetupError, match=words):
        open_store(Settings(data_dir=tmp_path, database_url=url))


def test_a_role_without_its_privileges_is_told_which(postgresql, tmp_path):
    url, role = postgresql.new_database(), f"role_{os.urandom(4).hex()}"
    execute(url, f"CREATE ROLE {role} LOGIN", "REVOKE CREATE ON SCHEMA public FROM PUBLIC")
    settings = Settings(data_dir=tmp_path, database_url=url.replace("estimand@", f"{role}@"))
    with pytest.raises(SetupError, match=f'GRANT USAGE, CREATE ON SCHEMA "public" TO "{role}"'):
        open_store(settings)

    open_store(Settings(data_dir=tmp_path, database_url=url)).close()
    execute(url, f"GRANT ALL ON ALL TABLES IN SCHEMA public TO {role}")
    with closing(open_store(settings)) as store:
        execute(url, f"REVOKE UPDATE ON jobs FROM {role}")
        with pytest.raises(Problem, match="operator must fix"):
            store.check_database()
    with pytest.raises(SetupError, match="permission denied for table jobs"):
        open_store(settings)


def test_a_process_waits_for_a_migration_without_a_time_limit(postgresql, tmp_path, monkeypatch):
    monkeypatch.setattr("store.database._BEGIN_POSTGRESQL", "BEGIN; SET LOCAL lock_timeout = '1ms'")
    url = postgresql.new_database()
    waited = "SELECT count(*) FROM pg_locks WHERE NOT granted AND waitstart < clock_timestamp() - interval '0.2s'"
    with psycopg.connect(url, autocommit=True) as migrator, ThreadPoolExecutor(1) as pool:
        migrator.execute("SELECT pg_advisory_lock(%s)", [migrate._ADVISORY_LOCK])
        opening = pool.submit(open_store, Settings(data_dir=tmp_path, database_url=url))
        eventually(lambda: opening.done() or migrator.execute(waited).fetchone()[0])
        migrator.execute("SELECT pg_advisory_unlock_all()")
        opening.result(60).close()


def test_an_old_sqlite_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 34, 1))
    with pytest.raises(SetupError, match=r"SQLite 3\.35 or later"):
        open_store(Settings(data_dir=tmp_path))


def test_a_file_that_is_no_database_is_named(tmp_path):
    (tmp_path / "estimand.db").write_text("some notes\n" * 100)
    with pytest.raises(SetupError, match="not a database"):
        open_store(Settings(data_dir=tmp_path))


def test_a_malformed_database_url_does_not_show_its_password(tmp_path):
    with pytest.raises(SetupError, match="PGPASSWORD") as refusal:
        open_store(Settings(data_dir=tmp_path, database_url="postgresql://ann:secret@127.0.0.1:port/db"))
    assert "secret" not in str(refusal.value)


def test_a_bucket_that_denies_writes_is_named_and_is_no_reason_to_try_again(tmp_path, monkeypatch, s3):
    read_only = threading.Event()

    def answer(call):
        if call.verb == "GET":
            return 200, b"<ListBucketResult></ListBucketResult>"
        if read_only.is_set():
            return 403, b"<Error><Code>AccessDenied</Code></Error>"
        return 200, b"<DeleteResult><Deleted><Key>estimand/ready/probe</Key></Deleted></DeleteResult>"

    with Receiver(answer) as bucket:
        for name, value in (s3.environment | {"AWS_ENDPOINT_URL": bucket.url}).items():
            monkeypatch.setenv(name, value)
        with closing(open_store(Settings(data_dir=tmp_path))) as store:
            read_only.set()
            for step in (lambda: store.blobs.put("key", lambda file: file.write(b"x")), store.blobs.check):
                with pytest.raises(Problem, match="operator must fix"):
                    step()
        with pytest.raises(SetupError, match=r"ESTIMAND_STORAGE_URL.*AccessDenied"):
            open_store(Settings(data_dir=tmp_path))


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/system.slice/estimand.service\n",
            {
                "system.slice/memory.max": "1000000",
                "system.slice/estimand.service/memory.max": "max",
                "system.slice/estimand.service/cpu.max": "100000 100000",
            },
        ),
        (
            "5:memory:/slurm/job_1/step_0\n3:cpu,cpuacct:/slurm/job_1\n",
            {
                "memory/slurm/job_1/memory.limit_in_bytes": "1000000",
                "cpu/cpu.cfs_quota_us": "-1",
                "cpu/cpu.cfs_period_us": "100000",
                "cpu/slurm/job_1/cpu.cfs_quota_us": "50000",
                "cpu/slurm/job_1/cpu.cfs_period_us": "100000",
            },
        ),
        ("0::/\n", {"memory.max": "1000000", "cpu.max": "100000 100000"}),
    ],
    ids=["systemd", "slurm", "container"],
)
def test_the_limits_of_every_enclosing_cgroup_count(tmp_path, monkeypatch, membership, files):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "CGROUP_MOUNT", tmp_path)
    monkeypatch.setattr(machine, "CGROUP_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert (machine.machine_cores(), machine.machine_memory()) == (1, 1_000_000)


def test_a_read_only_kernel_cache_is_copied_to_the_data_folder(tmp_path, monkeypatch):
    compiled = tmp_path / "image" / "numerics_1234" / "gram.nbi"
    compiled.parent.mkdir(parents=True)
    compiled.write_text("index")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "image"))
    monkeypatch.setattr(os, "access", lambda path, _: "image" not in path.parts)  # Root may write anywhere.
    kernel_cache.choose_folder(tmp_path / "data")
    assert os.environ["NUMBA_CACHE_DIR"] == str(tmp_path / "data/kernels") == str(kernel_cache.lock_file().parent)
    assert (tmp_path / "data/kernels/numerics_1234/gram.nbi").read_text() == "index"


def test_having_no_folder_for_the_kernels_is_named(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file/cache"))
    with pytest.raises(SetupError, match="NUMBA_CACHE_DIR"):
        kernel_cache.choose_folder(tmp_path / "file/data")


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("ROUTES", "bayes=slow", "JSON list"),
        ("ROUTES", '[{"queue": "a", "methods": "ols"}]', 'item 1, "methods"'),
        ("ROUTES", '[{"queue": "a,b"}]', 'item 1, "queue"'),
        ("WEBHOOK_URLS", "*", "no wildcard"),
        ("ROOT_PATH", "/a b", "pattern"),
    ],
)
def test_a_malformed_setting_is_named(monkeypatch, name, value, words):
    monkeypatch.setenv(f"ESTIMAND_{name}", value)
    with pytest.raises(SetupError, match=f"ESTIMAND_{name}.*{words}"):
        load_settings()
