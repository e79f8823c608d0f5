"""How often a confound wins the verdict: python -m benchmarks.claim_calibration [PART...]

Parts: single, recovery, power, pairs, real. Scores and vigilance are synthetic throughout. Each
cohort has its own seed, so the figures do not depend on the machine.
"""

import sys
import zlib
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd

from benchmarks.measure import QUICK, public_data
from eegstore.prediction.alarms import Decisions
from eegstore.prediction.claim import claim_of
from eegstore.prediction.context import Matching
from eegstore.prediction.moments import Moments
from eegstore.prediction.report.ladder import ladder
from eegstore.prediction.scoring import judged
from eegstore.stats.chance import ALPHA
from eegstore.stats.cohort import evaluated, summarise
from eegstore.stats.pooled import ChanceHits
from tests.prediction.cases import chbmit_timelines, window_starts
from tests.prediction.confounds import (
    KINDS,
    PROTOCOL,
    SLEEP_KINDS,
    STEP_H,
    on_real_timeline,
    recovering,
    simulate,
)

SEED = 2017
N_PATIENTS = 2 if QUICK else 20
STRENGTHS = (1, 2, 4)
CHANGE = 0.37  # which the pooled test against random alarms finds in about 90% of cohorts
N_IN_FULL = 10  # cohorts of a row that climb every rung, even where the claim is already lost


def scored(cohort):
    for patient in cohort:
        if (timeline := patient.timeline()).evaluable.any():
            decisions = Decisions(timeline, patient.scores, PROTOCOL.sops[0], cutoff=0)
            yield Moments(decisions, decisions.score(PROTOCOL.thresholds[0])), patient.stages


def passes_context(patients):
    chances = [[Matching(moments, stages).by_context(dated=True)] for moments, stages in patients]
    return ChanceHits(chances).p_value(sum(m.scores.n_predicted for m, _ in patients)) < ALPHA


def verdict(patients):
    """The pooled p-value against random alarms, and the claim."""
    rows, seizures = [], []
    for number, (moments, stages) in enumerate(patients):
        row, own = judged(moments, stages, number, dated=True)
        rows.append({"patient": number, "status": "evaluated", **row})
        seizures += [{"patient": number, **seizure} for seizure in own]
    table = pd.DataFrame(rows)
    cohort = summarise(table, pd.DataFrame(seizures))
    return cohort.p_pooled, claim_of(ladder(cohort, evaluated(table), {"leaks": []}))


def row(name, draw, n_cohorts, n_in_full=N_IN_FULL):
    """`draw` makes a cohort from a generator."""
    n_cohorts, pooled, n_beyond = 1 if QUICK else n_cohorts, [], 0
    for number in range(n_cohorts):
        rng = np.random.default_rng([SEED, zlib.crc32(name.encode()), number])
        patients = list(scored(draw(rng)))
        if number < n_in_full or passes_context(patients):
            p_pooled, claim = verdict(patients)
            pooled += [p_pooled < ALPHA] if number < n_in_full else []
            n_beyond += claim == "beyond_context"
    print(
        f"{name:<32} p_pooled < 0.05: {np.mean(pooled):4.0%} of {len(pooled):<4} "
        f"beyond_context: {n_beyond / n_cohorts:6.1%} ({n_beyond} of {n_cohorts})",
        flush=True,
    )
    return n_beyond, n_cohorts


def synthetic(kinds, **options):
    return lambda rng: [simulate(rng, kinds, **options) for _ in range(N_PATIENTS)]


def single():
    row("no cause", synthetic(()), 200)
    for kind in KINDS:
        counts = [
            row(f"{kind}, strength {s}", synthetic([kind], strength=s), 334) for s in STRENGTHS
        ]
        share = np.divide(*np.sum(counts, axis=0))
        print(f"{kind}: {share:.1%}, target ≤ 7%: {'met' if share <= 0.07 else 'MISSED'}")
    for kind in SLEEP_KINDS:
        for strength in STRENGTHS:
            row(f"{kind}, strength {strength}", synthetic([kind], strength=strength), 100, 5)


def recovery():
    for regularity in (1, 2, 4):  # the shape of the gamma distribution of intervals
        row(f"recovery, regularity {regularity}", partial(_recovering, regularity), 334)


def _recovering(regularity, rng):
    return [recovering(rng, regularity=regularity) for _ in range(N_PATIENTS)]


def power():
    row("change", synthetic((), change=CHANGE), 300, 300)
    for kind in KINDS:
        row(f"change and {kind}", synthetic([kind], change=CHANGE), 60)


def pairs():
    for kinds in combinations(KINDS, 2):
        row(" and ".join(kinds), synthetic(kinds), 40, 5)


def real():
    for corpus, timelines, n in (("CHB-MIT", chbmit(), 50), ("My Seizure Gauge", gauge(), 15)):
        for kind in ("", *KINDS):
            draw = partial(_on_timelines, timelines[:1] if QUICK else timelines, kind)
            row(f"{corpus}, {kind or 'no cause'}", draw, n, 5)


def _on_timelines(timelines, kind, rng):
    return [on_real_timeline(rng, hours, onsets, kind) for hours, onsets in timelines]


def chbmit():
    timelines = []
    for _, origin, spans, seizures in chbmit_timelines(public_data()):
        clock = origin.hour + origin.minute / 60
        starts = window_starts(spans, STEP_H * 3600)
        timelines.append((clock + np.sort(starts) / 3600, clock + np.sort(seizures[:, 0]) / 3600))
    return timelines


def gauge():
    """It gives no times of observation, so all from a day before to a day after is watched."""
    table = pd.read_csv(public_data() / "my-seizure-gauge/seizures.csv", parse_dates=["onset"])
    timelines = []
    for _, own in table.groupby("patient")["onset"]:
        onsets = 24 + np.sort((own - own.min().normalize()) / pd.Timedelta(hours=1))
        timelines.append((np.arange(0, onsets[-1] + 24, STEP_H), onsets))
    return timelines


if __name__ == "__main__":
    for part in (single, recovery, power, pairs, real):
        if part.__name__ in sys.argv or not set(sys.argv[1:]) - {"--quick"}:
            part()
