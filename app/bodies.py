"""Reads a request's body, and never more of it than its limit."""

import asyncio
import zlib
from codecs import BOM_UTF8
from collections.abc import AsyncIterator, Callable
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

import orjson
from fastapi import Request
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, ValidationError
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header
from starlette.concurrency import run_in_threadpool

from app.problems import Refusal
from estimation.errors import Problem, quoted
from store.failures import reporting_full_disk

_BATCH_BYTES = 2**21
_FORM_BYTES = 2**14
"""Room for a form's boundaries and headers."""
_GZIP_FORMAT = 16 + zlib.MAX_WBITS
_INFLATE_BYTES = 2**18

Model = TypeVar("Model", bound=BaseModel)


async def read_json(request: Request, limit: int) -> Any:
    body = b"".join([chunk async for chunk in _chunks(request, limit, 0, "ESTIMAND_MAX_REQUEST_BYTES")])
    try:
        return orjson.loads(body.removeprefix(BOM_UTF8))
    except orjson.JSONDecodeError as error:
        where = f"{error.msg} at line {error.lineno}, column {error.colno}" if body.strip() else "it is empty"
        detail = f'The body is not JSON: {where}. A request looks like {{"method": "ols", "dataset": …, "formula": …}}.'
        raise Refusal(400, "invalid_request", detail) from None


async def read_model(request: Request, model: type[Model], limit: int) -> Model:
    """A JSON body as a pydantic model. FastAPI's own parsing would read a body of any size, and before the key."""
    try:
        return model.model_validate(await read_json(request, limit))
    except ValidationError as error:
        raise RequestValidationError([fault | {"loc": ("body", *fault["loc"])} for fault in error.errors()]) from None


def described_as(model: type[BaseModel]) -> dict[str, Any]:
    """The `openapi_extra` of a route that calls `read_model`."""
    return {"requestBody": {"required": True, "content": {"application/json": {"schema": model.model_json_schema()}}}}


async def save_upload(request: Request, path: Path, limit: int) -> str | None:
    """Stream the raw body, or a form's `file`, to `path`. Gives the file's name where the form has one."""
    kind, parameters = parse_options_header(request.headers.get("content-type"))
    boundary = parameters.get(b"boundary") if kind == b"multipart/form-data" else None
    with reporting_full_disk(), path.open("wb") as file:
        try:
            form = _FormParser(boundary, file) if boundary else None
            chunks = _chunks(request, limit, _FORM_BYTES if form else 0, "ESTIMAND_MAX_UPLOAD_BYTES")
            await _drain(chunks, form.parser.write if form else file.write)
        except FormParserError:
            raise Refusal(400, "invalid_request", "The form is damaged. Send the file itself as the body.") from None
        return form.finish() if form else None


async def _chunks(request: Request, limit: int, slack: int, setting: str) -> AsyncIterator[bytes]:
    """The body, decompressed if it is gzipped. The limit applies to it both as sent and as decompressed."""
    too_large = Refusal(
        413, "limit_exceeded", f"The body is larger than the limit of {limit:,} bytes. Send less, or raise {setting}."
    )

    async def limited(chunks: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
        size = 0
        async for chunk in chunks:
            if (size := size + len(chunk)) > limit + slack:
                raise too_large
            yield chunk

    if int(request.headers.get("content-length", 0)) > limit + slack:
        raise too_large
    encoding = ",".join(request.headers.getlist("content-encoding")).strip().lower()
    if encoding not in ("", "identity", "gzip", "x-gzip"):
        detail = f"The Content-Encoding {quoted([encoding])} is not supported. Send the body plain, or as gzip."
        raise Refusal(415, "invalid_request", detail)
    chunks = limited(request.stream())
    async for chunk in limited(_gunzipped(chunks)) if encoding.endswith("gzip") else chunks:
        yield chunk


async def _gunzipped(chunks: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
    """Decompress in small steps, so that a tiny body that inflates enormously holds neither memory nor the loop."""
    damaged = Refusal(400, "invalid_request", "The body has Content-Encoding: gzip, but is not a whole gzip stream.")
    decompressor = zlib.decompressobj(_GZIP_FORMAT)
    async for rest in chunks:
        while rest:
            if decompressor.eof:  # A gzip stream may hold several members.
                decompressor = zlib.decompressobj(_GZIP_FORMAT)
            try:
                yield decompressor.decompress(rest, _INFLATE_BYTES)
            except zlib.error:
                raise damaged from None
            rest = decompressor.unused_data if decompressor.eof else decompressor.unconsumed_tail
            await asyncio.sleep(0)
    if not decompressor.eof:
        raise damaged


async def _drain(chunks: AsyncIterator[bytes], write: Callable[[bytes], object]) -> None:
    batch: list[bytes] = []
    size = 0

    def write_batch() -> None:
        for chunk in batch:
            write(chunk)
        batch.clear()

    async for chunk in chunks:
        batch.append(chunk)
        if (size := size + len(chunk)) >= _BATCH_BYTES:
            size = 0
            await run_in_threadpool(write_batch)
    await run_in_threadpool(write_batch)


class _FormParser:
    """A multipart form whose one field, `file`, goes straight to the disk."""

    def __init__(self, boundary: bytes, file: BinaryIO) -> None:
        self._header = [b"", b""]
        self._disposition: dict[bytes, bytes] = {}
        self._files: list[bytes | None] = []
        self._complete = False

        def write(data: bytes, start: int, end: int) -> None:
            file.write(data[start:end])

        self.parser = MultipartParser(
            boundary,
            {
                "on_header_field": lambda data, start, end: self._extend_header(0, data[start:end]),
                "on_header_value": lambda data, start, end: self._extend_header(1, data[start:end]),
                "on_header_end": self._end_header,
                "on_headers_finished": self._begin_field,
                "on_part_data": write,
                "on_end": self._end,
            },
        )

    def finish(self) -> str | None:
        if not (self._complete and self._files):
            raise Refusal(
                400, "invalid_request", 'The form is cut short, or has no field "file". Send the table in it.'
            )
        return name.decode(errors="replace") if (name := self._files[0]) else None

    def _extend_header(self, half: int, data: bytes) -> None:
        self._header[half] = (self._header[half] + data)[:_FORM_BYTES]

    def _end_header(self) -> None:
        (name, value), self._header = self._header, [b"", b""]
        if name.lower() == b"content-disposition":
            self._disposition = parse_options_header(value)[1]

    def _begin_field(self) -> None:
        disposition, self._disposition = self._disposition, {}
        field = disposition.get(b"name", b"").decode(errors="replace")
        if field != "file" or self._files:
            raise Problem(
                "invalid_request",
                f'The form has a field {quoted([field])} too many. Send one field, "file", and options in the query.',
            )
        self._files.append(disposition.get(b"filename"))

    def _end(self) -> None:
        self._complete = True
