"""Logs as one JSON object a line on standard error. They hold ids, codes and times, and nothing of a user's data."""

import logging
import sys
import traceback
from typing import Any

import structlog
from structlog.typing import EventDict

from estimation.errors import Problem

log = structlog.get_logger()


def configure(level: str) -> None:
    def describe_error(_: Any, __: str, event: EventDict) -> EventDict:
        if (info := event.pop("exc_info", None)) and (error := _error(info)):
            event["error"] = error.code if isinstance(error, Problem) else type(error).__name__
            event["trace"] = [
                f"{at.filename}:{at.lineno} {at.name}" for at in traceback.extract_tb(error.__traceback__)
            ]
            if level == "debug":  # An exception's own words may quote the data.
                event["message"] = str(error)
        return event

    steps: list[Any] = [
        structlog.contextvars.merge_contextvars,
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper("iso"),
        describe_error,
    ]
    render = structlog.processors.JSONRenderer()
    structlog.configure(
        processors=[*steps, render],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda *_: _StderrLogger(),
        cache_logger_on_first_use=True,
    )
    handler = logging.StreamHandler()
    strip = structlog.stdlib.ProcessorFormatter.remove_processors_meta
    handler.setFormatter(structlog.stdlib.ProcessorFormatter(foreign_pre_chain=steps, processors=[strip, render]))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("uvicorn.error").setLevel(logging.ERROR)  # Its warnings are about callers' mistakes.
    logging.captureWarnings(True)
    logging.getLogger("py.warnings").disabled = level != "debug"


def _error(info: Any) -> BaseException | None:
    if isinstance(info, BaseException):
        return info
    return info[1] if isinstance(info, tuple) else sys.exception()


class _StderrLogger:
    """Ignores write errors, because a log that cannot be written, as on a full disk, must not stop the work."""

    def write(self, line: str) -> None:
        try:
            sys.stderr.write(f"{line}\n")
        except (OSError, ValueError):
            return

    debug = info = warning = error = write
