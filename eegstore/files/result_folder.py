"""What the folders of all commands' results share: `summary.json` says whose they are."""

import json
import platform
from collections.abc import Iterable, Sequence
from functools import cache
from importlib.metadata import version

from eegstore._version import __version__
from eegstore.errors import InputError
from eegstore.files.location import Location

_STORE_MARK = "zarr.json"
_version_of = cache(version)


def versions() -> dict[str, str]:
    libraries = {name: _version_of(name) for name in ("numpy", "scipy", "pandas", "scikit-learn")}
    return {"eegstore": __version__, "python": platform.python_version(), **libraries}


def command_of(folder: Location) -> str | None:
    """Which command wrote the results in this folder; None if none did."""
    try:
        return str(json.loads((folder / "summary.json").read())["command"])
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None


def check_free(folder: Location, commands: Sequence[str], files: Iterable[str]) -> None:
    """Refuse to write over anything but the results of these commands."""
    if folder.stat() is not None:
        raise InputError(f"{folder} is a file. Name a folder for the results.")
    taken = sorted({"summary.json", _STORE_MARK, *files}.intersection(folder.children()))
    if taken and command_of(folder) not in commands:
        raise InputError(
            f"{folder} holds {taken[0]}, and not from an earlier run of this command. Name "
            "another folder for the results, so that nothing of yours is overwritten."
        )
