"""What each library's errors mean, so that a fault has one message on every kind of storage."""

import errno
import re
from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum, auto
from typing import Any

from eegstore.errors import InputError

# S3 gives these with status 400, though the same request may well succeed next time.
_TRANSIENT_CODES = ("RequestTimeout", "IncompleteBody", "BadDigest")
_TRANSIENT_STATUSES = (408, 409, 429)


class StorageError(InputError):
    """The storage refused or is out of reach, so the fault is not that of one file."""


class Fault(Enum):
    EXISTS = auto()
    PAST_THE_END = auto()
    NO_FILE = auto()
    NO_BUCKET = auto()
    ARCHIVED = auto()
    NO_CREDENTIALS = auto()
    FORBIDDEN = auto()
    UNTRUSTED = auto()
    UNSUPPORTED = auto()
    TRANSIENT = auto()


_BY_CODE = {
    "PreconditionFailed": Fault.EXISTS,  # a lost conditional put, which s3fs passes on as EINVAL
    "NoSuchBucket": Fault.NO_BUCKET,
    "ContainerNotFound": Fault.NO_BUCKET,
    "InvalidObjectState": Fault.ARCHIVED,
    "BlobArchived": Fault.ARCHIVED,
    "BlobBeingRehydrated": Fault.ARCHIVED,
    "AuthorizationFailure": Fault.FORBIDDEN,
    "ExpiredToken": Fault.FORBIDDEN,
    "PublicAccessNotPermitted": Fault.FORBIDDEN,
}
_BY_STATUS = {
    401: Fault.FORBIDDEN,
    403: Fault.FORBIDDEN,
    404: Fault.NO_FILE,
    410: Fault.NO_FILE,
    412: Fault.EXISTS,
    416: Fault.PAST_THE_END,
}


def diagnose(error: Exception) -> tuple[Fault, str]:
    """What went wrong, and the service's own word for it."""
    status, code = _answer_in(error)
    name = type(error).__name__
    return _fault(error, name, status, code), code or (f"HTTP {status}" if status else name)


def _fault(error: Exception, name: str, status: int | None, code: str) -> Fault:
    if fault := _BY_CODE.get(code) or _BY_STATUS.get(status or 0):
        return fault
    if isinstance(error, FileExistsError):
        return Fault.EXISTS
    if isinstance(error, FileNotFoundError):
        return Fault.NO_FILE
    if name == "ParamValidationError":  # boto, of a name that no bucket can have
        return Fault.NO_BUCKET
    if name in ("NoCredentialsError", "ClientAuthenticationError", "CredentialUnavailableError"):
        return Fault.NO_CREDENTIALS
    # gcsfs keeps nothing of a 403 but this word, and nothing of an unpaid request but its text.
    denied = str(error).startswith(("Forbidden", "Bucket is requester pays"))
    if (
        denied
        or isinstance(error, PermissionError)
        or re.search("Credential|Profile|Refresh", name)
    ):
        return Fault.FORBIDDEN
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        return Fault.UNTRUSTED
    if status is None:
        wrong = isinstance(error, NotImplementedError | ValueError | TypeError)
        return Fault.UNSUPPORTED if wrong else Fault.TRANSIENT
    refused = 300 <= status < 500 or status == 501
    passing = code in _TRANSIENT_CODES or status in _TRANSIENT_STATUSES
    return Fault.UNSUPPORTED if refused and not passing else Fault.TRANSIENT


def _answer_in(error: Exception) -> tuple[int | None, str]:
    """The server's status and error code, which a file system may have wrapped in its own error."""
    for source in (error, error.__cause__):
        response: Any = getattr(source, "response", None)
        if isinstance(response, dict):  # botocore
            status = response.get("ResponseMetadata", {}).get("HTTPStatusCode")
            return status, response.get("Error", {}).get("Code") or ""
        for attribute in ("status_code", "status", "code"):  # of Azure, aiohttp and gcsfs
            if isinstance(status := getattr(source, attribute, None), int) and status >= 300:
                code = getattr(source, "error_code", None) or ""
                return status, getattr(code, "value", code)
    return None, ""


def refusal(fault: Fault, detail: str, where: object, verb: str, keys: str) -> Exception:
    """The error to raise. `keys` says where this storage's credentials come from."""
    if builtin := {
        Fault.EXISTS: FileExistsError,
        Fault.PAST_THE_END: EOFError,
        Fault.NO_FILE: FileNotFoundError,
    }.get(fault):
        return builtin(str(where))
    if fault is Fault.ARCHIVED:  # the fault of one file, so the others go on
        return InputError(f"{where} is archived. Restore it, and run the command again.")
    check_keys = f"Check the name and your keys{f' ({keys})' if keys else ''}."
    explanation = {
        Fault.NO_BUCKET: "there is no such bucket. Check its name, or create it first.",
        Fault.NO_CREDENTIALS: f"no credentials were found. {check_keys}",
        Fault.FORBIDDEN: f"access was denied. {check_keys}",
        Fault.UNTRUSTED: (
            "the server's certificate is not trusted. Check the address, or name your "
            "authority's certificate in SSL_CERT_FILE (for S3, AWS_CA_BUNDLE)."
        ),
        Fault.UNSUPPORTED: (
            f"this storage cannot do that ({detail}). Check the URL and its options."
        ),
        Fault.TRANSIENT: (
            f"the storage does not answer ({detail}). Check its address and the network, "
            "then run again: finished work is kept."
        ),
    }[fault]
    return StorageError(f"Cannot {verb} {where}: {explanation}")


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


def _blocks_a_folder(error: FileExistsError, where: object) -> bool:
    return str(where) not in (str(error.filename), str(error.filename2))
