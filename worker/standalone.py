"""A worker with no API beside it."""

import signal
import time

from store.backend import Store
from worker.logs import log
from worker.node import Node


def work(store: Store) -> None:
    """Run jobs until told to stop, then hand back those under way."""
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: signals.append(number))
    node, ready = Node(store), False
    node.start()
    try:
        while not signals:  # A signal that another thread caught would never wake a longer wait.
            if not ready and (ready := node.has_runners):
                log.info("ready", concurrency=store.settings.concurrency)
            time.sleep(0.1)
    finally:
        node.stop()
    log.info("stopped")
