"""A job's progress as one line on standard error."""

import shutil
import sys
import time
from typing import Self

from estimand.display import printable
from estimand.steps import Json

_CELLS = 24


def is_interactive() -> bool:
    """Whether a person sees standard error: on a terminal, or in a notebook."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


class ProgressBar:
    """A context manager, which erases the line when its block ends."""

    def __init__(self, visible: bool) -> None:
        self._visible = visible
        self._began = time.monotonic()
        self._width = 0

    def show(self, status: str, progress: Json) -> None:
        if not self._visible:
            return
        line, done, total = printable(progress["stage"] or status), progress["done"], progress["total"]
        if total:
            filled = _CELLS * min(done, total) // total
            line += f" [{'#' * filled}{'-' * (_CELLS - filled)}] {done:,}/{total:,}"
        elif done:
            line += f" {done:,}"
        self._write(f"{line}  {time.monotonic() - self._began:.0f} s"[: shutil.get_terminal_size().columns - 1])

    def _write(self, line: str, end: str = "") -> None:
        print(f"\r{line:<{self._width}}", end=end, file=sys.stderr, flush=True)
        self._width = len(line)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._width:
            self._write("", end="\r")
