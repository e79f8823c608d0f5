"""EPILEPSIAE: pat_<id>/adm_<id>/rec_<id>/<block>.data, with seizures in a table of the user's."""

import re
from functools import partial

from eegstore.errors import InputError
from eegstore.ingestion.formats.epilepsiae import read_head
from eegstore.ingestion.formats.signals import FileSet
from eegstore.ingestion.layouts.listing import Details, Listed, Listing, Source, owner_by

_PATIENT_FOLDER = re.compile(r"/pat_([^/]+)/")


def recognises(source: Source) -> bool:
    return all(
        re.search(
            r"(^|(^|/)(pat|adm|rec)_[^/]+/)[^/]+\.(head|data)$", files.main.path, re.IGNORECASE
        )
        for files in source.recordings
    )


def listing(source: Source) -> Listing:
    found = Listing([], prefix="pat_", owner=owner_by("pat_([^/]+)/"))
    patients = source.root.each(_patient, source.recordings)
    for files, patient in zip(source.recordings, patients, strict=True):
        if patient:
            found.recordings.append(Listed(patient, files, details=partial(Details, mains=50)))
        else:
            found.failures[files.main.path] = (
                f"{files.location} has no .head file with a pat_id. Move it into a folder pat_<id>."
            )
    return found


def _patient(files: FileSet) -> str:
    # The folder says what the headers say, and spares reading thousands of them at every run.
    if folders := _PATIENT_FOLDER.findall(f"/{files.root.name}/{files.main.path}"):
        return str(folders[-1])
    try:
        is_head = files.main.path.lower().endswith(".head")
        return read_head(files.location).get("pat_id", "") if is_head else ""
    except InputError as error:
        if type(error) is not InputError:  # the storage has failed, and not this file
            raise
        return ""
