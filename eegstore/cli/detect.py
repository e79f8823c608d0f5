"""The command ``detect``."""

from typing import Annotated

import typer

import eegstore
from eegstore.cli import options
from eegstore.cli.options import Text, finish_with_report, given, panel_option

_NETWORKS, _SPIKE_WAVE, _EVENTS = "Network methods", "Spike-wave", "Channels and events"


def detect(
    store: options.StoreArgument,
    out: options.Out,
    method: Annotated[
        Text,
        typer.Option(
            metavar="NAME",
            help="label-free (the default), spike-wave, or a network that learns from marked "
            "seizures: hybrid, wavelet, statistical or autoregressive.",
        ),
    ] = None,
    threshold: Annotated[
        float | None,
        typer.Option(
            metavar="X",
            help="For label-free: the least score of an event. Default: 2.5. Lower finds more "
            "seizures, and gives more false detections.",
        ),
    ] = None,
    train_on: Annotated[
        Text,
        panel_option(
            _NETWORKS, "WHAT", "earlier-seizures (the default), other-seizures or other-patients."
        ),
    ] = None,
    detector: Annotated[
        Text, panel_option(_NETWORKS, "FILE", "Apply this saved detector instead of training.")
    ] = None,
    relative: Annotated[
        bool | None,
        typer.Option(
            "--relative",
            help="Learn from amplitudes relative to each channel's past, which carry over to other "
            "patients and amplifiers.",
            rich_help_panel=_NETWORKS,
        ),
    ] = None,
    artefacts: Annotated[
        Text, panel_option(_NETWORKS, "FILE", "Marked artefacts, to train the artefact network.")
    ] = None,
    day_first: options.DayFirst = None,
    mains: Annotated[
        Text,
        panel_option(_EVENTS, "50|60|none", "Notch. Default: what the corpus says, else 50."),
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
    channels: options.Channels = None,
    montage: options.Montage = None,
    min_channels: Annotated[
        int | None,
        panel_option(
            _EVENTS, "N", "That must agree. Networks: a quarter, 4 at most; spike-wave: most."
        ),
    ] = None,
    min_duration_s: Annotated[
        float | None,
        panel_option(
            _EVENTS, "SECONDS", "Of an event. Default: 5 for networks, else 0.", "--min-duration"
        ),
    ] = None,
    patients: options.Patients = None,
    seed: options.Seed = 0,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Detect seizures, and score them by the SzCORE rules where recordings are annotated.

    Example: eegstore detect STORE --out candidates
    """
    result = eegstore.detect(**given(locals()))
    finish_with_report(result, f"Searched {result.n_done} recording(s). ")
