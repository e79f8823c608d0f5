"""The patient table."""

import logging
import re
from collections.abc import Collection, Iterable

import numpy as np

from eegstore.cohort.patient import Value
from eegstore.files.location import Where
from eegstore.tables import cells
from eegstore.tables.aloud import tell
from eegstore.tables.balance import enter
from eegstore.tables.identity import settle_named_patients, without_identity
from eegstore.tables.roles import Columns
from eegstore.tables.table import Table, read_table
from eegstore.tables.titles import vocabulary

log = logging.getLogger("eegstore")
_TEXT = ("person", "gender", "focus", "electrodes", "focal_channels")
_GENDERS = {
    **dict.fromkeys(("f", "female", "w", "woman", "girl", "weiblich", "feminino"), "female"),
    **dict.fromkeys(("m", "male", "man", "boy", "männlich", "masculino"), "male"),
}
_NOBODY = frozenset({"unknown", "unbekannt", "inconnu", "desconhecido", "desconocido"})
_SHEET_NAMES = vocabulary("patients patienten subjects participants demographics doentes pacientes")


def read_patients(where: Where, *, columns: Columns | None = None) -> dict[str, dict[str, Value]]:
    """Each patient's attributes. An empty cell gives none; columns that identify are dropped."""
    return patients_of(read_patient_table(where, columns=columns))


def read_patient_table(where: Where, *, columns: Columns | None = None) -> Table:
    optional = (*_TEXT, "age")
    return read_table(where, ("patient",), optional, columns=columns, sheet_names=_SHEET_NAMES)


def patients_of(table: Table, strangers: Collection[str] = ()) -> dict[str, dict[str, Value]]:
    """The rows of `strangers`, who have no recordings, are left out."""
    settle_named_patients(table)
    names = [name for name in table.titles if name != "patient" and name not in table.untitled]
    attributes = attribute_columns(table, names)
    typed, repeats = table.text("patient", required=True), np.zeros(len(table), bool)
    patients: dict[str, dict[str, Value]] = {}
    for row, name in enumerate(typed):
        known = {key: values[row] for key, values in sorted(attributes.items())}
        known = {key: value for key, value in known.items() if value is not None}
        repeats[row] = name in patients
        if patients.setdefault(name, known) != known:
            table.fail(row, "patient", "has an earlier row that says otherwise. Keep one of them.")
    name, known = next(iter(patients.items()), ("", {}))
    tell(table, {"patient": name, "gender": known.get("gender"), "age": known.get("age")})
    table.leave_out(repeats, "repeating another row")
    absent = np.array([name in strangers for name in table.text("patient")], bool)
    table.leave_out(absent, "of a patient without recordings")
    enter("row", table.source, len(table))
    return {name: known for name, known in patients.items() if name not in strangers}


def normal_gender(text: str) -> str:
    """The usual spellings become "female" or "male"; any other value stays as it is."""
    return _GENDERS.get(text.lower(), text)


def attribute_columns(table: Table, names: Iterable[str]) -> dict[str, list[Value]]:
    """Free columns as numbers where they hold nothing else, or as text; None where missing."""
    return {name: _values(table, name) for name in without_identity(table, names)}


def _values(table: Table, name: str) -> list[Value]:
    texts = table.text(name)
    is_code = name in _TEXT or any(re.match(r"0\d", text) for text in texts)
    if (name == "age" or not is_code) and table.is_numeric(name):
        return [None if np.isnan(number) else float(number) for number in table.numbers(name)]
    if name == "age":  # one "89+" must not turn every other age into text
        ages = [cells.parse_number(text.replace(",", "."), ".") for text in texts]
        if odd := {t for t, age in zip(texts, ages, strict=True) if age is None} - cells.MISSING:
            log.warning("%s: %d age(s) are not numbers, and are left out.", table.source, len(odd))
        return [age if age is not None and np.isfinite(age) else None for age in ages]
    # "none" can be an answer, as of a lesion or a drug. As a person, it would join strangers.
    missing = cells.MISSING | _NOBODY if name == "person" else cells.MISSING - {"none"}
    given = [None if text.lower() in missing else text for text in texts]
    return _genders(table, given) if name == "gender" else list(given)


def _genders(table: Table, given: list[str | None]) -> list[Value]:
    """M is a woman beside H (homem and mulher, hombre and mujer), and a man beside F."""
    letters = {text.lower() for text in given if text}
    if "m" in letters and ("v" in letters or {"h", "f"} <= letters):
        problem = "is a man in some languages and a woman in others. Write male and female."
        table.check(np.array([text in ("m", "M") for text in given], bool), "gender", problem)
    own = {"h": "male", "m": "female"} if "h" in letters and letters & {"m", "f"} else {}
    return [text and own.get(text.lower(), normal_gender(text)) for text in given]
