"""The verdict on forecasts for the next hour or day, and their page."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from eegstore.files.location import Location
from eegstore.prediction.claim import Check, Status, claim_of
from eegstore.prediction.periods import REFERENCES, RISKS
from eegstore.prediction.report.verdict import Verdict
from eegstore.results.charts import BLUE, GREY, INK, Chart, chart
from eegstore.results.folder import ResultFolder
from eegstore.results.formats import fixed
from eegstore.results.group_charts import label_rows
from eegstore.results.page import write_page
from eegstore.stats.intervals import FEWEST_TO_RESAMPLE

Skills = Sequence[Mapping[str, Any]]
_RUNGS = {
    "Chance": ("constant",),
    "Time of day": ("time_of_day",),
    "Earlier seizures": ("rate", "last_seizure", "cycles", "combined"),
}
_NOT_SEEN = Check(
    "Sleep and leaks",
    "not_checked",
    "Forecasts are not matched for sleep or gaps, so they cannot show a change before seizures. "
    "For that claim, score the model's alarms, with --sop and --threshold.",
)
_SHORT = {name: name.replace("_", " ") for name in REFERENCES}
_SIZE = (4.6, 3.2)


def forecast_verdict(skills: Skills) -> Verdict:
    if not skills:
        return Verdict("chance", "No patient could be evaluated.", [], [])
    rungs = [
        _rung(name, [skill for skill in skills if skill["reference"] in references])
        for name, references in _RUNGS.items()
    ]
    if rungs[0].status == "not_checked":
        headline = "The forecasts cover too few days to be tested."
    elif rungs[0].status == "failed":
        headline = "The forecasts show no skill: they are not shown to beat a constant."
    elif all(rung.status == "passed" for rung in rungs):
        headline = "The forecasts beat every reference that needs no EEG."
    else:
        headline = "The forecasts beat a constant, but not every reference that needs no EEG."
    return Verdict(claim_of([*rungs, _NOT_SEEN]), headline, [*rungs, _NOT_SEEN], [])


def _rung(name: str, skills: Skills) -> Check:
    hardest = min(skills, key=lambda skill: (skill["brier_skill_low"] > 0, skill["brier_skill"]))
    low, high = hardest["brier_skill_low"], hardest["brier_skill_high"]
    rival = REFERENCES[hardest["reference"]] + (" (the hardest to beat)" if len(skills) > 1 else "")
    text = f"Mean Brier skill over {rival} is {fixed(hardest['brier_skill'], 3)}"
    if math.isnan(low):
        needs = f"{FEWEST_TO_RESAMPLE} days of each patient, or {FEWEST_TO_RESAMPLE} people"
        return Check(name, "not_checked", f"{text}. An interval needs {needs}.")
    status: Status = "passed" if low > 0 else "failed"
    return Check(name, status, f"{text} (95%: {fixed(low, 3)} to {fixed(high, 3)}).")


def write_forecast_page(
    out: ResultFolder, summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]
) -> Location:
    cohort, patients = summary["cohort"], tables["patients"]
    evaluated = patients["status"] == "evaluated"
    shares = {what: [cohort[f"mean_{what}_{r}"] for r in RISKS] for what in ("time", "seizures")}
    return write_page(
        out,
        "forecast.html",
        title=f"Seizure forecasts: {summary['study']}",
        synthetic=summary["synthetic"],
        summary=summary,
        cohort=cohort,
        patients=patients[evaluated].replace({"reference": _SHORT}),
        left_out=patients[~evaluated],
        skills=pd.DataFrame(cohort["skill"]).replace({"reference": REFERENCES}),
        risks=pd.DataFrame({"risk": RISKS, **shares}),
        charts=[_skill_chart(cohort["skill"], tables["skill"]), _bins_chart(tables["reliability"])]
        if evaluated.any()
        else [],
    )


def _skill_chart(means: Skills, each: pd.DataFrame) -> Chart:
    def draw(figure: Figure) -> None:
        axes, cohort = figure.subplots(), pd.DataFrame(means)
        rows = each["reference"].map({name: row for row, name in enumerate(REFERENCES)})
        axes.axvline(0, color=INK, lw=0.8, ls="--")
        axes.plot(each["brier_skill"], rows + 0.25, "|", color=GREY)
        axes.hlines(cohort.index, cohort["brier_skill_low"], cohort["brier_skill_high"], BLUE)
        axes.plot(cohort["brier_skill"], cohort.index, "o", color=BLUE)
        label_rows(axes, list(_SHORT.values()))
        axes.set(xlabel="Brier skill")
        axes.grid(axis="x")

    caption = (
        "Skill over each reference: the mean with its 95% interval, and a tick for each patient. "
        "Right of the line, the forecasts are the better ones."
    )
    return chart("skill", caption, draw, _SIZE)


def _bins_chart(bins: pd.DataFrame) -> Chart:
    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        top = 1.05 * float(bins[["mean_forecast", "observed"]].to_numpy().max())
        axes.plot([0, top], [0, top], "--", color=INK, lw=0.8)
        for _, own in bins.groupby("patient"):
            axes.plot(own["mean_forecast"], own["observed"], ".-", color=BLUE, lw=0.6, alpha=0.6)
        # Most probabilities are small.
        axes.set_xscale("function", functions=(_root, np.square))
        axes.set_yscale("function", functions=(_root, np.square))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_ticks([float(f"{top * part**2:.1g}") for part in (0, 0.2, 0.4, 0.65, 0.9)])
            axis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))
        axes.set(xlim=(0, top), ylim=(0, top))
        axes.set(xlabel="Forecast probability", ylabel="Followed by a seizure")
        axes.grid()

    caption = (
        "Reliability, a line for each patient, on square-root axes. Forecasts that mean what they "
        "say lie on the diagonal."
    )
    return chart("reliability", caption, draw, _SIZE)


def _root(values: Any) -> Any:
    return np.sqrt(np.maximum(values, 0))
