"""Replies that are made piece by piece, so that neither their size nor a slow reader costs memory."""

import asyncio
from collections.abc import AsyncIterator, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor

from fastapi import Response
from fastapi.responses import StreamingResponse

CHUNK_BYTES = 2**18

_encoders = ThreadPoolExecutor(2, "encoder")
"""Long replies take turns on these, a chunk at a time. A thread for each would crowd out the event loop, and each
would keep its own freed memory."""


def streamed(pieces: Iterable[bytes], media_type: str, headers: Mapping[str, str] | None = None) -> Response:
    """Call this in a thread. It makes the first chunk, so that an early fault is still a proper refusal."""
    chunks = _chunks(pieces)
    first = next(chunks, b"")
    if len(first) < CHUNK_BYTES:
        return Response(first, 200, headers, media_type)
    return StreamingResponse(_in_turns(first, chunks), 200, headers, media_type)


async def download(pieces: Iterable[bytes], media_type: str, headers: Mapping[str, str]) -> Response:
    """`streamed` for a whole file, whose first chunk takes its turn too."""
    return await asyncio.get_running_loop().run_in_executor(_encoders, streamed, pieces, media_type, headers)


async def _in_turns(chunk: bytes, rest: Iterator[bytes]) -> AsyncIterator[bytes]:
    while chunk:
        yield chunk
        chunk = await asyncio.get_running_loop().run_in_executor(_encoders, next, rest, b"")


def _chunks(pieces: Iterable[bytes]) -> Iterator[bytes]:
    """The pieces, joined or cut into chunks of `CHUNK_BYTES`. Only the last one is shorter."""
    chunk = bytearray()
    for piece in pieces:
        start = 0
        while len(chunk) + len(piece) - start >= CHUNK_BYTES:
            end = start + CHUNK_BYTES - len(chunk)
            yield bytes(chunk) + piece[start:end]
            chunk.clear()
            start = end
        chunk += piece[start:]
        del piece  # Free a large piece before the next one is made.
    if chunk:
        yield bytes(chunk)
