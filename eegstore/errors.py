"""The errors that are the user's to mend, as opposed to faults of eegstore."""

import re
import shlex
import sys
from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input or usage. The message names the file, the cause and the remedy."""


class DamagedStoreError(InputError):
    """An object that the store has committed is missing or fails its checksum."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the closest valid choice, or else lists a few."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    if close := get_close_matches(word.lower(), by_lower_case, n=1):
        return f"Did you mean {by_lower_case[close[0]]!r}?"
    if not by_lower_case:
        return "There are none."
    names = sorted(by_lower_case.values())
    more = f" and {len(names) - 20} more" if len(names) > 20 else ""
    return f"Choose from: {', '.join(names[:20])}{more}."


def listed(names: Iterable[str]) -> str:
    names = list(names)
    return ", ".join(names) if len(names) <= 3 else f"{names[0]} and {len(names) - 1} more"


def missing_extra(extra: str, needed_by: str) -> InputError:
    """Name the extra's own libraries: that line works wherever eegstore was installed from."""
    from importlib.metadata import requires

    marker = re.compile(rf"extra == ['\"]{re.escape(extra)}['\"]")
    libraries = [
        line.split(";")[0].strip() for line in requires("eegstore") or [] if marker.search(line)
    ]
    command = shlex.join([sys.executable, "-m", "pip", "install", *libraries])
    return InputError(f"{needed_by} needs eegstore's {extra!r} extra. Install it with: {command}")
