"""Labels: the keys and values by which an owner tags datasets and jobs, and filters their lists."""

import re
from collections.abc import Iterable, Mapping

from sqlalchemy import Column, ColumnElement

from estimation.errors import Problem, quoted

Labels = dict[str, str]

MAX_LABELS = 32
MAX_VALUE_LENGTH = 200


def parse(pairs: Iterable[str]) -> Labels:
    """Read labels that are written `KEY:VALUE`. The value may contain further colons."""
    labels: Labels = {}
    for pair in pairs:
        key, colon, value = pair.partition(":")
        if not colon:
            raise Problem("invalid_request", f'The label {quoted([pair])} has no value. Write it as "KEY:VALUE".')
        if labels.setdefault(key, value) != value:
            raise Problem("invalid_request", f"The label {quoted([key])} is given twice, with different values.")
    return checked(labels)


def checked(labels: Labels) -> Labels:
    if len(labels) > MAX_LABELS:
        raise Problem("invalid_request", f"There are {len(labels):,} labels, and the limit is {MAX_LABELS}.")
    for key, value in labels.items():
        if not re.fullmatch(r"[A-Za-z0-9._/-]{1,100}", key):
            raise Problem(
                "invalid_request",
                f"{quoted([key])} cannot be a label's key. Use up to 100 letters, digits and the signs . _ / and -.",
            )
        if len(value) > MAX_VALUE_LENGTH or not value.isprintable():
            raise Problem(
                "invalid_request",
                f"The value of the label {quoted([key])} must be up to {MAX_VALUE_LENGTH} printable characters.",
            )
    return labels


def conditions(column: Column, labels: Mapping[str, str]) -> list[ColumnElement[bool]]:
    """The SQL conditions that a row has all of these labels."""
    return [column[key].as_string() == value for key, value in labels.items()]
