"""The one exception that reaches a caller, and the wording that refusals share."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Literal

Code = Literal[
    "invalid_request",
    "invalid_formula",
    "unknown_column",
    "unknown_term",
    "wrong_type",
    "empty_sample",
    "too_few_observations",
    "too_few_clusters",
    "invalid_weights",
    "invalid_values",
    "duplicate_index",
    "time_gaps",
    "not_identified",
    "separation",
    "not_converged",
    "not_comparable",
    "unreadable_file",
    "limit_exceeded",
    "not_found",
    "conflict",
    "unauthorized",
    "forbidden",
    "unavailable",
    "storage_full",
    "worker_lost",
    "dependency_failed",
    "source_failed",
    "internal",
]


class Problem(Exception):
    """A refusal. `detail` names the cause and the remedy in the caller's terms."""

    def __init__(self, code: Code, detail: str) -> None:
        super().__init__(code, detail)
        self.code: Code = code
        self.detail = detail

    def __str__(self) -> str:
        return f"{self.code}: {self.detail}"


def shortened(text: str, most: int = 120) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"


def quoted(names: Iterable[object], most: int = 8) -> str:
    """`"a", "b" and "c"`, cut short after `most` names."""
    shown = [f'"{shortened(str(name))}"' for name in names]
    if len(shown) > most:
        shown[most:] = [f"{len(shown) - most} more"]
    return " and ".join([", ".join(shown[:-1]), shown[-1]]) if len(shown) > 1 else "".join(shown)


def no_such(what: str, name: str, known: Iterable[str]) -> str:
    """`No column "incme". Did you mean "income"?`, or the choices where none is close."""
    choices = list(known)
    by_lower_case = {choice[:100].lower(): choice for choice in reversed(choices)}
    if close := get_close_matches(name[:100].lower(), by_lower_case, n=1):
        return f"No {what} {quoted([name])}. Did you mean {quoted([by_lower_case[close[0]]])}?"
    return f"No {what} {quoted([name])}." + (f" The choices are {quoted(choices)}." if choices else "")
