"""What a search comes to, in words: its outcome, and what a reader has to know beside it."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import pandas as pd

from eegstore.cohort.placement import ASSUMED_DURATION_S
from eegstore.detection.background import WARM_UP
from eegstore.detection.findings import PatientFindings
from eegstore.detection.settings import LABEL_FREE
from eegstore.errors import InputError, listed

NO_SEIZURES = "no recorded seizure to train on"
WAYS_ON = (
    "Without marks, leave out --method for the detector that needs none, and confirm its events in "
    "'eegstore view'. Or learn from others, with --train-on other-patients or --detector FILE."
)
_AUTOREGRESSIVE = (
    "The autoregressive method has not worked on real EEG in eegstore: its balanced accuracy on "
    "the Bonn data is 50%, which is chance, against 91% in its source. Prefer another."
)


def outcome(cohort: Mapping[str, Any]) -> str:
    if not cohort["searched_hours"] > 0:
        return "Nothing was searched."
    share = cohort["flagged_hours"] / cohort["searched_hours"]
    found = f"{cohort['n_events']:.0f} event(s) fill {share:.1%} of the time."
    if not cohort["n_evaluated"]:
        return found
    found += (
        f" {cohort['n_detected']:.0f} of {cohort['n_seizures']:.0f} seizure(s) detected, "
        f"with {cohort['n_false_detections']:.0f} false detection(s)"
    )
    if cohort["n_events_outside"]:
        found += (
            f" as SzCORE counts them. {cohort['n_events_outside']:.0f} event(s), of "
            f"{cohort['outside_s']:.0f} s in all, lie outside seizures"
        )
    if n_unscored := cohort["n_events_unscored"]:
        found += f". {n_unscored} event(s) lie in time that is not scored, and may be false too"
    return f"{found}."


def notes(found: Mapping[str, PatientFindings], seizures: pd.DataFrame, method: str) -> list[str]:
    concerned = defaultdict(list)
    for name, own in found.items():
        for note in own.cautions():
            concerned[note].append(name)
    said = [_AUTOREGRESSIVE] if method == "autoregressive" else []
    said += [f"For {listed(names)}, {note}." for note, names in concerned.items()]
    if any(own.reason.endswith(NO_SEIZURES) for own in found.values()):
        said.append(WAYS_ON)
    if n_open := (seizures["scored"] & seizures["duration_s"].isna()).sum():
        said.append(f"{n_open} seizure(s) without an end count as {ASSUMED_DURATION_S} s long.")
    if method == LABEL_FREE and (n_unscored := (~seizures["scored"]).sum()):
        said.append(
            f"{n_unscored} marked seizure(s) are neither detected nor missed. They lie outside "
            f"the annotated signal, or in the {WARM_UP} s that a background takes to learn."
        )
    return said


def unsearched(found: Mapping[str, PatientFindings]) -> dict[str, str]:
    """If nothing at all was judged, every patient has failed: no events would mean no seizures."""
    if any(own.judged_any for own in found.values()):
        return {}
    return {
        name: f"nothing was searched: {own.reason or 'its signal is flat, missing or too short'}"
        for name, own in found.items()
    }


def nothing_works(failures: Mapping[str, str]) -> InputError:
    name, reason = min(failures.items())
    others = f" (The other {len(failures) - 1} failed too.)" if len(failures) > 1 else ""
    return InputError(f"{reason if name in reason else f'{name}: {reason}'}{others}")
