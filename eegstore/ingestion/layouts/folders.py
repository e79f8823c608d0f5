"""SOURCE/<patient>/**/<recording>: the layout of anything that is no known corpus."""

from eegstore.ingestion.layouts.listing import Listed, Listing, Source
from eegstore.tables.text import tidy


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
        return Listing([Listed(patient, files) for files in loose], warnings=[warning])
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
    )
