"""BrainVision (Brain Products' Core Data Format 1.0): `.vhdr`, `.vmrk` and binary samples.

It is read here and not through MNE, which gives floats and joins the recording across pauses.
"""

from collections.abc import Iterable
from datetime import datetime
from fractions import Fraction

from eegstore.cohort.patient import seconds_between
from eegstore.files.location import Entry, Location
from eegstore.ingestion.annotations import Annotation
from eegstore.ingestion.formats.binary import BareSamples
from eegstore.ingestion.formats.signals import FileSet, RawChannel, exact_number, whole_number
from eegstore.tables import limits
from eegstore.tables.text import decode_field, tidy

_SAMPLE_TYPES = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}


def read_sections(source: Location, limit: int = limits.TEXT_BYTES) -> dict[str, dict[str, str]]:
    """An INI-like file, with sections and keys in lower case. The first of equal keys counts."""
    return {name: settings_of(lines) for name, lines in section_lines(source, limit).items()}


def section_lines(source: Location, limit: int) -> dict[str, list[str]]:
    sections: dict[str, list[str]] = {}
    section: list[str] = []
    for line in map(decode_field, limits.read_whole(source, limit).splitlines()):
        if line.startswith("["):
            section = sections.setdefault(line.strip("[] ").lower(), [])
        elif line.strip() and not line.startswith(";"):
            section.append(line)
    return sections


def settings_of(lines: Iterable[str]) -> dict[str, str]:
    settings: dict[str, str] = {}
    for key, _, value in (line.partition("=") for line in lines if "=" in line):
        settings.setdefault(key.strip().lower(), value.strip())
    return settings


class BrainVision(BareSamples):
    def __init__(self, files: FileSet) -> None:
        super().__init__(files.location)
        sections = read_sections(files.location)
        common, binary = sections.get("common infos", {}), sections.get("binary infos", {})
        if not common:
            self.refuse("it is empty or is no BrainVision header")
        sample_type = _SAMPLE_TYPES.get(binary.get("binaryformat", "").upper())
        orientation = common.get("dataorientation", "MULTIPLEXED").upper()
        if (
            sample_type is None
            or common.get("dataformat", "BINARY").upper() != "BINARY"
            or common.get("datatype", "TIMEDOMAIN").upper() != "TIMEDOMAIN"
            or orientation not in ("MULTIPLEXED", "VECTORIZED")
        ):
            self.refuse("its samples are not a binary time series", "Export it as binary.")
        interval = exact_number(common.get("samplinginterval", ""))
        self._rate = _rate(interval) if interval else Fraction(0)
        n_channels = whole_number(common.get("numberofchannels", "")) or 0
        self.check_shape(n_channels, self._rate)
        listed = sections.get("channel infos", {})
        self.channels = tuple(self._channel(listed.get(f"ch{n + 1}")) for n in range(n_channels))
        data = self._companion(files, common.get("datafile", ""), "sample", ".eeg", ".dat")
        if data is None:
            self.refuse("its sample file (.eeg) is not beside it", "Copy that file there.")
        order = ">" if binary.get("usebigendianorder", "").upper() == "YES" else "<"
        declared = whole_number(common.get("datapoints", ""))
        self.attach(
            files, data, order + sample_type, declared, by_channel=orientation == "VECTORIZED"
        )
        if markers := self._companion(files, common.get("markerfile", ""), "marker", ".vmrk"):
            self._read_markers(files.root / markers.path)
        else:
            self.notes.append("there is no marker file, so pauses and events are not known")

    def _channel(self, entry: str | None) -> RawChannel:
        if entry is None:
            self.refuse("it lists fewer channels than NumberOfChannels")
        label, reference, resolution, unit, *_ = (*map(_field, entry.split(",")), "", "", "")
        gain = exact_number(resolution or "1")
        label = f"{label}-{reference}" if reference and "-" not in label else label
        return RawChannel(label, unit or "µV", self._rate, float(gain or 0))

    def _companion(self, files: FileSet, named: str, role: str, *suffixes: str) -> Entry | None:
        named = named.replace("$b", files.location.name.rpartition(".")[0])
        entry = files.companion(*suffixes, named=named)
        if entry and entry != files.companion(named=named):
            self.notes.append(
                f"the header does not name its {role} file; the one of its own name was used"
            )
        return entry

    def _read_markers(self, source: Location) -> None:
        stamps: dict[int, datetime | None] = {}
        annotations = []
        for marker in (
            read_sections(source, limits.ANNOTATION_BYTES).get("marker infos", {}).values()
        ):
            kind, text, position, size, _, stamp, *_ = (*map(_field, marker.split(",")), *[""] * 5)
            if (number := whole_number(position)) is None:
                continue
            sample, length = max(0, number - 1), whole_number(size) or 0
            if kind.lower() == "new segment":
                stamps.setdefault(sample, _stamp(stamp))
            else:
                duration_s = float(length / self._rate) if length > 1 else None
                annotations.append(Annotation(float(sample / self._rate), duration_s, text or kind))
        self.start = start = stamps.pop(0, None)
        pauses = (
            (n, seconds_between(start, at) if start and at else None) for n, at in stamps.items()
        )
        self.split_at(pauses, self.n_samples, self._rate)
        self.annotate_by_sample(annotations)


def _rate(interval_us: Fraction) -> Fraction:
    """An interval such as 3333.333333 µs is a whole rate, rounded."""
    rate = 10**6 / interval_us
    return Fraction(round(rate)) if abs(rate - round(rate)) < rate / 10**7 else rate


def _field(text: str) -> str:
    return tidy(text.replace("\\1", ","))


def _stamp(digits: str) -> datetime | None:
    try:
        return datetime.strptime(digits, "%Y%m%d%H%M%S%f") if len(digits) == 20 else None
    except ValueError:  # zeros, where the date was removed
        return None
