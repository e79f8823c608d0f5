"""What a recording gives under a set's settings: its channels, montage and windows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from eegstore.cohort.channels import find_channel
from eegstore.cohort.recording import EEG, Channel, ChannelGroup, Recording, Run
from eegstore.errors import InputError
from eegstore.features.montage import Montage, build_montage
from eegstore.features.pipeline import Windowing, resampled_length
from eegstore.features.settings import FeatureSet
from eegstore.store.manifest import WindowGrid, WindowRun

DEFAULT_MAINS = 50


class ContinuousRuns(NamedTuple):
    """One stretch without a gap."""

    runs: list[Run]  # in each group of channels
    n_samples: int  # once resampled


@dataclass(frozen=True)
class RecordingInputs:
    settings: FeatureSet  # with mains settled
    rows: dict[ChannelGroup, list[int]]  # the channels that are read, the largest group first
    other_rates: list[ChannelGroup]  # with wanted channels, which only resampling would let in
    montage: Montage
    lacking: list[str]  # listed channels and pairs that the recording cannot give
    windowing: Windowing
    stretches: list[ContinuousRuns]  # those that hold a window

    @classmethod
    def of(cls, recording: Recording, settings: FeatureSet) -> Self:
        if settings.mains == "auto":
            settings = settings.model_copy(update={"mains": int(recording.mains or DEFAULT_MAINS)})
        rows = rows_at_one_rate(recording, settings)
        if not rows:
            raise InputError(
                "it has no EEG channel, or none of those asked for. See its channels in "
                "store.channels, and name the ones to use with the setting 'channels'."
            )
        recorded = [group.channels[row].name for group, own in rows.items() for row in own]
        montage = build_montage(settings.montage, recorded)
        windowing = Windowing.of(settings, next(iter(rows)).rate)
        stretches = _stretches(recording, list(rows), settings)
        return cls(
            settings,
            rows,
            [group for group in chosen_rows(recording, settings) if group not in rows],
            montage,
            _not_recorded(recording, settings, montage),
            windowing,
            [stretch for stretch in stretches if windowing.count(stretch.n_samples)],
        )

    @property
    def grid(self) -> WindowGrid:
        windowing, rate = self.windowing, self.windowing.rate
        runs = (
            WindowRun(float(runs[0].offset_s), windowing.count(n)) for runs, n in self.stretches
        )
        return WindowGrid(tuple(runs), windowing.length / rate, windowing.step / rate, rate)

    @property
    def rate_warnings(self) -> list[str]:
        return [
            f"channels at {float(group.rate):g} Hz were left out, because most are at "
            f"{self.windowing.rate:g} Hz; resample to a common rate to use them all"
            for group in self.other_rates
        ]


def chosen_rows(recording: Recording, settings: FeatureSet) -> dict[ChannelGroup, list[int]]:
    """The channels that the settings ask for, by group, the largest group first."""
    if settings.channels is None:
        wanted = {channel.name for channel in recording.channels if channel.kind == EEG}
    else:
        wanted = {
            name for typed in settings.channels if (name := name_of(typed, recording.channels))
        }
    rows = [
        (group, [row for row, channel in enumerate(group.channels) if channel.name in wanted])
        for group in recording.groups
    ]
    rows.sort(key=lambda item: (len(item[1]), item[0].rate), reverse=True)
    return {group: chosen for group, chosen in rows if chosen}


def rows_at_one_rate(recording: Recording, settings: FeatureSet) -> dict[ChannelGroup, list[int]]:
    """Those of `chosen_rows` that can share a window: all if resampled, else those of one rate."""
    chosen = chosen_rows(recording, settings)
    rate = next((group.rate for group in chosen), None)
    return {g: rows for g, rows in chosen.items() if settings.resample_hz or g.rate == rate}


def _not_recorded(recording: Recording, settings: FeatureSet, montage: Montage) -> list[str]:
    """The listed channels and pairs that this recording cannot give, as when they are mistyped."""
    pairs = () if isinstance(settings.montage, str) else settings.montage
    channels = [name for name in settings.channels or () if not name_of(name, recording.channels)]
    return channels + [pair for pair in pairs if pair not in montage.channels]


def name_of(typed: str, channels: Sequence[Channel]) -> str | None:
    by_label = next((channel.name for channel in channels if channel.label == typed), None)
    return find_channel(typed, [channel.name for channel in channels]) or by_label


def _stretches(
    recording: Recording, groups: Sequence[ChannelGroup], settings: FeatureSet
) -> Iterator[ContinuousRuns]:
    main, *others = [recording.runs(group.rate) for group in groups]
    for run in main:
        runs = [run, *(min(o, key=lambda r: abs(r.offset_s - run.offset_s)) for o in others)]
        pairs = zip(runs, groups, strict=True)
        yield ContinuousRuns(
            runs, min(resampled_length(r.length, g.rate, settings) for r, g in pairs)
        )
