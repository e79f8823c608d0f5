"""The command ``detect``."""

from typing import Annotated

import typer

import eegstore
from eegstore.cli.ingest import DayFirst
from eegstore.cli.options import (
    Out,
    Patients,
    Scheduler,
    Seed,
    StoreArgument,
    Text,
    Workers,
    finish,
    given,
    panel_option,
)

_NETWORKS, _SPIKE_WAVE, _EVENTS = "Network methods", "Spike-wave", "Channels and events"


def detect(
    store: StoreArgument,
    method: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="hybrid, wavelet, statistical, autoregressive or spike-wave."
        ),
    ],
    out: Out,
    train_on: Annotated[
        Text,
        panel_option(
            _NETWORKS, "WHAT", "earlier-seizures (the default), other-seizures or other-patients."
        ),
    ] = None,
    detector: Annotated[
        Text, panel_option(_NETWORKS, "FILE", "Apply this saved detector instead of training.")
    ] = None,
    artefacts: Annotated[
        Text, panel_option(_NETWORKS, "FILE", "Marked artefacts, to train the artefact network.")
    ] = None,
    day_first: DayFirst = None,
    mains: Annotated[
        Text,
        panel_option(_NETWORKS, "50|60|none", "Notch. Default: what the corpus says, else 50."),
    ] = None,
    reference: Annotated[
        Text, panel_option(_SPIKE_WAVE, "START:END", "Seconds without discharges, or auto.")
    ] = None,
    preset: Annotated[
        Text, panel_option(_SPIKE_WAVE, "rat|human", "7–11 Hz (the default), or 2.5–4 Hz.")
    ] = None,
    manual_counts: Annotated[
        Text,
        panel_option(_SPIKE_WAVE, "FILE", "Columns patient, minute, seconds: regress on them."),
    ] = None,
    channels: Annotated[
        list[str] | None,
        panel_option(_EVENTS, "NAME", "Only this channel; may be repeated.", "--channel"),
    ] = None,
    montage: Annotated[
        Text, panel_option(_EVENTS, "NAME", "recorded, average, bipolar, or F3-C3,C3-P3,…")
    ] = None,
    min_channels: Annotated[
        int | None,
        panel_option(
            _EVENTS, "N", "That must agree. Default: a quarter, 4 at most; spike-wave: most."
        ),
    ] = None,
    min_duration_s: Annotated[
        float | None,
        panel_option(
            _EVENTS, "SECONDS", "Of an event. Default: 5; spike-wave: 0.", "--min-duration"
        ),
    ] = None,
    patients: Patients = None,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Detect seizures, and score them by the SzCORE rules where recordings are annotated."""
    result = eegstore.detect(**given(locals()))
    finish(
        result, f"Searched {result.n_done} recording(s). {result.summary}\nReport: {result.output}"
    )
