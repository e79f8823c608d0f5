"""The log on which compiling is announced."""

import logging

log = logging.getLogger("eegstore.compiled")
_said: set[str] = set()


def _is_new(record: logging.LogRecord) -> bool:
    """Each kernel would say the same, and so would each worker whose log is forwarded."""
    new = record.getMessage() not in _said
    _said.add(record.getMessage())
    return new


log.addFilter(_is_new)
