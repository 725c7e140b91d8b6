"""The sources that the operator has named. A caller knows one only by its name and its kind."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple
from urllib.parse import parse_qs, unquote, urlsplit

from sqlalchemy import delete, exc, insert, select

from estimation.errors import Problem, no_such, quoted
from store.backend import Store
from store.schema import sources

SourceKind = Literal["postgresql", "s3", "folder"]

_KINDS: dict[str, SourceKind] = {"postgresql": "postgresql", "postgres": "postgresql", "s3": "s3", "file": "folder"}


class Source(NamedTuple):
    name: str
    url: str
    password_env: str | None = None
    """The environment variable that holds the password, on the machines that read the source."""
    owners: list[str] | None = None
    """The names of the keys that may use it. None means all."""

    @property
    def kind(self) -> SourceKind:
        return _KINDS[urlsplit(self.url).scheme]

    @property
    def folder(self) -> Path:
        return Path(unquote(urlsplit(self.url).path))

    def failed(self, what_happened: str) -> Problem:
        """The refusal for a caller. It never holds the cause's own text, which may name a host or a path."""
        return Problem(
            "source_failed",
            f"The source {quoted([self.name])} {what_happened}. The operator finds the cause in the service's log.",
        )


def add(store: Store, name: str, url: str, password_env: str | None = None, owners: Sequence[str] = ()) -> Source:
    source = Source(name, url, password_env, sorted(set(owners)) or None)
    _require_valid(source)
    try:
        with store.database.write() as connection:
            connection.execute(insert(sources).values(source._asdict()))
    except exc.IntegrityError:
        raise Problem("conflict", f"There is already a source {quoted([name])}. Remove it first.") from None
    return source


def remove(store: Store, name: str) -> None:
    with store.database.write() as connection:
        if connection.execute(delete(sources).where(sources.c.name == name)).rowcount:
            return
    raise Problem("not_found", no_such("source", name, [source.name for source in every(store)]))


def every(store: Store) -> list[Source]:
    with store.database.read() as connection:
        return [Source(*row) for row in connection.execute(select(sources).order_by(sources.c.name))]


def of_owner(store: Store, owner: str) -> list[Source]:
    return [source for source in every(store) if source.owners is None or owner in source.owners]


def get(store: Store, owner: str, name: str) -> Source:
    """A source that this owner may use. Any other is `not_found`, as if it did not exist."""
    available = {source.name: source for source in of_owner(store, owner)}
    if name not in available:
        remedy = "" if available else " The operator adds sources with `estimand sources add`."
        raise Problem("not_found", no_such("source", name, available) + remedy)
    return available[name]


def _require_valid(source: Source) -> None:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,99}", source.name):
        raise _invalid("A source's name is up to 100 letters, digits and the signs . _ and -.")
    try:
        url = urlsplit(source.url)
    except ValueError:
        url = urlsplit("")
    if url.scheme not in _KINDS:
        raise _invalid("A source's URL starts with postgresql://, s3:// or file:///.")
    if url.password is not None or "password" in parse_qs(url.query):
        raise _invalid(
            "The URL is stored, so it may not hold a password. Put that in an environment variable of the workers, "
            "and name the variable with --password-env."
        )
    if source.kind == "folder" and (url.netloc or not url.path.startswith("/")):
        raise _invalid("A folder's URL has three slashes and an absolute path, as in file:///srv/exports.")
    if source.kind == "s3" and not url.netloc:
        raise _invalid("A bucket's URL is s3://BUCKET or s3://BUCKET/PREFIX.")
    if source.password_env is not None:
        if source.kind != "postgresql":
            raise _invalid("--password-env is only for PostgreSQL. S3 takes its credentials from the AWS_* variables.")
        if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", source.password_env):
            raise _invalid("--password-env takes the name of an environment variable, not the password itself.")


def _invalid(detail: str) -> Problem:
    return Problem("invalid_request", detail)
