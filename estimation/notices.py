"""Warnings for the caller. Any layer may `warn`; the engine collects them into the result."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any

THIS_JOB = "$this"
"""In a remedy, stands for the id of the job that warns."""


@dataclass(frozen=True)
class Notice:
    code: str
    message: str
    terms: tuple[str, ...] = ()
    """The terms concerned, where a program may need them, as for `collinear_dropped`."""
    remedy: dict[str, Any] | None = field(default=None, compare=False)
    """The request to run instead. One without a `method` lists changes to this job's request, where None removes a
    field; the engine completes it, so that the caller can post it as it is."""
    group: dict[str, Any] | None = field(default=None, compare=False)
    """In a job with `by`, the group concerned."""

    def as_json(self) -> dict[str, Any]:
        optional = {"terms": list(self.terms), "remedy": self.remedy, "group": self.group}
        return {"code": self.code, "message": self.message} | {name: value for name, value in optional.items() if value}

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Notice":
        return cls(
            fields["code"],
            fields["message"],
            tuple(fields.get("terms") or ()),
            fields.get("remedy"),
            fields.get("group"),
        )

    def completed(self, request: dict[str, Any], job: str) -> "Notice":
        """With its remedy as a whole request, given the request and the id of the job that warns."""
        if self.remedy is None:
            return self
        fields = self.remedy if "method" in self.remedy else request | self.remedy
        remedy = {name: job if value == THIS_JOB else value for name, value in fields.items() if value is not None}
        return replace(self, remedy=remedy)


_collected: ContextVar[list[Notice] | None] = ContextVar("notices", default=None)


def warn(code: str, message: str, terms: Iterable[str] = (), remedy: dict[str, Any] | None = None) -> None:
    notices, notice = _collected.get(), Notice(code, message, tuple(terms), remedy)
    if notices is not None and notice not in notices:
        notices.append(notice)


def add_remedy(code: str, advice: str, remedy: dict[str, Any]) -> None:
    """Complete an earlier warning that came from a layer which does not know what the method supports."""
    notices = _collected.get() or []
    for position, notice in enumerate(notices):
        if notice.code == code and notice.remedy is None:
            notices[position] = replace(notice, message=f"{notice.message} {advice}", remedy=remedy)


@contextmanager
def collecting() -> Iterator[list[Notice]]:
    """Gather the warnings of a block. They go no further, so this also silences an auxiliary fit."""
    notices: list[Notice] = []
    token = _collected.set(notices)
    try:
        yield notices
    finally:
        _collected.reset(token)
