"""The viewer's HTTP server: loopback only, and only under a random token."""

import gzip
import json
import logging
import re
import secrets
import sys
import threading
from collections.abc import Callable, Mapping
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, HTTPServer
from importlib.resources import files
from socketserver import TCPServer, ThreadingMixIn
from typing import Any, Self
from urllib.parse import parse_qsl, urlsplit

from eegstore.errors import InputError
from eegstore.files.output import plain
from eegstore.viewer.plot import empty_plot, library_script
from eegstore.viewer.views import Answer, Query, Views

log = logging.getLogger("eegstore")
_LOOPBACK = "127.0.0.1"
# Any port, because an SSH tunnel may end on another.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?", re.IGNORECASE)
_TOKEN_BYTES = 24
_LONGEST_CHANGE_BYTES = 2**20
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
_HEADERS = {
    # Bokeh styles its elements inline, and draws its icons and cursors from data URLs.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src data:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",  # the address holds the token
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",  # no EEG is left in the browser's cache on disk
}


class Viewer:
    """A running viewer. Open `url` in a browser; `close` it, or use it in a ``with`` block.

    The path of `url` is a random token, without which nothing is answered.
    """

    def __init__(self, views: Views, port: int) -> None:
        try:
            self._server = _Server(views, port)
        except (OSError, OverflowError) as error:
            cause = getattr(error, "strerror", None) or "no such port"
            raise InputError(
                f"The viewer cannot listen on port {port}: {cause}. Choose another, or 0 for any."
            ) from None
        self._origin = f"http://{_LOOPBACK}:{self._server.server_address[1]}"
        self.url = f"{self._origin}/{self._server.token}/"
        threading.Thread(target=self._server.serve_forever, args=[0.1], daemon=True).start()

    def __repr__(self) -> str:
        return f"<eegstore viewer at {self.url}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()

    def _single_use_url(self) -> str:
        """Leads to `url` once. For a browser's command line, which other users can list."""
        self._server.tickets.append(ticket := secrets.token_urlsafe(_TOKEN_BYTES))
        return f"{self._origin}/{ticket}"


class _Server(ThreadingMixIn, HTTPServer):
    daemon_threads = True
    allow_reuse_address = sys.platform != "win32"  # there it would share a port that is in use

    def __init__(self, views: Views, port: int) -> None:
        self.token, self.tickets = secrets.token_urlsafe(_TOKEN_BYTES), list[str]()
        static = files("eegstore.viewer") / "static"
        self.assets = {f"/{file.name}": file.read_bytes() for file in static.iterdir()}
        self.assets["/bokeh.js"] = library_script()
        plot = empty_plot()
        self.answers: Mapping[str, Callable[[Query], Answer]] = {
            "/api/plot": lambda _: plot,
            "/api/cohort": views.cohort,
            "/api/patient": views.patient,
            "/api/stay": views.stay,
            "/api/raw": views.raw,
            "/api/events": views.events,
            "/api/overview": views.overview,
            "/api/trends": views.trends,
            "/api/moment": views.moment,
        }
        self.review = views.review
        super().__init__((_LOOPBACK, port), _Handler)

    def redeem(self, given: str) -> bool:
        try:
            self.tickets.remove(next(ticket for ticket in self.tickets if _same(given, ticket)))
        except (StopIteration, ValueError):
            return False
        return True

    def server_bind(self) -> None:
        TCPServer.server_bind(self)  # HTTPServer's own also asks DNS for the machine's name

    def handle_error(self, *_: Any) -> None:
        log.debug("The browser dropped a request.", exc_info=True)


class _Handler(BaseHTTPRequestHandler):
    server: _Server

    def do_GET(self) -> None:
        if (path := self._admitted()) is None:
            return
        if path in self.server.assets:
            kind = _TYPES.get(path.rpartition(".")[2], "text/plain")
            self._send(HTTPStatus.OK, kind, self.server.assets[path])
        elif path in self.server.answers:
            self._answer(self.server.answers[path], dict(parse_qsl(urlsplit(self.path).query)))
        else:
            self._refuse(HTTPStatus.NOT_FOUND, "There is no such page.")

    def do_POST(self) -> None:
        length = self.headers.get("Content-Length", "0")
        fits = length.isdecimal() and int(length) <= _LONGEST_CHANGE_BYTES
        # Read even if it is refused, or closing the connection could cut off the reason.
        body = self.rfile.read(int(length)) if fits else b""
        if (path := self._admitted()) is None:
            return
        if path != "/api/marks":
            self._refuse(HTTPStatus.METHOD_NOT_ALLOWED, "Only marks can be saved.")
        elif self.server.review is None:
            reason = "The viewer is read-only. To save marks, start it with --marks DIR."
            self._refuse(HTTPStatus.METHOD_NOT_ALLOWED, reason)
        else:
            self._answer(self.server.review.save, body)

    def _admitted(self) -> str | None:
        """The path after the token; None if the request has been turned away or sent on."""
        host, token = self.headers.get("Host", ""), self.server.token
        given, slash, path = self.path.partition("?")[0].removeprefix("/").partition("/")
        # A web page elsewhere can aim a browser at loopback, even under a name of its own.
        origin = self.headers.get("Origin", f"http://{host}")
        if not _OWN_HOST.fullmatch(host) or origin != f"http://{host}":
            reason = "The viewer only answers its own page, on localhost."
            self._refuse(HTTPStatus.FORBIDDEN, reason)
        elif _same(given, token) and slash:
            return f"/{path or 'index.html'}"
        elif _same(given, token) or self.server.redeem(given):
            self._send(HTTPStatus.FOUND, "text/plain", b"", Location=f"/{token}/")
        else:
            reason = (
                "Open the whole address that 'eegstore view' printed. Each start has a new one."
            )
            self._refuse(HTTPStatus.FORBIDDEN, reason)
        return None

    def log_message(self, format: str, *args: Any) -> None:
        log.debug("%s", (format % args).replace(self.server.token, "TOKEN"))

    def _answer(self, view: Callable[[Any], Answer], query: Query | bytes) -> None:
        try:
            body = json.dumps(plain(view(query)), separators=(",", ":")).encode()
        except InputError as error:
            self._refuse(HTTPStatus.BAD_REQUEST, str(error))
        except Exception as error:
            log.exception("The viewer failed on %s", self.path.replace(self.server.token, "TOKEN"))
            reason = f"Unexpected {type(error).__name__}. The terminal has the details."
            self._refuse(HTTPStatus.INTERNAL_SERVER_ERROR, reason)
        else:
            self._send(HTTPStatus.OK, "application/json", body)

    def _refuse(self, status: HTTPStatus, reason: str) -> None:
        self._send(status, "text/plain", reason.encode())

    def _send(self, status: HTTPStatus, kind: str, body: bytes, **more: str) -> None:
        headers = {**_HEADERS, **more, "Content-Type": f"{kind}; charset=utf-8"}
        if "gzip" in self.headers.get("Accept-Encoding", ""):  # it pays through a tunnel
            body, headers["Content-Encoding"] = gzip.compress(body, compresslevel=1), "gzip"
        self.send_response(status)
        for name, value in {**headers, "Content-Length": str(len(body))}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)


def _same(given: str, secret: str) -> bool:
    return secrets.compare_digest(given.encode(), secret.encode())
