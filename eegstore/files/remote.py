"""URLs, fsspec file systems, retries, and what storage errors mean to the user."""

import errno
import re
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar
from urllib.parse import parse_qsl

from eegstore.errors import InputError, suggest

T = TypeVar("T")

_EXTRAS = {"s3": "s3", "gs": "gcs", "gcs": "gcs", "az": "azure", "abfs": "azure"}
_URL_OPTIONS = ("anon", "endpoint_url", "profile", "region", "addressing_style", "checksums")
# Storage that has answered before gets long enough to restart. An address that has never
# answered is more likely mistyped, and is reported at once.
_PATIENCE_S = 90.0
_FIRST_PATIENCE_S = 2.0
_TRANSIENT_CODES = ("RequestTimeout", "IncompleteBody", "BadDigest")
_answered: set[str] = set()
_without_credentials: set[str] = set()
# fsspec's own cache is by thread, which would give every pool thread its own connections.
_filesystems: dict[str, Any] = {}


class StorageError(InputError):
    """The storage refused or is out of reach, so the fault is not that of one file."""


def vouch_for(services: Iterable[str]) -> None:
    """Tell a new worker what has answered its client, so that it too waits out an outage."""
    _answered.update(services)


def answered() -> frozenset[str]:
    return frozenset(_answered)


def parse_url(url: str) -> tuple[str, str, dict[str, Any]]:
    """Split into protocol, path and the options that follow a "?"."""
    protocol, _, path = url.partition("://")
    protocol = protocol.lower()
    if protocol in ("http", "https"):
        return protocol, url, {}
    path, _, query = path.partition("?")
    options: dict[str, Any] = dict(parse_qsl(query, keep_blank_values=True))
    for key in options:
        if key not in _URL_OPTIONS:
            raise InputError(
                f"{printable_url(protocol, path)}: unknown option {key!r} in the URL. "
                f"{suggest(key, _URL_OPTIONS)} Credentials belong in the environment."
            )
    if "anon" in options:
        options["anon"] = options["anon"].lower() not in ("0", "false", "no")
    if protocol in _EXTRAS:
        return protocol, path.rstrip("/"), options

    from fsspec import get_filesystem_class

    with _installed(protocol):
        kind = get_filesystem_class(protocol)
    bare = f"{protocol}://{path}"
    return protocol, kind._strip_protocol(bare), {**kind._get_kwargs_from_urls(bare), **options}


def printable_url(protocol: str, path: str) -> str:
    """Without the user, password and query, any of which may be a credential."""
    path = path.partition("?")[0].removeprefix(f"{protocol}://")
    return f"{protocol}://{re.sub(r'^[^/]*@', '', path)}"


@contextmanager
def explained(where: object, verb: str) -> Iterator[None]:
    """Turn an error of the local file system into a message."""
    try:
        yield
    except FileNotFoundError:
        raise
    except OSError as error:
        if isinstance(error, FileExistsError) and not _blocks_a_folder(error, where):
            raise
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            remedy = "Free some space and run the command again: finished work is kept."
            raise StorageError(f"Cannot {verb} {where}: the disk is full. {remedy}") from error
        raise InputError(
            f"Cannot {verb} {where}: {error.strerror or error}. Check the path and its permissions."
        ) from error


def call(
    where: object, verb: str, protocol: str, options: Mapping[str, Any], request: Callable[[Any], T]
) -> T:
    """Make a request of the file system, again and again while its faults look transient."""
    service = f"{protocol} {options.get('endpoint_url', '')}"
    began, pause = time.monotonic(), 0.1
    while True:
        anonymous = {"anon": True} if service in _without_credentials else {}
        filesystem = _filesystem(protocol, {**anonymous, **options})
        try:
            answer = request(filesystem)
        except FileExistsError:
            raise
        except Exception as error:
            if type(error).__name__ == "NoCredentialsError" and not anonymous:
                _without_credentials.add(service)  # a public bucket needs none
                continue
            _raise_if_final(error, where, verb, anonymous=bool(anonymous))
            patience_s = _PATIENCE_S if service in _answered else _FIRST_PATIENCE_S
            if time.monotonic() - began > patience_s:
                raise StorageError(
                    f"Cannot {verb} {where}: the storage does not answer ({type(error).__name__}). "
                    "Check its address and the network, then run again: finished work is kept."
                ) from error
            time.sleep(pause)
            pause = min(2 * pause, 3.0)
        else:
            _answered.add(service)
            return answer


def _raise_if_final(error: Exception, where: object, verb: str, *, anonymous: bool) -> None:
    response = getattr(error.__cause__, "response", None)
    response = response if isinstance(response, dict) else {}
    code = response.get("Error", {}).get("Code")
    status = response.get("ResponseMetadata", {}).get("HTTPStatusCode")
    if code == "PreconditionFailed":  # how a conditional put is lost; s3fs passes it on as EINVAL
        raise FileExistsError(str(where)) from error
    if status == 416:
        raise EOFError(str(where)) from error
    if code == "NoSuchBucket" or type(error).__name__ == "ParamValidationError":
        raise StorageError(
            f"Cannot {verb} {where}: there is no such bucket. Check its name, or create it first."
        ) from error
    if isinstance(error, FileNotFoundError):
        raise error
    if isinstance(error, PermissionError) or re.search("Credential|Profile", type(error).__name__):
        cause = "no credentials were found" if anonymous else "access was denied"
        raise StorageError(
            f"Cannot {verb} {where}: {cause}. Check the bucket's name and your keys "
            "(for S3: AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE)."
        ) from error
    refused = status in (301, 400, 405, 501) and code not in _TRANSIENT_CODES
    if refused or isinstance(error, NotImplementedError | ValueError | TypeError):
        raise StorageError(
            f"Cannot {verb} {where}: this storage cannot do that ({code or type(error).__name__}). "
            "Check the URL and its options."
        ) from error


def _blocks_a_folder(error: FileExistsError, where: object) -> bool:
    return str(where) not in (str(error.filename), str(error.filename2))


def _filesystem(protocol: str, options: dict[str, Any]) -> Any:
    import fsspec

    if protocol == "s3":
        options = _s3_options(options)
    elif protocol in ("gs", "gcs") and options.pop("anon", False):
        options["token"] = "anon"
    if protocol in _EXTRAS:
        options["use_listings_cache"] = False  # another process may be writing
    with _installed(protocol):
        key = repr((protocol, sorted(options.items())))
        if key not in _filesystems:
            _filesystems[key] = fsspec.filesystem(protocol, skip_instance_cache=True, **options)
        return _filesystems[key]


def _s3_options(options: dict[str, Any]) -> dict[str, Any]:
    # Several S3-compatible servers reject the checksums that boto adds unasked.
    checksums = options.pop("checksums", "when_required")
    config = {
        "request_checksum_calculation": checksums,
        "response_checksum_validation": checksums,
        "retries": {"total_max_attempts": 1},  # `call` retries
        "max_pool_connections": 32,
        **options.pop("config_kwargs", {}),
    }
    if style := options.pop("addressing_style", None):
        config["s3"] = {"addressing_style": style}
    if region := options.pop("region", None):
        options["client_kwargs"] = {**options.get("client_kwargs", {}), "region_name": region}
    # With more concurrency, s3fs asks for an object's size before every read.
    return {"max_concurrency": 1, **options, "config_kwargs": config}


@contextmanager
def _installed(protocol: str) -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        extra = _EXTRAS.get(protocol)
        remedy = f"Install eegstore's {extra!r} extra: pip install '.[{extra}]'" if extra else error
        raise InputError(f"{protocol}:// needs a package that is missing. {remedy}") from error
    except ValueError as error:
        raise InputError(f"Cannot use {protocol}://: {error}. Check the URL.") from error
