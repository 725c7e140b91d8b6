"""Warnings for the caller. Any layer may `warn`; the engine collects them into the result."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass(frozen=True)
class Notice:
    code: str
    message: str


_collected: ContextVar[list[Notice] | None] = ContextVar("notices", default=None)


def warn(code: str, message: str) -> None:
    notices, notice = _collected.get(), Notice(code, message)
    if notices is not None and notice not in notices:
        notices.append(notice)


@contextmanager
def collecting() -> Iterator[list[Notice]]:
    """Gather the warnings of a block. They go no further, so this also silences an auxiliary fit."""
    notices: list[Notice] = []
    token = _collected.set(notices)
    try:
        yield notices
    finally:
        _collected.reset(token)
