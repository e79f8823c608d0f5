"""Sizes past which input is refused. Each is set well above anything real."""

from eegstore.errors import InputError
from eegstore.files.location import Location

MB = 2**20
CHANNELS = 4096
RATE_HZ = 1_000_000
SECONDS = 20 * 365 * 86_400  # of a recording, or from its start to an event
RECORD_BYTES = 1024 * MB  # one EDF data record, which is read whole
ANNOTATION_BYTES = 64 * MB  # in one file, time stamps and padding aside
SEGMENTS = 100_000
TEXT_BYTES = 16 * MB  # a text header, sidecar or corpus list
LABEL_TABLE_BYTES = 128 * MB  # unpacked, as are the next
WINDOW_TABLE_BYTES = 4096 * MB
COLUMNS = 20_000


def check_size(where: object, n_bytes: int, limit: int) -> None:
    if n_bytes > limit:
        raise InputError(
            f"{where} holds more than {limit // MB:,} MB, the limit for a file of its kind. "
            "Check that it is the right file, or split it."
        )


def read_whole(source: Location, limit: int = TEXT_BYTES) -> bytes:
    """A file that has to be there, and has to fit in memory."""
    entry = source.stat()
    if entry is None:
        raise InputError(f"{source} does not exist, or is not a file. Check the path.")
    check_size(source, entry.size, limit)
    return source.read()
