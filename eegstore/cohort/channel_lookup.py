"""Find the channel that a user means, however they spell it."""

from collections.abc import Sequence

_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}


def electrode_key(name: str) -> str:
    """The same for all spellings of one electrode."""
    upper = name.strip().upper()
    return _OLD_NAMES.get(upper, upper)


def find_channel(typed: str, names: Sequence[str]) -> str | None:
    """The exact name, or else the only one that differs in case or in old 10-20 names."""
    if typed in names:
        return typed
    wanted = [electrode_key(part) for part in typed.split("-")]
    alike = [name for name in names if [electrode_key(part) for part in name.split("-")] == wanted]
    return alike[0] if len(alike) == 1 else None
