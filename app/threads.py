"""Threads for work whose cost a caller controls, such as validating a request.

They are separate from the threads of short queries, and each owner gets only a few. A flood of expensive requests
therefore waits behind itself, and holds neither the pool nor the interpreter lock against other owners.
"""

import asyncio
import contextvars
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

Value = TypeVar("Value")

THREADS = 32
THREADS_PER_OWNER = 4

_pool = ThreadPoolExecutor(THREADS, "owner")
_small_work: defaultdict[str, asyncio.Semaphore] = defaultdict(lambda: asyncio.Semaphore(THREADS_PER_OWNER))
_large_work: defaultdict[str, asyncio.Semaphore] = defaultdict(asyncio.Semaphore)


async def run_for(owner: str, function: Callable[..., Value], *arguments: Any, large: bool = False) -> Value:
    """Call the function in a thread. An owner's `large` calls run one at a time."""
    async with (_large_work if large else _small_work)[owner]:
        context = contextvars.copy_context()
        return await asyncio.get_running_loop().run_in_executor(_pool, context.run, function, *arguments)
