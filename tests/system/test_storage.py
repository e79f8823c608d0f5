"""One suite for every kind of storage, on real servers. Its reading half also runs over HTTP."""

import multiprocessing
import os
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import cache

import numpy as np
import pytest

import eegstore
from cluster.local import wait_until
from eegstore.files.location import Location
from tests.system import servers
from tests.system.commands import assert_same_store, ended, start
from tests.system.servers import below

WRITABLE = ["disk", "s3", "gcs", pytest.param("azure", marks=pytest.mark.slow)]
DATA = np.random.default_rng(0).bytes(3000)
FILES = {
    "data.bin": DATA,
    "data.bin.txt": b"its name begins like another's",
    "empty": b"",
    "a b+c/[x] #1 50%25 é&.edf": b"odd",
    "a b+c/deep/er.bin": b"deep",
    "a b+c2/sibling": b"not in 'a b+c'",
}


@pytest.fixture(scope="module")
def roots(tmp_path_factory):
    """Starts each server when it is first asked for."""
    with ExitStack() as stack:

        @cache
        def root(kind):
            return stack.enter_context(getattr(servers, kind)(tmp_path_factory.mktemp(kind)))

        yield root


@pytest.fixture(params=WRITABLE)
def url(request, roots):
    """Gives URLs in a new folder."""
    root, folder = roots(request.param), uuid.uuid4().hex
    return lambda path: below(root, f"{folder}/{path}")


@pytest.fixture(scope="module", params=[*WRITABLE, "http", "http without ranges"])
def published(request, roots, tmp_path_factory):
    """Copies files to the storage, and gives their folder's URL."""

    def publish(files, root, seen_as):
        folder = uuid.uuid4().hex
        target = Location.of(below(root, folder))
        target.each(lambda name: (target / name).write(files[name]), files)
        return below(seen_as, folder)

    if request.param.startswith("http"):
        log = tmp_path_factory.mktemp("web") / "web.log"
        with servers.web(roots("disk"), log, ranges=request.param == "http") as address:
            yield lambda files: publish(files, roots("disk"), address)
    else:
        root = roots(request.param)
        yield lambda files: publish(files, root, root)


@pytest.fixture(scope="module")
def folder(published):
    return Location.of(published(FILES))


def contents(path):
    return {entry.path: (path / entry.path).read_bytes() for entry in Location.of(path).walk()}


def test_a_range_is_what_a_slice_would_be(folder):
    ranges = [(0, None), (0, 1), (5, 5), (7, 1200), (2999, None), (2990, 9999), (3000, 3001)]
    for first, stop in [*ranges, (4000, None), (-1, None), (-100, None), (-9999, None)]:
        assert (folder / "data.bin").read(first, stop) == DATA[first:stop], (first, stop)
    assert (folder / "empty").read() == (folder / "empty").read(0, 10) == b""


def test_a_listing_has_every_file_with_its_size(folder):
    assert {entry.path: entry.size for entry in folder.walk()} == {
        name: len(data) for name, data in FILES.items()
    }
    assert {name: (folder / name).read() for name in FILES} == FILES
    assert folder.children() == ["a b+c", "a b+c2", "data.bin", "data.bin.txt", "empty"]
    assert (folder / "a b+c").children() == ["[x] #1 50%25 é&.edf", "deep"]
    assert len((folder / "a b+c").walk()) == 2


def test_a_file_is_the_same_whether_listed_or_asked_for(folder):
    for entry in folder.walk():
        file = folder / entry.path
        assert entry.version
        assert file.stat() == (entry.path.rpartition("/")[2], entry.size, entry.version)
        assert file.walk() == []
    assert folder.stat() is (folder / "a b+c").stat() is None


def test_what_is_missing_is_said_to_be(folder):
    missing = folder / "data"
    assert (missing.stat(), missing.walk(), missing.children()) == (None, [], [])
    for span in [(), (1, 2), (-4,)]:
        with pytest.raises(FileNotFoundError):
            missing.read(*span)


def _read_in_child(file):
    os._exit(file.read(1, 3) != DATA[1:3])


def test_a_forked_process_can_read(folder):
    assert (folder / "data.bin").read()
    child = multiprocessing.get_context("fork").Process(
        target=_read_in_child, args=(folder / "data.bin",), daemon=True
    )
    child.start()
    child.join(60)
    assert child.exitcode == 0


def test_a_conditional_put_is_won_once(url):
    target = Location.of(url("race+ [1]"))
    with ThreadPoolExecutor(8) as pool:
        won = list(pool.map(lambda n: target.create(b"%d" % n), range(8)))
    assert sum(won) == 1
    assert target.read() == b"%d" % won.index(True)


def test_a_file_is_replaced_and_deleted(url):
    folder = Location.of(url("folder"))
    file = folder / "a/file"
    file.write(b"first")
    before = file.stat()
    file.write(memoryview(b"second"))
    assert (file.read(), file.stat() != before) == (b"second", True)
    (folder / "b").write(b"")
    file.delete()
    file.delete()
    assert [entry.path for entry in folder.walk()] == ["b"]
    folder.delete_folder()
    assert folder.walk() == []


@pytest.mark.slow
def test_a_source_and_a_store_are_read_as_on_disk(published, source, undisturbed, tmp_path):
    address = published(contents(source))
    assert eegstore.ingest(address, tmp_path, workers=0).failures == {}
    eegstore.extract_features(tmp_path, workers=0)
    assert_same_store(tmp_path, undisturbed)
    assert eegstore.ingest(address, tmp_path, workers=0).n_done == 0
    there = eegstore.open(published(contents(undisturbed / "store")))
    here = eegstore.open(undisturbed / "store")
    name = here.recordings["recording"][0]
    assert there.features("sim01").identical(here.features("sim01"))
    assert there.signal("sim01", name)[0, 9:99].identical(here.signal("sim01", name)[0, 9:99])


@pytest.mark.slow
def test_the_whole_job_equals_one_on_disk(url, source, undisturbed):
    assert eegstore.run(source, url("out"), workers=0).failures == {}
    assert_same_store(url("out/store"), undisturbed)
    for table in ("patients.csv", "seizures.csv", "alarms.csv"):
        assert Location.of(url(f"out/{table}")).read() == (undisturbed / table).read_bytes()


@pytest.mark.slow
def test_two_writers_finish_what_a_killed_run_began(url, source, undisturbed):
    victim = start("ingest", source, url("store"), "--workers", 0)
    wait_until(Location.of(url("store/signals")).children, "the first signals")
    victim.kill()
    assert ended(victim)[0] == -9

    def job(_):
        ingested = eegstore.ingest(source, url("store"), workers=0)
        return {**ingested.failures, **eegstore.extract_features(url("store"), workers=0).failures}

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(job, range(2))) == [{}, {}]
    eegstore.clean(url("store"))
    assert_same_store(url("store"), undisturbed)
