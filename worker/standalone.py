"""A worker with no API beside it."""

import signal
import threading

from store.backend import Store
from worker.logs import log
from worker.node import Node


def work(store: Store) -> None:
    """Run jobs until told to stop, then hand back those under way."""
    stopping = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())
    node = Node(store)
    node.start()
    try:
        while not stopping.is_set() and not node.wait_for_runners(0.1):
            pass
        if not stopping.is_set():
            log.info("ready", concurrency=store.settings.concurrency)
        stopping.wait()
    finally:
        node.stop()
    log.info("stopped")
