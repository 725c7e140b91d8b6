"""The self-pipe trick, by which one thread interrupts another's wait for its sockets."""

import socket
from contextlib import suppress


class WakeupSocket:
    """Readable from `set` until `clear`. Neither call blocks."""

    def __init__(self) -> None:
        self._reader, self._writer = socket.socketpair()
        self._reader.setblocking(False)
        self._writer.setblocking(False)

    def fileno(self) -> int:
        return self._reader.fileno()

    def set(self) -> None:
        with suppress(BlockingIOError):
            self._writer.send(b"!")

    def clear(self) -> None:
        with suppress(BlockingIOError):
            self._reader.recv(65_536)
