"""Runs the API under uvicorn."""

import asyncio
import gc
import resource
import socket
import sys
from contextlib import suppress
from types import FrameType

import uvicorn

from app.access import is_loopback
from app.factory import create_app
from app.service import Service
from store import keys
from store.backend import Store
from store.failures import SetupError
from worker.kernels import prepare_for_requests
from worker.logs import log


def serve(store: Store, host: str, port: int) -> None:
    if store.settings.auth == "on" and not is_loopback(host) and not keys.any_made(store):
        raise SetupError(
            f"Refusing to listen on {host or 'every address'} while anyone could use the service. "
            "Make a key first with `estimand keys create NAME`, or set ESTIMAND_AUTH=off behind a gateway."
        )
    listener = _listen(host, port)
    _allow_many_connections()
    service = Service(store)
    config = uvicorn.Config(
        create_app(service),
        lifespan="off",
        http="h11",  # httptools takes headers of any size, and drops the body of a request that offers HTTP/2.
        ws="none",
        log_config=None,
        access_log=False,
        server_header=False,
        timeout_keep_alive=75,
        timeout_graceful_shutdown=5,
    )
    prepare_for_requests()
    sys.setswitchinterval(0.001)  # The event loop gets the GIL back from a busy thread this soon.
    gc.freeze()  # Full collections would otherwise walk every library's objects while requests wait.
    gc.enable()
    server = _Server(config, service)
    server.run([listener])
    if server.setup_error:
        raise server.setup_error


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, service: Service) -> None:
        super().__init__(config)
        self._service = service
        self.setup_error: SetupError | None = None

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        self._service.start()
        await super().startup(sockets)
        host, port = (sockets or [])[0].getsockname()[:2]
        self._announcement = asyncio.create_task(
            self._announce(f"http://{f'[{host}]' if ':' in host else host}:{port}")
        )

    async def _announce(self, url: str) -> None:
        log.info("listening", url=url)
        try:
            await asyncio.to_thread(self._service.node.wait_until_ready)
        except SetupError as error:
            self.setup_error, self.should_exit = error, True
            return
        log.info("ready", url=url)
        if sys.stdout.isatty():
            print(f"estimand is ready at {url}", flush=True)
        await asyncio.to_thread(self._service.readers.warm)

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        """Unlike uvicorn's own, this does not raise the signal again afterwards: a clean stop exits with 0."""
        self.force_exit, self.should_exit = self.should_exit, True

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._announcement.cancel()
        self._service.watcher.close()
        await super().shutdown(sockets)
        self._service.stop()
        log.info("stopped")


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET, backlog=2_048
        )
    except OSError as error:
        raise SetupError(f"Cannot listen on port {port} of {host}: {error.strerror}. Choose another.") from None


def _allow_many_connections() -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 65_536) if hard > 0 else 10_240), hard))
