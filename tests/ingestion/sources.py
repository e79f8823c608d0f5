"""Source files for tests, written byte by byte so that they can be wrong in any way."""

from datetime import datetime, timedelta

import numpy as np

import eegstore
from eegstore.store.signals import SignalReader
from eegstore.store.store import catalog_of

START = datetime(2021, 3, 4, 10, 20, 30)
_SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "low": 8,
    "high": 8,
    "least": 8,
    "most": 8,
    "filters": 80,
    "per_record": 8,
    "reserved": 32,
}


def noise(n_channels=2, n_samples=1000, seed=0):
    return np.random.default_rng(seed).integers(-200, 200, (n_channels, n_samples), np.int16)


def edf_bytes(
    samples=None,
    labels=("F3", "F4"),
    *,
    n_records=10,
    start=START,
    stamps=None,
    texts=None,
    n_annotation_signals=1,
    width=2,
    signal=None,
    **fixed,
):
    """By default 10 s at 100 Hz, 1 µV a count. `signal` gives a list for any of its fields.

    With `stamps` (each record's second) or `texts` ({record: annotation lists}) it is EDF+.
    """
    samples = noise(len(labels)) if samples is None else samples
    parts = [
        np.asarray(row, "<i4").view(np.uint8).reshape(-1, 4)[:, :width].reshape(n_records, -1)
        for row in samples
    ]
    columns = {"label": list(labels), "per_record": [part.shape[1] // width for part in parts]}
    usual = {"unit": "uV", "low": -32768, "high": 32767, "least": -32768, "most": 32767}
    columns |= {name: [value] * len(labels) for name, value in usual.items()} | (signal or {})
    is_plus = stamps is not None or texts is not None
    for number in range(n_annotation_signals if is_plus else 0):
        lists = [
            (f"+{stamp}\x14\x14\0".encode() if number == 0 else b"")
            + ((texts or {}).get(record, b"") if number == n_annotation_signals - 1 else b"")
            for record, stamp in enumerate(range(n_records) if stamps is None else stamps)
        ]
        size = width * (max(map(len, lists)) // width + 4)
        padded = b"".join(text.ljust(size, b"\0") for text in lists)
        parts.append(np.frombuffer(padded, np.uint8).reshape(n_records, -1))
        own = {**usual, "label": "EDF Annotations", "unit": "", "per_record": size // width}
        columns = {name: [*values, own.get(name, "")] for name, values in columns.items()}
    header = {
        "version": (b"0" if width == 2 else b"\xffBIOSEMI", 8),
        "patient": ("X X X X", 80),
        "recording": ("", 80),
        "date": (f"{start:%d.%m.%y}", 8),
        "time": (f"{start:%H.%M.%S}", 8),
        "header_bytes": (256 * (len(parts) + 1), 8),
        "reserved": ("EDF+C" if is_plus else "", 44),
        "count": (n_records, 8),
        "record_s": (1, 8),
        "n_signals": (len(parts), 4),
    }
    assert set(fixed) <= set(header)
    fields = [(fixed.get(name, value), size) for name, (value, size) in header.items()]
    for name, size in _SIGNAL_FIELDS.items():
        fields += [(value, size) for value in columns.get(name, [""] * len(parts))]
    raw = ((v if isinstance(v, bytes) else str(v).encode()).ljust(size) for v, size in fields)
    return b"".join(raw) + np.hstack(parts).tobytes()


def mark(onset, text, duration=None):
    """One time-stamped annotation list."""
    timing = f"+{onset}" + ("" if duration is None else f"\x15{duration}")
    return (
        f"{timing}\x14".encode() + (text if isinstance(text, bytes) else text.encode()) + b"\x14\0"
    )


def epilepsiae_files(samples, *, width=2, **more):
    head = {
        "start_ts": "2009-05-06 07:08:09.250",
        "num_samples": samples.shape[1],
        "sample_freq": 100,
        "conversion_factor": 0.165,
        "num_channels": len(samples),
        "elec_names": f"[{','.join(['FP1', 'HRA1', 'ECG'][: len(samples)])}]",
        "pat_id": 502,
        "sample_bytes": width,
    } | more
    text = "".join(f"{key}={value}\n" for key, value in head.items())
    return {".head": text, ".data": samples.T.astype(f"<i{width}").tobytes()}


def brainvision_files(samples, markers=(), *, stem="a", order="MULTIPLEXED"):
    header = (
        f"Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nDataFile={stem}.eeg\n"
        f"MarkerFile={stem}.vmrk\nDataFormat=BINARY\nDataOrientation={order}\n"
        "NumberOfChannels=2\nSamplingInterval=10000\n[Binary Infos]\nBinaryFormat=INT_16\n"
        "[Channel Infos]\nCh1=Fp1,,0.5,µV\nCh2=T3,,0.002,mV\n"
    )
    lines = "".join(f"Mk{number}={marker}\n" for number, marker in enumerate(markers, 1))
    stored = samples.T if order == "MULTIPLEXED" else samples
    return {".vhdr": header, ".vmrk": f"[Marker Infos]\n{lines}", ".eeg": stored.tobytes()}


def write(folder, files):
    """`files` maps paths to bytes, to text, or to {suffix: content}."""
    for name, content in files.items():
        if isinstance(content, dict):
            write(folder, {name + suffix: part for suffix, part in content.items()})
            continue
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


def ingested(tmp_path, files, source="source", **options):
    """Write the files, ingest them with no failure, and open the store."""
    result = eegstore.ingest(
        write(tmp_path / source, files), tmp_path / "store", workers=0, **options
    )
    assert not result.failures
    return eegstore.open(tmp_path / "store")


def recording_of(store, patient="p", name=None):
    found = catalog_of(store).patient(patient)
    return found.recording(name) if name else found.recordings[0]


def reader_of(store, patient="p", name=None, group=0):
    catalog, recording = catalog_of(store), recording_of(store, patient, name)
    manifest = catalog.manifest(patient)
    return SignalReader.of(catalog.location, manifest, recording.name, recording.groups[group])


def stored(store, *which, **group):
    reader = reader_of(store, *which, **group)
    return reader.stored(0, reader.sharding.length)


def physical(store, *which, **group):
    reader = reader_of(store, *which, **group)
    return reader.read(0, reader.sharding.length)


def notes(store):
    return " | ".join(store.recordings.notes)


def seizure_spans(store):
    table = store.seizures
    return [
        (s.onset_s, None if np.isnan(s.duration_s) else s.duration_s) for s in table.itertuples()
    ]


def at(seconds, seed=None, **more):
    samples = noise(seed=seconds if seed is None else seed)
    return edf_bytes(samples, start=START + timedelta(seconds=seconds), **more)


def seizure_table(*onsets, patient="p"):
    rows = (f"{patient},{START + timedelta(seconds=onset)},2\n" for onset in onsets)
    return "patient,onset,duration\n" + "".join(rows)


def onsets(store):
    return [(onset - START).total_seconds() for onset in store.seizures.onset]


def minute(seed=0, seconds=0, **more):
    start = START + timedelta(seconds=seconds)
    return edf_bytes(noise(2, 6000, seed), n_records=60, start=start, **more)


def bids_run(entities, edf, subject="1", **tables):
    """`tables` are its sidecars, such as `events`."""
    stem = f"sub-{subject}/eeg/sub-{subject}_{entities}"
    return {f"{stem}_eeg.edf": edf} | {f"{stem}_{kind}.tsv": text for kind, text in tables.items()}
