"""A column that could change a seizure is used or stops the command, in any words and file."""

import logging
import re
import shlex
from datetime import datetime, timedelta

import openpyxl
import pandas as pd
import pytest
from openpyxl.styles import Font, PatternFill

import eegstore
from eegstore.cohort.protocol import Protocol
from eegstore.errors import InputError
from eegstore.models.classifiers import Classifier
from eegstore.tables.balance import balancing
from eegstore.tables.events import read_event_table, read_seizures
from eegstore.tables.hypnogram import stages_of
from eegstore.tables.patients import read_patients
from eegstore.tables.roles import checking_titles, parse_columns
from eegstore.tables.windows import read_features, read_predictions
from eegstore.tables.workbook import Worksheet
from tests.ingestion.sources import edf_bytes, write
from tests.tables.typed import FILE_TYPES, book_of, in_memory, seizures_in, typed

ONE = [("14:05:10", 90)]
SPANS = {"p": [(datetime(2024, 1, 31, 0, 0, 10), datetime(2024, 2, 2))]}
any_file = pytest.mark.parametrize("file_type", FILE_TYPES)


def beside(title, first, second):
    return f"patient;onset;duration;{title}|p;DAY 14:05:10;90;{first}|p;DAY 16:05:10;30;{second}"


def offered(message):
    """The options that a message offers, as a shell would pass them."""
    flags = re.findall(r"--column ('[^']+'|\S+=\w+)", message)
    return [parse_columns(shlex.split(flag)) for flag in flags]


UNDERSTOOD = {
    "patient;onset;duration;duration_minutes|p;DAY 14:05:10;90;2|p;DAY 16:05:10;20;1": [
        *ONE,
        ("16:05:10", 20),
    ],
    "patient;date;onset;duration;next day|p;DAY;14:05:10;90;no": ONE,
    "patient;date;time;AM/PM;duration|p;DAY;2:05:10;PM;90": ONE,
    "patient;date;time;;duration|p;DAY;2:05:10;p.m.;90": ONE,
    "患者;日期;开始时间;时段;持续时间（秒）|p;2024年1月31日;2:05:10;下午;90": ONE,
    "patient;date;start;meridiem;end|p;DAY;11:59:30;AM;12:01:00": [("11:59:30", 90)],
    "Paciente;Fecha;Hora;Duración|p;31 de enero de 2024;2:05:10 p. m.;1 min 30 s": ONE,
    "Patient;Datum;von;bis|p;31. Januar 2024;14.05.10;14.06.40": ONE,
    "Patient;Datei;Datum;Anfallsbeginn;Anfallsende|p;a;31.01.2024;14.05.10;14.06.40": ONE,
    "Patient;Date de la crise;Heure de début;Durée|p;31 janv. 2024;14h05;90 s": [("14:05:00", 90)],
    "Doente;Data;Hora de início;Hora de fim|p;31/01/2024;14:05:10;14:06:40": ONE,
    "patient;Seizure date;Seizure onset;Seizure stop|p;DAY;14:05:10;14:06:40": ONE,
    "patient;EEG onset;EEG end|p;DAY 14:05:10;DAY 14:06:40": ONE,
    "patient;onset;Seizure duration (sec)|p;DAY 14:05:10;90": ONE,
    "patient;onset;Duration (hh:mm:ss)|p;DAY 14:05:10;00:01:30": ONE,
    "patient;onset;Duration (mm:ss)|p;DAY 14:05:10;1:30": ONE,
    "patient;onset;Duration (ms)|p;DAY 14:05:10;90000": ONE,
    "patient;onset;Dauer (Min.)|p;DAY 14:05:10;1,5": ONE,
    "patient;onset;Dauer;Einheit|p;DAY 14:05:10;1.5;Minuten|p;DAY 16:00:01;45;Sek": [
        *ONE,
        ("16:00:01", 45),
    ],
    "Patient #;date;time;night;duration|p;DAY;14:05:10;2;90": ONE,
    "patient;date;time|p;DAY;14:05:10-14:07": [("14:05:10", 110)],
    "Patient;Datum;Zeit|p;DAY;14:05:10 bis 14:06:40": ONE,
    "patient;file;Start time;Seizure onset (s);Duration|p;a;DAY 00:00:10;2996;40": [(2996, 40)],
    "patient;Datei;Beginn;Anfallsbeginn (min);Dauer|p;a;DAY 00:00:10;50;40": [(3000, 40)],
    "patient;seizure onset;end;start|p;DAY 14:05:10;DAY 14:06:40;DAY 00:00:10": ONE,
    "patient;file;start;end;sz onset;sz duration|p;a;DAY 00:00;DAY 01:00;100;40": [(100, 40)],
}


@any_file
def test_times_are_understood_in_other_words(file_type, caplog):
    for text, expected in UNDERSTOOD.items():
        assert seizures_in(typed(text, file_type)) == expected, text
    assert not caplog.text


# The table, what the message says, and the seizures after following its first offer.
QUESTIONED = [
    (beside("label", 1, 0), "3: label '0' is no seizure", ONE),
    (beside("Anfall (ja/nein)", "ja", "nein"), "3: Anfall .* is no seizure", ONE),
    (beside("ground truth", "TRUE", "FALSE"), "3: ground truth", ONE),
    (beside("excluded", "no", "yes"), "3: excluded", ONE),
    (beside("type", "focal", "muscle artifact"), "3: type", ONE),
    (beside("tipo", "focal", "crise não epiléptica"), "3: tipo", ONE),
    (beside("xyz", "ictal", "interictal"), "3: xyz", ONE),
    (beside("event", "seizure", "eyes closed"), "3: event", ONE),
    (beside("review", "ok", "rejected"), "3: review", ONE),
    (beside("has_seizure", 1, 0), "3: has_seizure", ONE),
    (beside("Number of Seizures", 2, 0), "3: Number of Seizures", ONE),
    (beside("false alarm?", "no", "yes"), "3: false alarm", ONE),
    (beside("non-epileptic", 0, 1), "3: non-epileptic", ONE),
    (beside("is_artifact", "False", "True"), "3: is_artifact", ONE),
    (beside("ignore", 0, 1), "3: ignore", ONE),
    (beside("exclude reason", "", "chewing"), "3: exclude reason", ONE),
    (beside("remove", "", "x"), "3: remove", ONE),
    (beside("label", 1, -1), "3: label '-1'", ONE),
    (beside("label", "1,00", "0,00"), "3: label '0,00'", ONE),
    (beside("event type", "focal", "interictal spikes"), "3: event type", ONE),
    (beside("diagnosis", "epileptic", "dissociative seizure"), "3: diagnosis", ONE),
    (beside("comment", "", "not a seizure, chewing"), "3: comment", None),
    ("patient;file;start;end|p;a;40;70|p;b;0;0", "3: start '0' with no length", None),
    ("patient;file;start;end|p;a;40;70|p;b;-1;-1", "3: start '-1' with no length", None),
    ("patient;file;onset;end;unit|p;a;256;512;samples", "no unit of time", [(256, 256)]),
    ("patient;date;seizure date;time;dur|p;2024-01-29;DAY;14:05:10;90", "differs from", ONE),
    ("patient;onset;dur;corrected onset|p;DAY 13:05:10;90;DAY 14:05:10", "differs from", ONE),
    ("patient;start;time;dur|p;DAY 00:00:10;DAY 14:05:10;90", "recording begins", ONE),
    ("patient;file;start;stop;onset|p;a;0;3600;1200", "could go with", [(1200, 2400)]),
    (
        "patient;file;onset;end;luokka|p;a;0;40;0|p;a;40;70;1|p;a;70;600;0",
        "2: luokka '0' could be the time between",
        [(40, 30)],
    ),
    ("patient;date;time;duration;A/P|p;DAY;2:05:10;90;P", "A/P 'P' could belong", ONE),
    ("patient;data;hora;período;dur|p;DAY;2:05:10;tarde;90", "período 'tarde' could belong", ONE),
    ("patient;onset;páttur|p;DAY 14:05:10;14:06:40", "páttur .* could be the end", ONE),
    ("patient;file;onset;dur;unit|p;a;25;1.5;min", "unit 'min' could be the unit", [(25, 90)]),
    ("patient;file;date;time|p;a;DAY;1405", "could be a time of day", [(1405, None)]),
    ("patient;file;Datum;Beginn|p;a;DAY;14.05", "could be a time of day", [(14.05, None)]),
    ("patient;file;onset|p;a;0905", "could be a time of day", [(905, None)]),
    ("patient;file;onset|p;a;00:12:34", "or into the recording", [(754, None)]),
    ("patient;file;Beginn|p;a;45322.5", "spreadsheet's date", [(45322.5, None)]),
    ("patient;file;start;kohtaus|p;a;DAY 00:00:10;2996", "recording begins", [(2996, None)]),
    ("patient;onset;dur;onset 2|p;DAY 14:05:10;90;DAY 19:05:10", "further seizure", ONE),
    ("patient;Beginn;Dauer;2. Anfall|p;DAY 14:05:10;90;19:05", "further seizure", ONE),
    ("patient;onset;dur;clock offset (s)|p;DAY 14:05:10;90;3600", "could shift", ONE),
    ("patient;date;onset;dur;next day|p;DAY;14:05:10;90;x", "another day", ONE),
    ("Patient;Datum;Beginn;Dauer;Nächster Tag|p;DAY;14:05:10;90;ja", "another day", ONE),
    (beside("verified", "yes", "no"), "3: verified .* no seizure", ONE),
    ("patient;onset;dur (s);dur (min)|p;DAY 14:05:10;30;1", "could be part", [("14:05:10", 30)]),
    ("patient;onset;dur (min);dur (s)|p;DAY 14:05:10;1;30", "could be part", [("14:05:10", 60)]),
    *(
        (f"patient;time;x|p;DAY 14:05:10;{first}|p;DAY 14:06:40;{second}", "3: x .* an end", None)
        for first, second in (
            ("seizure", "seizure end"),
            ("发作开始", "发作结束"),
            ("alku", "päätös"),
        )
    ),
    ("patient;date;onset|p;DAY;14:05 UTC|p;DAY;16:05+01:00", "mixes time zones", None),
    ("patient;onset;Zeitzone|p;DAY 14:05;CET|p;DAY 16:05;UTC", "mixes time zones", None),
    ("patient;onset;Dauer|p;DAY 14:05;0.00104", "shorter than any", None),
    ("patient;onset;durée|p;DAY 14:05;1:30", "minutes or hours.*0:01:30 or 90", None),
    ("patient;onset;dur|p;DAY 14:05;2 min|p;DAY 15:05;45", "3: dur '45' has no unit", None),
    ("patient;Datum;Zeit|p;DAY;14:05|p;;16:05", "3: Datum is empty", None),
]


@any_file
def test_a_doubt_stops_the_command_by_name_and_its_offer_works(file_type):
    for text, message, remedied in QUESTIONED:
        file = typed(text, file_type)
        if file_type == "parquet":  # which has no header line
            message = re.sub(r"^\d", lambda number: str(int(number[0]) - 1), message)
        with pytest.raises(InputError, match=message) as error:
            read_seizures(file, spans=SPANS, columns={})
        if remedied:
            columns = offered(str(error.value))[0]
            assert seizures_in(file, spans=SPANS, columns=columns) == remedied, text


@pytest.mark.parametrize(
    ("title", "first", "second"),
    [
        ("type", "FIAS", "FBTC"),
        ("event", "seizure", "aura"),
        ("clinical seizure", "yes", "no"),
        ("status", "yes", "no"),
        ("video", 0, 1),
        ("seizure id", 0, 1),
        ("description", "sleep", "awake"),
        ("comment", "EMG artifact obscures onset", "after interictal spikes"),
        ("onset zone", "left temporal", "T3"),
        ("clinical onset", "DAY 14:05:20", "DAY 16:05:15"),
        ("onset 2", "DAY 14:05:12", "DAY 16:05:09"),
        ("postictal duration (min)", 5, 12),
        ("duration (min)", 1.5, 0.5),
        ("reviewer", "PM", "AM"),
        ("period", "afternoon", "evening"),
        ("severity", "m", "s"),
        ("unit", "ICU", "EMU"),
        ("time zone", "UTC", "UTC"),
        ("date reviewed", "2024-03-01", "2024-03-02"),
        ("hour", 14, 16),
        ("hours", 12.5, 14.5),
        ("minute", 5, 5),
        ("seizure type", 0, 1),
        ("seizure number", 0, 1),
        ("artifact", "yes", "no"),
        ("preictal", "yes", "no"),
        ("flag", 0, 1),
        ("# seizures", 1, 1),
        ("No. seizure", 1, 1),
        ("scored by", "epoch", "epoch"),
        ("corrected onset", "DAY 14:05:10", "DAY 16:05:10"),
    ],
)
def test_a_remark_stays_a_remark(title, first, second, caplog):
    seizures = read_seizures(typed(beside(title, first, second)))["p"]
    assert [(f"{s.start:%X}", s.duration_s) for s in seizures] == [*ONE, ("16:05:10", 30)]
    assert [len(seizure.attributes) for seizure in seizures] == [1, 1]
    assert not caplog.text


def test_an_index_or_a_serial_number_from_zero_is_no_label():
    rows = "".join(f"|{n};{n};p;DAY 1{n}:05:10;90" for n in range(3))
    assert len(seizures_in(typed(f";event;patient;onset;duration{rows}"))) == 3


def test_a_table_is_told_and_its_rows_are_in_the_balance(caplog):
    caplog.set_level(logging.INFO, "eegstore")
    text = "Kuka;Alku;Pituus;ok;note|p;DAY 14:05:10;1.5;1;x|p;DAY 15:00;9;0;"
    columns = {"kuka": "patient", "Alku": "onset", "Pituus": "duration_min", "OK": "is_seizure"}
    with pytest.raises(InputError, match="--column TITLE=patient"):
        read_seizures(typed(text), columns={})
    with balancing() as balance, checking_titles(columns | {"Lopu": "end"}):
        assert seizures_in(typed(text), columns=columns) == ONE
    assert "took patient from 'Kuka', onset from 'Alku', duration from 'Pituus'" in caplog.text
    assert "kept as they are: 'note'" in caplog.text
    assert "Line 2 reads: patient p, onset 2024-01-31 14:05:10, duration 90 s." in caplog.text
    assert re.findall("No table has the column '(.*)'", caplog.text) == ["Lopu"]
    assert (balance.kept("row"), balance.left_out("row")) == (1, {"marked as no seizure": 1})


@pytest.mark.parametrize(
    ("flag", "message"), [("onset", "TITLE=ROLE"), ("Beginn=onst", "Did you mean 'onset'")]
)
def test_a_wrong_option_is_explained(flag, message):
    with pytest.raises(InputError, match=message):
        parse_columns([flag])


def test_two_columns_cannot_have_one_role():
    with pytest.raises(InputError, match="'a' and 'b' are both"):
        read_seizures(
            typed("patient;a;b|p;DAY 14:05;DAY 15:05"), columns={"a": "onset", "b": "onset"}
        )


def test_unused_numbers_are_named_where_ends_are_missing_and_long_seizures_questioned(caplog):
    read_seizures(typed("patient;onset;lengd|p;DAY 14:05:10;90"))
    assert "If one of 'lengd' does" in caplog.text
    with balancing() as balance:
        read_seizures(typed("patient;onset;end|p;DAY 14:05:10;2024-02-01 14:06:40"))
    assert "over an hour" in balance.for_report()[0]


def test_a_workbook_is_read_as_its_author_sees_it():
    text = "Patient;Beginn;Dauer|p;DAY 14:05:10;90|;DAY 16:05:10;30"
    book = book_of(Anfälle=text, Legende="Spalte;Bedeutung|Dauer;Sekunden")
    book.active.merge_cells("A2:A3")
    book.active["XFD2"].fill = PatternFill("solid", fgColor="FFFF00")
    assert seizures_in(in_memory(book)) == [*ONE, ("16:05:10", 30)]
    book.active["B3"].font = Font(strike=True)
    with pytest.raises(InputError, match="row 3: Beginn is struck through"):
        read_seizures(in_memory(book))
    months = book_of(Jänner="patient;onset|p;DAY 14:05", Feber="patient;onset;end|p;DAY 16:05;")
    with pytest.raises(InputError, match="'Jänner' and 'Feber' could each be the table"):
        read_seizures(in_memory(months))


def test_formatted_empty_cells_are_not_walked(tmp_path):
    book = book_of(a="patient;onset|p;DAY 14:05")
    book.active["XFD2"].fill = PatternFill("solid", fgColor="FFFF00")
    book.save(tmp_path / "t.xlsx")
    sheet = Worksheet(openpyxl.load_workbook(tmp_path / "t.xlsx", read_only=True).active)
    assert [len(row) for _, row in sheet.rows()] == [2, 2]


def test_a_very_long_cell_is_called_that():
    with pytest.raises(InputError, match="line 2: a cell is too long"):
        read_seizures(typed(f"patient;onset;note|p;DAY 14:05;{'x' * 140_000}"))


def stages_in(text, file_type="csv", **columns):
    stages = stages_of(read_event_table(typed(text, file_type), ["vigilance"], columns=columns))
    return [(f"{s.start:%d %X}", s.duration_s, s.attributes["vigilance"]) for s in stages["p"]]


@any_file
def test_a_night_that_keeps_the_evenings_date_is_questioned(file_type):
    text = "Patient;Datum;Zeit;Stadium|p;DAY;23:00;W|p;DAY;23:30;N2|p;DAY;00:30;N3"
    with pytest.raises(InputError, match=r"goes back in time.*Datum=night"):
        stages_in(text, file_type)
    assert stages_in(text, file_type, Datum="night")[1:] == [
        ("31 23:30:00", 3600, "N2"),
        ("01 00:30:00", 30, "N3"),
    ]


@pytest.mark.parametrize("last", ["N2", "W"])
def test_an_unscored_day_is_in_no_stage(last):
    start = datetime(2024, 1, 31, 5, 45)
    rows = "".join(f"|p;{start + timedelta(seconds=30 * n)};{last}" for n in range(30))
    assert stages_in(f"patient;onset;stage{rows}|p;DAY 23:00;N1")[0][1] == 900


def test_long_wake_is_possible_and_long_sleep_stages_are_questioned(caplog):
    text = "patient;date;start;end;stage|p;DAY;09:00;01:00;"
    assert stages_in(text + "wach") == [("31 09:00:00", 57_600, "awake")]
    assert not caplog.text
    stages_in("patient;onset;duration;stage|p;DAY 01:00;30000;REM")
    assert "longer than any can" in caplog.text


@any_file
def test_windows_take_their_date_and_half_of_the_day_from_other_columns(file_type):
    rows = "|p;31.01.2024;11:59:00;AM;0.1|p;31.01.2024;1:00:00;PM;0.9"
    expected = [datetime(2024, 1, 31, 11, 59), datetime(2024, 1, 31, 13)]
    predictions = read_predictions(typed(f"patient;Datum;Uhrzeit;;score{rows}", file_type))
    assert predictions.time.tolist() == expected
    names, (windows,) = read_features(typed(f"patient;date;time;AM/PM;power{rows}", file_type))
    assert (names, windows.times.tolist()) == (("power",), expected)


def test_a_change_of_the_clocks_is_named_with_a_remedy_that_works():
    text = "patient;time;score|p;2024-10-27T02:59{};0|p;2024-10-27T02:00{};1"
    with pytest.raises(InputError, match=r"clocks change.*UTC"):
        read_predictions(typed(text.format("+02:00", "+01:00")))
    in_utc = text.replace("T02:59", "T00:59").replace("T02", "T01").format("Z", "Z")
    assert read_predictions(typed(in_utc)).score.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("letters", "expected"),
    [("MH", ["female", "male"]), ("MF", ["male", "female"]), ("FH", ["female", "male"])],
)
def test_m_is_read_by_its_neighbours(letters, expected):
    patients = read_patients(typed("patient;sex|a;{}|b;{}".format(*letters)))
    assert [patient["gender"] for patient in patients.values()] == expected


@pytest.mark.parametrize("command", ["ingest", "score", "import-features"])
def test_every_command_has_the_same_doubt_and_the_same_option(command, tmp_path, cli):
    times = pd.date_range("2021-03-04 10:00", periods=120, freq="min")
    windows = pd.DataFrame({"patient": "p", "time": times, "score": 0.1}).to_csv(index=False)
    seizures = (
        "patient,Beginn,Dauer,Art\n"
        "p,2021-03-04 10:20:31,2,fokal\np,2021-03-04 10:20:37,2,Artefakt\n"
    )
    write(tmp_path, {"source/p/a.edf": edf_bytes(), "windows.csv": windows, "sz.csv": seizures})
    out = tmp_path / "out"
    arguments = {
        "ingest": [tmp_path / "source", out, "--workers", 0],
        "score": [tmp_path / "windows.csv", "--sop", 10, "--threshold", 0.5, "--out", out],
        "import-features": [tmp_path / "windows.csv", out],
    }[command] + ["--seizures", tmp_path / "sz.csv"]
    code, _, err = cli(command, *arguments)
    assert code == 2
    assert "line 3: Art 'Artefakt' is no seizure" in err
    code, _, err = cli(command, *arguments, "--column", "Art=is_seizure")
    assert code == 0
    assert "onset from 'Beginn', duration from 'Dauer'" in " ".join(err.split())
    read = pd.read_csv(out / "seizures.csv") if command == "score" else eegstore.open(out).seizures
    assert len(read) == 1


def test_a_grid_or_a_network_far_above_real_use_is_refused_by_name():
    sops, thresholds = range(1, 1001), [n / 1000 for n in range(1, 1001)]
    assert Protocol(sop_min=list(sops[:60]), thresholds=thresholds[9::10]).has_choice
    with pytest.raises(InputError, match=r"sop_min and thresholds.*1,000,000.*limit"):
        Protocol(sop_min=list(sops), thresholds=thresholds)
    for name in ("mlp", "autoencoder"):
        assert Classifier(name=name, parameters={"hidden_layer_sizes": [2048, 2048]})
        for layers in ([100_000, 100_000], 10**9, [15_000] * 2, [2] * 5000):
            with pytest.raises(InputError, match=r"hidden_layer_sizes.*limit"):
                Classifier(name=name, parameters={"hidden_layer_sizes": layers})


@pytest.mark.parametrize(
    ("title", "cell"),
    [("Pituus (min)", 1.5), ("längd, minuter", 1.5), ("hossz [ms]", 90000), ("Dr H's guess", 90)],
)
def test_a_column_that_is_given_a_role_keeps_the_unit_of_its_title(title, cell):
    file = typed(f"patient;onset;{title}|p;DAY 14:05:10;{cell}")
    assert seizures_in(file, columns={title: "duration"}) == ONE


@pytest.mark.parametrize("place", ["T3", "LA10-LA11", "B'2"])
def test_an_electrode_is_no_time(place):
    text = f"patient;start;end;ictal onset|p;DAY 14:05:10;DAY 14:06:40;{place}"
    assert seizures_in(typed(text)) == ONE


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("tak", "nie"),
        ("gelastic", "electrode artifact"),
        ("electrographic", "dissociative seizure"),
        ("focal", "PNES (probable)"),
    ],
)
def test_is_seizure_leaves_out_what_is_none(first, second, caplog):
    assert seizures_in(typed(beside("k", first, second)), columns={"k": "is_seizure"}) == ONE
    assert not caplog.text


def test_is_seizure_questions_words_that_it_does_not_know(caplog):
    for first, second in (("fokal", "Bewegung"), ("1", "?"), ("yes", "όχι"), (1, 0.2)):
        with pytest.raises(InputError, match=r"line 3: k .* does not say whether"):
            seizures_in(typed(beside("k", first, second)), columns={"k": "is_seizure"})
    assert seizures_in(typed(beside("k", "seizure", "drop")), columns={"k": "is_seizure"}) == ONE
    assert "rows with 'drop' under 'k' are left out" in caplog.text


def test_an_unknown_person_joins_nobody():
    patients = read_patients(typed("patient;person|a;None|b;none|c;unknown|d;x"))
    assert [known.get("person") for known in patients.values()] == [None, None, None, "x"]
