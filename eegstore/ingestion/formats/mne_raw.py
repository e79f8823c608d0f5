"""FIF and EEGLAB through MNE-Python, and any `Raw` in memory."""

import itertools
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegstore.cohort.channels import MISC, TRIGGER
from eegstore.cohort.recording import EEG
from eegstore.errors import InputError
from eegstore.ingestion.annotations import Annotation
from eegstore.ingestion.formats.arrays import Sliceable
from eegstore.ingestion.formats.edf_skips import SKIP
from eegstore.ingestion.formats.library import explained, library, local_paths
from eegstore.ingestion.formats.signals import FileSet, RawChannel, exact_rate

MNE = "MNE-Python", "mne.io.read_raw"
_KINDS = {
    **dict.fromkeys(("seeg", "ecog", "dbs"), EEG),
    **{kind: kind for kind in ("ecg", "eog", "emg", "resp")},
    "stim": TRIGGER,
    "eeg": None,  # what MNE calls any channel that it knows nothing about
}
_FIFF_VOLT = 107
_JOINS = ("boundary", "edge boundary")


class MneRaw(Sliceable):
    """MNE gives floats in volts. Where they stand for integers, those are stored."""

    def __init__(self, raw: Any, where: object = "The Raw", reader: str = "") -> None:
        super().__init__(where)
        self._raw, info = raw, raw.info
        self.rate = rate = exact_rate(info["sfreq"])
        self.check_shape(len(info["chs"]), rate, raw.n_times)
        scales = np.array([channel["cal"] * channel["range"] for channel in info["chs"]], float)
        self._scales = np.where(np.isfinite(scales) & (scales != 0), scales, 1.0)[:, None]
        self.channels = tuple(
            RawChannel(
                channel["ch_name"],
                "V" if channel["unit"] == _FIFF_VOLT and kind != "stim" else "",
                rate,
                float(scale),
                kind="bad" if channel["ch_name"] in info["bads"] else _KINDS.get(kind, MISC),
            )
            for channel, kind, scale in zip(
                info["chs"], raw.get_channel_types(), self._scales[:, 0], strict=True
            )
        )
        self.mains = info["line_freq"] if info["line_freq"] in (50, 60) else None
        self._read_timeline(raw.annotations)
        self.dtype = self._sample_type(reader)

    def read(self, start: int, stop: int) -> NDArray[Any]:
        counts = self._counts(start, stop)
        if self.dtype != "int32":
            return counts.astype(self.dtype, copy=False)
        if not _are_whole(counts):
            self.refuse("its samples begin as integers and go on as fractions", "Save it as FIF.")
        return np.rint(counts).astype(np.int32)

    def _counts(self, start: int, stop: int) -> NDArray[np.float64]:
        with explained(self.where, *MNE):
            values = self._raw.get_data(start=start, stop=stop, verbose="error")
        if np.iscomplexobj(values):
            self.refuse("its samples are complex numbers", "Store the real signal.")
        return np.asarray(values / self._scales)

    def _read_timeline(self, annotations: Any) -> None:
        raw, rate = self._raw, self.rate
        found = [
            Annotation(float(onset - raw.first_time), float(duration), str(text))
            for onset, duration, text in zip(
                annotations.onset, annotations.duration, annotations.description, strict=True
            )
            if np.isfinite(onset + duration)
        ]
        skips = sorted(
            (round(a.offset_s * rate), round((a.offset_s + (a.duration_s or 0)) * rate))
            for a in found
            if a.text.lower() == SKIP
        )
        edges = np.maximum.accumulate(
            np.clip([0, *itertools.chain(*skips), raw.n_times], 0, raw.n_times)
        )
        self.spans = [(a, b) for a, b in edges.reshape(-1, 2).tolist() if b > a]
        self.check_shape(len(self.channels), rate, len(self.spans))
        joins = {round(a.offset_s * rate + 0.25) for a in found if a.text.lower() in _JOINS}
        self.spans = [
            piece
            for first, stop in self.spans
            for piece in itertools.pairwise(
                [first, *sorted(j for j in joins if first < j < stop), stop]
            )
        ]
        origin = self.spans[0][0]
        self.skipped_s = float(origin / rate)  # of `raw.times`, before the first stored sample
        stored = [0, *itertools.accumulate(stop - first for first, stop in self.spans)]
        pauses = [
            (sample, None if first in joins else (first - origin) / rate)
            for sample, (first, _) in zip(stored, self.spans, strict=False)
        ]
        self.split_at(pauses, stored[-1], rate)
        self.annotations = [a._replace(offset_s=a.offset_s - origin / rate) for a in found]
        if (began := raw.info["meas_date"]) is not None:
            elapsed = np.timedelta64(round((raw.first_time + origin / rate) * 1e6), "us").item()
            self.start = began.replace(tzinfo=None) + elapsed

    def _sample_type(self, reader: str) -> str:
        if self._raw.preload:  # it may have been filtered since, so only its values can tell
            whole = single = True
            for counts in itertools.starmap(self._counts, self.pieces()):
                whole = whole and _are_whole(counts)
                with np.errstate(over="ignore"):
                    single = single and np.allclose(
                        counts.astype(np.float32), counts, 1e-13, 0, equal_nan=True
                    )
            return "int32" if whole else "float32" if single else "float64"
        stored = "single" if reader == "eeglab" else self._raw.orig_format
        if stored in ("short", "int") and all(
            _are_whole(self._counts(*piece)) for piece in self.probed()
        ):
            return "int32"
        return "float32" if stored in ("short", "single") else "float64"


class MneFile(MneRaw):
    def __init__(self, files: FileSet) -> None:
        mne = library("mne", "mne", files.location)
        reader = "eeglab" if files.main.path.lower().endswith(".set") else "fif"
        with ExitStack() as stack:
            paths = local_paths(files, stack)
            with explained(files.location, *MNE):
                raw = getattr(mne.io, f"read_raw_{reader}")(paths[0], verbose="error")
            if not {Path(name).resolve() for name in raw.filenames if name} <= {
                p.resolve() for p in paths
            }:
                raise InputError(
                    f"{files.location} takes its samples from a file elsewhere or of another name. "
                    "Put that file beside it, under the same name."
                )
            super().__init__(raw, files.location, reader)
            self._copies = stack.pop_all()

    def __exit__(self, *_: object) -> None:
        self._copies.close()


def _are_whole(counts: NDArray[np.float64]) -> bool:
    nearest = np.rint(counts)
    return bool((np.abs(counts) < 2**31).all() and np.allclose(counts, nearest, 1e-12, 0))
