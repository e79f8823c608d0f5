"""Folders on a web server: listed from their index pages, and read by byte range."""

from contextlib import AbstractAsyncContextManager
from html.parser import HTMLParser
from typing import Any
from urllib.parse import quote, unquote, urljoin, urlsplit

import aiohttp
import yarl
from fsspec.implementations.http import HTTPFileSystem

from eegstore.errors import InputError
from eegstore.files.urls import printable_url

# Without ranges each block of a file is fetched from the file's start, which grows as the square.
_LARGEST_WITHOUT_RANGES = 256 * 2**20
_HEAD_REFUSED = (403, 405, 501)  # a signed URL is good for GET alone


class WebFileSystem(HTTPFileSystem):  # type: ignore[misc]
    """fsspec's own gives no sizes in a listing, and takes a whole file for the range asked for."""

    def __init__(self, query: str = "", **options: Any) -> None:
        client = {
            "trust_env": True,  # proxies and ~/.netrc
            "timeout": aiohttp.ClientTimeout(total=None, sock_connect=30, sock_read=60),
            **options.pop("client_kwargs", {}),
        }
        super().__init__(client_kwargs=client, **options)
        self._query = f"?{query}" if query else ""

    async def _cat_file(self, url: str, start: int = 0, end: int | None = None) -> bytes:
        last = "" if end is None else end - 1
        span = f"bytes={start}" if start < 0 else f"bytes={start}-{last}"
        whole = (start, end) == (0, None)
        async with await self._ask("GET", url, None if whole else span) as response:
            response.raise_for_status()
            if whole or response.status == 206:
                return await response.read()
            position, kept = 0, bytearray()
            async for piece in response.content.iter_chunked(2**20):
                if max(position, response.content_length or 0) > _LARGEST_WITHOUT_RANGES:
                    raise InputError(
                        f"{printable_url(urlsplit(url).scheme, url)} is large, and its server "
                        "does not send parts of a file (byte ranges). Download it first."
                    )
                kept += piece[max(0, start - position) :]
                position += len(piece)
                if end is not None and position >= end:
                    break
            return bytes(
                kept[start:] if start < 0 else kept[: None if end is None else end - start]
            )

    async def _info(self, url: str) -> dict[str, Any]:
        async with await self._ask("HEAD", url) as response:
            if response.status not in _HEAD_REFUSED:
                response.raise_for_status()
                if response.content_length is not None:
                    return _details(url, response, response.content_length)
        async with await self._ask("GET", url, "bytes=0-0") as response:
            if response.status == 416:
                return _details(url, response, 0)
            response.raise_for_status()
            if response.status == 206:
                size = int(response.headers["Content-Range"].rpartition("/")[2])
            elif (size := response.content_length or 0) == 0:
                size = sum([len(piece) async for piece in response.content.iter_any()])
            return _details(url, response, size)

    async def _ls(self, url: str, **_: Any) -> list[dict[str, Any]]:
        """The links of the index page that lead one level down. No other link is followed."""
        async with await self._ask("GET", f"{url}/") as response:
            response.raise_for_status()
            if response.content_type != "text/html":
                return []
            page, base = _Links(), str(response.url.with_query(None)).rstrip("/") + "/"
            page.feed(await response.text(errors="replace"))
        folder, found = urlsplit(base), {}
        for link in page.targets:
            target = urlsplit(urljoin(base, link))
            parent, _slash, name = target.path.removesuffix("/").rpartition("/")
            inside = (target.netloc, unquote(f"{parent}/")) == (folder.netloc, unquote(folder.path))
            name = unquote(name)
            if inside and name not in ("", ".", "..") and not {"/", "\\"} & set(name):
                found[name] = "directory" if target.path.endswith("/") else "file"
        return [{"name": f"{url}/{quote(name)}", "type": kind} for name, kind in found.items()]

    async def _pipe_file(self, *_: Any, **__: Any) -> None:
        raise NotImplementedError

    _rm_file = _pipe_file

    async def _ask(
        self, method: str, url: str, span: str | None = None
    ) -> AbstractAsyncContextManager[aiohttp.ClientResponse]:
        options = dict(self.kwargs)
        # Sizes and ranges would otherwise be those of the compressed file.
        headers = {**options.pop("headers", {}), "Accept-Encoding": "identity"}
        headers |= {"Range": span} if span else {}
        # The query is sent as it was typed, or a signature would no longer match.
        target = yarl.URL(f"{yarl.URL(url)}{self._query}", encoded=True)
        session: aiohttp.ClientSession = await self.set_session()
        return session.request(method, target, headers=headers, **options)


def _details(url: str, response: aiohttp.ClientResponse, size: int) -> dict[str, Any]:
    # Some servers call every file of an unknown kind HTML, so a name with a suffix is a file.
    is_page = response.content_type == "text/html" and "." not in yarl.URL(url).name
    is_index = is_page or response.url.path.endswith("/")
    return {
        "type": "directory" if is_index else "file",
        "size": size,
        "etag": response.headers.get("ETag") or response.headers.get("Last-Modified"),
    }


class _Links(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.targets: list[str] = []

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "a":
            self.targets += [value for name, value in attrs if name == "href" and value]
