"""Lists of an owner's rows, newest first. A cursor stays valid while rows are added and deleted."""

import re
from collections.abc import Sequence

from sqlalchemy import Connection, Row, Select, tuple_

from estimation.errors import Problem


def page(connection: Connection, rows: Select, limit: int, cursor: str | None) -> tuple[Sequence[Row], str | None]:
    """Up to `limit` of the selected rows, and the cursor for those that follow."""
    created_at, identifier = rows.selected_columns.created_at, rows.selected_columns.id
    if cursor is not None:
        if not (place := re.fullmatch(r"([0-9]{1,12}\.[0-9]{1,20})-([a-z]+_[0-9a-f]{32})", cursor)):
            raise Problem("invalid_request", 'This is not a cursor. Pass the "next_cursor" of the page before.')
        rows = rows.where(tuple_(created_at, identifier) < (float(place[1]), place[2]))
    found = connection.execute(rows.order_by(created_at.desc(), identifier.desc()).limit(limit + 1)).all()
    if len(found) <= limit:
        return found, None
    return found[:limit], f"{found[limit - 1].created_at!r}-{found[limit - 1].id}"
