"""Where things lie in a store. docs/store.md describes the format."""

import hashlib
import json
import re
from collections.abc import Iterable
from typing import Any

FORMAT_VERSION = 2
ROOT_METADATA = "zarr.json"
CATALOG = "catalog"
GENERATIONS = f"{CATALOG}/generations"
MANIFESTS = f"{CATALOG}/patients"
WRITERS = f"{CATALOG}/writers"
SIGNALS = "signals"
FEATURES = "features"


def digest(*values: Any) -> str:
    """A short key for JSON-like values."""
    text = json.dumps(values, sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def folder_name(name: str) -> str:
    """A user's name as one path component that is safe, and unique even where case is ignored."""
    reserved_on_windows = re.fullmatch(r"con|prn|aux|nul|(com|lpt)\d", name)
    if re.fullmatch(r"[a-z0-9][a-z0-9_-]{0,63}", name) and not reserved_on_windows:
        return name
    return f"{_readable(name)}~{digest(name)[:8]}"


def manifest_folder(patient: str) -> str:
    return f"{MANIFESTS}/{folder_name(patient)}"


def signal_path(patient: str, recording: str, fingerprint: str) -> str:
    key = digest(recording, fingerprint)
    return f"{SIGNALS}/{folder_name(patient)}/{_readable(recording)}-{key}"


def feature_path(family_key: str, patient: str, recording: str, input_key: str) -> str:
    key = digest(recording, input_key)
    return f"{FEATURES}/{family_key}/{folder_name(patient)}/{_readable(recording)}-{key}"


def family_key(name: str, *definition: Any) -> str:
    """The folder of one family's values under one definition of inputs and algorithm."""
    return f"{_readable(name)}-{digest(name, *definition)}"


def parent_groups(paths: Iterable[str]) -> set[str]:
    folders = {path.rpartition("/")[0] for path in paths}
    return {"/".join(f.split("/")[:n]) for f in folders for n in range(1, f.count("/") + 2)}


def _readable(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_-]+", "_", name)[:64].lstrip("_-") or "x"
