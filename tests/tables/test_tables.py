import gzip
import io
from datetime import datetime, time, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegstore.cohort.patient import Event
from eegstore.errors import InputError
from eegstore.files.location import Location
from eegstore.files.output import write_csv
from eegstore.tables import cells, limits, sheets
from eegstore.tables.events import read_event_table, read_seizures
from eegstore.tables.hypnogram import stages_of
from eegstore.tables.patients import read_patients
from eegstore.tables.table import read_table
from eegstore.tables.windows import read_features, read_predictions

CLEAN = (
    "patient,onset,end\n007,2024-01-31T14:05:00,2024-01-31T14:06:30\n"
    "Zoë,2024-02-01T23:59:30,2024-02-02T00:00:10\n"
)
SEIZURES = {
    "007": [Event(datetime(2024, 1, 31, 14, 5), duration_s=90)],
    "Zoë": [Event(datetime(2024, 2, 1, 23, 59, 30), duration_s=40)],
}


@pytest.fixture(params=["small", "large"])
def saved(tmp_path, request, monkeypatch):
    """Save a table. Every test runs with the parser of small files and with that of large ones."""
    monkeypatch.setattr(sheets, "_LARGE_TEXT", 10**6 if request.param == "small" else 0)

    def save(content):
        (tmp_path / "t").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "t"

    return save


def workbook(*sheets_of_rows, formats=None):
    book = openpyxl.Workbook()
    for rows in sheets_of_rows:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    for cell, number_format in (formats or {}).items():
        sheet[cell].number_format = number_format
    book.save(data := io.BytesIO())
    return data.getvalue()


FORMS = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "accents apart": CLEAN.replace("ë", "e\u0308"),
    "gzip": gzip.compress(CLEAN.encode()),
    "semicolons and CRLF": "sep=;\r\n" + CLEAN.replace(",", ";").replace("\n", ";\r\n") + ";;;\r\n",
    "tabs and CR": CLEAN.replace(",", "\t").replace("\n", "\r"),
    "spaces and blank rows": CLEAN.replace(",", " , ").replace("\n", "\n\n \n"),
    "quotes": "\n".join('"' + line.replace(",", '", "') + '"' for line in CLEAN.split()),
    "title": 'Seizures of the "A cohort\nPatient,all\n\n' + CLEAN,
    "code fence": f"```csv\n{CLEAN}```\n",
    "joined exports": CLEAN + CLEAN,
    "synonyms": (
        "Subject ID,START,Duration (s)\n007,2024/01/31 14:05,90\nZoë,2024/02/01 23:59:30,40\n"
    ),
    "minutes": (
        "case;seizure onset;duration [min]\n007;31.01.2024 14:05;1,5\n"
        "Zoë;1.2.24 23:59:30;0,666666666666666667\n"
    ),
    "day first": (
        "patient,onset,duration\n007,31/01/2024 14:05,0:01:30\nZoë,01/02/2024 23:59:30,0:00:40\n"
    ),
    "month first": (
        "patient,onset,end\n007,1/31/2024 2:05 PM,2:06:30 PM\nZoë,2/1/24 11:59:30 pm,12:00:10 AM\n"
    ),
    "month names": (
        'patient,onset,duration\n007,31-Jan-2024 14:05,90\nZoë,"February 1, 2024 23:59:30",40\n'
    ),
    "date apart": (
        "patient,date,start,stop\n007,2024-01-31,14:05,14:06:30\nZoë,2024-02-01,23.59.30,00.00.10\n"
    ),
    "zone": CLEAN.replace("0,", "0+01:00,"),
    "xlsx": workbook(
        [["Read me"]],
        [
            ["Seizures"],
            ["Patient", "Onset", "End", "Duration"],
            [7, datetime(2024, 1, 31, 14, 5), time(14, 6, 30)],
            ["Zoë", datetime(2024, 2, 1, 23, 59, 30), None, timedelta(seconds=40)],
        ],
        formats={"A3": "000"},
    ),
    "parquet": pd.read_csv(
        io.StringIO(CLEAN), dtype={"patient": "category"}, parse_dates=[1, 2]
    ).to_parquet(),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_table_reads_the_same_however_it_was_saved(saved, form):
    assert read_seizures(saved(FORMS[form])) == SEIZURES


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("patient,end\np,2024-01-31T14:05\n", "no column 'onset'"),
        ("patient,onset,Onset\n", "two columns"),
        ("patient,onset\np,03/04/2024 10:00\n", "line 2.*day-first or month-first"),
        ("patient,onset\np,13/04/2024 10:00\np,04/13/2024 10:00\n", "line 3.*no day-first date"),
        ("patient,onset\n\np,45322.58\n", "line 3.*bare number"),
        ("patient,onset\np,2024-01-31\n", "no time of day"),
        ("patient,onset\np,2024-02-30 10:00\n", "not a date"),
        ("patient,onset\np,0224-02-03 10:00\n", "no likely year"),
        ("patient,onset\np,\n", "has no time"),
        ("patient,onset\n,2024-01-31 10:00\n", "patient is empty"),
        ("patient,onset\np,2024-01-31 10:00Z\np,2024-01-31 12:00+02:00\n", "mixes time zones"),
        ("patient,onset,end\np,2024-01-31 10:00,09:59\n", "end before it starts"),
        ("patient,onset,end,duration\np,2024-01-31 10:00,10:02,2\n", "disagrees with the duration"),
        ("patient,onset,duration\np,2024-01-31 10:00,1:30\n", "not a number"),
        ("patient,onset,duration\np,2024-01-31 10:00,1,5\n", "more cells"),
        ("patient;onset;duration\np;2024-01-31 10:00;1,234\n", "decimal or thousands"),
        ('patient,onset\n"p,2024-01-31 10:00\nq,2024-01-31 10:00\n', "quotation mark"),
        ("patient,onset,vigilance\np,2024-01-31 10:00,purple\n", "no state of vigilance"),
        ("patient,onset\nИван,2024-01-31 10:00\n".encode("cp1251"), "line 2.*code page"),
        ("patient,onset,vigilance\np,2024-01-31 10:00,4\n", "REM in others"),
        ("patient,recording,onset\np,a,5.5\np,a,3.25x\n", "line 3.*not a number"),
        (b"PK\x03\x04 cut short", "damaged"),
        (gzip.compress(bytes(3 * limits.MB))[:-9], "damaged gzip"),
        (workbook([["patient", "onset"]], [["patient", "onset"]]), "could each be the table"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_what_could_be_misread_gets_a_message(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_seizures(saved(content))


def test_a_table_past_its_limit_is_refused_even_when_compressed(saved):
    with pytest.raises(InputError, match="more than 1 MB"):
        read_table(saved(gzip.compress(bytes(50 * limits.MB))), ["patient"], limit=limits.MB)


def test_the_user_or_the_recordings_settle_the_order_of_day_and_month(saved):
    table = saved("patient,onset,end\np,03/04/2024 10:00,03/04/2024 10:01\n")
    for month, day in ((4, 3), (3, 4)):
        expected = {"p": [Event(datetime(2024, month, day, 10), duration_s=60)]}
        spans = {"p": [(datetime(2024, month, day), datetime(2024, month, day + 2))]}
        assert read_seizures(table, spans=spans) == expected
        assert read_seizures(table, day_first=month == 4) == expected


def test_events_may_be_seconds_into_a_recording_with_further_columns(saved):
    table = "patient;file;start;end;Sleep stage;Type\np;a;1.234,5;1240;II;FBTC\np;b;1.200;n/a;;\n"
    assert read_seizures(saved(table))["p"] == [
        Event(None, "a", 1234.5, 5.5, {"type": "FBTC", "vigilance": "N2"}),
        Event(None, "b", 1200, None, {"vigilance": "unknown"}),
    ]


def test_epochs_of_a_hypnogram_are_joined_and_last_until_the_next(saved):
    rows = "".join(f"p,a,{30 * n},{stage}\n" for n, stage in enumerate(["W", "W", "3", "4", "R"]))
    stages = stages_of(
        read_event_table(saved("patient,recording,onset,stage\n" + rows), ["vigilance"])
    )
    assert [(s.offset_s, s.duration_s, s.attributes["vigilance"]) for s in stages["p"]] == [
        (0, 60, "awake"),
        (60, 60, "N3"),
        (120, 30, "REM"),
    ]


def test_patients_keep_their_ids_and_lose_what_identifies_them(saved, caplog):
    table = (
        "Subject;Last name;DOB;Sex;Age (years);Site;Drug name;Implants\n"
        "007;Doe;1970-01-02;F;31,5;01;none;2\nNA;Roe;;male;89+;02;;n/a\n1.10;;;diverse;;;LEV;\n"
    )
    assert read_patients(saved(table)) == {
        "007": {"gender": "female", "age": 31.5, "site": "01", "drug_name": "none", "implants": 2},
        "NA": {"gender": "male", "site": "02"},
        "1.10": {"gender": "diverse", "drug_name": "LEV"},
    }
    assert "'Last name', 'DOB' could identify someone" in caplog.text


def test_two_rows_that_disagree_about_a_patient_are_refused(saved):
    with pytest.raises(InputError, match="line 3"):
        read_patients(saved("patient,age\np,3\np,4\n"))


def test_our_own_tables_read_back_without_their_formula_guard(tmp_path):
    write_csv(
        Location.of(tmp_path / "t.csv"), pd.DataFrame({"patient": ["=1+1", "-a"], "age": [1, 2]})
    )
    assert read_patients(tmp_path / "t.csv") == {"=1+1": {"age": 1}, "-a": {"age": 2}}


def test_predictions_are_sorted_and_a_repeated_row_counts_once(saved):
    rows = "q;2024-01-31 10:00:05;0,25\n1;2024-01-31 10:00:05;TRUE\n1;2024-01-31 10:00:00;\n"
    table = read_predictions(
        saved(f"subject;timestamp;probability\n{rows}q;2024-01-31 10:00:05;25%\n")
    )
    assert table.patient.tolist() == ["1", "1", "q"]
    np.testing.assert_array_equal(table.score, [np.nan, 1, 0.25])
    with pytest.raises(InputError, match=r"line 5.*other values"):
        read_predictions(saved(f"patient;time;score\n{rows}q;2024-01-31 10:00:05;0,5\n"))


def test_a_column_of_remarks_is_no_feature_but_a_slip_among_numbers_is_named(saved, caplog):
    rows = "patient,time,power,note\np,2024-01-31 14:05:00,1,ok\np,2024-01-31 14:05:05,2,\n"
    assert read_features(saved(rows))[0] == ("power",)
    assert "not taken as features: note" in caplog.text
    with pytest.raises(InputError, match="line 3: power 'two'"):
        read_features(saved(rows.replace(",2,", ",two,")))


def test_a_label_column_never_becomes_a_feature(saved):
    names, (windows,) = read_features(
        saved(",patient,time,Line Length,label\n0,p,2024-01-31,inf,1\n")
    )
    assert names == ("Line Length",)
    assert np.isnan(windows.values).all()


@given(st.floats(-1e12, 1e12), st.sampled_from(["", " ", "'", "other"]), st.sampled_from(".,"))
def test_numbers_read_back_with_any_marks(number, between, mark):
    between = {".": ",", ",": "."}[mark] if between == "other" else between
    text = f"{number:_.4f}".replace(".", mark).replace("_", between)
    assert cells.decimal_mark_of(text) == mark
    assert cells.parse_number(text, mark) == float(f"{number:.4f}")


@given(
    st.datetimes(datetime(1985, 1, 1), datetime(2084, 12, 31)),
    st.sampled_from(
        ["%Y-%m-%dT", "%Y/%m/%d ", "%d.%m.%y ", "%d/%m/%Y ", "%a, %d %b %Y ", "%B %d, %Y "]
    ),
    st.sampled_from(["%H:%M:%S.%f", "%I:%M:%S.%f %p"]),
)
def test_dates_read_back_in_any_usual_spelling(moment, date, clock):
    assert cells.parse_moment(moment.strftime(date + clock)).day_first == moment


def test_times_of_day_take_their_own_dates_and_a_slip_among_them_is_named(saved):
    rows = "patient,start date,start time,end date,end time\np,2024-01-30,14:05,2024-01-31,14:06\n"
    assert read_seizures(saved(rows))["p"] == [
        Event(datetime(2024, 1, 30, 14, 5), None, None, 86_460)
    ]
    with pytest.raises(InputError, match="line 3: start time '14;05' is not a time of day"):
        read_seizures(saved(rows + "p,2024-02-01,14;05,,\n"))
    with pytest.raises(InputError, match="could be a time of day or into the recording"):
        read_seizures(saved("patient,file,onset\np,a,00:12:34\n"))


def test_a_seizures_own_start_and_end_win_over_its_recordings(saved):
    path = saved("patient,file,start,end,seizure start,seizure end\np,a,0,3600,100,140\n")
    (seizure,) = read_seizures(path)["p"]
    assert (seizure.offset_s, seizure.duration_s) == (100, 40)


@pytest.mark.parametrize(
    ("row", "formats", "message"),
    [
        ([datetime(2024, 1, 31), 90], {"B2": "dd/mm/yyyy"}, "has no time of day"),
        ([datetime(2024, 1, 31, 14), time(1, 30)], {"C2": "h:mm"}, "'01:30' is not a number"),
    ],
)
def test_a_workbook_is_not_given_digits_that_nobody_typed(saved, row, formats, message):
    path = saved(workbook([["patient", "onset", "duration"], ["p", *row]], formats=formats))
    with pytest.raises(InputError, match=message):
        read_seizures(path)
