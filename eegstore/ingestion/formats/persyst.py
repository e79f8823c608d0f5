"""Persyst: a `.lay` text file, and interleaved integers in a `.dat` file."""

import re
from collections.abc import Iterator
from datetime import datetime
from fractions import Fraction

from eegstore.ingestion.annotations import Annotation
from eegstore.ingestion.formats.brainvision import section_lines, settings_of
from eegstore.ingestion.formats.frames import CLOCK_JITTER_S, Frames, pauses_between
from eegstore.ingestion.formats.signals import FileSet, RawChannel, exact_number, whole_number
from eegstore.tables import limits
from eegstore.tables.cells import parse_moment, parse_time_of_day

_SAMPLE_TYPES = {"0": "<i2", "7": "<i4"}
_DAY_S = 86_400


class Persyst(Frames):
    """Labels, unit and sample type are MNE's, so stores that were filled through it stay valid."""

    def __init__(self, files: FileSet) -> None:
        super().__init__(files.location)
        lines = section_lines(files.location, limits.ANNOTATION_BYTES)
        info, patient = (settings_of(lines.get(name, ())) for name in ("fileinfo", "patient"))
        stored = _SAMPLE_TYPES.get(info.get("datatype", "0"))
        if not info:
            self.refuse("it is empty or is no Persyst layout")
        if stored is None or info.get("filetype", "interleaved").lower() != "interleaved":
            self.refuse("its samples are not interleaved integers", "Export it as EDF.")
        rate = exact_number(info.get("samplingrate", "")) or Fraction(0)
        n_channels = whole_number(info.get("waveformcount", "")) or 0
        self.check_shape(n_channels, rate)
        gain = float(exact_number(info.get("calibration", "")) or 0) * 1e-6
        labels = self._labels(lines.get("channelmap", []), n_channels)
        self.channels = tuple(RawChannel(label, "V", rate, gain) for label in labels)
        self.dtype = "int32"
        self._attach_samples(files, info, stored)
        self.start = _start(patient.get("testdate", ""), patient.get("testtime", ""))
        if self.start is None and patient.get("testdate"):
            self.notes.append("TestDate or TestTime cannot be read, so the start is unknown")
        clocks = _clocks(settings_of(lines.get("sampletimes", ())), rate)
        self.split_at(pauses_between(clocks, rate), self.n_samples, rate)
        self.annotate_by_sample(self._comments(lines.get("comments", [])))

    def _labels(self, lines: list[str], n_channels: int) -> list[str]:
        if not lines:
            self.notes.append("the channel map is missing, so the channels are only numbered")
            return [f"ch{number + 1}" for number in range(n_channels)]
        pairs = (line.rpartition("=") for line in lines)
        numbered = sorted((whole_number(number) or 0, label.strip()) for label, _, number in pairs)
        if [number for number, _ in numbered] != list(range(1, n_channels + 1)):
            self.refuse(
                f"WaveformCount is {n_channels}, but the channel map has {len(lines)} entries, or "
                "does not give each number once",
                "Correct the .lay file.",
            )
        return [label.upper().partition("-REF")[0] for _, label in numbered]

    def _attach_samples(self, files: FileSet, info: dict[str, str], stored: str) -> None:
        named = info.get("file", "")
        data = files.companion(".dat", named=named)
        if data is None:
            self.refuse("its sample file (.dat) is not beside it", "Copy that file there.")
        if data != files.companion(named=named):
            self.notes.append("the sample file that it names is missing; its namesake was used")
        skipped = whole_number(info.get("headerlength") or "0")
        if skipped is None or skipped < 0:
            self.refuse("its HeaderLength is not a number of bytes")
        n_samples, spare = divmod(data.size - skipped, len(self.channels) * int(stored[-1]))
        self.attach(files.root / data.path, stored, len(self.channels), [(skipped, n_samples)])
        if spare:
            self.notes.append(f"{spare} byte(s) past the last sample were left out")

    def _comments(self, lines: list[str]) -> Iterator[Annotation]:
        for line in lines:
            onset, duration, _, _, text = (*line.split(",", 4), *[""] * 4)[:5]
            if (onset_s := exact_number(onset)) is not None and text:
                duration_s = max(0.0, float(exact_number(duration) or 0))
                yield Annotation(float(onset_s), duration_s or None, text)
            elif "," in line and onset_s is None:
                self.n_undecoded += 1
        if self.n_undecoded:
            self.notes.append(f"{self.n_undecoded} comment(s) have no time that can be read")


def _start(date: str, time: str) -> datetime | None:
    """Persyst writes the month first between slashes, and the day first between hyphens."""
    moment, clock = parse_moment(date), parse_time_of_day(time)
    if moment is None or clock is None:
        return None
    readings = [moment.day_first, moment.month_first]
    day = next(filter(None, readings[::-1] if "/" in date else readings))
    is_ambiguous = re.fullmatch(r"\d\d\.\d\d\.\d\d", date)  # the year could be first or last
    return day + clock if 1700 < day.year < 2250 and not is_ambiguous else None


def _clocks(listed: dict[str, str], rate: Fraction) -> list[tuple[int, Fraction | None]]:
    """[SampleTimes] has seconds since 1970, or seconds of the day that begin again at midnight."""
    pairs = ((whole_number(sample), exact_number(second)) for sample, second in listed.items())
    clocks: list[tuple[int, Fraction]] = []
    for sample, at_s in sorted((n, s) for n, s in pairs if n is not None and s is not None):
        if clocks and at_s < _DAY_S:
            earliest_s = clocks[-1][1] + (sample - clocks[-1][0]) / rate - CLOCK_JITTER_S
            at_s = max(at_s, earliest_s + (at_s - earliest_s) % _DAY_S)
        clocks.append((sample, at_s))
    return list(clocks)
