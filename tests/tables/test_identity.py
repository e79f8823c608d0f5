"""All names and numbers here are made up."""

import gzip

import pandas as pd
import pytest

import eegstore
from eegstore.tables.events import read_seizures
from eegstore.tables.patients import read_patients
from eegstore.tables.windows import read_features
from tests.ingestion.sources import edf_bytes, write
from tests.tables.typed import FILE_TYPES, typed

BY_TITLE = (
    "Patient's name;Pt initials;Record number;Hospital #;Nome completo;Data nasc.;Nº processo;"
    "Name des Patienten;Geb.-Datum;Fallnummer;Prénom;Né(e) le;Фамилия;姓名;Geboortedatum;"
    "Child's name;lname;Fødselsdato"
)
BY_VALUES = [
    "Maria Silva;John Smith;Anna Müller",
    "OKAFOR, CHINEDU;ADEYEMI, FOLA;BALOGUN, TUNDE",
    "Väinö Korhonen;Aino Virtanen;Eero Mäkinen",
    "Γιώργος Παπαδόπουλος;Ελένη Νικολάου;Νίκος Γεωργίου",
    "Иванов Иван;Петрова Анна;Сидоров Пётр",
    "王伟;李娜;张敏",
    "محمد أحمد;فاطمة علي;خالد حسن",
    "12.03.1970;01.11.1985;23.06.1992",
    "12 mars 1970;1 novembre 1985;23 juin 1992",
    "19700312;19851101;19920623",
    "4471923;5582034;6693145",
    "H-447192;H-558203;H-669314",
    "123.456.789-01;234.567.890-12;345.678.901-23",
    "seen with Maria Okafor;stable;well",
    "DOB 12.03.1970;stable;well",
    "someone@example.org;;",
    "(555) 123-4567;;",
    "1;Maria Silva;John Smith",
    "Silva, Maria (12.03.1970);Okafor, Fola (01.11.1985);",
    "Silva_Maria_0312.edf;Okafor_Fola_1101.edf;",
]
HARMLESS = [
    "drug name;Keppra;Lamictal;Vimpat",
    "centre;Johns Hopkins;Mayo Clinic;Bad Berka",
    "x;Hippocampal Sclerosis;Focal Cortical Dysplasia;Normal",
    "x;Левая височная;Правая лобная;Генерализованная",
    "x;左颞叶;右额叶;全面性",
    "handedness;Right Handed;Left Handed;Ambidextrous",
    "surgery date;2015-03-12;2012-11-01;2018-06-23",
    "monitoring;2015-03-12;2012-11-01;2018-06-23",
    "first seizure;1975-03-12;1992-11-01;2018-06-23",
    "n_samples;4471923;5582034;6693145",
    "study id;EP-100231;EP-100232;EP-100233",
    "hospital code;A;B;A",
    "preterm birth;yes;no;no",
    "years;2015-2016;2012-2013;2018-2019",
    "notes;Wilson Disease;Todd paresis;stable",
    "hospital;Henry Ford;Santa Maria;Charles Nicolle",
    "ASMs;Keppra, Vimpat;Tegretol, Frisium;Depakine, Zonegran",
    "zip_ratio;0.5;0.61;1",
    "number of record hours;142.5;36.1;38",
]


def patients_with(column, file_type="csv", **options):
    title, *cells = column.split(";")
    rows = "".join(f"|p{number};30;{cell}" for number, cell in enumerate(cells))
    return read_patients(typed(f"patient;age;{title}{rows}", file_type), **options)


@pytest.mark.parametrize("file_type", FILE_TYPES)
def test_a_title_or_the_values_give_identity_away(file_type, caplog):
    columns = [f"{title};PRIVATE" for title in BY_TITLE.split(";")]
    for column in (*columns, *(f"xyz;{cells}" for cells in BY_VALUES)):
        caplog.clear()
        title = column.split(";")[0]
        assert patients_with(column, file_type)["p0"] == {"age": 30}, column
        assert f"{title!r} could identify someone" in caplog.text
        assert len(patients_with(column, file_type, columns={title: "keep"})["p0"]) == 2


@pytest.mark.parametrize("column", HARMLESS)
def test_other_columns_stay(column, caplog):
    assert len(patients_with(column)["p0"]) == 2
    assert not caplog.text


@pytest.mark.parametrize("title", ["study name", "hospital record"])
def test_a_harmless_title_does_not_save_plain_names(title):
    assert patients_with(f"{title};Maria Silva;John Smith;Fola Okafor")["p0"] == {"age": 30}


def test_a_named_person_still_joins_timelines_under_a_code():
    patients = patients_with("person;Maria Silva;John Smith;Maria Silva")
    assert [patient["person"] for patient in patients.values()] == ["p0", "p1", "p0"]


def test_seizures_and_features_lose_identity_too():
    rows = "|p;DAY 14:05:10;Maria Silva;4471923;1.5|p;DAY 16:05:10;Maria Silva;4471923;2.5"
    seizures = read_seizures(typed(f"patient;onset;a;b;power{rows}"))["p"]
    assert seizures[0].attributes == {"power": 1.5}
    assert read_features(typed(f"patient;time;a;b;power{rows}"))[0] == ("power",)


def holds(folder, text):
    files = (file for file in folder.rglob("*") if file.is_file())
    contents = (
        gzip.decompress(f.read_bytes()) if f.suffix == ".gz" else f.read_bytes() for f in files
    )
    return any(text.encode() in content for content in contents)


def test_the_advice_purges_a_store(tmp_path, cli):
    source, store = tmp_path / "source", tmp_path / "store"
    files = {
        "p/a.edf": edf_bytes(),
        "patients.csv": "patient,age,Kuka\np,30,Maria Silva\n",
        "seizures.csv": "patient,onset,duration,Kuka\np,2021-03-04 10:20:31,2,Maria Silva\n",
    }
    eegstore.ingest(write(source, files), store, workers=0, columns={"Kuka": "keep"})
    assert holds(store, "Silva")
    _, _, err = cli("ingest", source, store, "--workers", 0)
    assert "eegstore clean STORE" in " ".join(err.split())
    assert cli("clean", store)[0] == 0
    assert not holds(store, "Silva")
    assert eegstore.open(store).patients.age.tolist() == [30]


def test_no_name_reaches_the_results_of_a_score(tmp_path):
    times = pd.date_range("2024-01-31", periods=120, freq="min")
    name = {"patient": ["p"], "Kuka": "Maria Silva"}
    eegstore.score(
        pd.DataFrame({"patient": "p", "time": times, "score": 0.1}),
        tmp_path,
        seizures=pd.DataFrame(name | {"onset": times[100]}),
        patient_table=pd.DataFrame(name | {"site": "Coimbra"}),
        sop_min=10,
        threshold=0.5,
    )
    assert holds(tmp_path, "Coimbra")
    assert not holds(tmp_path, "Silva")
