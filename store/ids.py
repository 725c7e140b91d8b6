"""Identifiers that cannot be guessed."""

import re
import secrets

from store.failures import not_found

_PREFIXES = {"dataset": "ds", "job": "job"}


def new_id(what: str) -> str:
    return f"{_PREFIXES[what]}_{secrets.token_hex(16)}"


def checked(what: str, identifier: str) -> str:
    """A caller's text as an id. Nothing of another shape gets as far as the database or a path."""
    if not re.fullmatch(rf"{_PREFIXES[what]}_[0-9a-f]{{32}}", identifier):
        raise not_found(what, identifier)
    return identifier
