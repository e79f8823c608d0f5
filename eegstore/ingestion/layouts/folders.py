"""SOURCE/<patient>/**/<recording>: the layout of anything that is no known corpus."""

import re
from functools import partial

from eegstore.ingestion.formats.registry import why_not_read
from eegstore.ingestion.layouts.listing import Listed, Listing, Source
from eegstore.tables.text import tidy
from eegstore.tables.titles import vocabulary, words_of

# Folders of an analysis hold MATLAB and NumPy files too.
_NO_PATIENT = vocabulary(
    "code src script scripts doc docs derivatives result results stimuli analysis analyses feature "
    "features model models figure figures figs plots out output outputs notebooks tools toolbox "
    "cache tmp temp backup backups venv env"
)


def recognises(source: Source) -> bool:
    return True


def listing(source: Source) -> Listing:
    loose = [files for files in source.recordings if "/" not in files.main.path]
    if len(loose) == len(source.recordings):
        patient = tidy(source.root.name)
        warning = (
            f"{source.root} has no folder for each patient, so all its recordings are taken as "
            f"those of one patient, {patient!r}"
        )
        return Listing(
            [Listed(patient, files) for files in loose],
            warnings=[warning],
            owner=lambda path: patient if "/" not in path and why_not_read(path) else "",
        )
    return Listing(
        [
            Listed(tidy(files.main.path.partition("/")[0]), files)
            for files in source.recordings
            if "/" in files.main.path
        ],
        failures={
            files.main.path: f"{files.location} is in no patient's folder. Move it into one."
            for files in loose
        },
        owner=partial(_owner, {_pattern(files.main.path) for files in source.recordings}),
    )


def _owner(patterns: set[str], path: str) -> str:
    """A folder is a patient's if it is named as theirs are, or holds what may be EEG."""
    folder, _, inner = path.partition("/")
    may_be_eeg = why_not_read(path) and _NO_PATIENT.isdisjoint(words_of(folder))
    return tidy(folder) if inner and (_pattern(path) in patterns or may_be_eeg) else ""


def _pattern(path: str) -> str:
    return re.sub(r"\d+", "0", path.partition("/")[0].lower())
