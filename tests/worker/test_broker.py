"""The broker by itself, since polling would hide one that delivers nothing."""

import base64
import json
import ssl
from contextlib import closing

import pytest
import redis

from store.failures import SetupError
from store.notifications import JobEnded, TasksQueued
from store.settings import Settings
from tests.support.programs import Redis, TlsRedis, eventually, free_port
from tests.support.service import Server, Worker
from worker.broker import RECONCILE_LOCK, Broker, create_celery, split_tls_options


def test_ended_jobs_reach_every_listener_even_after_redis_restarts(start):
    server = start(Redis())
    brokers, heard = [Broker(Settings(broker_url=server.url)) for _ in range(2)], [set(), set()]
    for broker, ids in zip(brokers, heard, strict=True):
        broker.on_job_ended(ids.add)
    for job_id in ("before", "after"):
        ended = JobEnded(job_id, "succeeded")
        assert eventually(lambda ended=ended: brokers[0].publish(ended) or all(ended.job_id in ids for ids in heard))
        server.stop()
        server.start()
    for broker in brokers:
        broker.close()


def test_reconciling_makes_each_queue_as_long_as_its_waiting_tasks(start):
    url = start(Redis()).url
    broker = Broker(Settings(broker_url=url))
    with closing(redis.Redis.from_url(url)) as client:

        def settles_at(lengths, *waiting):
            client.delete(RECONCILE_LOCK)
            broker.reconcile(lambda: waiting)
            return eventually(lambda: [client.llen("default"), client.llen("large")] == lengths, 30)

        assert settles_at(
            [1, 50], TasksQueued("job_a", "ols", "default", 1), TasksQueued("job_b", "bayes", "large", 50)
        )
        body = json.loads(base64.b64decode(json.loads(client.lindex("default", 0))["body"]))
        assert body[1] == {"job_id": "job_a", "method": "ols"}
        assert settles_at([0, 7], TasksQueued("job_b", "bayes", "large", 7))


@pytest.mark.parametrize(
    ("query", "mode", "checks_host"),
    [
        ("", ssl.CERT_REQUIRED, True),
        ("?ssl_cert_reqs=required", ssl.CERT_REQUIRED, True),
        ("?ssl_cert_reqs=CERT_REQUIRED&ssl_check_hostname=false", ssl.CERT_REQUIRED, False),
        ("?ssl_cert_reqs=none", ssl.CERT_NONE, False),
        ("?ssl_cert_reqs=CERT_NONE", ssl.CERT_NONE, False),
    ],
)
def test_both_spellings_of_the_certificate_option_are_read(query, mode, checks_host):
    options = {"ssl_cert_reqs": mode, "ssl_check_hostname": checks_host}
    assert split_tls_options(f"rediss://127.0.0.1/0{query}") == ("rediss://127.0.0.1/0", options)


@pytest.mark.parametrize("url", ["rediss://127.0.0.1?ssl_cert_reqs=maybe", "redis://127.0.0.1?ssl_ca_certs=/ca.pem"])
def test_tls_options_that_would_have_no_effect_are_refused(url):
    with pytest.raises(SetupError, match="ESTIMAND_BROKER_URL"):
        split_tls_options(url)


@pytest.mark.parametrize("fault", ["unknown authority", "another host"])
def test_neither_celery_nor_the_channel_trusts_a_wrong_certificate(start, fault):
    server = start(TlsRedis("127.0.0.2" if fault == "another host" else "127.0.0.1"))
    settings = Settings(broker_url=server.url + (f"?ssl_ca_certs={server.certificate}" * (fault == "another host")))
    with (
        pytest.raises(Exception, match="CERTIFICATE_VERIFY_FAILED"),
        create_celery(settings).connection() as connection,
    ):
        connection.connect()
    with pytest.raises(SetupError, match="ssl_ca_certs") as refusal:
        Broker(settings).require_usable()
    assert "secret" not in str(refusal.value)
    Broker(Settings(broker_url=f"{server.url}?ssl_cert_reqs=CERT_NONE")).check()


def test_a_wrong_password_is_named_but_a_redis_that_is_down_is_waited_for(start):
    server = start(TlsRedis())
    with pytest.raises(SetupError, match="password"):
        Broker(Settings(broker_url=f"{server.url}?ssl_cert_reqs=none".replace("secret", "wrong"))).require_usable()
    server.stop()
    Broker(Settings(broker_url=server.url)).require_usable()


def test_messages_travel_over_verified_tls_whatever_celerys_own_variable_says(start):
    server = start(TlsRedis())
    url = f"{server.url}?ssl_ca_certs={server.certificate}"
    shared = {"probes": True, "broker_url": f"{url}&ssl_cert_reqs=CERT_REQUIRED"}
    shared["environment"] = {"CELERY_BROKER_URL": f"redis://127.0.0.1:{free_port()}"}
    service = start(Server(**shared))
    job_id = service.api.submit(method="probe")
    with closing(redis.Redis.from_url(url)) as client:
        eventually(lambda: client.llen("default") == 1, 30)
        start(Worker(data_dir=service.data_dir, concurrency=1, **shared))
        assert service.api.finish(job_id)["status"] == "succeeded"
        assert eventually(lambda: "cmdstat_brpop" in client.info("commandstats"), 30)
