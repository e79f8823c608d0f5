"""Feed damaged files to the readers, under a cap on memory and time.

    python -m tests.ingestion.fuzzer [--cases N] [--seed N]

Each case damages one file of a small source and reads it all: listing, tables, headers, samples
and labels, up to the manifest. Anything but a result or an `InputError` is a finding.
"""

# ruff: noqa: T201

import argparse
import gzip
import io
import logging
import random
import re
import resource
import signal
import sys
import tempfile
import traceback
import warnings
from collections import Counter
from pathlib import Path

import pandas as pd
import psutil

from eegstore.errors import InputError
from eegstore.files.location import Location
from eegstore.ingestion.jobs import parts as ingest_parts
from eegstore.ingestion.jobs import plan as ingest_plan
from eegstore.ingestion.jobs import task as ingest_task
from eegstore.ingestion.jobs.problems import problems_of
from eegstore.ingestion.settings import IngestSettings
from eegstore.jobs.runner import Outcome, Runner
from eegstore.store import documents, tables
from eegstore.store.catalog import Catalog
from eegstore.tables.windows import read_features, read_predictions
from tests.ingestion import sources, vendors
from tests.ingestion.sources import edf_bytes, mark, noise

EXTRA_MEMORY_BYTES = 512 * 2**20
CASE_CPU_S = 5
_SPACED_WORDS = (
    b"0 -1 1 99999999 1e308 1e-99 9e99 nan inf -0 . , ; \" ' + - = [ ] / ../ n/a 0.00001 "
    b"2147483648 9999 0001-01-01T00:00 9999-12-31T23:59:59+23:59 24:00:00 "
    b"\xff\xfe \xc3 \xb2 \xd9\xa3 \x00 \x14 \x15"
)
_WORDS = [*_SPACED_WORDS.split(), b"", b" ", b"\n", b"\t", b"9" * 5000]


def seeds():
    """For each case's kind: the files that may be damaged, and those that stay."""
    small = {"samples": noise(2, 40), "n_records": 4}
    texts = {0: mark(1, "Seizure", 2), 2: mark(2, "Sleep stage 2", 30) + mark(3, "sz end")}
    plain, gapped = edf_bytes(**small), {"stamps": [0.5, 1.5, 9, 10], "reserved": "EDF+D"}
    markers = [
        "New Segment,,1,1,0,20200102030405500000",
        "New Segment,,21,1,0,20200102030505500000",
        "Comment,sz,25,9,0",
    ]
    windows = (
        "patient,time,channel,score\np,2021-03-04T10:20:30,F3,0.5\np,2021-03-04T10:20:35,F3,1e-3\n"
    )
    frame, book = pd.read_csv(io.StringIO(windows), parse_dates=["time"]), io.BytesIO()
    frame.to_excel(book, index=False)
    run = "sub-p/eeg/sub-p_run-1_"
    blocks, log = [(0, noise(2, 40)), (9, noise(2, 20))], [(0, 0, "Seizure"), (0, 9, "sz end")]
    from_units = {
        "nihon kohden": vendors.nihon_kohden_files(blocks, ["F3", "F4"], log=log),
        "nihon kohden 1200": vendors.nihon_kohden_files(blocks, ["F3", "F4"], extended=True),
        "persyst": vendors.persyst_files(noise(2, 40), SampleTimes="0=37230\n20=37240"),
    }
    return {
        **{kind: ({f"p/a{k}": v for k, v in own.items()}, {}) for kind, own in from_units.items()},
        "edf": ({"p/a.edf": plain}, {}),
        "edf+d": ({"p/a.edf": edf_bytes(**small, **gapped, texts=texts)}, {}),
        "bdf": ({"p/a.bdf": edf_bytes(**small, width=3, texts=texts, count=3)}, {}),
        "annotations": (
            {"p/h.edf": edf_bytes([], [], n_records=3, record_s=0, texts=texts)},
            {"p/a.edf": plain},
        ),
        "epilepsiae": ({f"a{k}": v for k, v in sources.epilepsiae_files(noise(2, 40)).items()}, {}),
        "brainvision": (
            {f"p/a{k}": v for k, v in sources.brainvision_files(noise(2, 40), markers).items()},
            {},
        ),
        "tables": (
            {
                "seizures.csv": (
                    "patient,onset,end,vigilance,n\np,2021-03-04T10:20:31,10:21:00,N2,1\n"
                ),
                "patients.csv": "subject;sex;age;site\np;F;31,5;1.200\n",
                "hypnogram.tsv": "patient\trecording\tonset\tduration\tstage\np\ta\t0\t30\tW\n",
            },
            {"p/a.edf": plain},
        ),
        "bids": (
            {
                f"{run}events.tsv": "onset\tduration\teventType\tvigilance\tx\n"
                "1.5\t2\tsz\tawake\t3\n",
                f"{run}channels.tsv": "name\ttype\tunits\nF3\tEEG\tuV\n",
                f"{run}eeg.json": '{"PowerLineFrequency": 50}',
                "sub-p/sub-p_scans.tsv": "filename\tacq_time\n"
                f"{run[6:]}eeg.edf\t1920-01-02T03:04:05Z\n",
                "participants.tsv": "participant_id\tage\nsub-p\t3\n",
            },
            {f"{run}eeg.edf": plain},
        ),
        "chbmit": (
            {
                "chb01/chb01-summary.txt": "File Name: chb01_01.edf\n"
                "Number of Seizures in File: 1\n"
                "Seizure Start Time: 1 seconds\nSeizure End Time: 2 seconds\n",
                "chb01/chb01_01.edf.seizures": bytes.fromhex("00ec000000010080 02fc6162 00850000"),
            },
            {"chb01/chb01_01.edf": plain},
        ),
        "siena": (
            {
                "PN00/Seizures-list-PN00.txt": "Seizure n 1\nFile name: PN00-1.edf\n"
                "Registration start "
                "time: 10.20.30\nSeizure start time: 10.20.31\nSeizure end time: 10.20.33\n"
            },
            {"PN00/PN00-1.edf": plain},
        ),
        "tuh": (
            {"aaaaaaaa_s001_t000.csv_bi": "TERM,1.0,2.0,seiz,1.0\n"},
            {"aaaaaaaa_s001_t000.edf": plain},
        ),
        "windows": ({"table": windows}, {}),
        "windows, gzip": ({"table": gzip.compress(windows.encode(), mtime=0)}, {}),
        "windows, parquet": ({"table": frame.to_parquet()}, {}),
        "windows, xlsx": ({"table": book.getvalue()}, {}),
    }


def damaged(content, rng):
    data = bytearray(content.encode() if isinstance(content, str) else content)
    for _ in range(rng.choice([1, 1, 1, 2, 4])):
        at, word, how = rng.randrange(len(data) + 1), rng.choice(_WORDS), rng.random()
        fields = [match.span() for match in re.finditer(rb"[\w.:+-]+", data)]
        if not isinstance(content, str) and rng.random() < 0.2:  # tables lie amid zeros
            filled = [match.start() for match in re.finditer(rb"[^\0]", data)]
            at, how = rng.choice(filled or [0]) + rng.randrange(3), 0.7
        if how < 0.6 and fields:
            start, stop = rng.choice(fields)
            if not isinstance(content, str):  # binary fields keep their places
                word = word[:8].ljust(min(8, stop - start))
                stop = start + len(word)
            data[start:stop] = word
        elif how < 0.8:
            data[at : at + 1] = rng.randbytes(1)
        elif how < 0.87:
            del data[at:]
        elif how < 0.94:
            data[at : at + rng.randrange(8)] = word
        else:
            data += data[at:]
    return bytes(data)


def read_source(root):
    if (root / "table").stat():
        return read_features(root / "table"), read_predictions(root / "table")
    store = Location.of("memory://fuzz")
    plan = ingest_plan.make_plan(root, Catalog(store), IngestSettings(), Runner(0))
    try:
        whole = [(order, None) for order in plan.orders]
        outcomes = ingest_parts.store_batch(store, plan.reading, whole) if whole else []
    finally:
        store.delete_folder()
    for patient, before in plan.manifests.items():
        own = zip(plan.orders, outcomes, strict=True)
        manifest = plan.apply(
            before, [o.value for order, o in own if o.value and order.patient == patient]
        )
        manifest = documents.from_document(
            documents.unpack(documents.pack(documents.to_document(manifest)))
        )
        problems_of([manifest], {manifest.patient.name: manifest})
        tables.seizure_table([manifest.patient])
    if failures := [*plan.failures.values(), *(o.error for o in outcomes if o.error)]:
        raise InputError(failures[0])
    return plan


def _attempt_strictly(name, work):
    """In production, any error becomes a named failure. Here only our own may."""
    try:
        return Outcome(name, work())
    except InputError as error:
        return Outcome(name, error=str(error))


class _OutOfTime(BaseException):
    pass


def _out_of_time(*_):
    raise _OutOfTime


def run_case(files):
    with tempfile.TemporaryDirectory() as folder:
        signal.setitimer(signal.ITIMER_PROF, CASE_CPU_S)
        try:
            read_source(Location.of(sources.write(Path(folder), files)))
        except InputError as error:
            if isinstance(error.__cause__, MemoryError):
                raise
            return "refused"
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
    return "read"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=20_000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    logging.disable()
    warnings.simplefilter("error", RuntimeWarning)
    ingest_plan.attempt = ingest_task.attempt = ingest_parts.attempt = _attempt_strictly
    signal.signal(signal.SIGPROF, _out_of_time)
    kinds, counts = seeds(), Counter()
    for kind, (fragile, others) in kinds.items():
        assert run_case(fragile | others) == "read", kind
    cap = psutil.Process().memory_info().vms + EXTRA_MEMORY_BYTES
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    for case in range(options.cases):
        rng = random.Random(f"{options.seed} {case}")
        kind = rng.choice(list(kinds))
        fragile, others = kinds[kind]
        name = rng.choice(list(fragile))
        data = damaged(fragile[name], rng)
        try:
            counts[run_case(fragile | others | {name: data})] += 1
        except (Exception, _OutOfTime):
            counts["findings"] += 1
            print(
                f"case {case}, {kind}, {name}: {data[:200]!r}\n{traceback.format_exc(-2)}",
                flush=True,
            )
    print(f"{counts['read']} read, {counts['refused']} refused, {counts['findings']} findings")
    sys.exit(bool(counts["findings"]))


if __name__ == "__main__":
    main()
