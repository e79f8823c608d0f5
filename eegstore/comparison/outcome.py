"""A finished comparison, and its tables."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eegstore.comparison.contrasts import Contrast
from eegstore.comparison.inference import ALPHA
from eegstore.comparison.labels import COURSE
from eegstore.comparison.people import CohortMedians, PatientSummary
from eegstore.comparison.settings import FOCAL_CHANNELS, OVER_TIME, ComparisonSettings
from eegstore.comparison.traits import Trait

TABLES = ("comparisons", "people", "course", "patients")


@dataclass(frozen=True)
class CohortComparison:
    settings: ComparisonSettings
    summaries: Sequence[PatientSummary]
    cohort: CohortMedians
    traits: Mapping[str, Trait]
    contrasts: Sequence[Contrast]
    tests: pd.DataFrame
    units: Mapping[str, str]
    cautions: Sequence[str]

    @property
    def findings(self) -> pd.DataFrame:
        return self.tests[self.tests["p_adjusted"] < ALPHA]

    def label(self, factor: str) -> str:
        if factor == FOCAL_CHANNELS:
            return "Focal or other channels"
        return OVER_TIME[factor][0] if factor in OVER_TIME else self.traits[factor].label

    def tables(self) -> dict[str, pd.DataFrame]:
        people = list(map(self._people, self.contrasts))
        course = list(self._course()) or [pd.DataFrame(columns=["person", "minutes", "channel"])]
        return {
            "comparisons": self.tests,
            "people": pd.concat(people, ignore_index=True),
            "course": pd.concat(course, ignore_index=True),
            "patients": pd.DataFrame(map(_patient_row, self.summaries)),
        }

    def _people(self, contrast: Contrast) -> pd.DataFrame:
        """Exactly what was tested, with the columns that a model was given."""
        labels = {
            "factor": contrast.factor,
            "contrast": contrast.name,
            "person": np.array(self.cohort.people, object)[contrast.people],
            "group": np.where(contrast.x == 1, contrast.first, contrast.second),
            "x": contrast.x,
            **{f"adjust_{name}": column.to_numpy() for name, column in contrast.covariates.items()},
        }
        return self._by_channel(pd.DataFrame(labels), contrast.channels, contrast.values)

    def _course(self) -> Iterator[pd.DataFrame]:
        for key in sorted(key for key in self.cohort.values if key[0] == COURSE):
            labels = pd.DataFrame({"person": self.cohort.people, "minutes": key[1]})
            yield self._by_channel(labels, self.cohort.channels, self.cohort.values[key])

    def _by_channel(
        self, labels: pd.DataFrame, channels: Sequence[str], values: np.ndarray
    ) -> pd.DataFrame:
        """A row for each row of `labels` and channel with a value, and a column per feature."""
        rows = labels.loc[labels.index.repeat(len(channels))].reset_index(drop=True)
        rows["channel"] = list(channels) * len(labels)
        names = [f"feature_{n}" if n in rows else n for n in self.cohort.features]
        wide = pd.DataFrame(values.reshape(len(rows), len(names)).astype(np.float32), columns=names)
        return pd.concat([rows, wide], axis=1)[wide.notna().any(axis=1)]


def _patient_row(summary: PatientSummary) -> dict[str, object]:
    counts, hours = summary.counts, summary.step_s / 3600
    return {
        "patient": summary.patient,
        "person": summary.person,
        "n_channels": len(summary.channels),
        "hours": counts["all"] * hours,
        "seizure_hours_left_out": (counts["all"] - counts["used"]) * hours,
        "share_bad": counts["bad"] / counts["all"],
        "share_vigilance_unknown": counts["unstaged"] / counts["used"],
        "share_vigilance_automatic": counts["automatic"] / counts["used"],
        "preictal_hours": counts["preictal"] * hours,
        "preictal_hours_matched": counts["matched"] * hours if "matched" in counts else np.nan,
    }
