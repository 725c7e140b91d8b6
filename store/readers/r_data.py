"""Reads a data frame from R's rds and RData files. They are parsed as data: no R code in them is run."""

import bz2
import lzma
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from estimation.design.cells.numbers import integers_where_whole
from estimation.design.cells.strings import without
from estimation.errors import Problem, no_such, quoted, shortened
from store.readers.archives import first_bytes
from store.readers.native import json_text, value_labels
from store.readers.stacked_tables import choose_table
from store.readers.upload import RawColumn, Upload, unreadable

SIGNATURE = rb"RD[XAB][23]\n|X\n\x00\x00\x00|B\n[\x02\x03]\x00\x00\x00|A\n[23]\n[0-9]{6}\n"
COMPRESSED = rb"BZh\d1AY|\xfd7zXZ"
"""R may compress with bzip2 or xz. Those can take much memory to unpack, so that is left to the child process."""

_SECONDS = {"secs": 1, "mins": 60, "hours": 3_600, "days": 86_400, "weeks": 604_800}


def read_r(path: Path, upload: Upload) -> list[RawColumn]:
    import rdata

    try:
        content = _content(path, upload)
        is_workspace = content.startswith(b"RD")
        upload.is_format("rdata" if is_workspace else "rds", "encoding", "table", "member")
        with warnings.catch_warnings(action="ignore"):
            parsed = rdata.parser.parse_data(content)
            reader = _FrameReader(upload.options.encoding or parsed.extra.encoding or "utf-8", upload)
            objects = dict(_pairs(parsed.object)) if is_workspace else reader.elements(parsed.object)
            return reader.columns(reader.chosen_frame(objects))
    except (Problem, MemoryError):
        raise
    except Exception as error:  # The parser reports damage with whatever exception it runs into.
        raise unreadable(
            f"This R file is damaged, or holds something that cannot be read ({shortened(ascii(error))}). Save the "
            "data frame alone with saveRDS()."
        ) from error


def _content(path: Path, upload: Upload) -> bytes:
    start = first_bytes(path)
    if not re.match(COMPRESSED, start):
        return path.read_bytes()
    content = bytearray()
    with (bz2.open if start.startswith(b"BZh") else lzma.open)(path) as file:
        while block := file.read(2**20):
            content += block
            upload.limits.require_bytes(len(content))
            if not re.match(SIGNATURE, content):
                raise unreadable(
                    "This is an unusual kind of archive, which cannot be read. Pack the table with zip or gzip."
                )
    return bytes(content)


def _pairs(pairlist: Any) -> Iterator[tuple[str, Any]]:
    """The names and the values of an R pairlist, which is how attributes and workspaces are stored."""
    while pairlist is not None and pairlist.tag is not None:
        symbol = pairlist.tag.referenced_object or pairlist.tag
        value, pairlist = pairlist.value
        yield symbol.value.value.decode(errors="replace"), value.referenced_object or value


class _FrameReader:
    """Converts only the chosen data frame, and column by column, so that repeated names and labels survive."""

    def __init__(self, encoding: str, upload: Upload) -> None:
        self.encoding, self.upload = encoding, upload

    def elements(self, stored: Any) -> dict[str, Any]:
        """The one object of an rds file or, if that is a plain list, its elements."""
        if stored.info.type.name != "VEC" or self._attribute(stored, "class"):
            return {"": stored}
        names = self._attribute(stored, "names") or [""] * len(stored.value)
        return {name or str(at): each for at, (name, each) in enumerate(zip(names, stored.value, strict=True), 1)}

    def chosen_frame(self, objects: dict[str, Any]) -> Any:
        frames = [name for name, each in objects.items() if "data.frame" in self._attribute(each, "class")]
        if not frames:
            raise unreadable("This R file holds no data frame. Convert the object with as.data.frame(), and save that.")
        if len(frames) > 1:
            self.upload.read_as["members"] = frames
        if (name := self.upload.options.member) is None:
            name = frames[choose_table(len(frames), self.upload, frames)]
        elif name not in frames:
            raise Problem("invalid_request", f"In the option `member`: {no_such('data frame', name, frames)}")
        if name:
            self.upload.read_as["member"] = name
        return objects[name]

    def columns(self, frame: Any) -> list[RawColumn]:
        self.upload.limits.require_columns(len(frame.value))
        names = self._attribute(frame, "names")
        columns = [self._column(name or "", each) for name, each in zip(names, frame.value, strict=True)]
        row_names = self._attribute(frame, "row.names")
        if any(isinstance(name, str) and not name.isdigit() for name in row_names):
            self.upload.warn("row_names", "The data frame's row names are the first column.")
            columns.insert(0, RawColumn("", pa.array(row_names, pa.string())))
        rows = abs(row_names[1]) if len(row_names) == 2 and row_names[0] is None else len(row_names)
        self.upload.limits.require_shape(rows, len(columns))
        if uneven := [column.name for column in columns if len(column.values) != rows]:
            raise unreadable(f"Column {quoted(uneven[:1])} is a matrix or a data frame. Spread it over plain columns.")
        return columns

    def _column(self, name: str, stored: Any) -> RawColumn:
        classes, labels = self._attribute(stored, "class"), dict(_pairs(stored.attributes)).get("labels")
        meanings = (
            {}
            if labels is None
            else dict(zip(self._vector(labels).to_pylist(), self._attribute(labels, "names"), strict=False))
        )
        description = value_labels(" ".join(map(str, self._attribute(stored, "label"))), meanings)
        if stored.info.type.name == "VEC" and not {"data.frame", "POSIXlt"} & set(classes):
            cells = [
                None if each.info.type.name.startswith("NIL") else self._vector(each).to_pylist()
                for each in stored.value
            ]
            return RawColumn(name, json_text(name, cells, self.upload), description)
        if "integer64" in classes:  # bit64 keeps the bits of an integer in a double
            integers = np.ma.getdata(stored.value).astype(np.float64).view(np.int64)
            return RawColumn(name, pa.array(integers, mask=integers == np.iinfo(np.int64).min), description)
        values = self._vector(stored, name)
        if "factor" in classes:
            levels = pa.array(self._attribute(stored, "levels"), pa.string())
            return RawColumn(name, levels.take(pc.subtract(values, 1)), description, text="category")
        if "Date" in classes:
            values = _microseconds(pc.floor(values), 86_400).cast(pa.timestamp("us"))
        elif "POSIXct" in classes:
            zone = next(iter(self._attribute(stored, "tzone")), "")
            values = _microseconds(values, 1).cast(pa.timestamp("us", zone or None))
        elif "difftime" in classes:
            values = _microseconds(values, _SECONDS[self._attribute(stored, "units")[0]]).cast(pa.duration("us"))
        return RawColumn(name, integers_where_whole(values), description, text="declared")

    def _vector(self, stored: Any, name: str = "") -> pa.Array:
        from rdata.conversion._conversion import convert_char

        kind = stored.info.type.name
        if kind == "STR":
            return pa.array([convert_char(each, default_encoding=self.encoding) for each in stored.value], pa.string())
        if kind not in ("LGL", "INT", "REAL"):
            raise unreadable(
                f"Column {quoted([name])} is not a vector of numbers, dates or text. Convert it or leave it out."
            )
        return pa.array(
            np.ma.getdata(stored.value), mask=np.ma.getmaskarray(stored.value) | (stored.value != stored.value)
        )

    def _attribute(self, stored: Any, name: str) -> list[Any]:
        value = dict(_pairs(stored.attributes)).get(name)
        return [] if value is None or value.info.type.name not in ("STR", "INT") else self._vector(value).to_pylist()


def _microseconds(values: pa.Array, seconds_each: int) -> pa.Array:
    scaled = pc.multiply(values.cast(pa.float64()), 1e6 * seconds_each)
    return pc.round(without(scaled, pc.is_inf(scaled))).cast(pa.int64())
