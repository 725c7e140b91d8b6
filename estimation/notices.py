"""Warnings for the caller. Any layer may `warn`; the engine collects them into the result."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass(frozen=True)
class Notice:
    code: str
    message: str
    terms: tuple[str, ...] = ()
    """The terms concerned, where a program may need them, as for `collinear_dropped`."""


_collected: ContextVar[list[Notice] | None] = ContextVar("notices", default=None)


def warn(code: str, message: str, terms: Iterable[str] = ()) -> None:
    notices, notice = _collected.get(), Notice(code, message, tuple(terms))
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
