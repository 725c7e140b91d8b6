"""Work shared between threads. Pieces are fixed by the data alone, so the thread count never changes a number."""

import math
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import cache
from itertools import count, pairwise
from typing import TypeVar

Item = TypeVar("Item")
Value = TypeVar("Value")

BLOCK_ROWS = 8_192
"""Rows of a matrix that fit in a core's cache."""

_budget: Callable[[], int] = lambda: os.cpu_count() or 1  # noqa: E731
_local = threading.local()


def set_budget(budget: Callable[[], int]) -> None:
    """`budget` says how many threads this process may use just now. It is asked before each parallel step."""
    global _budget
    _budget = budget


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="estimation")


def parallel_map(work: Callable[[Item], Value], items: Sequence[Item], numbers: float = math.inf) -> list[Value]:
    """`[work(item) for item in items]` on the budget's threads. It pays where `work` releases the GIL.

    `numbers` is about how many the work touches in all. Few are not worth waking a thread for.
    """
    alone = len(items) < 2 or numbers < 200_000 or getattr(_local, "busy", False)
    threads = 1 if alone else min(_budget(), len(items))
    if threads < 2:
        return [work(item) for item in items]
    values: dict[int, Value] = {}
    tickets = count()

    def drain() -> None:
        _local.busy = True
        try:
            while (number := next(tickets)) < len(items):
                values[number] = work(items[number])
        finally:
            _local.busy = False

    others = [_pool().submit(copy_context().run, drain) for _ in range(threads - 1)]
    try:
        drain()
    finally:
        for other in others:
            other.result()
    return [values[number] for number in range(len(items))]


def row_blocks(rows: int, size: int = BLOCK_ROWS) -> list[slice]:
    """Consecutive slices that cover the rows: at least one, and none longer than `size`."""
    return [slice(start, stop) for start, stop in pairwise([*range(0, max(rows, 1), size), rows])]


def over_blocks(work: Callable[[slice], Value], rows: int, size: int = BLOCK_ROWS) -> list[Value]:
    return parallel_map(work, row_blocks(rows, size), numbers=8 * rows)
