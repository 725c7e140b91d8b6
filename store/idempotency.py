"""Idempotency keys, by which a repeated request gets what the first one made."""

import hashlib
from typing import NamedTuple

import orjson

from estimation.errors import Problem, quoted


class Idempotency(NamedTuple):
    """Digests of a caller's key and of the request that it came with."""

    key: str
    fingerprint: str

    @classmethod
    def of(cls, key: str, request: object) -> "Idempotency":
        return cls(hashlib.sha256(key.encode()).hexdigest(), json_digest(request))

    def columns(self) -> dict[str, str]:
        return {"idempotency_key": self.key, "fingerprint": self.fingerprint}

    def require_same_request(self, fingerprint: str, what: str, identifier: str) -> None:
        """Refuse a key that made this dataset or job from a request with another fingerprint."""
        if fingerprint != self.fingerprint:
            raise Problem(
                "conflict",
                f"This Idempotency-Key came with another request, now the {what} {quoted([identifier])}. "
                "Use a new key.",
            )


def json_digest(value: object) -> str:
    try:
        return hashlib.sha256(orjson.dumps(value)).hexdigest()
    except orjson.JSONEncodeError:
        raise Problem("invalid_request", "The request is nested more deeply than any method allows.") from None
