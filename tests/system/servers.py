"""Servers of each kind of storage, on loopback and with made-up keys."""

import base64
import http.client
import json
import secrets
import socket
import sys
import threading
import urllib.request
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from cluster.local import BUCKET, HOST, S3Server, end, find_program, free_ports, launch, wait_until
from tests.conftest import skip_or_fail

_STATIC_FILES = """
import sys
from aiohttp import web
app = web.Application()
app.router.add_static("/", sys.argv[1], show_index=True)
web.run_app(app, host=sys.argv[2], port=int(sys.argv[3]))
"""


def program(name):
    return find_program(name) or skip_or_fail(f"needs {name}, which .ci/services installs")


@contextmanager
def environment(variables):
    with pytest.MonkeyPatch.context() as patch:
        for name, value in variables.items():
            patch.setenv(name, value)
        yield


@contextmanager
def listening(command, port, log, variables=None):
    process = launch([str(word) for word in command], log, variables)
    try:
        wait_until(lambda: not socket.create_connection((HOST, port)).close(), f"{log}")
        yield
    finally:
        end(process)


@contextmanager
def disk(folder):
    yield str(folder)


@contextmanager
def s3_server(folder, **options):
    program("weed")
    with S3Server(folder, **options) as server, environment(server.environment):
        yield server
        server.process.kill()  # an orderly stop takes ten seconds


@contextmanager
def s3(folder):
    with s3_server(folder):
        yield f"s3://{BUCKET}"


@contextmanager
def gcs(folder):
    (port,) = free_ports(1)
    endpoint = f"http://{HOST}:{port}"
    command = [program("fake-gcs-server"), "-scheme", "http", "-host", HOST, "-port", port]
    command += ["-backend", "memory", "-external-url", endpoint, "-public-host", f"{HOST}:{port}"]
    with (
        listening([*command, "-log-level", "error"], port, folder / "gcs.log"),
        environment({"STORAGE_EMULATOR_HOST": endpoint}),
    ):
        bucket = json.dumps({"name": BUCKET}).encode()
        urllib.request.urlopen(f"{endpoint}/storage/v1/b", bucket).close()
        yield f"gs://{BUCKET}{{}}?anon=true"


def azure_connection(port, key):
    endpoint = f"http://{HOST}:{port}/lab"
    return f"DefaultEndpointsProtocol=http;AccountName=lab;AccountKey={key};BlobEndpoint={endpoint}"


def azure_key():
    return base64.b64encode(secrets.token_bytes(32)).decode()


@contextmanager
def azure(folder):
    from azure.storage.blob import BlobServiceClient

    (port,), key = free_ports(1), azure_key()
    command = [program("azurite-blob"), "--blobHost", HOST, "--blobPort", port]
    command += ["--inMemoryPersistence", "--disableTelemetry", "--skipApiVersionCheck", "--silent"]
    connection = azure_connection(port, key)
    with (
        listening(command, port, folder / "azure.log", {"AZURITE_ACCOUNTS": f"lab:{key}"}),
        environment({"AZURE_STORAGE_CONNECTION_STRING": connection}),
    ):
        BlobServiceClient.from_connection_string(connection).create_container(BUCKET)
        yield f"az://{BUCKET}"


@contextmanager
def web(folder, log, *, ranges=True):
    """aiohttp's file server, or Python's own, which knows no byte ranges."""
    (port,) = free_ports(1)
    with_ranges = ["-c", _STATIC_FILES, folder, HOST, port]
    without = ["-m", "http.server", "--bind", HOST, "--directory", folder, port]
    with listening([sys.executable, *(with_ranges if ranges else without)], port, log):
        yield f"http://{HOST}:{port}"


def below(root, path):
    """The URL of `path` under a server's root, before any options."""
    return root.format(f"/{path}") if "{}" in root else f"{root}/{path}"


@contextmanager
def scripted(answer, upstream_port=None):
    """Stands in for what no emulator does, such as Glacier.

    `answer(request)` gives (status, headers, body), or None to pass the request on unchanged.
    """

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"  # boto waits for a "100 Continue" before it sends a body

        def respond(self):
            sent = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            status, headers, body = answer(self) or self.passed_on(sent)
            self.send_response_only(status)
            for name, value in {"Content-Length": len(body), **headers}.items():
                if name not in ("Transfer-Encoding", "Connection"):
                    self.send_header(name, value)
            self.send_header("Connection", "close")
            self.end_headers()
            self.wfile.write(b"" if self.command == "HEAD" else body)

        def passed_on(self, sent):
            upstream = http.client.HTTPConnection(HOST, upstream_port)
            upstream.request(self.command, self.path, sent, dict(self.headers))
            response = upstream.getresponse()
            return response.status, dict(response.headers), response.read()

        do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = respond

    with ThreadingHTTPServer((HOST, 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server.server_port
        server.shutdown()
