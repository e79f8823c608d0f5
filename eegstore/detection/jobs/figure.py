"""Read what the three-panel figure of the spike-wave detector shows."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eegstore.cohort.intervals import SECOND
from eegstore.detection import spike_wave
from eegstore.detection.findings import spans_of
from eegstore.detection.jobs.blocks import stored_windows
from eegstore.detection.scoring import Spans
from eegstore.detection.settings import SpikeWaveSearch
from eegstore.detection.spike_wave import Doubles
from eegstore.features import pipeline, registry
from eegstore.features.family import Block
from eegstore.features.jobs.inputs import chosen_rows
from eegstore.features.jobs.task import source_of
from eegstore.features.montage import build_montage
from eegstore.store.catalog import Catalog
from eegstore.store.signals import SignalReader

MOST_FIGURES = 12
_LONGEST_S = 7200
_MOST_COLUMNS = 1000
_HIGHEST_HZ = 100


@dataclass(frozen=True)
class Excerpt:
    """One channel of a recording, or two hours of it."""

    patient: str
    recording: str
    channel: str
    start_s: float
    end_s: float
    whole: bool
    threshold: float
    events: Spans


@dataclass(frozen=True)
class Panels:
    excerpt: Excerpt
    spectrogram: Doubles  # (column, frequency) mean density; NaN in a gap
    top_hz: float
    times_s: Doubles
    power: Doubles


def excerpts(tables: Mapping[str, pd.DataFrame]) -> list[Excerpt]:
    """Each patient's recording with the most discharge, then their second, and so on."""
    ranked = tables["recordings"].sort_values("flagged_hours", ascending=False, kind="stable")
    ranked = ranked.assign(rank=ranked.groupby("patient").cumcount())
    chosen = []
    for row in ranked.sort_values("rank", kind="stable")[:MOST_FIGURES].to_dict("records"):
        patient, recording, duration_s = row["patient"], row["recording"], row["duration_s"]
        events, minutes, thresholds = (
            table[(table["patient"] == patient) & (table["recording"] == recording)]
            for table in (tables["events"], tables["minutes"], tables["thresholds"])
        )
        levels = thresholds.set_index("channel")["threshold"].dropna()
        time_leading = events.groupby("channel")["duration_s"].sum()
        channel = str(time_leading.idxmax() if len(events) else levels.index[0])
        busiest_s = 60 * minutes["minute"].to_numpy()[minutes["discharge_s"].argmax()]
        start_s = float(max(0, min(busiest_s - _LONGEST_S / 2, duration_s - _LONGEST_S)))
        span = start_s, min(duration_s, start_s + _LONGEST_S), duration_s <= _LONGEST_S
        shown = events[events["onset_s"].between(start_s - _LONGEST_S, span[1])]
        chosen.append(Excerpt(patient, recording, channel, *span, levels[channel], spans_of(shown)))
    return sorted(chosen, key=lambda excerpt: (excerpt.patient, excerpt.recording))


def read_panels(catalog: Catalog, excerpt: Excerpt, search: SpikeWaveSearch) -> Panels:
    every = stored_windows(catalog, excerpt.patient, search.feature_set().name)
    stored = next(own for own in every if own.recording.name == excerpt.recording)
    grid, row = stored.unit.grid, stored.channels.index(excerpt.channel)
    centres_s = stored.starts / SECOND + grid.window_s / 2
    first, stop = np.searchsorted(centres_s, [excerpt.start_s, excerpt.end_s]).tolist()
    power = np.concatenate([values[:, row, 0] for _, values in stored.blocks(first, stop)])

    rate, span_s = grid.rate or 0.0, excerpt.end_s - excerpt.start_s
    length = round(grid.window_s * rate)
    bins_hz = spike_wave.frequencies(length, rate, (0, _HIGHEST_HZ))
    n_columns = min(_MOST_COLUMNS, max(1, int(span_s / grid.step_s)))
    sums, counts = np.zeros((n_columns, len(bins_hz))), np.zeros(n_columns)
    for offset_s, block in _blocks(catalog, excerpt, search):
        times_s = offset_s + np.arange(block.count) * grid.step_s + grid.window_s / 2
        # Frames may lie on the edges of columns, where rounding would leave some empty.
        places = (times_s - excerpt.start_s) / span_s * n_columns + 1e-6
        columns = np.minimum(places, n_columns - 1)
        density = spike_wave.density(block.windows[:, row], rate)[:, : len(bins_hz)]
        usable = np.isfinite(density[:, 0])
        np.add.at(sums, columns[usable].astype(int), density[usable])
        np.add.at(counts, columns[usable].astype(int), 1)
    spectrogram = sums / np.where(counts, counts, np.nan)[:, None]
    return Panels(excerpt, spectrogram, bins_hz[-1], centres_s[first:stop], power.astype(float))


def _blocks(
    catalog: Catalog, excerpt: Excerpt, search: SpikeWaveSearch
) -> Iterator[tuple[float, Block]]:
    """The excerpt's frames as the detector saw them, each block with its start in seconds."""
    settings, manifest = search.feature_set(), catalog.manifest(excerpt.patient)
    recording = manifest.patient.recording(excerpt.recording)
    by_group = chosen_rows(recording, settings)
    rate = next(iter(by_group)).rate
    inputs = [
        (SignalReader.of(catalog.location, manifest, recording.name, group), rows)
        for group, rows in by_group.items()
        if group.rate == rate
    ]
    recorded = [reader.group.channels[row].name for reader, rows in inputs for row in rows]
    montage = build_montage(settings.montage, recorded)
    windowing, families = pipeline.Windowing.of(settings, rate), registry.resolve(settings)
    for run in recording.runs(rate):
        wanted = (np.array([excerpt.start_s, excerpt.end_s]) - float(run.offset_s)) * float(rate)
        first, stop = np.clip(wanted, 0, run.length).astype(int).tolist()
        sources = [
            source_of(reader, rows, run.first + first, run.first + stop, settings)
            for reader, rows in inputs
        ]
        for block in pipeline.blocks(sources, stop - first, windowing, montage, families):
            yield float(run.offset_s + first / rate), block
            first += block.count * block.step
