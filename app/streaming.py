"""Replies that are made piece by piece, so that neither their size nor a slow reader costs memory."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain

from fastapi import Response
from fastapi.responses import StreamingResponse

CHUNK_BYTES = 2**18


def streamed(pieces: Iterable[bytes], media_type: str, headers: Mapping[str, str] | None = None) -> Response:
    """Call this in a thread. It makes the first chunk, so that an early fault is still a proper refusal."""
    chunks = _chunks(pieces)
    first = next(chunks, b"")
    if len(first) < CHUNK_BYTES:
        return Response(first, 200, headers, media_type)
    return StreamingResponse(chain([first], chunks), 200, headers, media_type)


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
