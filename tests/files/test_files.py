import csv
import json

import numpy as np
import pandas as pd
import pytest

from eegstore import InputError
from eegstore.files.location import Location
from eegstore.files.output import read_csv, write_csv, write_json


@pytest.fixture(params=["disk", "memory"])
def folder(request, tmp_path):
    return Location.of(tmp_path if request.param == "disk" else f"memory://{tmp_path.name}")


def test_every_file_system_behaves_alike(folder):
    file = folder / "a b+c/[x].bin"
    assert file.create(b"0123456789")
    assert not file.create(b"other")
    assert (file.read(2, 5), file.read(-3), file.read(8, 99)) == (b"234", b"789", b"89")
    assert [(entry.path, entry.size) for entry in folder.walk()] == [("a b+c/[x].bin", 10)]
    assert (folder.children(), folder.stat(), file.stat().size) == (["a b+c"], None, 10)
    folder.delete_folder()
    assert (folder.walk(), folder.children()) == ([], [])
    with pytest.raises(FileNotFoundError):
        file.read()


@pytest.mark.parametrize("name", ["../x", "a/../../x", "/etc/x", "a\\..\\..\\x"])
def test_a_name_cannot_leave_its_folder(folder, name):
    with pytest.raises(InputError, match="points outside"):
        folder / name


def test_a_file_in_the_way_of_a_folder_is_explained(tmp_path):
    (tmp_path / "taken").touch()
    with pytest.raises(InputError, match="Cannot write"):
        Location.of(tmp_path / "taken/x").create(b"")


def test_credentials_are_never_printed():
    location = Location.of("https://user:hunter2@localhost/a?token=hunter2", {"key": "hunter2"})
    assert "hunter2" not in f"{location} {location!r}"
    with pytest.raises(InputError, match="unknown option 'secret'") as error:
        Location.of("s3://bucket/a?secret=hunter2")
    assert "hunter2" not in str(error.value)


def test_tables_keep_text_as_text_and_read_back(tmp_path):
    names = ["=1+1", "'=x", " @a", "-3", "007", "NA", "a\r=b", 'q"r']
    times = pd.to_datetime(["2020-01-01T00:00:00.5", None] * 4).as_unit("us")
    table = pd.DataFrame({"patient": names, "time": times, "=value": -np.arange(8) / 3})
    write_csv(Location.of(tmp_path / "t.csv"), [table[:3], table[3:]])
    with (tmp_path / "t.csv").open(newline="") as file:
        rows = list(csv.reader(file))
    assert [row[0] for row in rows[1:5]] + rows[0][2:] == [
        "'=1+1",
        "''=x",
        "' @a",
        "'-3",
        "'=value",
    ]
    back = read_csv(Location.of(tmp_path / "t.csv"), times=["time"])
    pd.testing.assert_frame_equal(back, table, check_dtype=False)


def test_json_is_standard(tmp_path):
    write_json(Location.of(tmp_path / "a.json"), {"a": np.float32("nan"), "b": np.arange(2)})
    assert json.loads((tmp_path / "a.json").read_text()) == {"a": None, "b": [0, 1]}
