"""The report of `detect`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from eegstore.detection.background import WARM_UP
from eegstore.detection.detector import MOST_CYCLES
from eegstore.detection.folds import MOST_FOLDS
from eegstore.detection.jobs.figure import Panels
from eegstore.detection.jobs.results import DetectionResults
from eegstore.detection.jobs.task import BRIDGE_S
from eegstore.detection.label_free import PLAIN_LINE_LENGTH
from eegstore.detection.report.spike_wave import agreement_charts, three_panel_chart
from eegstore.detection.spike_wave import BANDS_HZ
from eegstore.files.location import Location
from eegstore.results.charts import BLUE, GREY, Chart, chart
from eegstore.results.folder import ResultFolder
from eegstore.results.group_charts import scale_x
from eegstore.results.page import write_page
from eegstore.results.strata import strata_section
from eegstore.stats.strata import Endpoint, Strata, stratify

_FALSE_RATE = Endpoint("false_per_day", "False detections per day", False, weight="scored_hours")
_OUTCOMES = (
    Endpoint("sensitivity", "Sensitivity", weight="n_seizures"),
    _FALSE_RATE,
    Endpoint("latency_s", "Latency (s)", share=False, weight="n_detected"),
)
_MOST_EVENTS_LISTED = 20
_MOST_LABELS = 12
_MOST_SEIZURES_LISTED = 500


def compare_groups(results: DetectionResults) -> Strata:
    patients, seizures = results.tables["patients"], results.tables["seizures"]
    return stratify(
        patients[patients["status"] == "evaluated"],
        _OUTCOMES,
        seizures[seizures["scored"]],
        Endpoint("detected", "Detected", binary=True),
        patient_columns=results.extra_columns["patients"],
        seizure_columns=results.extra_columns["seizures"],
    )


def write_detection_report(
    out: ResultFolder,
    summary: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
    strata: Strata,
    panels: Sequence[Panels],
) -> Location:
    patients, seizures, settings = tables["patients"], tables["seizures"], summary["settings"]
    scored = seizures[seizures["scored"]]
    return write_page(
        out,
        "detection.html",
        title="Spike-wave discharges" if "preset" in settings else "Seizure detection",
        synthetic=summary["synthetic"],
        summary=summary,
        patients=patients.assign(reason=patients["reason"].where(patients["reason"] != "")),
        seizures=scored[:_MOST_SEIZURES_LISTED],
        n_scored=len(scored),
        n_latencies=int(seizures["latency_s"].count()),
        n_recordings=len(tables["recordings"]),
        candidates=tables["events"].sort_values("score", ascending=False)[:_MOST_EVENTS_LISTED],
        beside=pd.DataFrame(
            [summary["cohort"], summary["line_length"]],
            pd.Index([summary["method"], "plain line length"], name="detector"),
        )
        .assign(flagged=lambda both: both["flagged_hours"] / both["searched_hours"])
        .reset_index(),
        charts=[_trade_off(patients), _latencies(scored["latency_s"].dropna())],
        discharges=[three_panel_chart(own, settings["reference"]) for own in panels],
        agreements=agreement_charts(tables),
        strata=strata_section(strata),
        band_hz=BANDS_HZ.get(settings.get("preset")),
        constants={
            "bridge_s": BRIDGE_S,
            "cycles": MOST_CYCLES,
            "folds": MOST_FOLDS,
            "warm_up_s": WARM_UP,
            "line_length": PLAIN_LINE_LENGTH.threshold,
        },
    )


def _trade_off(patients: pd.DataFrame) -> Chart | None:
    shown = patients.dropna(subset=["sensitivity", "false_per_day"])
    if shown.empty:
        return None

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        axes.plot(shown["false_per_day"], shown["sensitivity"], "o", color=BLUE, alpha=0.7, mew=0)
        scale_x(axes, _FALSE_RATE, shown["false_per_day"].to_numpy(float))
        axes.set(ylim=(-0.05, 1.12), yticks=np.linspace(0, 1, 5), ylabel="Sensitivity")
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        if len(shown) <= _MOST_LABELS:
            for _, own in shown.groupby(["false_per_day", "sensitivity"]):
                label = own["patient"].iloc[0][:20] + (f" +{len(own) - 1}" if len(own) > 1 else "")
                place = own["false_per_day"].iloc[0], own["sensitivity"].iloc[0]
                axes.annotate(label, place, (-3, 5), textcoords="offset points", size=7.5)

    caption = "Each point is a patient. The top left corner is best."
    return chart("sensitivity-and-false-detections", caption, draw, (4.6, 3))


def _latencies(latencies: "pd.Series[float]") -> Chart | None:
    if latencies.empty:
        return None

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        low, high = min(latencies.min(), 0) - 2, max(latencies.max(), 10) + 2
        edges = MaxNLocator(30, integer=True).tick_values(low, high)
        axes.hist(latencies, edges, color=BLUE, edgecolor="white")
        axes.axvline(0, color=GREY, lw=1)
        axes.set(xlabel="Latency (s)", ylabel="Detected seizures")
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))

    caption = "From the marked onset to the start of the detected event."
    return chart("latency", caption, draw, (4.6, 3))
