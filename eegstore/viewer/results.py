"""What the viewer takes from result folders: alarms, detections, spikes and scores over time."""

import io
import json
import logging
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eegstore.errors import InputError
from eegstore.files.location import Location
from eegstore.results.folder import command_of
from eegstore.tables import limits
from eegstore.tables.table import read_table

log = logging.getLogger("eegstore")
DETECTION, SPIKE = "detection", "spike"
TEXTS = ("patient", "recording", "channel", "outcome", "source", "kind")
_NUMBERS = ("onset_s", "duration_s", "peak_s", "score")
_FILES = {"alarms.csv": "alarm", "events.csv": DETECTION, "spikes.csv": SPIKE}
_FILE_OF_KIND = {kind: name for name, kind in _FILES.items()}
_KIND_OF_COMMAND = {"evaluate": "alarm", "score": "alarm", "detect": DETECTION, "spikes": SPIKE}


@dataclass(frozen=True)
class ScoreFiles:
    """A detector's score for each second of each recording that it searched."""

    source: str
    threshold: float | None
    files: dict[tuple[str, str], Location]  # by patient and recording


def read_results(folders: Iterable[Location], patients: Iterable[str]) -> dict[str, pd.DataFrame]:
    """The events of all the folders, by patient."""
    tables, known = [], set(patients)
    for folder, source in _named(folders).items():
        if command_of(folder) == "view":
            raise InputError(f"{folder} holds marks, and no results. Give it as --marks.")
        present = [] if folder.stat() else [name for name in _FILES if (folder / name).stat()]
        if not present:
            raise InputError(
                f"{folder} is not a folder with any of {', '.join(_FILES)}. Name the --out folder "
                "of 'eegstore evaluate', 'detect' or 'spikes'."
            )
        for name in present:
            table = _read(folder / name).assign(kind=_FILES[name], source=source)
            if strangers := sorted(set(table["patient"].unique()) - known):
                message = "%s names %d patient(s) that the store lacks, such as %r."
                log.warning(message, folder / name, len(strangers), strangers[0])
            tables.append(table)
    if not tables:
        return {}
    events = pd.concat(tables, ignore_index=True).astype(dict.fromkeys(TEXTS, "category"))
    return {str(name): rows for name, rows in events.groupby("patient", observed=True)}


def read_searched(folders: Iterable[Location]) -> dict[str, set[str]]:
    """For each kind of event, the patients for whom to have none is a result."""
    searched: dict[str, set[str]] = defaultdict(set)
    for folder in folders:
        kind = _KIND_OF_COMMAND.get(command_of(folder) or "")
        listing = folder / ("channels.csv" if kind == SPIKE else "patients.csv")
        if kind and listing.stat() and (folder / _FILE_OF_KIND[kind]).stat():
            table = read_table(listing, ["patient"], ["status"])
            done = ~np.isin(table.text("status"), ["excluded", "failed"])
            searched[kind].update(table.text("patient")[done])
    return searched


def find_scores(folders: Iterable[Location]) -> list[ScoreFiles]:
    found = []
    for folder, source in _named(folders).items():
        if command_of(folder) == "detect" and (folder / "recordings.csv").stat():
            table = read_table(folder / "recordings.csv", ["patient", "recording"], ["score_file"])
            rows = zip(*map(table.text, ("patient", "recording", "score_file")), strict=True)
            files = {(patient, name): folder / file for patient, name, file in rows if file}
            threshold = json.loads((folder / "summary.json").read()).get("score_threshold")
            found += [ScoreFiles(source, threshold, files)] if files else []
    return found


def read_scores(file: Location) -> NDArray[np.float32]:
    try:
        return np.asarray(np.load(io.BytesIO(file.read()), allow_pickle=False), np.float32).ravel()
    except (FileNotFoundError, EOFError, ValueError):
        raise InputError(f"{file} is missing or damaged. Run 'eegstore detect' again.") from None


def _named(folders: Iterable[Location]) -> dict[Location, str]:
    """Each folder once, under its own name where that tells it from the others."""
    distinct = list(dict.fromkeys(folders))
    counts = Counter(folder.name for folder in distinct)
    return {folder: folder.name if counts[folder.name] == 1 else str(folder) for folder in distinct}


def _read(source: Location) -> pd.DataFrame:
    table = read_table(
        source,
        ["patient"],
        ["recording", "channel", "outcome", *_NUMBERS, "time"],
        synonyms={"onset_s": "offset_s", "time": "", "score": ""},
        limit=limits.WINDOW_TABLE_BYTES,
    )
    if "time" not in table and not ("recording" in table and "onset_s" in table):
        raise InputError(
            f"{source} does not say where its events lie. It needs the columns recording and "
            "onset_s, or else time."
        )
    events = pd.DataFrame(
        {
            "patient": table.text("patient", required=True),
            **{name: table.text(name) for name in ("recording", "channel", "outcome")},
            **{name: table.numbers(name, finite=name != "score") for name in _NUMBERS},
        }
    )
    # A spreadsheet rewrites dates and drops their seconds, so they are only the last resort.
    by_clock = ((events["recording"] == "") | events["onset_s"].isna()).to_numpy()
    table.keep(by_clock)
    times = np.full(len(events), "NaT", "datetime64[us]")
    times[by_clock] = table.times("time")
    return events.assign(time=times)
