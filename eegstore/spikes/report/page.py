"""The report of a search for spikes."""

from typing import Any

import pandas as pd

from eegstore.files.location import Location
from eegstore.results.folder import ResultFolder
from eegstore.results.page import write_page
from eegstore.spikes.report import charts as spike_charts
from eegstore.spikes.tally import summed
from eegstore.spikes.training import N_COMPONENTS, SpikeTraining

_PATIENTS_DRAWN = 20


def write_spike_report(
    out: ResultFolder,
    summary: dict[str, Any],
    training: SpikeTraining | None,
    *,
    rates: pd.DataFrame,
    waveforms: pd.DataFrame,
    channels: pd.DataFrame,
    seizures: pd.DataFrame,
) -> Location:
    patients = _patient_table(channels)
    drawn = patients[patients["n_spikes"] > 0].nlargest(_PATIENTS_DRAWN, "top_rate").sort_index()
    sections = []
    for name in drawn["patient"]:
        own = [table[table["patient"] == name] for table in (channels, rates, seizures, waveforms)]
        timeline = spike_charts.timeline(name, *own[:3])
        sections.append((name, timeline, spike_charts.waveforms(name, own[0], own[3])))
    return write_page(
        out,
        "spikes.html",
        title="Spikes",
        synthetic=summary["synthetic"],
        summary=summary,
        patients=patients,
        n_undrawn=int((patients["n_spikes"] > 0).sum()) - len(drawn),
        sections=sections,
        training=training and _training(training),
    )


def _patient_table(channels: pd.DataFrame) -> pd.DataFrame:
    table = summed(channels, ["patient"]).set_index("patient")
    searched = channels[channels["searched_s"] > 0].groupby("patient")["searched_s"]
    ranked = channels[channels["n_spikes"] > 0].sort_values("rate_per_min", kind="stable")
    top = ranked.groupby("patient").last()
    return table.assign(
        n_channels=searched.size().reindex(table.index, fill_value=0),
        per_channel_s=searched.mean(),
        top_channel=top["channel"],
        top_rate=top["rate_per_min"],
    ).reset_index()


def _training(training: SpikeTraining) -> dict[str, Any]:
    used = training.events[training.events["flaw"] == ""]
    spikes, metrics = used[used["is_spike"]], training.metrics.copy()
    for name in ("sensitivity", "specificity", "efficiency"):
        columns = metrics[[name, f"{name}_low", f"{name}_high"]].to_numpy()
        metrics[name] = [f"{x:.0%} ({low:.0%}–{high:.0%})" for x, low, high in columns]
    return {
        "n_spikes": len(spikes),
        "n_others": len(used) - len(spikes),
        "n_flawed": len(training.events) - len(used),
        "others_drawn": not used["marked"].all(),
        "candidate_share": spikes["candidate"].mean(),
        "n_components": N_COMPONENTS,
        "metrics": metrics,
        "screen": training.screen,
        "variance": spike_charts.variance(training.components, N_COMPONENTS),
        "separation": spike_charts.separation(training.screen),
    }
