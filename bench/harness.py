"""Timing the estimation core in memory, and printing a figure beside its target."""

import statistics
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

from tests.support import session
from worker.processes import reuse_freed_memory


class Session(session.Session):
    """Treats freed memory as a runner does."""

    def __init__(self) -> None:
        super().__init__()
        reuse_freed_memory(2**30)


def seconds(work: Callable[[], Any], runs: int = 3) -> float:
    """The median time of `runs` calls, after one that warms up."""
    times = []
    for _ in range(runs + 1):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times[1:])


def peak_bytes(work: Callable[[], Any]) -> int:
    """The most memory that NumPy and Python hold at once during the call, beyond what they held before."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def claim(what: str, value: float, at_most: float | None = None, at_least: float | None = None, unit: str = "") -> bool:
    """Print one measured figure, and say whether it meets its target."""
    met = (at_most is None or value <= at_most) and (at_least is None or value >= at_least)
    bounds = [
        f"{side} {bound:g}" for side, bound in (("at most", at_most), ("at least", at_least)) if bound is not None
    ]
    verdict = f"  ({', '.join(bounds)}: {'met' if met else 'MISSED'})" if bounds else ""
    print(f"{what}: {value:.3g}{unit}{verdict}", flush=True)
    return met
