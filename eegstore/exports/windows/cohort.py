"""Which windows a cohort has, on one axis of channels and at one rate."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from eegstore.cohort.channels import find_channel
from eegstore.cohort.recording import Recording
from eegstore.errors import InputError, suggest
from eegstore.exports.windows.reading import Numbers, WindowedRecording, WindowedStretch
from eegstore.features.jobs.inputs import RecordingInputs, chosen_rows, name_of
from eegstore.features.montage import build_montage
from eegstore.features.pipeline import Windowing
from eegstore.features.settings import FeatureSet
from eegstore.files.location import Location
from eegstore.store.features import ordered_union
from eegstore.store.manifest import Manifest

log = logging.getLogger("eegstore")
PLACE = ["patient", "recording", "offset_s"]  # the columns that say which window a row is
_SAME_OFFSET_S = 1e-5


@dataclass(frozen=True)
class WindowedCohort:
    channels: tuple[str, ...]
    windowing: Windowing
    recordings: dict[tuple[str, str], WindowedRecording]  # by patient and recording

    @classmethod
    def of(
        cls, store: Location, manifests: Sequence[Manifest], settings: FeatureSet, *, fill: bool
    ) -> Self:
        """With `fill`, a channel that a recording lacks is NaN; without, it is an error."""
        found = _recordings(store, manifests, settings, fill)
        if not found:
            raise InputError(
                f"{store} has no signal of these patients that is continuous for "
                f"{settings.window_s:g} s. Ingest their recordings, or shorten window_s."
            )
        by_rate = {source.inputs.windowing.rate: source for source in reversed(found)}
        if len(by_rate) > 1:
            low, high = by_rate[min(by_rate)], by_rate[max(by_rate)]
            raise InputError(
                f"{_name(low)} is at {min(by_rate):g} Hz and {_name(high)} at {max(by_rate):g} Hz, "
                f"and a batch has one rate. Give resample_hz={min(by_rate):g}."
            )
        channels, rows = _channel_axis(found, settings)
        for source, own in zip(found, rows, strict=True):
            if not fill and -1 in own:
                raise InputError(
                    f"{_name(source)} lacks the channel {channels[own.index(-1)]!r}. List channels "
                    'that all recordings have, or give missing="nan".'
                )
        recordings = {
            (source.patient, source.recording.name): replace(source, channel_rows=own)
            for source, own in zip(found, rows, strict=True)
        }
        return cls(channels, found[0].inputs.windowing, recordings)

    @cached_property
    def stored_dtype(self) -> np.dtype[Any] | None:
        """One that holds every recording's samples, if none needs more than scaling.

        Windows then wait in the pool as they are stored, which takes half the memory and time.
        """
        kinds = [source.stored_dtype for source in self.recordings.values()]
        known = [kind for kind in kinds if kind is not None]
        return np.result_type(*set(known)) if len(known) == len(kinds) else None

    @property
    def is_local(self) -> bool:
        return next(iter(self.recordings.values())).store.is_local

    @property
    def pool_dtype(self) -> np.dtype[Any]:
        return np.dtype(np.float32) if self.stored_dtype is None else self.stored_dtype

    @property
    def window_bytes(self) -> int:
        return self.pool_dtype.itemsize * len(self.channels) * self.windowing.length

    def locate(self, table: pd.DataFrame) -> tuple[list[WindowedStretch], Numbers, Numbers]:
        """The stretches of these rows, and for each row, which of them and which window in it.

        It goes by the columns, because a merge or a sort renumbers a table's index.
        """
        if absent := [column for column in PLACE if column not in table]:
            raise InputError(
                f"The table has no column {absent[0]!r}. Keep {', '.join(PLACE)} from "
                "windows.table: they say which window a row is."
            )
        stretches: list[WindowedStretch] = []
        which, numbers = np.full((2, len(table)), -1, np.intp)
        offsets = table["offset_s"].to_numpy(float)
        for key, at in table.groupby(PLACE[:2], observed=True).indices.items():
            if (source := self.recordings.get(key)) is None:  # type: ignore[call-overload]
                continue
            grid = source.inputs.grid
            firsts, counts = np.array(grid.runs).T
            run = firsts.searchsorted(offsets[at] + _SAME_OFFSET_S) - 1
            steps = (offsets[at] - firsts[run]) / grid.step_s
            number = np.rint(steps)
            on_grid = np.abs(steps - number) * grid.step_s < _SAME_OFFSET_S
            which[at] = len(stretches) + run
            numbers[at] = np.where(on_grid & (run >= 0) & (number < counts[run]), number, -1)
            stretches += [WindowedStretch(source, span) for span in source.inputs.stretches]
            if len(again := at[pd.Index(run * counts.max() + number).duplicated() & on_grid]):
                raise InputError(
                    f"The window {offsets[again[0]]} s into {_name(source)} has two rows, and "
                    "would come twice. Keep one; a merge may have repeated it."
                )
        if len(strays := np.flatnonzero(numbers < 0)):
            patient, recording, offset_s = table[PLACE].iloc[strays[0]]
            raise InputError(
                f"None of these windows starts {offset_s} s into {patient}/{recording}. Take the "
                "rows from windows.table."
            )
        return stretches, which, numbers


def _recordings(
    store: Location, manifests: Sequence[Manifest], settings: FeatureSet, fill: bool
) -> list[WindowedRecording]:
    found, warned = [], defaultdict(list)
    for manifest in manifests:
        patient = manifest.patient.name
        for recording in manifest.patient.recordings:
            name = f"{patient}/{recording.name}"
            if recording.name not in manifest.signals:
                warned["there are imported features and no signal, so no windows"].append(name)
                continue
            try:
                inputs = RecordingInputs.of(recording, settings)
            except InputError as error:
                if not (fill and _lacks_all(recording, settings)):
                    raise InputError(f"{name}: {error}") from None
                warned["none of the channels can be had, so there are no windows"].append(name)
                continue
            for warning in inputs.rate_warnings:
                warned[warning].append(name)
            if inputs.lacking and not fill:
                raise InputError(
                    f"{name} cannot give {inputs.lacking[0]!r}. "
                    f"{suggest(inputs.lacking[0], [c.name for c in recording.channels])} List "
                    'only what all recordings have, or give missing="nan".'
                )
            if inputs.stretches:
                unit = manifest.signals[recording.name]
                found.append(WindowedRecording(store, patient, recording, unit, inputs, ()))
    for warning, names in warned.items():
        others = f" and {len(names) - 1} more" if len(names) > 1 else ""
        log.warning("In %s%s, %s.", names[0], others, warning)
    return found


def _lacks_all(recording: Recording, settings: FeatureSet) -> bool:
    chosen = chosen_rows(recording, settings)
    recorded = [group.channels[row].name for group, rows in chosen.items() for row in rows]
    try:
        return not recorded or not build_montage(settings.montage, recorded).channels
    except InputError:
        return settings.montage != "average"


def _channel_axis(
    found: Sequence[WindowedRecording], settings: FeatureSet
) -> tuple[tuple[str, ...], list[tuple[int, ...]]]:
    """The cohort's channels, and where each recording has them."""
    if not isinstance(settings.montage, str):
        channels = tuple(dict.fromkeys(settings.montage))
    elif settings.channels and settings.montage == "recorded":
        channels = tuple(dict.fromkeys(settings.channels))
    else:
        channels = tuple[str, ...]()
        for names in dict.fromkeys(source.inputs.montage.channels for source in found):
            # T3 here may be T7 there, but on a grid that has both they are two contacts.
            elsewhere = [name for name in channels if name not in names]
            channels = ordered_union(
                [channels, tuple(name for name in names if not find_channel(name, elsewhere))]
            )
    rows = [_rows_of(channels, source) for source in found]
    for channel, own in zip(channels, zip(*rows, strict=True), strict=True):
        if max(own) < 0:
            recorded = ordered_union(tuple(c.name for c in s.recording.channels) for s in found)
            raise InputError(f"No recording gives {channel!r}. {suggest(channel, recorded)}")
    return channels, rows


def _rows_of(channels: Sequence[str], source: WindowedRecording) -> tuple[int, ...]:
    own = source.inputs.montage.channels
    spare = [name for name in own if name not in channels]

    def row(name: str) -> int:
        if name not in own:
            by_label = name_of(name, source.recording.channels)
            name = find_channel(name, spare) or (by_label if by_label in spare else None) or ""
        return own.index(name) if name in own else -1

    return tuple(map(row, channels))


def _name(source: WindowedRecording) -> str:
    return f"{source.patient}/{source.recording.name}"
