"""URLs as users type them, and as they may be printed."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import parse_qsl

from eegstore.errors import InputError, missing_extra, suggest

# For each protocol, the kind of storage, which is also the name of eegstore's extra for it.
KINDS = {
    "s3": "s3",
    **dict.fromkeys(("gs", "gcs"), "gcs"),
    **dict.fromkeys(("az", "abfs", "abfss"), "azure"),
    **dict.fromkeys(("http", "https"), "http"),
}
_OPTIONS = (
    "anon",
    "endpoint_url",
    "profile",
    "region",
    "addressing_style",
    "checksums",
    "requester_pays",
)
_SWITCH = {
    **dict.fromkeys(("", "1", "true", "yes"), True),
    **dict.fromkeys(("0", "false", "no"), False),
}
_AZURE_HOST = re.compile(r"(?:([^/@]+)@)?([^/@.]+)\.(?:dfs|blob)\.core\.windows\.net(?=/|$)")


def parse_url(url: str) -> tuple[str, str, dict[str, Any]]:
    """Split into protocol, path and the options that follow a "?"."""
    protocol, _, rest = url.partition("://")
    protocol = protocol.lower()
    path, _, query = rest.partition("?")
    kind = KINDS.get(protocol)
    if kind == "http":  # its query is the server's, and may be a signature
        return protocol, f"{protocol}://{path.rstrip('/')}", {"query": query} if query else {}
    options = _options(query, printable_url(protocol, path))
    if kind == "azure":
        path = _without_account(protocol, path, options)
    if kind:
        return protocol, path.rstrip("/"), options

    from fsspec import get_filesystem_class

    with installed(protocol):
        other = get_filesystem_class(protocol)
    bare = f"{protocol}://{path}"
    return protocol, other._strip_protocol(bare), {**other._get_kwargs_from_urls(bare), **options}


def printable_url(protocol: str, path: str) -> str:
    """Without the user, password and query, any of which may be a credential."""
    path = path.partition("?")[0].removeprefix(f"{protocol}://")
    return f"{protocol}://{re.sub(r'^[^/]*@', '', path)}"


@contextmanager
def installed(protocol: str) -> Iterator[None]:
    """Explain why the file system of a protocol cannot be had."""
    try:
        yield
    except ImportError as error:
        if extra := KINDS.get(protocol):
            raise missing_extra(extra, f"{protocol}://") from error
        raise InputError(f"{protocol}:// needs a package that is missing. {error}") from error
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"Cannot use {protocol}://: {error}. Check the URL.") from error


def _options(query: str, where: str) -> dict[str, Any]:
    options: dict[str, Any] = dict(parse_qsl(query, keep_blank_values=True))
    for key in options:
        if key not in _OPTIONS:
            raise InputError(
                f"{where}: unknown option {key!r} in the URL. "
                f"{suggest(key, _OPTIONS)} Credentials belong in the environment."
            )
    if "anon" in options:
        options["anon"] = _SWITCH.get(options["anon"].lower(), True)
    if (payer := options.get("requester_pays")) is not None:
        options["requester_pays"] = _SWITCH.get(payer.lower(), payer)  # GCS takes a project
    return options


def _without_account(protocol: str, path: str, options: dict[str, Any]) -> str:
    """Hadoop's forms name the account in the host, with the container before or after it."""
    if host := _AZURE_HOST.match(path):
        options["account_name"] = host[2]
        return f"{host[1] or ''}{path[host.end() :]}".lstrip("/")
    if "@" in path.partition("/")[0]:
        raise InputError(
            f"{printable_url(protocol, path)} names no Azure account that eegstore knows. Write "
            "az://CONTAINER/PATH, and set AZURE_STORAGE_CONNECTION_STRING."
        )
    return path
