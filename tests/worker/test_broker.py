"""Polling would hide a broker that delivers nothing, so this listens to the broker itself."""

import subprocess
import sys

from tests.support.programs import Redis, eventually
from tests.support.service import environment_for

CHATTER = """
import itertools, sys, time
from worker.broker import Broker

broker = Broker(sys.argv[1])
broker.on_queued(lambda job_id: print("queued", job_id, flush=True))
broker.on_changed(lambda job_id: print("changed", job_id, flush=True))
while True:
    broker.queued(sys.argv[2])
    broker.changed(sys.argv[2])
    time.sleep(0.05)
"""


def test_news_reaches_every_listener_and_goes_on_after_redis_restarts(start, tmp_path):
    redis, heard = start(Redis()), {name: tmp_path / name for name in "ab"}
    everything = {f"{kind} {name}" for kind in ("queued", "changed") for name in heard}
    chatters = []
    try:
        for name, path in heard.items():
            with path.open("ab") as output:
                command = [sys.executable, "-c", CHATTER, redis.url, name]
                chatters.append(subprocess.Popen(command, stdout=output, env=environment_for()))
        for _ in range(2):
            assert eventually(lambda: all(everything <= set(path.read_text().splitlines()) for path in heard.values()))
            redis.stop()
            for path in heard.values():
                path.write_text("")
            redis.start()
    finally:
        for chatter in chatters:
            chatter.kill()
            chatter.wait()
