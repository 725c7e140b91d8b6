"""What a caller may say about a file, and how large a file may be."""

import codecs
import io
from dataclasses import dataclass

from pydantic import BaseModel, ConfigDict, Field, field_validator

from estimation.design.cells.numbers import Mark
from estimation.errors import Problem, quoted
from store.settings import machine_memory

_NAMED_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}
_NOT_FILE_ENCODINGS = {"idna", "punycode", "undefined", "unicode-escape", "raw-unicode-escape"}


class ReadOptions(BaseModel):
    """Each option settles something that is otherwise worked out from the file."""

    model_config = ConfigDict(extra="forbid")

    delimiter: str | None = Field(
        None,
        description="What separates the cells of a text file: one character, or `tab`, `comma`, `semicolon`, `pipe`, "
        "or `space` for runs of spaces.",
    )
    decimal: Mark | None = Field(None, description="The decimal mark of numbers that are written as text.")
    encoding: str | None = Field(
        None,
        description="The character encoding of a text, JSON, Stata, SPSS, SAS or R file, such as `utf-8` or `cp1250`.",
    )
    header_row: int | None = Field(
        None,
        ge=1,
        le=1_000_000,
        description="The line of a text file, or the row of a sheet, that holds the names; the first is 1.",
    )
    name_rows: int | None = Field(None, ge=1, le=20, description="How many rows the names take; they are joined.")
    label_rows: int | None = Field(
        None, ge=0, le=20, description="How many rows below the names hold labels or units, and not data."
    )
    sheet: str | None = Field(None, description="The name of the sheet to read from a workbook.")
    table: int | None = Field(
        None, ge=1, description="Which of several tables in a file or a sheet to read; the first is 1."
    )
    member: str | None = Field(None, description="The file to read from a zip, or the data frame from an R file.")
    select: list[str] = Field([], description="The only columns to read, in this order.")
    dayfirst: bool | None = Field(None, description="Whether 01/02/2020 is 1 February (true) or 2 January (false).")
    missing: list[str] = Field([], description="Further words or numbers that stand for a missing value in any column.")
    text: list[str] = Field([], description="Columns to keep as text, whatever they look like.")

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, given: str | None) -> str | None:
        if given is None:
            return None
        character = _NAMED_DELIMITERS.get(given.lower(), given)
        if len(character) != 1 or not character.isascii() or character.isalnum() or character in '"\r\n\0':
            raise ValueError("give one ASCII punctuation mark, or tab, comma, semicolon, pipe or space")
        return character

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, given: str | None) -> str | None:
        if given is None:
            return None
        try:
            known = codecs.lookup(given).name not in _NOT_FILE_ENCODINGS and io.TextIOWrapper(io.BytesIO(), given)
        except (LookupError, ValueError):
            known = False
        if not known:
            raise ValueError(f"{quoted([given])} is not a known encoding; try utf-8, utf-16 or cp1252")
        return given


@dataclass(frozen=True)
class ReadLimits:
    """Each field is the setting `ESTIMAND_<FIELD>`."""

    max_upload_bytes: int = 2 * 2**30
    max_columns: int = 10_000

    def require_bytes(self, size: int) -> None:
        if size > self.max_upload_bytes:
            raise self.too_large()

    def too_large(self) -> Problem:
        return Problem(
            "limit_exceeded",
            f"Once unpacked, this file is larger than the limit of {self.max_upload_bytes:,} bytes. "
            "Upload fewer rows or columns, or raise ESTIMAND_MAX_UPLOAD_BYTES.",
        )

    def require_columns(self, columns: int) -> None:
        if columns > self.max_columns:
            raise Problem(
                "limit_exceeded",
                f"This file has more columns than the limit of {self.max_columns:,}. "
                "Upload fewer, or raise ESTIMAND_MAX_COLUMNS.",
            )

    def require_shape(self, rows: int, columns: int) -> None:
        """For formats in which a few bytes can stand for many cells. Each cell unpacks to eight bytes."""
        self.require_columns(columns)
        self.require_bytes(8 * rows * columns)


def memory_for_reading() -> int:
    return machine_memory() // 2


def require_room(size: int) -> None:
    if size > memory_for_reading():
        raise Problem(
            "limit_exceeded",
            f"This file is within ESTIMAND_MAX_UPLOAD_BYTES, but reading it takes about {size:,} bytes of memory, and "
            f"the limit is {memory_for_reading():,}, half of the server's. Upload fewer rows or columns.",
        )
