"""Ways out: features as Parquet, and a stretch of signal as an MNE Raw or an EDF file."""

import io
import logging
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegstore.cohort.channels import find_channel
from eegstore.cohort.intervals import SECOND
from eegstore.cohort.placement import Placement
from eegstore.cohort.recording import DUPLICATE, MICROVOLT, Channel, ChannelGroup, Recording
from eegstore.errors import InputError, missing_extra, suggest
from eegstore.files.location import Location, Where
from eegstore.jobs.result import JobResult
from eegstore.store.features import PatientFeatures
from eegstore.store.layout import folder_name
from eegstore.store.signals import SignalReader
from eegstore.store.store import StoreLike, catalog_of

log = logging.getLogger("eegstore")
_VALUES_PER_FILE = 2**24
_MNE_KINDS = ("eeg", "ecg", "eog", "emg")
_EDF_YEARS = range(1985, 2085)


def export_parquet(
    store: StoreLike,
    out: Where,
    *,
    feature_set: str | None = None,
    patients: str | Iterable[str] | None = None,
) -> JobResult:
    """Write features to a new or empty folder, which ``pandas.read_parquet`` reads as one table.

    There is a row per window and channel, with the columns `patient`, `recording`, `time`,
    `offset_s`, `channel`, and one for each feature.

    Examples
    --------
    >>> import pandas as pd
    >>> result = eegstore.export_parquet("eegstore-demo/store", "features", patients="sim01")
    >>> pd.read_parquet("features").columns[:5].tolist()
    ['patient', 'recording', 'time', 'offset_s', 'channel']
    """
    import pandas as pd

    from eegstore.store.features import ordered_union

    catalog, folder = catalog_of(store), Location.of(out)
    cohort = [PatientFeatures(catalog, name, feature_set) for name in catalog.select(patients)]
    if folder.children():
        raise InputError(f"{folder} is not empty, and would read as one table. Name a new folder.")
    names = ordered_union(features.names for features in cohort)
    for features in (features for features in cohort if features.n_windows):
        n_channels, windows = len(features.channels), features.windows
        size = max(1, _VALUES_PER_FILE // (n_channels * len(names)))
        for part, start in enumerate(range(0, features.n_windows, size)):
            values = features.read(start, start + size, names=names)
            table = windows.iloc[np.arange(start, start + len(values)).repeat(n_channels)]
            table = table[["recording", "time", "offset_s"]].astype({"recording": str})
            table = table.reset_index(drop=True).assign(channel=features.channels * len(values))
            table.insert(0, "patient", features.patient.name)
            columns = pd.DataFrame(values.reshape(len(table), -1), columns=list(names))
            target = folder / f"{folder_name(features.patient.name)}-{part:05}.parquet"
            target.write(pd.concat([table, columns], axis=1).to_parquet(index=False))
    failures = {
        f"{features.patient.name}/{recording}": "its features are not computed"
        for features in cohort
        for recording in features.missing
    }
    return JobResult(sum(len(features.parts) for features in cohort), 0, failures, str(folder))


def to_mne(
    store: StoreLike,
    patient: str,
    recording: str,
    *,
    start_s: float = 0,
    stop_s: float | None = None,
    channels: Sequence[str] | None = None,
) -> Any:
    """A stretch without gaps as an ``mne.io.RawArray``, in volts, with its seizures annotated.

    Times are seconds in the recording. By default it has all channels at the EEG's rate. MNE wants
    a time zone, so the recording's own clock is labelled UTC.

    Examples
    --------
    >>> raw = eegstore.to_mne("eegstore-demo/store", "sim01", "sim01_001", stop_s=60)
    >>> raw.ch_names
    ['F3', 'T7']
    """
    try:
        import mne
    except ImportError:
        raise missing_extra("mne", "to_mne") from None

    stretch = _read_stretch(store, patient, recording, start_s, stop_s, channels)
    voltage = np.array([channel.unit == MICROVOLT for channel in stretch.channels])
    kinds = [
        c.kind if c.kind in _MNE_KINDS and c.unit == MICROVOLT else "misc" for c in stretch.channels
    ]
    header = mne.create_info([c.name for c in stretch.channels], float(stretch.rate), kinds)
    header["bads"] = [channel.name for channel in stretch.channels if channel.kind == "bad"]
    raw = mne.io.RawArray(
        stretch.values * np.where(voltage, 1e-6, 1)[:, None], header, verbose=False
    )
    raw.set_meas_date(stretch.start and stretch.start.replace(tzinfo=UTC))
    onsets, durations = np.reshape(stretch.seizures, (-1, 2)).T
    return raw.set_annotations(mne.Annotations(onsets, durations, "seizure"), emit_warning=False)


def export_edf(
    store: StoreLike,
    patient: str,
    recording: str,
    out: Where,
    *,
    start_s: float = 0,
    stop_s: float | None = None,
    channels: Sequence[str] | None = None,
) -> JobResult:
    """Write a stretch without gaps as an EDF+ file, with its seizures annotated.

    The arguments are those of `to_mne`. 16-bit samples are written as they are; others are
    rounded to 16 bits over their range. The stretch is cut to whole data records.

    Examples
    --------
    >>> store = "eegstore-demo/store"
    >>> eegstore.export_edf(store, "sim01", "sim01_001", "minute.edf", stop_s=60).n_done
    1
    """
    import edfio

    stretch = _read_stretch(store, patient, recording, start_s, stop_s, channels)
    rate, record_s = _edf_record(stretch.rate)
    n_samples = stretch.stored.shape[1] // round(rate * record_s) * round(rate * record_s)
    if not n_samples:
        raise InputError(
            f"The stretch is shorter than one EDF record of {record_s:g} s. Lengthen it."
        )
    if bad := [channel.name for channel in stretch.channels if channel.kind == "bad"]:
        log.warning("EDF cannot say that these channels are marked bad: %s.", ", ".join(bad))
    signals = []
    for channel, stored, values in zip(
        stretch.channels, stretch.stored, stretch.values, strict=True
    ):
        if np.isnan(values).any():
            raise InputError(
                f"{channel.name} has missing samples, which EDF cannot hold. Use to_mne."
            )
        header: dict[str, Any] = {
            "label": _ascii(channel.name)[:16],
            "physical_dimension": _ascii(channel.unit.replace("µ", "u"))[:8],
        }
        if stored.dtype == np.int16:
            # The header has 8 digits for each limit, so a narrow range keeps the scale exact.
            counts = min(int(stored.min()), -1), max(int(stored.max()), 1)
            limits = tuple(count * channel.gain + channel.offset for count in counts)
            header |= {"physical_range": limits, "digital_range": counts}
            signals.append(edfio.EdfSignal.from_digital(stored[:n_samples], rate, **header))
        else:
            signals.append(edfio.EdfSignal(values[:n_samples], rate, **header))
    start = stretch.start if stretch.start and stretch.start.year in _EDF_YEARS else None
    content = io.BytesIO()
    edfio.Edf(
        signals,
        recording=edfio.Recording(startdate=start and start.date()),
        starttime=stretch.start.time() if stretch.start else None,
        data_record_duration=record_s,
        annotations=[edfio.EdfAnnotation(*seizure, "seizure") for seizure in stretch.seizures],
    ).write(content)
    Location.of(out).write(content.getbuffer())
    return JobResult(1, output=str(Location.of(out)))


def _ascii(text: str) -> str:
    return text.encode("ascii", "replace").decode()


def _edf_record(rate: Fraction) -> tuple[float, float]:
    """A rate and a record of about a second or less that holds whole samples and fits 8 digits."""
    if rate.denominator <= 10:
        return float(rate), rate.denominator
    durations = {n: round(n / float(rate), 6) for n in range(1, math.ceil(rate) + 1)}
    n = min(durations, key=lambda n: abs(n / durations[n] - rate))
    return n / durations[n], durations[n]


@dataclass(frozen=True)
class _Stretch:
    channels: list[Channel]
    stored: NDArray[Any]
    rate: Fraction
    start: datetime | None
    seizures: list[tuple[float, float]]  # onset and duration within the stretch

    @property
    def values(self) -> NDArray[np.float64]:
        gain, offset = np.array([(c.gain, c.offset) for c in self.channels]).T[..., None]
        return np.asarray(self.stored * gain + offset)


def _find_channels(
    recording: Recording, channels: Sequence[str]
) -> tuple[list[str], ChannelGroup | None]:
    """Their names in the store, and the one group that holds them."""
    group_of = {channel.name: group for group in recording.groups for channel in group.channels}
    names = []
    for typed in channels if group_of else ():
        if (found := find_channel(typed, list(group_of))) is None:
            raise InputError(f"{recording.name} has no {typed!r}. {suggest(typed, group_of)}")
        names.append(found)
    if len(groups := {group_of[name] for name in names}) > 1:
        raise InputError(
            f"These channels of {recording.name} differ in rate or type of sample. Export those of "
            "each rate on their own; store.channels lists them."
        )
    return names, next(iter(groups), None)


def _read_stretch(
    store: StoreLike,
    patient: str,
    name: str,
    start_s: float,
    stop_s: float | None,
    channels: Sequence[str] | None,
) -> _Stretch:
    catalog = catalog_of(store)
    manifest = catalog.manifest(patient)
    recording = manifest.patient.recording(name)
    chosen, group = _find_channels(recording, () if channels is None else channels)
    reader = SignalReader.of(catalog.location, manifest, name, group)
    rate, names = reader.group.rate, [channel.name for channel in reader.group.channels]
    if channels is not None:
        rows = list(map(names.index, chosen))
    else:
        rows = [row for row, c in enumerate(reader.group.channels) if c.kind != DUPLICATE]
        if others := [c.name for c in recording.channels if c.name not in names]:
            message = "%s: left out, for another rate or type of sample: %s. Name them in channels."
            log.warning(message, name, ", ".join(others))
    stop_s = float(recording.duration_s) if stop_s is None else stop_s
    for run in recording.runs(rate, with_repeated=True):
        first, stop = (round((seconds - run.offset_s) * rate) for seconds in (start_s, stop_s))
        if 0 <= first < stop <= run.length:
            break
    else:
        spans = ", ".join(
            f"{float(s.offset_s):g}–{float(s.end_s):g}" for s in recording.segments[:10]
        )
        raise InputError(
            f"{start_s:g}–{stop_s:g} s is not a continuous stretch of {name}. "
            f"Choose start_s and stop_s within one of its segments: {spans} s."
        )
    start_s = float(run.offset_s + first / rate)
    start = recording.start and recording.start + timedelta(seconds=start_s)
    placement = Placement.whole(manifest.patient)
    *_, onsets, ends = placement.place(manifest.patient.seizures)
    edges = (np.array([onsets, ends]).T - placement.origins[name]) / SECOND - start_s
    inside = edges[(edges[:, 0] < stop_s - start_s) & (edges[:, 1] > 0)].clip(0, stop_s - start_s)
    seizures = [(onset, round(end - onset, 5)) for onset, end in inside.tolist()]
    stored = reader.stored(run.first + first, run.first + stop, rows)
    return _Stretch([reader.group.channels[row] for row in rows], stored, rate, start, seizures)
