"""The patient table."""

import logging
import re
from collections.abc import Iterable, Mapping

import numpy as np

from eegstore.cohort.patient import Value
from eegstore.files.location import Where
from eegstore.tables import cells
from eegstore.tables.table import Table, read_table

log = logging.getLogger("eegstore")
_TEXT = ("person", "gender", "focus", "electrodes", "focal_channels")
_GENDERS = {
    **dict.fromkeys(("f", "female", "w", "woman", "girl", "weiblich", "feminino"), "female"),
    **dict.fromkeys(("m", "male", "man", "boy", "männlich", "masculino"), "male"),
}
_IDENTIFYING = re.compile(
    r"((first|last|full|family|given|middle|maiden|patient|subject|sur|fore|vor|nach)_?)?name"
    r"|initials|nome?|nombre|prénom|apellidos?"
    r"|(.*_)?(dob|d_o_b|born|birth(day|date)?|dateofbirth|geburtsdatum|naissance|nascimento)(_.*)?"
    r"|(.*_)?(mrn|ssn|nhs|address|street|postcode|postal|zip|phone|telephone|e_?mail)(_.*)?"
    r"|(hospital|medical_record|insurance|social_security)_(number|no|id)"
)


def read_patients(
    where: Where, *, synonyms: Mapping[str, str] | None = None
) -> dict[str, dict[str, Value]]:
    """Each patient's attributes. An empty cell gives none; columns that identify are dropped."""
    table = read_table(where, ("patient",), (*_TEXT, "age"), synonyms=synonyms)
    columns = attribute_columns(table, [name for name in table.titles if name != "patient"])
    patients: dict[str, dict[str, Value]] = {}
    for row, name in enumerate(table.text("patient", required=True)):
        known = {key: values[row] for key, values in sorted(columns.items())}
        known = {key: value for key, value in known.items() if value is not None}
        if patients.setdefault(name, known) != known:
            table.fail(row, "patient", "has an earlier row that says otherwise. Keep one of them.")
    return patients


def normal_gender(text: str) -> str:
    """The usual spellings become "female" or "male"; any other value stays as it is."""
    return _GENDERS.get(text.lower(), text)


def attribute_columns(table: Table, names: Iterable[str]) -> dict[str, list[Value]]:
    """Free columns as numbers where they hold nothing else, or as text; None where missing."""
    names = list(names)
    if dropped := [name for name in names if _IDENTIFYING.fullmatch(name)]:
        titles = ", ".join(repr(table.titles[name]) for name in dropped)
        log.warning("%s: %s could identify someone, and will not be stored.", table.source, titles)
    return {name: _values(table, name) for name in names if name not in dropped}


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
    # "none" can be an answer, as of a lesion or a drug.
    given = [None if text.lower() in cells.MISSING - {"none"} else text for text in texts]
    return [text and normal_gender(text) for text in given] if name == "gender" else list(given)
