"""The statistics of prediction studies, and the page that shows them."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from eegstore.files.location import Location
from eegstore.prediction.report import charts as prediction_charts
from eegstore.prediction.report.methods import methods
from eegstore.prediction.report.results import UNNAMED, StudyResults
from eegstore.prediction.report.timeline import timeline_chart
from eegstore.prediction.report.verdict import Verdict, against_clock, cautions, verdict
from eegstore.results.charts import Chart
from eegstore.results.folder import ResultFolder
from eegstore.results.formats import counted, fixed, number, percent
from eegstore.results.group_charts import hour_chart
from eegstore.results.page import write_page
from eegstore.results.strata import factor_view, paired_table, strata_section
from eegstore.stats import cohort as scores
from eegstore.stats.cohort import CohortScores
from eegstore.stats.stage_pairs import compare_stage_pairs
from eegstore.stats.strata import Comparison, Endpoint, Strata, comparison_table, stratify
from eegstore.stats.studies import compare_cohorts, compare_studies

_BY_GROUP = (scores.SENSITIVITY, scores.FPR, scores.GAIN, *scores.WINDOW_RATES, scores.ABOVE_CHANCE)
_BY_STUDY = (*_BY_GROUP[:3], scores.WARNING, *_BY_GROUP[3:])
_BY_PREDICTOR = (*_BY_STUDY[:4], scores.AUC, scores.BRIER_SKILL, scores.ABOVE_CHANCE)
_PREDICTED = Endpoint("predicted", "Seizures predicted", binary=True)


@dataclass(frozen=True)
class StudyAnalysis:
    """One study's results, and every statistic of them."""

    results: StudyResults
    evaluated: pd.DataFrame
    cohort: CohortScores
    strata: Strata
    stage_pairs: list[Comparison]
    clock: list[Comparison]
    verdict: Verdict

    @property
    def synthetic(self) -> bool:
        return bool(self.results.summary.get("synthetic"))

    @cached_property
    def profiles(self) -> dict[str, dict[str, float]]:
        above = self.evaluated[self.evaluated["above_chance"] == 1]
        return {"all": scores.profile(self.evaluated), "above_chance": scores.profile(above)}

    def summary(self) -> dict[str, Any]:
        figures = {
            "claim": self.verdict.claim,
            "verdict": self.verdict.headline,
            "ladder": [asdict(rung) for rung in self.verdict.ladder],
            **asdict(self.cohort),
            "profiles": self.profiles,
        }
        return {**self.results.summary, "cohort": figures}

    def tests(self) -> pd.DataFrame:
        every = [*self.strata.by_patient, *self.strata.by_seizure, *self.stage_pairs, *self.clock]
        return comparison_table(every, self.results.name)

    def patients(self) -> pd.DataFrame:
        """All patients, with the columns that the statistics add."""
        added = self.evaluated[
            ["chance_sensitivity", "p_adjusted", "sensitivity_low", "sensitivity_high", "p_least"]
        ]
        return self.results.patients.assign(**added)


def analyse(results: StudyResults) -> StudyAnalysis:
    evaluated, seizures = scores.evaluated(results.patients), results.seizures
    cohort = scores.summarise(results.patients, seizures)
    scored = seizures[seizures["patient"].isin(evaluated["patient"])] if len(seizures) else None
    strata = stratify(
        evaluated,
        _BY_GROUP,
        scored,
        _PREDICTED,
        patient_columns=results.extra_columns("patients"),
        seizure_columns=results.extra_columns("seizures"),
    )
    both = {"predictor": evaluated, "clock": scores.evaluated(_clock_rows(results.patients))}
    clock = compare_studies(both, _BY_PREDICTOR, factor="clock_baseline")
    pairs = [] if scored is None else compare_stage_pairs(evaluated, scored, _PREDICTED)
    found = verdict(cohort, evaluated, results.summary)
    return StudyAnalysis(results, evaluated, cohort, strata, pairs, clock, found)


def compare(analyses: Sequence[StudyAnalysis]) -> list[Comparison]:
    studies = {analysis.results.name: analysis.evaluated for analysis in analyses}
    return [*compare_studies(studies, _BY_STUDY), *compare_cohorts(studies, _BY_STUDY)]


def write_prediction_page(
    out: ResultFolder, analyses: Sequence[StudyAnalysis], between: Sequence[Comparison]
) -> Location:
    several = len(analyses) > 1
    unpaired = [comparison for comparison in between if comparison.factor == "cohort"]
    between = [comparison for comparison in between if comparison.factor != "cohort"]
    cohorts = {analysis.results.name: analysis.cohort for analysis in analyses}
    sets = [list(own) for _, own in groupby(between, lambda comparison: comparison.label)]
    # A pair within a larger set of studies is in that set's figure already.
    names = [{group.name for group in own[0].groups} for own in sets]
    widest = [own for own, n in zip(sets, names, strict=True) if not any(n < m for m in names)]
    overview = [{**a.summary()["cohort"], "study": a.results.name} for a in analyses]
    subject = f"{len(analyses)} studies" if several else analyses[0].results.name
    title = "Seizure prediction" + ("" if subject == UNNAMED else f": {subject}")
    return write_page(
        out,
        "prediction.html",
        title=title,
        synthetic=any(analysis.synthetic for analysis in analyses),
        description="" if several else analyses[0].results.summary.get("description", ""),
        studies=[_view(a, place, several=several) for place, a in enumerate(analyses, 1)],
        overview=pd.DataFrame(overview),
        overview_chart=prediction_charts.studies_chart("studies", cohorts) if several else None,
        study_sets=[factor_view(f"studies-{place}", own) for place, own in enumerate(widest, 1)],
        study_pairs=paired_table([c for c in between if len(c.groups) == 2]),
        between=between,
        cohort_pairs=paired_table(unpaired),
        unlike=_scored_differently(analyses),
    )


def _clock_rows(patients: pd.DataFrame) -> pd.DataFrame:
    """The clock baseline's results, under the names that the predictor's have."""
    shared = patients.filter(["patient", "person", "status", "n_seizures", "interictal_hours"])
    own = patients.filter(regex="^clock_").rename(columns=lambda name: name.removeprefix("clock_"))
    return shared.assign(**own.drop(columns=shared.columns, errors="ignore"))


def _scored_differently(analyses: Sequence[StudyAnalysis]) -> int:
    """How many patients have another number of scored seizures in another study."""
    counts = pd.concat([a.evaluated.set_index("patient")["n_seizures"] for a in analyses], axis=1)
    return int((counts.nunique(axis=1) > 1).sum())


def _view(analysis: StudyAnalysis, index: int, *, several: bool) -> dict[str, Any]:
    results, evaluated = analysis.results, analysis.evaluated
    prefix = f"{results.name}-" if several else ""
    timelines = {
        row.patient: (f"timeline-{index}-{place}", _timeline(prefix, row, results))
        for place, row in enumerate(evaluated.itertuples(), 1)
        if row.patient in results.timelines
    }
    links = {
        name: Markup('<a href="#{}">{}</a>').format(anchor, name)
        for name, (anchor, _) in timelines.items()
    }
    patients = analysis.patients()
    table = patients.loc[evaluated.index]
    table["patient"] = pd.Series([links.get(n, n) for n in table["patient"]], table.index, object)
    table["interval"] = [
        None if np.isnan(low) else f"{fixed(100 * low, 0)}–{percent(high, 0)}"
        for low, high in zip(table["sensitivity_low"], table["sensitivity_high"], strict=True)
    ]
    tested = evaluated["p_context"].notna()
    above = evaluated["above_context"].map({0: "no", 1: "yes"})
    table["above_context"] = above.where(above.notna() | ~tested, "sleep unknown")
    if "person" in table:
        table["person"] = table["person"].where(table["person"] != evaluated["patient"])
    masked = evaluated[evaluated["masked_hours"] > 0]
    lost = masked["masked_hours"] / (masked["masked_hours"] + masked["interictal_hours"])
    made = analysis.tests().dropna(subset="p_value").astype({"primary": bool})
    left_out = patients.drop(evaluated.index)
    seizures = results.seizures.reindex(columns=["patient", "onset", "evaluable", "reason"])
    return {
        "name": results.name,
        "summary": results.summary,
        "cohort": analysis.cohort,
        "verdict": analysis.verdict,
        "cautions": [
            *cautions(analysis.cohort, evaluated, synthetic=analysis.synthetic),
            *results.summary.get("notes", []),
        ],
        "patients": table,
        "traits": [(name, name) for name in results.extra_columns("patients")],
        "left_out": left_out,
        "has_omissions": len(left_out) or len(seizures) or len(masked),
        "masked": masked.assign(lost=lost).sort_values("lost", ascending=False, kind="stable"),
        "n_seizures": len(seizures),
        "uncounted": seizures[seizures["evaluable"].eq(False)],
        "hour_chart": hour_chart(
            f"{prefix}seizures-by-hour", "All seizures, by hour of onset.", results.seizures
        ),
        "chance_charts": [
            prediction_charts.pooled_chart(f"{prefix}chance-pooled", evaluated, results.seizures),
            prediction_charts.patients_chart(f"{prefix}chance-patients", evaluated),
        ],
        "warning_chart": prediction_charts.warning_chart(
            f"{prefix}time-in-warning", results.warning_curve, evaluated
        ),
        "reliability_chart": prediction_charts.reliability_chart(
            f"{prefix}reliability", results.reliability
        ),
        "clock": paired_table(analysis.clock),
        "against_clock": against_clock(analysis.clock),
        "stage_pairs": paired_table(analysis.stage_pairs),
        "profiles": pd.DataFrame(analysis.profiles.values()).assign(
            patients=["All evaluated", "Above chance"]
        ),
        "strata": strata_section(analysis.strata, prefix),
        "timelines": list(timelines.values()),
        "methods": methods(
            results.summary, analysis.cohort, set(made.loc[made["primary"], "test"])
        ),
    }


def _timeline(prefix: str, row: Any, results: StudyResults) -> Chart:
    timeline = results.timelines[row.patient]
    caption = (
        f"{row.n_predicted:.0f} of {counted(row.n_seizures, 'held-out seizure')} predicted, "
        f"{counted(row.n_false_alarms, 'false alarm')} in "
        f"{number(row.interictal_hours)} interictal hours; "
        f"SOP {number(row.sop_min)} min."
    )
    if timeline["origin"] is None:
        caption += " The recordings have no clock times, and are drawn end to end."
    return timeline_chart(f"{prefix}timeline-{row.patient}", row.patient, caption, timeline)
