"""After any change to a source, a re-run gives what a new store would, or says what differs."""

import itertools
import random
import shutil
from datetime import timedelta

import numpy as np
import pytest

import eegstore
from eegstore.store.store import catalog_of
from tests.ingestion.sources import START, at, edf_bytes, ingested, noise, stored, write


class Source:
    """Two patients with four recordings each, and the changes that people make."""

    def __init__(self, folder, rng):
        self.rng, self.numbers = rng, itertools.count(1)
        self.root, self.tables = folder / "source", {"seizures", "patients"}
        self.files = {}  # by patient and name: start, seed, and a seizure's offset or None
        for patient in ("p1", "p2") * 4:
            self.add(patient)

    def _one(self):
        return self.rng.choice(sorted(self.files))

    def _patients(self):
        return sorted({patient for patient, _ in self.files})

    def add(self, patient=None):
        number = next(self.numbers)
        place = patient or self._one()[0], f"r{number}"
        self.files[place] = [1000 * number, number, self.rng.choice([None, 2])]

    def delete(self):
        if len(self.files) > 4:
            del self.files[self._one()]

    def delete_patient(self):
        gone = self._one()[0]
        if len(kept := {k: v for k, v in self.files.items() if k[0] != gone}) >= 4:
            self.files = kept

    def rename(self):
        patient, name = self._one()
        self.files[patient, f"n{next(self.numbers)}"] = self.files.pop((patient, name))

    def swap(self):
        first, second = self._one(), self._one()
        self.files[first], self.files[second] = self.files[second], self.files[first]

    def give_to_another(self):
        patient, name = self._one()
        self.files[self.rng.choice(self._patients()), name] = self.files.pop((patient, name))

    def rename_patient(self):
        old, new = self._one()[0], f"p{next(self.numbers)}0"
        self.files = {(new if p == old else p, name): v for (p, name), v in self.files.items()}

    def correct_start(self):
        self.files[self._one()][0] += 50

    def replace_samples(self):
        self.files[self._one()][1] = 100 + next(self.numbers)

    def correct_seizure(self):
        self.files[self._one()][2] = self.rng.choice([None, 4, 6])

    def toggle_table(self):
        self.tables ^= {self.rng.choice(["seizures", "patients"])}

    def move(self):
        self.root = self.root.rename(self.root.with_name(f"moved{next(self.numbers)}"))

    def save(self):
        wanted = {f"{p}/{name}.edf": at(*v[:2]) for (p, name), v in self.files.items()}
        onsets = ((p, v[0] + v[2]) for (p, _), v in self.files.items() if v[2])
        rows = (f"{p},{START + timedelta(seconds=onset_s)},2\n" for p, onset_s in onsets)
        tables = {
            "seizures": "patient,onset,duration\n" + "".join(rows),
            "patients": "patient,age\n" + "".join(f"{p},30\n" for p in self._patients()),
        }
        wanted |= {f"{name}.csv": tables[name].encode() for name in self.tables}
        for file in list(self.root.rglob("*.*")):
            path = file.relative_to(self.root).as_posix()
            if wanted.get(path) == file.read_bytes():
                del wanted[path]
            else:
                file.unlink()
        write(self.root, wanted)


CHANGES = [name for name in vars(Source) if name[0] != "_" and name != "save"]


def cohort(store, *, with_names):
    return {
        patient.name: (
            patient.attributes,
            [(s.start, s.duration_s) for s in patient.seizures],
            [
                (
                    with_names and r.name,
                    r.start,
                    r.annotated,
                    stored(store, patient.name, r.name).tobytes(),
                )
                for r in patient.recordings
            ],
        )
        for patient in (manifest.patient for manifest in catalog_of(store).manifests())
    }


@pytest.mark.parametrize("seed", range(15))
def test_any_sequence_of_changes_gives_a_new_store_or_says_what_differs(tmp_path, caplog, seed):
    def ingest(store, **options):
        caplog.clear()
        assert not eegstore.ingest(source.root, store, workers=0, **options).failures
        return caplog.text

    rng, old, new = random.Random(seed), tmp_path / "old", tmp_path / "new"
    source = Source(tmp_path, rng)
    source.save()
    ingest(old)
    for step in range(3):
        for change in rng.sample(CHANGES, 2) + ["move"] * (rng.random() < 0.4):
            getattr(source, change)()
        source.save()
        shutil.rmtree(new, ignore_errors=True)
        ingest(new)
        said = ingest(old)
        if cohort(old, with_names=False) != cohort(new, with_names=False):
            assert "--prune" in said
            assert "--prune" in " ".join(catalog_of(old).caveats())
        elif cohort(old, with_names=True) != cohort(new, with_names=True):
            assert "renamed in the source" in said
        if step == 2 or rng.random() < 0.3:
            ingest(old, prune=True)
            assert cohort(old, with_names=False) == cohort(new, with_names=False)
            assert catalog_of(old).caveats() == catalog_of(new).caveats()


def test_nothing_is_deleted_unasked_or_in_a_dry_run(tmp_path):
    ingested(tmp_path, {"p/a.edf": at(0), "p/b.edf": at(100), "q/a.edf": at(200)})
    shutil.rmtree(tmp_path / "source/q")
    (tmp_path / "source/p/b.edf").unlink()
    moved = (tmp_path / "source").rename(tmp_path / "moved")
    inventory = eegstore.ingest(moved, tmp_path / "store", prune=True, dry_run=True, workers=0)
    assert "p/b, q/a: no longer in the source, and would be deleted" in inventory.problems
    assert len(ingested(tmp_path, {}, "moved").recordings) == 3
    assert len(ingested(tmp_path, {}, "moved", prune=True).recordings) == 1
    assert not list((tmp_path / "store").glob("**/q"))


def test_pruning_spares_other_sources_even_if_they_share_a_file(tmp_path, caplog):
    ingested(tmp_path, {f"p/{n}.edf": at(100 * n) for n in range(5)}, "one")
    store = ingested(tmp_path, {f"p/{n}.edf": at(100 * n) for n in range(4, 9)}, "two", prune=True)
    assert len(store.recordings) == 9
    assert "p/0 and 3 more: from another source" in caplog.text


def persons(store):
    return [manifest.patient.person for manifest in catalog_of(store).manifests()]


def test_the_same_samples_under_two_patients_are_both_stored_and_one_person(tmp_path, caplog):
    store = ingested(tmp_path, {"a/1.edf": at(0), "b/2.edf": at(900, 0), "c/1.edf": at(0, 1)})
    assert (persons(store), len(store.recordings)) == (["a", "a", "c"], 3)
    assert eegstore.extract_features(store, workers=0).n_done == 3
    assert "a, b: the same samples are stored under a, b" in caplog.text
    assert "one person" in catalog_of(store).caveats("b")[0]
    (tmp_path / "source/b/2.edf").write_bytes(at(900, 2))
    assert persons(ingested(tmp_path, {})) == ["a", "b", "c"]


def test_a_study_repeats_that_a_renamed_patient_is_there_twice(tmp_path):
    source = write(tmp_path / "source", {"p2/a.edf": at(0), "seizures.csv": "patient,onset\n"})
    eegstore.run(source, tmp_path / "out", workers=0)
    (source / "p2").rename(source / "p3")
    eegstore.run(source.rename(tmp_path / "moved"), tmp_path / "out", workers=0)
    for name in ("report.html", "summary.json"):
        text = (tmp_path / "out" / name).read_text()
        assert "p2: some recordings are no longer in the source" in text
        assert "p2, p3, so they are one person" in text


def test_twins_that_a_table_declares_get_no_warning(tmp_path, caplog):
    files = {"a/1.edf": at(0), "b/1.edf": at(0), "patients.csv": "patient,person\na,x\nb,x\n"}
    assert persons(ingested(tmp_path, files)) == ["x", "x"]
    assert "same samples" not in caplog.text


def test_arrays_are_twins_too_unless_they_are_flat(tmp_path):
    for name, samples in zip("abcd", [noise(), noise(), 0 * noise(), 0 * noise()], strict=True):
        eegstore.ingest_array(samples, 100, tmp_path, patient=name, recording="r")
    assert persons(tmp_path) == ["a", "a", "c", "d"]


@pytest.mark.parametrize(
    "samples",
    [np.repeat([[0], [-32768]], 1000, axis=1), np.tile(np.repeat([-50, 50], 50), (2, 10))],
    ids=["levels", "calibration"],
)
def test_signals_that_anyone_may_have_join_nobody(tmp_path, samples):
    files = {f"{name}/1.edf": edf_bytes(samples) for name in "ab"}
    assert persons(ingested(tmp_path, files)) == ["a", "b"]


def test_pruning_a_copy_of_a_few_files_spares_the_others(tmp_path):
    ingested(tmp_path, {f"p{n}/1.edf": at(n) for n in range(4)})
    assert len(ingested(tmp_path, {"p1/1.edf": at(1)}, "stick", prune=True).recordings) == 4
