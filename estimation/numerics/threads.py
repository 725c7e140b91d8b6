"""Work shared between threads. Pieces are fixed by the data alone, so the thread count never changes a number."""

import math
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import copy_context
from functools import cache
from itertools import chain, count, pairwise
from typing import Any, TypeVar

import numpy as np

from estimation.notices import Notice, collecting, warn
from estimation.numerics.arrays import Indices

Item = TypeVar("Item")
Value = TypeVar("Value")

BLOCK_ROWS = 8_192
"""Rows of a matrix that fit in a core's cache."""

_budget: Callable[[], int] = lambda: os.cpu_count() or 1  # noqa: E731
_helpers = 0
"""The threads at work beside the first. One that only waits for others is not counted."""
_lock = threading.Lock()


def set_budget(budget: Callable[[], int]) -> None:
    """`budget` says how many threads this process may use just now. It is asked before each parallel step."""
    global _budget
    _budget = budget


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(2 * (os.cpu_count() or 1), thread_name_prefix="estimation")


def parallel_map(work: Callable[[Item], Value], items: Sequence[Item], numbers: float = math.inf) -> list[Value]:
    """`[work(item) for item in items]` on the budget's threads. It pays where `work` releases the GIL.

    `numbers` is about how many the work touches in all. Few are not worth waking a thread for.
    """
    helpers = 0 if len(items) < 2 or numbers < 200_000 else _reserve_helpers(len(items) - 1)
    if not helpers:
        return [work(item) for item in items]
    values: dict[int, Value] = {}
    next_item, finished = count(), count()

    def finish() -> None:
        if next(finished) < helpers:  # The last to finish leaves its core to the caller.
            _release_helper()

    def drain() -> None:
        try:
            while (number := next(next_item)) < len(items):
                values[number] = work(items[number])
        finally:
            finish()

    others = [_pool().submit(copy_context().run, drain) for _ in range(helpers)]
    try:
        drain()
    finally:
        started = [other for other in others if not other.cancel()]
        for _ in range(helpers - len(started)):
            finish()
        wait(started)
    for other in started:
        other.result()
    return [values[number] for number in range(len(items))]


def at_once(*steps: Callable[[], Any], numbers: float) -> list[Any]:
    """What each of these independent steps gives. Their warnings come as if they had run in turn."""

    def with_notices(step: Callable[[], Any]) -> tuple[Any, list[Notice]]:
        with collecting() as notices:
            return step(), notices

    values, warnings = zip(*parallel_map(with_notices, steps, numbers), strict=True)
    for notice in chain(*warnings):
        warn(notice.code, notice.message, notice.terms, notice.remedy)
    return list(values)


def _reserve_helpers(most: int) -> int:
    """As many helpers as there are idle cores. So the last long item of a map can share its own work."""
    global _helpers
    with _lock:
        reserved = max(0, min(most, _budget() - 1 - _helpers))
        _helpers += reserved
    return reserved


def _release_helper() -> None:
    global _helpers
    with _lock:
        _helpers -= 1


def row_blocks(rows: int, size: int = BLOCK_ROWS) -> list[slice]:
    """Consecutive slices that cover the rows: at least one, and none longer than `size`."""
    return [slice(start, stop) for start, stop in pairwise([*range(0, max(rows, 1), size), rows])]


def even_runs(starts: Indices, most: int) -> list[slice]:
    """Runs of the groups that begin at `starts`, with about as many members in each."""
    bounds = np.searchsorted(starts, np.linspace(0, starts[-1], most + 1)[1:-1]).tolist()
    return [slice(low, high) for low, high in pairwise([0, *bounds, len(starts) - 1]) if low < high]


def over_blocks(work: Callable[[slice], Value], rows: int, size: int = BLOCK_ROWS) -> list[Value]:
    return parallel_map(work, row_blocks(rows, size), numbers=8 * rows)
