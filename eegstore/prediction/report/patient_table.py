"""A bare table of results with a row for each patient, and what can be derived from it."""

import re
from typing import Any

import numpy as np
import pandas as pd

from eegstore.errors import InputError
from eegstore.files.location import Location
from eegstore.stats.chance import ALPHA, random_predictor
from eegstore.tables.patients import attribute_columns
from eegstore.tables.table import Table, read_table

_COUNTS = ("n_seizures", "n_predicted", "n_false_alarms", "n_within_4h")
_SHARES = (
    *("sensitivity", "time_in_warning", "surrogate_sensitivity"),
    *("window_sensitivity", "window_specificity", "window_balanced_accuracy"),
)
_PROBABILITIES = ("p_random", "p_surrogate", "p_published", "window_auc")
_AMOUNTS = ("sop_min", "threshold", "interictal_hours", "fpr_per_hour", "masked_hours")
_NUMBERS = (*_AMOUNTS, *_COUNTS, *_SHARES, *_PROBABILITIES)
_ATTRIBUTES = ("person", "gender", "age", "focus", "electrodes", "sampling_rate")
_SYNONYMS = {
    "sop_min": "sop sop_minutes",
    "n_seizures": "seizures tested_seizures test_seizures",
    "n_predicted": "predicted predicted_seizures true_alarms",
    "n_false_alarms": "false_alarms false_predictions",
    "interictal_hours": "interictal_h",
    "fpr_per_hour": "fpr_h fpr_per_h fpr fp_h",
    "p_published": "p_value p",
}
# Results (most of them from eegstore's own patients.csv), not traits to compare patients by.
_NO_FACTOR = re.compile(
    r"(p|clock|brier|fpr|window)_.*|brier|lead_time_s|n_seizures_total|n_evaluable|recorded_hours"
    r"|(dense|deployed|sensitivity)_.*|above_context|staged_share|n_with_other_days|n_predicted_5min"
    r"|(focal_)?channels|flags|timeline|predictor"
    r"|(.*_)?(sensitivity|specificity|accuracy|precision|auc|f1)"
)
_TOTALS = {
    "patient": re.compile(r"(?i)(totals?|sum|mean|average|avg|median|sd|std|overall|all)\W*"),
    "study": re.compile(r"(?i)totals?\W*"),  # the others are fair names for a study
}
_ROUNDING = 0.0101  # of a sensitivity given in whole percent, rounded or cut off


def read_patient_table(file: Location) -> list[tuple[dict[str, Any], pd.DataFrame]]:
    """For each study in the table, its summary and its rows as in ``patients.csv``."""
    optional = ("study", "status", "reason", "above_chance", "synthetic", *_NUMBERS, *_ATTRIBUTES)
    table = read_table(file, ("patient",), optional, synonyms=_SYNONYMS)
    if "sensitivity" not in table and not ("n_seizures" in table and "n_predicted" in table):
        raise InputError(
            f"{file} holds no results: it needs the columns n_seizures and n_predicted, or "
            "sensitivity. With sop_min and fpr_per_hour, they are also tested against chance."
        )
    notes = []
    for column, pattern in _TOTALS.items():
        totals = np.array([bool(pattern.fullmatch(name)) for name in table.text(column)], bool)
        if totals.any():
            names = ", ".join(dict.fromkeys(table.text(column)[totals]))
            notes.append(f"Rows that sum up the others were left out: {names}.")
            table.keep(~totals)
    if not len(table):
        raise InputError(f"{file} has a header but no patients. Add a row for each.")
    extras = [name for name in table.extras if not _NO_FACTOR.fullmatch(name)]
    patients = _read_columns(table, extras)
    notes += _derive_sensitivity(table, patients) + _derive_chance(patients)
    _settle_status(table, patients)
    patients = patients.astype(dict.fromkeys(_COUNTS, "Int64"))
    return [
        (
            {
                "study": study,
                "source": str(file),
                "synthetic": bool(rows["synthetic"].any()),
                "notes": notes,
                "extra_columns": {"patients": extras, "seizures": []},
            },
            rows.drop(columns="study").reset_index(drop=True),
        )
        for study, rows in patients.groupby("study", sort=False)
    ]


def _read_columns(table: Table, extras: list[str]) -> pd.DataFrame:
    file = table.source
    stem = file.parent.name if file.name == "patients.csv" else file.name.partition(".")[0]
    columns: dict[str, Any] = {
        "study": table.text("study", required=True) if "study" in table else stem or "study",
        "patient": table.text("patient", required=True),
        "status": [word.lower() for word in table.text("status")],
        "reason": [reason or None for reason in table.text("reason")],
        **{name: _numbers(table, name) for name in _NUMBERS},
        **{name: _truths(table, name) for name in ("above_chance", "synthetic")},
        **attribute_columns(table, [name for name in (*_ATTRIBUTES, *extras) if name in table]),
    }
    patients = pd.DataFrame(columns)
    repeated = patients.duplicated(["study", "patient"]).to_numpy()
    problem = "has an earlier row. Keep one, or tell them apart in a column called study."
    table.check(repeated, "patient", problem)
    return patients


def _numbers(table: Table, name: str) -> Any:
    if name == "p_published" and not table.is_numeric(name):
        return table.text(name)  # "<0.01" and "n.s.": only shown, beside the recomputed value
    values = table.numbers(name)
    table.check(values < 0, name, "is negative. Correct it.")
    if name in _COUNTS:
        table.check(values % 1 > 0, name, "is not a whole number. Correct it.")
        table.check(values > 100_000, name, "is too large for one patient. Correct it.")
    if name == "sop_min":
        table.check(values == 0, name, "must be above 0. Give it in minutes.")
    if name in _SHARES and name in table:
        plain = np.array([not cell.endswith("%") for cell in table.text(name)], bool)
        # A lone 1.5 among fractions is a slip, not a sign of percentages.
        n_large, n_fractions = (values > 1).sum(), ((values > 0) & (values < 1) & plain).sum()
        if "%" in table.titles[name] or n_large > n_fractions:
            values = np.where(plain, values / 100, values)
    if name in (*_SHARES, *_PROBABILITIES):
        table.check(values > 1, name, "is not between 0 and 1. Correct it.")
    return values


def _truths(table: Table, name: str) -> Any:
    known = dict.fromkeys(("true", "yes", "y", "1", "1.0"), True)
    known |= dict.fromkeys(("false", "no", "n", "0", "0.0"), False)
    words = [word.lower() for word in table.text(name)]
    odd = np.array([word not in (*known, "", "n/a", "na", "nan", "-") for word in words], bool)
    table.check(odd, name, "is neither true nor false. Write one of these, or leave it empty.")
    return pd.array([known.get(word) for word in words], dtype="boolean")


def _derive_sensitivity(table: Table, patients: pd.DataFrame) -> list[str]:
    seizures, given = patients["n_seizures"], patients["sensitivity"]
    too_many = (patients["n_predicted"] > seizures).to_numpy()
    table.check(too_many, "n_predicted", "is more than the number of seizures. Correct one.")
    from_share = patients["n_predicted"].isna() & given.notna() & seizures.notna()
    patients["n_predicted"] = patients["n_predicted"].fillna((given * seizures).round())
    exact = patients["n_predicted"] / seizures.where(seizures > 0)
    problem = (
        "does not follow from the numbers of seizures in its row. Correct it, or leave it out."
    )
    table.check((abs(exact - given) > _ROUNDING).to_numpy(), "sensitivity", problem)
    patients["sensitivity"] = exact.fillna(given).mask(seizures == 0)
    return ["The seizures predicted were derived from the sensitivity."] if from_share.any() else []


def _derive_chance(patients: pd.DataFrame) -> list[str]:
    notes = []
    alarms, hours = patients["n_false_alarms"], patients["interictal_hours"]
    armed = hours - alarms * patients["sop_min"] / 60
    rate = alarms / armed.where(armed > 0, hours.where(hours > 0))
    if (patients["fpr_per_hour"].isna() & rate.notna()).any():
        patients["fpr_per_hour"] = patients["fpr_per_hour"].fillna(rate)
        notes.append(
            "False alarms per hour were derived from their number and the interictal hours, less "
            "one occurrence period for each alarm where that is known."
        )
    needed = ("n_predicted", "n_seizures", "fpr_per_hour", "sop_min")
    p = pd.Series(random_predictor(*(patients[name] for name in needed)), patients.index)
    patients["p_random"] = p.fillna(patients["p_random"])
    if p.notna().any():
        notes.append(
            "The p-values against random alarms were computed from the table's own figures. If "
            "those are rounded, a patient near p = 0.05 can fall on either side."
        )
    worst = patients[["p_random", "p_surrogate"]].max(axis=1)
    above = (worst < ALPHA).astype("boolean")
    patients["above_chance"] = above.where(worst.notna(), patients["above_chance"])
    return notes


def _settle_status(table: Table, patients: pd.DataFrame) -> None:
    stated = patients["status"]
    odd = ~stated.isin(["", "evaluated", "excluded", "failed"]).to_numpy()
    table.check(odd, "status", "is not evaluated, excluded or failed. Rename the column.")
    left_out = stated.isin(["excluded", "failed"])
    empty = patients["sensitivity"].isna() & ~left_out
    patients["status"] = stated.where(left_out, "evaluated").mask(empty, "excluded")
    reason = patients["reason"].astype(object)
    patients["reason"] = reason.mask(empty & reason.isna(), "The table gives no result.")
