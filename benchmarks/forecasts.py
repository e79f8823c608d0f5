"""Synthetic forecasts on real seizure times: python -m benchmarks.forecasts

After pip install --no-deps sefef==3.0.0 plotly==5.24.1 tenacity, SeFEF's scores are compared too.
"""

import json
import tempfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

import eegstore
from benchmarks.measure import QUICK, public_data, show
from eegstore.stats.brier import SquaredErrors, mean_skill
from tests.prediction.forecasts import forecasts_of, lone_seizures


def judged(forecasts, seizures, horizon_h):
    with tempfile.TemporaryDirectory() as out:
        eegstore.score(forecasts, out, seizures=seizures, forecast=f"{horizon_h}h")
        cohort = json.loads(Path(out, "summary.json").read_text())["cohort"]
        return cohort, pd.read_csv(Path(out, "skill.csv")), pd.read_csv(Path(out, "patients.csv"))


def on_real_seizures():
    seizures = pd.read_csv(public_data() / "my-seizure-gauge/seizures.csv", parse_dates=["onset"])
    for horizon_h in (24,) if QUICK else (1, 24):
        for kind in ("constant", "noise", "planted"):
            cohort, *_ = judged(forecasts_of(seizures, kind, horizon_h), seizures, horizon_h)
            print(f"{horizon_h} h, {kind}, {cohort['n_evaluated']} patients: {cohort['verdict']}")
            print(pd.DataFrame(cohort["skill"]).round(3).to_string(index=False, header=False))


def coverage():
    """Of the interval of one patient's skill, for a planted forecast."""
    rng, rate = np.random.default_rng(0), 0.01

    def errors(n_days):
        seized = rng.random(24 * n_days) < rate
        odds = rate / (1 - rate) * np.exp(2 * rng.standard_normal(len(seized)) + 4 * seized - 2)
        both = np.column_stack([odds / (1 + odds), np.full(len(seized), rate)])
        return SquaredErrors.of(both, seized * 1.0, np.arange(len(seized)) // 24, 0)

    truth = mean_skill([errors(2000 if QUICK else 50_000)], 0).skill[0]
    for n_days in (60, 300):
        found = [mean_skill([errors(n_days)], 0) for _ in range(5 if QUICK else 1000)]
        show(
            f"{n_days} days: interval holds the skill",
            np.mean([s.low <= truth <= s.high for s in found]),
        )
        show(f"{n_days} days: interval lies above it", np.mean([s.low > truth for s in found]))


def beside_sefef():
    """SeFEF takes seizures over periods as the base rate, so no period has two here."""
    from sefef.scoring import Scorer

    seizures = lone_seizures()
    for horizon_h in (1, 24):
        forecasts = forecasts_of(seizures, "planted", horizon_h)
        _, skills, patients = judged(forecasts, seizures, horizon_h)
        ours = [*patients.loc[0, ["brier", "reliability", "resolution"]], skills["brier_skill"][0]]
        onsets, times = (
            column.to_numpy("datetime64[s]").astype(np.int64)
            for column in (seizures["onset"], forecasts["time"])
        )
        scorer = Scorer(["BS", "reliability", "resolution", "BSS"], onsets, 3600 * horizon_h)
        theirs = scorer.compute_metrics(forecasts["score"], times, draw_diagram=False)
        print(f"SeFEF, {horizon_h} h:", {name: float(value) for name, value in theirs.items()})
        difference = np.abs(np.divide(ours, list(theirs.values())) - 1).max()
        show("greatest relative difference", difference, at_most=1e-6)


if __name__ == "__main__":
    on_real_seizures()
    coverage()
    if find_spec("sefef"):
        beside_sefef()
