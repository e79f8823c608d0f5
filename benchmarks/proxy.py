"""A loopback proxy in front of the S3 server, which counts requests and can delay each one."""

import asyncio
import multiprocessing
from contextlib import suppress

from cluster.local import HOST, free_ports

_METHODS = (b"GET /", b"PUT /", b"HEAD /", b"POST /", b"DELETE /")


class Proxy:
    def __init__(self, server):
        context = multiprocessing.get_context("spawn")
        self.requests, self.delay_s = context.RawValue("q"), context.RawValue("d")
        port, self._listening = free_ports(1)[0], context.Event()
        self.environment = {**server.environment, "AWS_ENDPOINT_URL": f"http://{HOST}:{port}"}
        arguments = port, server.ports["s3.port"], self.requests, self.delay_s, self._listening
        self._process = context.Process(target=_serve, args=arguments, daemon=True)

    def __enter__(self):
        self._process.start()
        self._listening.wait(60)
        return self

    def __exit__(self, *_):
        self._process.kill()


def _serve(port, server_port, requests, delay_s, listening):
    async def forward(reader, writer):
        with suppress(ConnectionError):
            while data := await reader.read(2**20):
                if data.startswith(_METHODS):
                    requests.value += 1
                    await asyncio.sleep(delay_s.value)
                writer.write(data)
                await writer.drain()
        writer.close()

    async def connect(from_client, to_client):
        from_server, to_server = await asyncio.open_connection(HOST, server_port, limit=2**20)
        await asyncio.gather(forward(from_client, to_server), forward(from_server, to_client))

    async def run():
        async with await asyncio.start_server(connect, HOST, port, limit=2**20) as server:
            listening.set()
            await server.serve_forever()

    asyncio.run(run())
