"""Read a table of marked events, and describe each from the store's signal."""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eegstore.cohort.channels import find_channel
from eegstore.cohort.patient import Event, Patient, locate
from eegstore.cohort.recording import Recording
from eegstore.errors import InputError, suggest
from eegstore.files.location import Where
from eegstore.ingestion.lookup import find_recording
from eegstore.jobs.runner import Runner
from eegstore.results.folder import ResultFolder
from eegstore.spikes.descriptors import FLAWS, NAMES
from eegstore.spikes.examples import CONTEXT_S, Surroundings
from eegstore.spikes.jobs.search import SpikeRecipe
from eegstore.spikes.jobs.work import SpikeOrder, Work
from eegstore.spikes.preprocess import Grid
from eegstore.spikes.search import MARGIN_S
from eegstore.spikes.tally import Arrays
from eegstore.store import layout
from eegstore.store.catalog import Catalog
from eegstore.store.manifest import SignalUnit
from eegstore.store.signals import SignalReader
from eegstore.tables.event_times import event_times
from eegstore.tables.table import Table, column_key, read_table

log = logging.getLogger("eegstore")
LONGEST_MARK_S = 5
_SPIKE = "1 1_0 true yes y spike sharp sharp_wave spike_wave spike_and_wave epileptiform ied"
_OTHER = (
    "0 0_0 false no n other not_spike non_spike non_epileptiform background normal alpha blink "
    "artefact artifact muscle"
)
_LABELS = dict.fromkeys(_SPIKE.split(), True) | dict.fromkeys(_OTHER.split(), False)
_CONTRADICTED = "the peak is marked both as a spike and as none"
_SYNONYMS = {"label": "is_spike spike class type event_type trial_type description annotation"}


def read_marks(
    where: Where, catalog: Catalog, recipe: SpikeRecipe, day_first: bool | None
) -> pd.DataFrame:
    """`patient`, `recording`, `channel`, `onset_s`, `duration_s` and `is_spike`, all checked."""
    optional = ("recording", "end", "duration", "label", "date")
    table = read_table(where, ("patient", "channel", "onset"), optional, synonyms=_SYNONYMS)
    is_spike = _labels(table)
    if not is_spike.any():
        raise InputError(f"{table.source} marks no spike. Add rows, with the label 1.")
    names, typed = table.text("patient", required=True), table.text("channel", required=True)
    for name in dict.fromkeys(names):
        if name not in catalog.summaries:
            choices = suggest(name, catalog.summaries)
            table.check(names == name, "patient", f"is not in {catalog.location}. {choices}")
    patients = {name: catalog.patient(name) for name in dict.fromkeys(names)}
    events, rows = _located(table, patients, day_first), []
    for (name, place), members in _by_recording(names, events).items():
        recording = patients[name].recording(place)
        try:
            channels = [c for d in recipe.derivations(recording) for c in d.montage.channels]
        except InputError as error:
            table.fail(members[0], "channel", f"is marked in {name}/{place}, but {error}")
        # A mark may spell its channel as the recording's file does.
        by_label = {channel.label: channel.name for channel in recording.channels}
        for row in members:
            channel = find_channel(by_label.get(typed[row], typed[row]), channels)
            if channel is None:
                choices = suggest(typed[row], channels)
                problem = f"is not searched in {name}/{place}; see --montage and --channel."
                table.fail(row, "channel", f"{problem} {choices}")
            event = events[row]
            rows.append((name, place, channel, event.offset_s, event.duration_s, is_spike[row]))
    columns = ["patient", "recording", "channel", "onset_s", "duration_s", "is_spike"]
    return pd.DataFrame(rows, columns=columns).sort_values(columns, ignore_index=True)


def describe_marks(
    marks: pd.DataFrame,
    catalog: Catalog,
    recipe: SpikeRecipe,
    out: ResultFolder,
    runner: Runner,
    seed: int,
) -> tuple[pd.DataFrame, dict[str, str]]:
    """A row for each event, with its descriptors or a `flaw`; and the recordings that failed."""
    draw = bool(marks["is_spike"].all())
    if draw:
        log.warning(
            "Only spikes are marked, so unmarked candidates within %d s of them serve as other "
            "events; in reviewed time only, where that is listed. That is right only if every "
            "spike there is marked.",
            CONTEXT_S,
        )
    orders = list(_orders(marks, catalog, recipe, seed if draw else None))
    work = Work(out, "marks")
    failures = work.complete("Marked events", orders, runner, catalog.location).failures
    done = [order for order in orders if order.name not in failures]
    if not done:
        raise InputError("No marked event can be read. {}: {}".format(*min(failures.items())))
    tables = [
        pd.DataFrame(
            {
                "patient": order.patient,
                "person": catalog.patient(order.patient).person,
                "recording": order.recording.name,
                **{name: values for name, values in arrays.items() if name != "descriptors"},
                **dict(zip(NAMES, arrays["descriptors"].T, strict=True)),
            }
        )
        for order, arrays in zip(done, work.read(done), strict=True)
    ]
    events = pd.concat(tables)
    same = ["patient", "recording", "channel", "peak_s", "is_spike"]
    events = events.drop_duplicates(same, ignore_index=True)
    events.loc[events.duplicated(same[:-1], keep=False), "flaw"] = _CONTRADICTED
    return events, dict(failures)


def _labels(table: Table) -> NDArray[np.bool_]:
    """Whether each row is a spike. Rows that nobody has labelled yet are dropped."""
    if "label" not in table:
        for column in table.extras:
            said = {_LABELS.get(column_key(text)) for text in table.text(column) if text}
            if said == {True, False}:
                raise InputError(
                    f"{table.source} has no column 'label', so every row would be a spike, but "
                    f"{table.titles[column]!r} looks like one. Call it label, or delete it."
                )
        return np.ones(len(table), bool)
    if n_blank := int((blank := table.text("label") == "").sum()):
        log.warning("%s: %d row(s) have no label, and are left out.", table.source, n_blank)
        table.keep(~blank)
    # The key of -1, which some use for "not a spike", would be that of 1.
    labels = [
        None if text[0] in "-−" else _LABELS.get(column_key(text)) for text in table.text("label")
    ]
    unknown = np.array([label is None for label in labels], bool)
    table.check(unknown, "label", "is not understood. Write 1 for a spike and 0 for anything else.")
    return np.array(labels, bool)


def _located(table: Table, patients: dict[str, Patient], day_first: bool | None) -> list[Event]:
    """For each row an event in recorded time, with `recording`, `offset_s` and `duration_s`."""
    spans = {name: patient.spans for name, patient in patients.items()}
    starts, offsets, durations = event_times(table, day_first, spans)
    problem = f"lasts less than 0 or more than {LONGEST_MARK_S} s. Mark single events, in seconds."
    table.check((durations < 0) | (durations > LONGEST_MARK_S), "onset", problem)
    names, places, events = table.text("patient"), table.text("recording"), {}
    for name, patient in patients.items():
        recordings, by_clock = {r.name: r for r in patient.recordings}, []
        for row in np.flatnonzero(names == name).tolist():
            event = Event(duration_s=float(np.nan_to_num(durations[row])), attributes={"row": row})
            if not np.isnat(starts[row]):
                by_clock.append(replace(event, start=starts[row].item()))
            elif place := find_recording(places[row], recordings):
                events[row] = replace(event, recording=place, offset_s=float(offsets[row]))
            else:
                choices = suggest(places[row], recordings)
                table.fail(row, "recording", f"is no recording of {name}. {choices}")
        for event in locate(by_clock, patient.recordings):
            events[cast(int, event.attributes["row"])] = event
        for row in np.flatnonzero(names == name).tolist():
            recording, at = recordings.get(events[row].recording or ""), events[row].offset_s or 0
            if not recording or not any(s.offset_s <= at < s.end_s for s in recording.segments):
                table.fail(row, "onset", f"lies outside the recorded time of {name}. Correct it.")
    return [events[row] for row in range(len(table))]


def _by_recording(names: NDArray[Any], events: list[Event]) -> dict[tuple[str, str], list[int]]:
    members: dict[tuple[str, str], list[int]] = {}
    for row, (name, event) in enumerate(zip(names, events, strict=True)):
        members.setdefault((name, str(event.recording)), []).append(row)
    return members


def _orders(
    marks: pd.DataFrame, catalog: Catalog, recipe: SpikeRecipe, seed: int | None
) -> Iterator[SpikeOrder]:
    for _, own in marks.groupby(["patient", "recording"]):
        patient, name = own["patient"].iloc[0], own["recording"].iloc[0]
        manifest = catalog.manifest(patient)
        recording = manifest.patient.recording(name)
        key = layout.digest(
            recipe.key(recording), own.to_numpy().tolist(), seed, _reviewed(recording)
        )
        work = partial(_describe, recipe, recording, manifest.signals[name], own, seed)
        yield SpikeOrder(patient, recording, key, work, 1e5 * len(own))


def _reviewed(recording: Recording) -> list[tuple[float, float]]:
    """Where the lack of a mark means something. If no stretch is listed, that is everywhere."""
    spans = recording.segments if recording.reviewed is None else recording.reviewed
    return [(float(span.offset_s), float(span.end_s)) for span in spans]


def _describe(
    recipe: SpikeRecipe,
    recording: Recording,
    unit: SignalUnit,
    marks: pd.DataFrame,
    seed: int | None,
) -> Arrays:
    """With a seed, each mark also brings an unmarked candidate from its reviewed surroundings."""
    rng, rows, descriptors = np.random.default_rng(seed), [], []
    marked_s = np.linspace(
        marks["onset_s"], marks["onset_s"] + marks["duration_s"], LONGEST_MARK_S + 1
    )
    reviewed_s = np.reshape(_reviewed(recording), (-1, 2))
    for group, chosen, montage in recipe.derivations(recording):
        reader, grid = SignalReader(recipe.store, recording, unit, group), Grid.of(group.rate)
        runs = recording.runs(group.rate, with_repeated=True)
        reach = math.ceil((CONTEXT_S + MARGIN_S) * grid.rate)
        own = marks[marks["channel"].isin(montage.channels)]
        for *_, channel, onset_s, duration_s, is_spike in own.itertuples():
            run = next(run for run in reversed(runs) if run.offset_s <= onset_s)
            origin_s, row = float(run.offset_s), montage.channels.index(channel)
            at = round((onset_s - origin_s) * grid.rate)
            start, stop = max(0, at - reach), min(run.length, at + reach)
            span = run.first + start, run.first + stop
            if montage.as_recorded:
                samples = reader.read(*span, [chosen[row]])
            else:
                samples = montage.apply(reader.read(*span, chosen))[[row]]
            onset = grid.count(at)
            around = Surroundings(
                samples, start, grid, onset, onset + round(duration_s / grid.step_s)
            )
            taken, reviewed = ((times - origin_s) / grid.step_s for times in (marked_s, reviewed_s))
            other = None if seed is None else around.unmarked(taken, reviewed, rng)
            for peak, marked in [(around.peak, True), *([(other, False)] if other else [])]:
                values, _, (flaw,) = around.describe(peak)
                peak_s = round(origin_s + peak * grid.step_s, 3)
                candidate = around.is_candidate(peak)
                rows.append((channel, peak_s, marked and is_spike, marked, candidate, FLAWS[flaw]))
                descriptors.append(values)
    names = ("channel", "peak_s", "is_spike", "marked", "candidate", "flaw")
    columns = dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))
    return columns | {"descriptors": np.concatenate(descriptors)}
