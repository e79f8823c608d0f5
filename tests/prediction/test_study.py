from pathlib import Path

import pytest

from eegstore import InputError
from eegstore.prediction.jobs.study import as_study, load_study

PIPELINES = Path(__file__).parents[2] / "pipelines"


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "mine.toml").write_bytes(text.encode(encoding))
    return load_study(tmp_path / "mine.toml")


@pytest.mark.parametrize("file", sorted(PIPELINES.glob("*.toml")), ids=lambda file: file.stem)
def test_every_shipped_study_is_valid(file):
    assert load_study(file).protocol.seizures_needed >= 2


@pytest.mark.parametrize(
    ("name", "layers", "channels", "n_features"),
    [
        ("scalp-all", [500, 300, 50], "all", None),
        ("scalp-six-channels", [50, 30], "focus", None),
        ("scalp-bandpower", [100, 75, 30, 10], "all", 5),
        ("intracranial-all", [700, 400, 150], "all", None),
        ("intracranial-bandpower", [300], "all", 5),
    ],
)
def test_the_published_studies_have_the_published_settings(name, layers, channels, n_features):
    study = load_study(PIPELINES / f"{name}.toml")
    assert study.classifier.build().hidden_layer_sizes == layers
    assert study.protocol == as_study(None).protocol
    assert study.inputs.channels == channels
    assert (study.inputs.features and len(study.inputs.features)) == n_features


def test_paths_count_from_the_file_and_urls_stay(tmp_path):
    text = (
        "source = '..\\raw'\nstore = 's3://bucket/x'\nout = 'out'\n[ingest]\nseizures = 'a/s.csv'"
    )
    study = load(tmp_path, text)
    assert (study.name, study.store) == ("mine", "s3://bucket/x")
    paths = map(Path, (study.source, study.out, study.ingest.seizures))
    assert [*paths] == [tmp_path.parent / "raw", tmp_path / "out", tmp_path / "a/s.csv"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_gives_the_same_study(tmp_path, encoding):
    study = load(tmp_path, 'name = "Estudo nº 1"\r\n[protocol]\r\nsop_min = 30\r\n', encoding)
    assert (study.name, study.protocol.sop_min) == ("Estudo nº 1", (30,))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[protocl]", "Did you mean 'protocol'"),
        ("[protocol]\nsop = 30", "protocol: unknown key 'sop'. Did you mean 'sop_min'"),
        ("sop_min = 30", r"belongs under \[protocol\]"),
        ("[protocol]\nseed = 1", "belongs above the first table"),
        ("[protocol]\nthresholds = [50]", "thresholds: input should be less than or equal to 1"),
        ("[protocol]\nspacing_min = 4", "at least 50.1667"),
        ("[protocol]\ntraining_seizures = 1\ntuning_seizures = 0", "nothing to choose"),
        ("[protocol]\nsph_s = nan", "finite"),
        ("[inputs]\nchannels = 'F3'", "a list such as"),
        ("[inputs]\nchannels = []", "a list such as"),
        ("[inputs]\nn_channels = 3", "only to"),
        ("[inputs]\nmask = ['noise']", "'muscle'"),
        ("[classifier]\nname = 'os.system'", "no classifier is called"),
        ("[classifier]\nparameters = {c = 1}", "Did you mean 'C'"),
        ("[classifier]\nparameters = {C = -1}", "'C' parameter"),
        ("[classifier]\nparameters = {random_state = 1}", "the study's seed"),
        ("[classifier]\nname = 'rbf_svm'\nparameters = {kernel = 'poly'}", "could not be saved"),
        ("[classifier]\nname = 'autoencoder'\nparameters = {hidden_layer_sizes = [0]}", "counts"),
        ("name = “x”", "curly quotes"),
        ('source = "C:\\Users"', "Windows path"),
        ('source = "C:\\temp"', "single quotes"),
        ("protocol = 3", "protocol"),
    ],
)
def test_a_slip_gets_one_line_that_names_the_file_and_the_remedy(tmp_path, text, message):
    with pytest.raises(InputError, match=message) as raised:
        load(tmp_path, text)
    assert "mine.toml" in str(raised.value)
    assert "\n" not in str(raised.value)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"none\.toml does not exist"):
        load_study(tmp_path / "none.toml")


@pytest.mark.parametrize(
    ("folder", "options"),
    [("s3://bucket", "?endpoint_url=http://127.0.0.1:9/&anon=true"), ("http://127.0.0.1:9", "")],
)
def test_paths_beside_a_url_keep_its_host_and_options(monkeypatch, folder, options):
    text = b"source = '../raw'\nstore = '../../up'\n[ingest]\nseizures = 's.csv'"
    monkeypatch.setattr("eegstore.tables.study_file.read_whole", lambda _: text)
    study = load_study(f"{folder}/studies/mine.toml{options}")
    found = [study.source, study.store, study.ingest.seizures]
    assert found == [f"{folder}/{path}{options}" for path in ("raw", "up", "studies/s.csv")]
