"""Sends webhook deliveries, signed as the Standard Webhooks specification says (standardwebhooks.com).

It runs an event loop in a thread of its own, and each webhook has its own few connections. A slow receiver therefore
delays only its own deliveries.
"""

import asyncio
import base64
import hmac
import ssl
import threading
import time
from collections import Counter
from contextlib import suppress

import httpx

import estimation
from estimation.errors import Problem
from store import webhooks
from store.backend import Store
from store.webhooks import Delivery
from store.webhooks_allowlist import is_allowed
from worker.logs import log

POLL_SECONDS = 1.0
IN_FLIGHT_PER_WEBHOOK = 4


def signature_headers(delivery: Delivery, timestamp: int) -> dict[str, str]:
    key = base64.b64decode(delivery.secret.removeprefix(webhooks.SECRET_PREFIX))
    signature = hmac.digest(key, f"{delivery.id}.{timestamp}.{delivery.payload}".encode(), "sha256")
    return {
        "webhook-id": delivery.id,
        "webhook-timestamp": str(timestamp),
        "webhook-signature": f"v1,{base64.b64encode(signature).decode()}",
    }


class WebhookSender:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._loop = asyncio.new_event_loop()
        self._woken = asyncio.Event()
        self._stopping = False
        self._in_flight: Counter[str] = Counter()
        self._thread = threading.Thread(target=self._run, name="webhooks", daemon=True)
        # The transport alone, without a client: no redirects, no proxies from the environment and no cookies.
        self._transport = httpx.AsyncHTTPTransport(
            verify=ssl.create_default_context(), limits=httpx.Limits(max_connections=None)
        )

    def start(self) -> None:
        self._thread.start()

    def wake(self) -> None:
        """Look for due deliveries now. Any thread may call this."""
        self._loop.call_soon_threadsafe(self._woken.set)

    def stop(self) -> None:
        """Give the deliveries in flight a moment. Those that need longer are sent again when their leases expire."""
        self._stopping = True
        self.wake()
        self._thread.join(2)

    def _run(self) -> None:
        self._loop.run_until_complete(self._send_all())

    async def _send_all(self) -> None:
        async with asyncio.TaskGroup() as sending:
            while not self._stopping:
                self._woken.clear()
                for delivery in self._claim():
                    self._in_flight[delivery.webhook_id] += 1
                    sending.create_task(self._deliver(delivery))
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._woken.wait(), POLL_SECONDS)

    def _claim(self) -> list[Delivery]:
        try:
            return webhooks.claim_due(self._store, self._in_flight, IN_FLIGHT_PER_WEBHOOK)
        except Problem:  # The database is down, which the sweeper logs.
            return []
        except Exception:
            log.exception("webhook_crashed")
            return []

    async def _deliver(self, delivery: Delivery) -> None:
        try:
            status_code, error = await self._post(delivery)
            if error:
                log.info("webhook_failed", webhook_id=delivery.webhook_id, attempt=delivery.attempt, error=error)
            if backoff := webhooks.record_attempt(self._store, delivery, status_code, error):
                self._loop.call_later(backoff, self._woken.set)
        except Problem:
            pass  # The lease expires, and the delivery is sent again.
        except Exception:
            log.exception("webhook_crashed")
        finally:
            self._in_flight -= Counter([delivery.webhook_id])
            self._woken.set()

    async def _post(self, delivery: Delivery) -> tuple[int | None, str | None]:
        """The receiver's status code, and a word for what went wrong. The reply's body is never read."""
        if not is_allowed(delivery.url, self._store.settings.webhook_urls):
            return None, "url_not_allowed"
        headers = {"content-type": "application/json", "user-agent": f"estimand/{estimation.__version__}"}
        headers |= signature_headers(delivery, int(time.time()))
        try:
            request = httpx.Request("POST", delivery.url, headers=headers, content=delivery.payload)
            async with asyncio.timeout(webhooks.TIMEOUT_SECONDS):
                reply = await self._transport.handle_async_request(request)
                await reply.aclose()
        except TimeoutError:
            return None, "timeout"
        except (httpx.HTTPError, httpx.InvalidURL, OSError, UnicodeError):
            return None, "connection_failed"
        return reply.status_code, None if reply.is_success else "redirect" if reply.is_redirect else "error_status"
