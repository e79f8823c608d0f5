"""Columns that could identify someone, found by their titles and by their values."""

import logging
import re
from collections.abc import Iterable, Sequence
from datetime import date

import numpy as np

from eegstore.tables import cells
from eegstore.tables.names import are_common_full_names, are_names, mentions_a_name
from eegstore.tables.roles import KEEP, option
from eegstore.tables.table import Table
from eegstore.tables.titles import (
    NO,
    SECONDS_IN,
    SEIZURE,
    YES,
    meaning_of,
    squeezed,
    vocabulary,
    words_of,
)

log = logging.getLogger("eegstore")
_NAME = vocabulary(
    "name names surname forename initials initialen iniciais iniciales initiales nome nom nombre "
    "prénom apellido apellidos apelido sobrenome cognome naam voornaam achternaam imię nazwisko "
    "navn namn nimi soyadı имя фамилия отчество фио 姓名 氏名 名前 이름 성명"
)
_PATIENT = vocabulary("patient patients patienten paciente doente paziente utente пациента")
_WHOSE = vocabulary(
    "first last full family given middle maiden pt pat subject participant s of the and mother "
    "father parent guardian completo complet primeiro próprio famille du de do del da des e y et "
    "und child real legal 1 2"
)
_COMPOUND_NAME = re.compile(
    r"(first|last|full|family|given|middle|maiden|patient|patienten|pat|pt|subject|vor|nach|"
    r"familien|geburts|l|p)name|(患者|病人)(姓名|氏名|名)"
)
_ANYWHERE = vocabulary(
    "dob born birth birthday birthdate dateofbirth geb geboren geburtsdatum geburtstag naissance "
    "nasc nascimento nacimiento nascita geboortedatum urodzenia рождения "
    "fødselsdato födelsedatum syntymäaika "
    "出生日期 生年月日 생년월일 "
    "mrn ssn nhs cpf nif dni bsn pesel personnummer ipp fallnummer fallnr patientennummer "
    "versichertennummer aktenzeichen prontuário 住院号 病历号 "
    "address adresse anschrift morada "
    "endereço dirección indirizzo adres адрес street straße postcode postal plz zip "
    "phone telephone telefon telefone teléfono téléphone email mail"
)
_OF_BIRTHS = vocabulary("weight complications injury trauma preterm term")
_NUMBER = vocabulary("number no nr n num nummer número numero id code")
_NUMBERED = vocabulary(
    "record hospital medical chart insurance security passport processo utente fall akte dossier "
    "historia expediente cartella"
)
# Titles that say that the cells are of something else than a person.
_OF_OTHER_THINGS = SEIZURE | vocabulary(
    "site hospital centre center centro clinic klinik country city region drug drugs medication "
    "medications asm aed diagnosis diagnose diagnóstico syndrome etiology aetiology pathology "
    "histology lesion mri type tipo typ semiology pattern classification focus electrodes "
    "channels location localisation localization outcome treatment therapy surgery device system "
    "manufacturer amplifier ethnicity race language cohort study dataset group comorbidity "
    "comorbidities occupation profession education cause ursache ätiologie etiologia medikament "
    "medikation medicação medicación médicament traitement zentrum beruf asms aeds meds "
    "target scanner montage symptoms activity employment"
)
_OF_OTHER_DAYS = SEIZURE | vocabulary(
    "admission admitted discharge surgery operation op implant implantation implanted explant "
    "diagnosis diagnosed onset start end visit scan mri eeg recording recorded study session "
    "consent enrolled enrolment enrollment follow followup review reviewed scored exam aufnahme "
    "entlassung cirurgia cirugía chirurgie internamento exame ingreso injury trauma first last "
    "since"
)
_OF_AMOUNTS = frozenset(SECONDS_IN) | vocabulary(
    "volume vol count counts n total samples sample size bytes duration length mm power energy "
    "rate hz cost onset offset start end time timestamp seed variance icv "
    "tiv spikes platelets beats study cohort dataset"
)
_CONTACT = re.compile(r"[\w.+-]{1,64}@[\w-]+\.\w|^(\+\d|\(\d{2,4}\))[\d ()/-]{8,}$")
_RECORD_NUMBER = re.compile(
    r"[A-Za-z]{0,4}[- ]?\d[\d /-]{4,18}\d[A-Za-z]?|(\d{2,3}\.){2,}\d+-\w+|[A-Z\d]{10,18}"
)
_ROUND_OR_YEARS = re.compile(r".*000|(19|20)\d\d ?[-/] ?(19|20)\d\d")
_WORD_AND_NUMBER = re.compile(r"\b([^\W\d_]{3,20})\.?[ :#]{1,3}(?:\d[./-]?){6}")
_SITE_CODE = re.compile(r"[^\W\d]{1,5}\d{0,2}")
_EIGHT_DIGITS = re.compile(r"(19\d\d|20\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_FIRST_DIGITAL_YEAR = 1995  # few dates of a study of digital EEG are earlier
_MOST_CELLS = 2000


def without_identity(table: Table, names: Iterable[str]) -> list[str]:
    """Those of the columns that may be stored. The others are named in a warning."""
    names = list(names)
    dropped = [n for n in names if table.stated.get(n) != KEEP and _identifies(table, n)]
    if dropped:
        titles = [table.titles[name] for name in dropped]
        log.warning(
            "%s: %s could identify someone, and will not be stored. To keep one, give %s. If a "
            "store already has them, run this command on it and then 'eegstore clean STORE'.",
            table.source,
            ", ".join(map(repr, titles)),
            option(titles[0] if len(titles) == 1 else "TITLE", KEEP),
        )
    table.kept = [name for name in names if name not in dropped]
    return table.kept


def settle_named_patients(table: Table) -> None:
    """Names in `patient` and `person`, which cannot be dropped. A person gets a patient's id."""
    if _holds_names(table, "patient"):
        message = "%s: %r seems to hold people's names, which results will show. Use codes."
        log.warning(message, table.source, table.titles["patient"])
    elif _holds_names(table, "person") and "person" not in table.stated:
        pairs, title = (
            sorted(zip(table.text("person"), table.text("patient"), strict=True)),
            table.titles["person"],
        )
        codes = {person: patient for person, patient in reversed(pairs) if cells.is_given(person)}
        table.rewrite("person", (codes.get(person, "") for person in table.text("person")))
        log.warning(
            "%s: %r seems to hold people's names, so each person goes by their first patient id. "
            "To store it as it is, give %s.",
            table.source,
            title,
            option(title, "person"),
        )


def _holds_names(table: Table, role: str) -> bool:
    texts = list(dict.fromkeys(table.sample(role))) if role in table else []
    return bool(texts) and all(" " in t for t in texts) and are_names(texts, one_for_each=False)


def _identifies(table: Table, name: str) -> bool:
    words, is_measured = {*words_of(table.titles[name])}, table.is_measured(name)
    texts = [] if is_measured else list(dict.fromkeys(table.sample(name)))
    if texts and all(squeezed(text) in YES | NO for text in texts):
        return False
    if _by_title(words, texts):
        return not (is_measured and _are_small(table, name))  # as under "zip_ratio"
    if words & _NUMBER and words & _NUMBERED:  # unless it is a count, or the code of a site
        are_sites = words & _OF_OTHER_THINGS and texts and all(map(_SITE_CODE.fullmatch, texts))
        return not (_are_counts(texts) or are_sites or (is_measured and _are_small(table, name)))
    if is_measured or name not in table.extras:  # the others have a role, such as `focus`
        return False
    if not texts or not all(cells.parse_number(text, ".") is not None for text in texts):
        texts = list(filter(cells.is_given, table.distinct(name)[0]))[:_MOST_CELLS]
    return bool(texts) and _by_values(table, name, words, texts)


def _by_title(words: set[str], texts: Sequence[str]) -> bool:
    if (words & _ANYWHERE and not words & _OF_BIRTHS) or words in (
        {"d", "o", "b"},
        {"ne", "e", "le"},
    ):
        return True
    if any(map(_COMPOUND_NAME.fullmatch, words)):
        return True
    is_a_name = words & _NAME and (words <= _NAME | _WHOSE or words & _PATIENT)
    return bool(is_a_name) and not _are_counts(texts)  # "nombre" is also French for a number


def _are_small(table: Table, name: str) -> bool:
    return all(re.fullmatch(r"-?\d{0,3}([.,]\d+)?(e-\d+)?", text) for text in table.sample(name))


def _are_counts(texts: Sequence[str]) -> bool:
    return bool(texts) and all(re.fullmatch(r"\d{1,3}", text) for text in texts)


def _by_values(table: Table, name: str, words: set[str], texts: Sequence[str]) -> bool:
    if any(_CONTACT.search(text[:500]) for text in texts):
        return True
    if any({*words_of(w)} & _ANYWHERE for t in texts for w in _WORD_AND_NUMBER.findall(t[:500])):
        return True  # a remark such as "DOB 12.03.1970"
    years = [_year_of_date(text) for text in texts]
    if 2 * sum(map(bool, years)) > len(texts):
        meaning = meaning_of(table.titles[name])
        is_other = words & _OF_OTHER_DAYS or (meaning and "onset" in table)
        return not is_other and _one_each(table, name)[0] and _are_births(table, name)
    if 2 * sum(map(_is_record_number, texts)) > len(texts):
        return not words & _OF_AMOUNTS and all(_one_each(table, name))
    short = [text[:500] for text in texts]
    if not any(map(str.isalpha, "".join(short).replace("e", ""))):
        return False
    if words & _OF_OTHER_THINGS:
        return are_common_full_names(short)
    one_for_each = all(_one_each(table, name))
    return are_names(short, one_for_each=one_for_each) or any(map(mentions_a_name, short))


def _one_each(table: Table, name: str) -> tuple[bool, bool]:
    """Whether each patient has one value, and whether nearly each value has one patient."""
    if "patient" not in table:  # the table is of one patient
        return (len(table.distinct(name)[0]) == 1,) * 2
    (texts, codes), patients = table.distinct(name), table.distinct("patient")[1]
    given = np.array([cells.is_given(text) for text in texts], bool)[codes]
    n_pairs = len(np.unique(patients[given].astype(np.int64) * len(texts) + codes[given]))
    n_patients, n_values = (len(np.unique(column[given])) for column in (patients, codes))
    # A slip may give a patient two, and one person may have been a patient twice.
    return n_pairs <= 1.2 * n_patients, n_values >= 0.6 * n_patients


def _is_record_number(text: str) -> bool:
    text = text.removesuffix(".0")  # as pandas writes a column with a gap
    n_digits = sum(map(str.isdigit, text))
    return (
        n_digits >= 6
        and bool(_RECORD_NUMBER.fullmatch(text))
        and not _ROUND_OR_YEARS.fullmatch(text)
    )


def _year_of_date(text: str) -> int:
    """0 unless the text is a date without a time of day."""
    if match := _EIGHT_DIGITS.fullmatch(text):
        return int(match[1])
    moment = cells.parse_moment(text) if len(text) < 40 else None
    day = moment and (moment.day_first or moment.month_first)
    if not day or day.hour or day.minute:
        return 0
    return day.year - 100 * (day.year > date.today().year)  # 31.01.70 is not in 2070


def _are_births(table: Table, name: str) -> bool:
    """Dates are of births unless they are all recent, and adding the ages gives the future."""
    years = np.array([_year_of_date(text) or np.nan for text in table.text(name)])
    if np.nanmin(years) < _FIRST_DIGITAL_YEAR:
        return True
    ages = np.array([cells.parse_number(text, ".") for text in table.text("age")], float)
    return not (years + ages > date.today().year + 1).any()
