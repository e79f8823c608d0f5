"""The label-free detector against plain line length: spliced seizures, and a synthetic day.

The half "development" is the one that the constants were fixed on, with other synthetic days.
``--day SEED`` draws another day.
"""

import logging
import sys
from collections import Counter
from dataclasses import replace

import edfio
import numpy as np
import pandas as pd

from benchmarks import spliced
from benchmarks.measure import QUICK, public_data, show
from eegstore.detection.findings import spans_of
from eegstore.detection.label_free import LABEL_FREE, PLAIN_LINE_LENGTH
from eegstore.detection.scoring import score_events
from tests.detection import in_memory, simulated_day

RULES = {"label-free": LABEL_FREE, "line length": PLAIN_LINE_LENGTH}
RULES |= {f"--threshold {t}": replace(LABEL_FREE, threshold=t) for t in (2, 3)}
# Line length is given every chance: whichever of these suits the very data that it is scored on.
SWEEP = {
    round(t, 2): replace(PLAIN_LINE_LENGTH, threshold=t, edge=t)
    for t in np.geomspace(1.5, 15, 3 if QUICK else 48)
}


def counts(events, seizures):
    """Seizures that an event overlaps, and events that overlap none. Nothing is merged."""
    onsets, ends = events["onset_s"], events["onset_s"] + events["duration_s"]
    overlaps = np.array([(onsets < end) & (ends > onset) for onset, end in seizures], bool)
    overlaps = overlaps.reshape(len(seizures), len(events))
    return {"found": overlaps.any(axis=1).sum(), "false": (~overlaps.any(axis=0)).sum()}


def spliced_seizures(half):
    rules, rows = RULES | SWEEP, []
    for splice in spliced.splices(half)[:: 36 if QUICK else 1]:
        seizures = [] if splice.onset_s is None else [(splice.onset_s, np.inf)]
        mains = 50 if splice.source == "Bonn" else 60
        found = in_memory.events(splice.samples, splice.rate, list(rules.values()), mains)
        free_s = (splice.onset_s or splice.samples.shape[1] / splice.rate) - 90
        facts = {"source": splice.source, "seizures": len(seizures), "free_min": free_s / 60}
        rows += [
            {"rule": name, **facts, **counts(events, seizures)}
            for name, events in zip(rules, found, strict=True)
        ]
    totals = np.zeros(2, int)
    for source, own in pd.DataFrame(rows).groupby("source"):
        table = own.drop(columns="source").groupby("rule", sort=False).sum()
        ours, swept = table.loc["label-free"], table.loc[list(SWEEP)]
        matched = swept[swept["false"] <= ours["false"]].nlargest(1, "found")
        shown = pd.concat([table.loc[list(RULES)], matched.rename("line length at {}".format)])
        print(f"\n{source}, spliced, {half}\n{shown.round().to_string()}")
        best = matched["found"].to_numpy().max(initial=0)
        show("Seizures found, at equal false detections", ours["found"], at_least=best)
        totals += int(ours["found"]), int(best)
    print()
    show("Both sets, with line length's best threshold for each", totals[0], at_least=totals[1])


def synthetic_day(seed, rate=128):
    totals = {name: Counter() for name in RULES}
    for number in range(1, 2) if QUICK else range(24):
        samples, planted = simulated_day.hour(number, rate, seed)
        seizures = [row for row in planted if row[0] in simulated_day.SEIZURES]
        found = in_memory.events(samples, rate, list(RULES.values()))
        for total, events in zip(totals.values(), found, strict=True):
            own = counts(events, [row[1:] for row in seizures])
            marked = np.array([row[1:] for row in seizures], float).reshape(-1, 2)
            merged = {"SzCORE false": score_events(marked, spans_of(events), 3600).false.sum()}
            total.update(own | merged | {row[0]: own["found"] for row in seizures})
    print(f"\nA synthetic day, with each kind of seizure four times\n{pd.DataFrame(totals).T}")
    show("False events", totals["label-free"]["false"])
    show("False detections, as SzCORE merges them", totals["label-free"]["SzCORE false"], at_most=2)


def sleep():
    signals = edfio.read_edf(public_data() / "formats/edf/edfio/short_psg.edf").signals[:2]
    ours, plain = in_memory.events(np.stack([signal.data for signal in signals]), 100)
    show("Events in five minutes of a sleep recording", len(ours), at_most=0)
    show("The same, by line length", len(plain))


if __name__ == "__main__":
    logging.getLogger("eegstore").setLevel(logging.ERROR)
    pd.set_option("display.width", 120, "display.max_columns", None)
    for half in ("development", "held-out"):
        spliced_seizures(half)
    synthetic_day(int(sys.argv[sys.argv.index("--day") + 1]) if "--day" in sys.argv else 0)
    sleep()
