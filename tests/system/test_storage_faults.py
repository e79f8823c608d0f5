"""Wrong names, keys and addresses get one message on every kind of storage."""

import os
import socket
from contextlib import closing

import pytest

import eegstore
from cluster.local import BUCKET, HOST, free_ports
from eegstore.files import remote, web
from eegstore.files.faults import StorageError
from eegstore.files.location import Location
from tests.system import servers
from tests.system.servers import below, scripted

slow = pytest.mark.slow


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    with servers.s3_server(tmp_path_factory.mktemp("s3")) as server:
        yield server


@pytest.fixture(scope="module")
def gcs(tmp_path_factory):
    with servers.gcs(tmp_path_factory.mktemp("gcs")) as root:
        yield root


@pytest.fixture(scope="module")
def azure(tmp_path_factory):
    with servers.azure(tmp_path_factory.mktemp("azure")) as root:
        yield root


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    """Two synthetic patients with one short file each."""
    folder = tmp_path_factory.mktemp("small")
    eegstore.simulate(folder, n_patients=2, hours=0.1, n_seizures=0, n_channels=2, workers=0)
    return folder


def upload(folder, url):
    for entry in Location.of(folder).walk():
        (Location.of(url) / entry.path).write((folder / entry.path).read_bytes())


def at_port(kind, port):
    """A folder on a server of this kind that is supposed to be at this port."""
    endpoint = f"http://{HOST}:{port}"
    return {
        "s3": f"s3://eeg/store?anon=true&endpoint_url={endpoint}",
        "gcs": f"gs://eeg/store?anon=true&endpoint_url={endpoint}",
        "azure": f"az://eeg/store?anon=true&endpoint_url={endpoint}/lab",
        "http": f"{endpoint}/store",
    }[kind]


def requests_of(folder):
    file = folder / "file"
    return [folder.walk, folder.children, file.stat, file.read, lambda: file.write(b"x")]


@pytest.mark.parametrize("kind", ["s3", "gcs", pytest.param("azure", marks=slow)])
def test_a_missing_bucket_is_named_by_every_request(kind, request):
    root = request.getfixturevalue(kind)
    root = f"s3://{BUCKET}" if kind == "s3" else root
    for ask in requests_of(Location.of(below(root.replace(BUCKET, "absent"), "store"))):
        with pytest.raises(StorageError, match=r"://absent/store.*there is no such bucket"):
            ask()


@pytest.mark.parametrize("kind", ["s3", "gcs", "azure", "http"])
def test_a_refusal_is_explained_without_retries_or_logs(kind, monkeypatch, capsys):
    monkeypatch.setattr(remote.time, "sleep", None)  # a retry would raise
    body = b"<Error><Code>AccessDenied</Code></Error>"
    with scripted(lambda _: (403, {}, body)) as port:
        for ask in requests_of(Location.of(at_port(kind, port)))[: 4 if kind == "http" else 5]:
            with pytest.raises(StorageError, match="access was denied"):
                ask()
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("listens", [False, True], ids=["closed", "silent"])
@pytest.mark.parametrize("kind", ["s3", "gcs", "azure", "http"])
def test_an_address_that_never_answered_gets_no_long_wait(kind, listens, monkeypatch):
    monkeypatch.setattr(remote, "_FIRST_PATIENCE_S", 0.1)
    monkeypatch.setattr(remote, "_PROBE_S", 0.1)
    monkeypatch.setattr(remote, "_PATIENCE_S", None)  # using it would raise
    with closing(socket.create_server((HOST, 0))) as silent:
        port = silent.getsockname()[1] if listens else free_ports(1)[0]
        with pytest.raises(StorageError, match="does not answer"):
            eegstore.open(at_port(kind, port))


def test_a_slow_first_answer_is_waited_for(monkeypatch):
    monkeypatch.setattr(remote, "_FIRST_PATIENCE_S", 0.05)

    def slowly(request):
        remote.time.sleep(0.3 * (request.command == "GET"))
        return 200, {}, b"late"

    with scripted(slowly) as port:
        assert Location.of(at_port("http", port)).read() == b"late"


@pytest.mark.parametrize("kind", ["s3", "gcs", "http"])
def test_a_busy_server_is_asked_again(kind):
    answers = [(200, {}, b"data"), (503, {}, b""), (200, {}, b"data")]
    with scripted(lambda _: answers.pop()) as port:
        file = Location.of(at_port(kind, port))
        assert [file.read(), file.read(), answers] == [b"data", b"data", []]


def test_an_object_in_glacier_fails_alone(s3, small, tmp_path):
    def glacier(request):
        if request.command == "GET" and "/sim01/" in request.path and ".edf" in request.path:
            return 403, {}, b"<Error><Code>InvalidObjectState</Code></Error>"
        return None

    upload(small, "s3://eeg/cold")
    with scripted(glacier, s3.ports["s3.port"]) as port:
        url = f"s3://eeg/cold?endpoint_url=http://{HOST}:{port}"
        result = eegstore.ingest(url, tmp_path, workers=0)
    ((name, reason),) = result.failures.items()
    assert (result.n_done, name[:6], "is archived. Restore it" in reason) == (1, "sim01/", True)


@slow
def test_an_archived_blob_fails_alone(azure, small, tmp_path):
    from azure.storage.blob import BlobClient

    upload(small, "az://eeg/cold")
    name = f"sim02/{next((small / 'sim02').glob('*.edf')).name}"
    connection = os.environ["AZURE_STORAGE_CONNECTION_STRING"]
    blob = BlobClient.from_connection_string(connection, BUCKET, f"cold/{name}")
    blob.set_standard_blob_tier("Archive")
    result = eegstore.ingest("az://eeg/cold", tmp_path, workers=0)
    assert (result.n_done, list(result.failures)) == (1, [name])
    assert "is archived" in result.failures[name]


@slow
def test_hadoop_urls_mean_the_same_container(azure):
    Location.of("az://eeg/hadoop/a/b").write(b"x")
    for url in [
        "abfs://eeg@lab.dfs.core.windows.net/hadoop",
        "abfss://eeg@lab.blob.core.windows.net/hadoop/",
        "abfs://lab.dfs.core.windows.net/eeg/hadoop",
    ]:
        # The connection string says where the account is, and that is the emulator.
        assert Location.of(url).walk() == Location.of("az://eeg/hadoop").walk() != []
    with pytest.raises(eegstore.InputError, match="connection string is for 'lab'"):
        Location.of("abfs://eeg@other.dfs.core.windows.net/hadoop").walk()


@pytest.mark.parametrize("kind", ["s3", "gcs", pytest.param("azure", marks=slow)])
def test_a_folder_made_in_a_console_is_empty(kind, request, small):
    root = request.getfixturevalue(kind)
    url = below(f"s3://{BUCKET}" if kind == "s3" else root, "made")
    store = Location.of(url)
    Location(store.protocol, f"{store.path}/", store.options).write(b"")
    assert (store.children(), store.walk()) == ([], [])
    assert eegstore.ingest(small, url, workers=0).n_done == 2


def test_changed_keys_are_used(s3, monkeypatch, tmp_path):
    file = Location.of("s3://eeg/keys")
    file.write(b"x")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "wrong")
    with pytest.raises(StorageError, match="access was denied"):
        file.read()
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "keys"))
    with pytest.raises(StorageError, match="no credentials were found"):
        file.read()
    keys = f"[default]\naws_access_key_id = {s3.key}\naws_secret_access_key = {s3.secret}\n"
    (tmp_path / "keys").write_text(keys)
    assert file.read() == b"x"


@slow
def test_a_changed_connection_string_is_used(azure, monkeypatch):
    file, name = Location.of("az://eeg/keys"), "AZURE_STORAGE_CONNECTION_STRING"
    file.write(b"x")
    port = os.environ[name].rpartition(":")[2].removesuffix("/lab")
    with monkeypatch.context() as patch:
        patch.setenv(name, servers.azure_connection(port, servers.azure_key()))
        with pytest.raises(StorageError, match="access was denied"):
            file.read()
    with pytest.raises(StorageError, match="access was denied"):
        Location.of("az://eeg/keys?anon=true").read()
    assert file.read() == b"x"


def test_a_requester_pays_bucket_is_read_once_the_url_agrees_to_pay(s3, small, tmp_path):
    def paying(request):
        if request.headers["x-amz-request-payer"] != "requester":
            return 403, {}, b"<Error><Code>AccessDenied</Code></Error>"
        return None

    upload(small, "s3://eeg/paid")
    with scripted(paying, s3.ports["s3.port"]) as port:
        url = f"s3://eeg/paid?endpoint_url=http://{HOST}:{port}"
        with pytest.raises(StorageError, match=r"needs \?requester_pays=true"):
            eegstore.ingest(url, tmp_path, workers=0)
        assert eegstore.ingest(f"{url}&requester_pays=true", tmp_path, workers=0).n_done == 2


def test_gcs_bills_the_project_that_the_url_names():
    with scripted(lambda request: (200, {}, request.path.encode())) as port:
        url = f"{at_port('gcs', port)}&requester_pays=my-lab"
        assert b"userProject=my-lab" in Location.of(url).read()


def test_only_links_into_the_folder_are_followed():
    links = ["../", "?C=N;O=D", "/about/", "a.edf?download", "a.edf", "/d/b%20c.edf#top", "gone"]
    links += ["..%2Fup", "sub/deeper.edf", "mailto:nobody"]
    page, asked = "".join(f'<a href="{link}">x</a>' for link in links).encode(), set()

    def answer(request):
        asked.add(request.path)
        if request.path.startswith("/d/?"):
            return 200, {"Content-Type": "text/html"}, page
        if request.command == "HEAD":  # as for a signed URL
            return 403, {}, b""
        return (404, {}, b"") if "gone" in request.path else (200, {}, b"12345")

    with scripted(answer) as port:
        entries = Location.of(f"http://{HOST}:{port}/d/?sig=a%2Fb").walk()
    assert [entry[:2] for entry in entries] == [("a.edf", 5), ("b c.edf", 5), ("gone", 0)]
    assert asked == {f"/d/{name}?sig=a%2Fb" for name in ("", "a.edf", "b%20c.edf", "gone")}


def test_a_large_file_needs_a_server_with_ranges(small, tmp_path, monkeypatch):
    monkeypatch.setattr(web, "_LARGEST_WITHOUT_RANGES", 50_000)
    with servers.web(small, tmp_path / "web.log", ranges=False) as address:
        with pytest.raises(eegstore.InputError, match=r"byte ranges.*Download it first"):
            eegstore.ingest(address, tmp_path / "store", workers=0)
        with pytest.raises(StorageError, match="cannot do that"):
            Location.of(f"{address}/new").write(b"x")
