"""How each kind of storage is opened, and where it differs from the others."""

import logging
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from eegstore.errors import InputError
from eegstore.files.urls import KINDS

Options = dict[str, Any]
_UNCACHED = {"skip_instance_cache": True, "use_listings_cache": False}  # others may be writing


@dataclass(frozen=True)
class Provider:
    open: Callable[[Options], Any]  # to an fsspec file system
    keys: str = ""  # where its credentials come from, for messages
    variables: tuple[str, ...] = ()  # how the names of its environment variables begin
    endpoints: tuple[str, ...] = ()  # those that say which server it is
    key_files: tuple[tuple[str, str], ...] = ()  # the variable that names one, and its default
    # Where a missing bucket looks like a missing file: a small request that only the first fails.
    # From the bucket to a method, its argument and its keywords.
    bucket_check: Callable[[str], tuple[str, str, Mapping[str, Any]]] | None = None
    reads_from_the_end: bool = True

    def surroundings(self) -> list[object]:
        """Changes whenever the credentials that the library would find may have."""
        found: list[object] = [
            (name, os.environ.get(name)) for name in os.environ if name.startswith(self.variables)
        ]
        for variable, default in self.key_files:
            try:
                found.append(Path(os.environ.get(variable) or default).expanduser().stat().st_mtime)
            except (OSError, RuntimeError):
                found.append(None)
        return found


def provider_of(protocol: str) -> Provider:
    return _PROVIDERS.get(KINDS.get(protocol, "")) or Provider(partial(_other, protocol))


def _s3(options: Options) -> Any:
    from s3fs import S3FileSystem

    # Several S3-compatible servers reject the checksums that boto adds unasked.
    checksums = options.pop("checksums", "when_required")
    config = {
        "request_checksum_calculation": checksums,
        "response_checksum_validation": checksums,
        "retries": {"total_max_attempts": 1},  # `remote.call` retries
        "max_pool_connections": 32,
        **options.pop("config_kwargs", {}),
    }
    if style := options.pop("addressing_style", None):
        config["s3"] = {"addressing_style": style}
    if region := options.pop("region", None):
        options["client_kwargs"] = {**options.get("client_kwargs", {}), "region_name": region}
    # With more concurrency, s3fs asks for an object's size before every read.
    filesystem = S3FileSystem(
        **{"max_concurrency": 1, **options, **_UNCACHED}, config_kwargs=config
    )
    filesystem.connect()  # looks for credentials, which is no part of the wait for an answer
    return filesystem


def _gcs(options: Options) -> Any:
    # The package's own default asks a second service, over gRPC, what kind each bucket is.
    from gcsfs.core import GCSFileSystem

    _quiet("gcsfs")
    if options.pop("anon", False):
        options["token"] = "anon"
    return GCSFileSystem(**{**options, **_UNCACHED})


def _azure(options: Options) -> Any:
    from adlfs import AzureBlobFileSystem

    class LiteralNames(AzureBlobFileSystem):  # type: ignore[misc]
        @classmethod
        def _strip_protocol(cls, path: str) -> str:
            return path.lstrip("/")  # adlfs would read a name as a URL, and cut it at a "#"

    def setting(name: str) -> Any:
        return options.get(name) or os.environ.get(f"AZURE_STORAGE_{name.upper()}")

    _quiet("azure")
    pairs = (part.partition("=") for part in (setting("connection_string") or "").split(";"))
    parts = {key.strip(): value for key, _, value in pairs if value}
    account, connected = options.get("account_name"), parts.get("AccountName")
    if account and connected and account != connected:
        raise InputError(
            f"The URL names the Azure account {account!r}, but the connection string is for "
            f"{connected!r}. Change one of them."
        )
    if endpoint := options.pop("endpoint_url", None):
        loose = {
            "AccountName": setting("account_name"),
            "AccountKey": setting("account_key"),
            "SharedAccessSignature": setting("sas_token"),
        }
        parts = {**loose, **parts, "BlobEndpoint": endpoint}
    if options.get("anon"):  # adlfs would still use the keys that it finds
        parts |= {"AccountKey": "", "SharedAccessSignature": ""} if "BlobEndpoint" in parts else {}
    if parts:
        options["connection_string"] = ";".join(f"{k}={v}" for k, v in parts.items() if v)
    elif not setting("account_name"):
        raise InputError(
            "No Azure account is named. Set AZURE_STORAGE_CONNECTION_STRING, or write "
            "abfs://CONTAINER@ACCOUNT.dfs.core.windows.net/PATH."
        )
    return LiteralNames(**{**options, **_UNCACHED})


def _web(options: Options) -> Any:
    from eegstore.files.web import WebFileSystem

    return WebFileSystem(**{**options, **_UNCACHED})


def _other(protocol: str, options: Options) -> Any:
    import fsspec

    return fsspec.filesystem(protocol, skip_instance_cache=True, **options)


def _quiet(logger: str) -> None:
    """Without any handler, Python would print the traceback of each error that we explain."""
    if not logging.getLogger(logger).handlers:
        logging.getLogger(logger).addHandler(logging.NullHandler())


_PAYING = "; a requester-pays bucket needs ?requester_pays=true"
_PROVIDERS = {
    "s3": Provider(
        _s3,
        f"AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE{_PAYING}",
        variables=("AWS_",),
        endpoints=("AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3"),
        key_files=(
            ("AWS_SHARED_CREDENTIALS_FILE", "~/.aws/credentials"),
            ("AWS_CONFIG_FILE", "~/.aws/config"),
        ),
        bucket_check=lambda bucket: ("call_s3", "head_bucket", {"Bucket": bucket}),
    ),
    "gcs": Provider(
        _gcs,
        f"GOOGLE_APPLICATION_CREDENTIALS, or gcloud's application default login{_PAYING}",
        variables=("GOOGLE_", "CLOUDSDK_", "STORAGE_EMULATOR_HOST"),
        endpoints=("STORAGE_EMULATOR_HOST",),
        key_files=(
            (
                "GOOGLE_APPLICATION_CREDENTIALS",
                "~/.config/gcloud/application_default_credentials.json",
            ),
        ),
        bucket_check=lambda bucket: ("ls", bucket, {"prefix": "eegstore-names-nothing-so"}),
    ),
    "azure": Provider(
        _azure,
        "AZURE_STORAGE_CONNECTION_STRING, or AZURE_STORAGE_ACCOUNT_NAME with a key or a login",
        variables=("AZURE_",),
        endpoints=("AZURE_STORAGE_CONNECTION_STRING", "AZURE_STORAGE_ACCOUNT_NAME"),
        bucket_check=lambda bucket: ("info", bucket, {}),
        reads_from_the_end=False,
    ),
    "http": Provider(_web, "https://USER:PASSWORD@HOST/PATH, or ~/.netrc", variables=("NETRC",)),
}
