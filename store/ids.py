"""Identifiers that cannot be guessed."""

import re
import secrets

from store.failures import not_found

_PREFIXES = {"dataset": "ds", "job": "job"}


def new_id(what: str) -> str:
    return f"{_PREFIXES[what]}_{secrets.token_hex(16)}"


def is_id(what: str, text: str) -> bool:
    """Whether the text has the form of the id of a `dataset` or a `job`."""
    return re.fullmatch(rf"{_PREFIXES[what]}_[0-9a-f]{{32}}", text) is not None


def checked(what: str, identifier: str) -> str:
    """Return a caller's text if it has the form of an id. No other text reaches the database or a path."""
    if not is_id(what, identifier):
        raise not_found(what, identifier)
    return identifier
