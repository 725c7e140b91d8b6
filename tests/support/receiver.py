"""An HTTP server on a free loopback port, in a thread of the test itself, that records what it is sent."""

import threading
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from standardwebhooks import Webhook


@dataclass
class Call:
    number: int
    verb: str
    path: str
    headers: dict
    body: bytes
    status: int | None = None

    def verified(self, secret):
        """The event, if the Standard Webhooks library accepts its signature."""
        return Webhook(secret).verify(self.body, self.headers)


class Receiver:
    """`answer(call)` gives each reply's status, or its status and body. It may take its time."""

    def __init__(self, answer=lambda call: 204):
        self.calls = calls = []

        class Handler(BaseHTTPRequestHandler):
            def respond(self):
                body = self.rfile.read(int(self.headers.get("content-length", 0)))
                headers = {name.lower(): value for name, value in self.headers.items()}
                calls.append(call := Call(len(calls), self.command, self.path, headers, body))
                reply = answer(call)
                call.status, content = reply if isinstance(reply, tuple) else (reply, b"")
                self.send_response(call.status)
                self.send_header("ETag", '"as-s3-would"')
                self.send_header("Location", "/redirected")
                self.send_header("Content-Length", str(len(content)))
                self.end_headers()
                self.wfile.write(content)

            do_GET = do_POST = do_PUT = do_DELETE = respond

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self._server.handle_error = lambda *_: None  # A sender may be killed in the middle of a call.
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def at(self, path):
        return [call for call in self.calls if call.path == path]

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()
