"""A Dask scheduler, its workers and an S3 server on this machine, all on loopback.

    python cluster/local.py DIR [--workers N]

It needs ``pip install '.[s3]'``, and SeaweedFS's ``weed`` on PATH (conda-forge's `seaweedfs`).
The bucket's data stays in DIR. Ctrl-C stops it.
"""

import argparse
import json
import os
import secrets
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import sysconfig
import time
from contextlib import ExitStack, suppress
from pathlib import Path

BUCKET = "eeg"
HOST = "127.0.0.1"


def find_program(name):
    """On PATH, or beside this Python."""
    return shutil.which(name) or shutil.which(name, path=sysconfig.get_path("scripts"))


def free_ports(count):
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_server((HOST, 0))) for _ in range(count)]
        return [opened.getsockname()[1] for opened in sockets]


def wait_until(ready, what, seconds=90):
    deadline = time.monotonic() + seconds
    while True:
        with suppress(Exception):
            if answer := ready():
                return answer
        if time.monotonic() > deadline:
            raise TimeoutError(f"Waited {seconds} s for {what}.")
        time.sleep(0.05)


def launch(command, log, environment=None):
    with log.open("ab") as output:
        return subprocess.Popen(
            command,
            stdout=output,
            stderr=output,
            env={**os.environ, **(environment or {})},
            cwd=log.parent,
        )


def end(process, patience_s=10):
    process.terminate()
    try:
        process.wait(patience_s)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


class S3Server:
    """SeaweedFS, with one bucket and keys made up for this run."""

    def __init__(self, folder, *, public_buckets=()):
        self.folder = Path(folder).resolve()
        self.folder.mkdir(parents=True, exist_ok=True)
        names = [
            f"{s}.port{grpc}" for s in ("s3", "master", "volume", "filer") for grpc in ("", ".grpc")
        ]
        # SeaweedFS remembers its own address, so a folder keeps the ports of its first run.
        remembered = self.folder / "ports.json"
        if not remembered.exists():
            remembered.write_text(json.dumps(dict(zip(names, free_ports(8), strict=True))))
        self.ports = json.loads(remembered.read_text())
        self.endpoint = f"http://{HOST}:{self.ports['s3.port']}"
        self.key, self.secret = "eegstore", secrets.token_hex(16)
        self.environment = {
            "AWS_ENDPOINT_URL": self.endpoint,
            "AWS_ACCESS_KEY_ID": self.key,
            "AWS_SECRET_ACCESS_KEY": self.secret,
            "AWS_EC2_METADATA_DISABLED": "true",
        }
        keys = [{"accessKey": self.key, "secretKey": self.secret}]
        identities = [{"name": "owner", "credentials": keys, "actions": ["Admin"]}]
        if public_buckets:
            actions = [f"{verb}:{name}" for name in public_buckets for verb in ("Read", "List")]
            identities.append({"name": "anonymous", "actions": actions})
        (self.folder / "identities.json").touch(0o600)
        (self.folder / "identities.json").write_text(json.dumps({"identities": identities}))
        self.buckets = (BUCKET, *public_buckets)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        import s3fs

        weed = find_program("weed")
        if weed is None:
            raise SystemExit("SeaweedFS's weed is not on PATH. Install conda-forge's seaweedfs.")
        flags = subprocess.run([weed, "server", "-h"], capture_output=True, text=True).stderr
        command = [
            weed,
            "server",
            f"-dir={self.folder}",
            # Left to itself, SeaweedFS listens on every interface and reports home.
            f"-ip={HOST}",
            f"-ip.bind={HOST}",
            "-master.telemetry=false",
            "-master.volumeSizeLimitMB=1024",
            "-volume.max=100",
            "-volume.preStopSeconds=0",
            "-s3",
            # Other services that some versions start on fixed ports.
            *(f"{flag}=0" for flag in ("-s3.port.iceberg", "-s3.port.lance") if flag in flags),
            f"-s3.config={self.folder / 'identities.json'}",
            *(f"-{name}={port}" for name, port in self.ports.items()),
        ]
        self.process = launch(command, self.folder / "s3.log")
        s3 = s3fs.S3FileSystem(
            key=self.key, secret=self.secret, endpoint_url=self.endpoint, use_listings_cache=False
        )

        def writable():
            socket.create_connection((HOST, self.ports["s3.port"])).close()
            for bucket in self.buckets:
                if not s3.exists(bucket):
                    s3.mkdir(bucket)
                s3.pipe_file(f"{bucket}/.ready", b"ready")
                s3.rm_file(f"{bucket}/.ready")
            return True

        try:
            wait_until(writable, f"the S3 server; see {self.folder / 's3.log'}")
        except BaseException:
            self.stop()
            raise

    def stop(self):
        end(self.process)


class DaskCluster:
    """Real ``dask scheduler`` and ``dask worker`` processes, with one thread to a worker."""

    def __init__(self, folder, n_workers=2, environment=None, protocol="tcp"):
        self.folder, self.n_workers = Path(folder).resolve(), n_workers
        self.environment = {
            "OMP_NUM_THREADS": "1",
            "OPENBLAS_NUM_THREADS": "1",
            # Dask's profiler would take the GIL a hundred times a second.
            "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
            **(environment or {}),
        }
        self.address = f"{protocol}://{HOST}:{free_ports(1)[0]}"
        self.workers = []

    def __enter__(self):
        self.folder.mkdir(parents=True, exist_ok=True)
        self.scheduler = self._launch("scheduler", "--host", self.address)
        for _ in range(self.n_workers):
            self.add_worker()
        return self

    def __exit__(self, *_):
        for process in (*self.workers, self.scheduler):
            end(process, patience_s=5)

    def add_worker(self, environment=None, folder=None):
        options = ("--nthreads", "1", "--no-nanny", "--host", HOST, "--local-directory", ".")
        worker = self._launch("worker", self.address, *options, more=environment, folder=folder)
        self.workers.append(worker)

    def _launch(self, role, *options, more=None, folder=None):
        command = [sys.executable, "-m", "dask", role, *options, "--no-dashboard"]
        command += ["--dashboard-address", f"{HOST}:0"]
        log = (folder or self.folder) / f"{role}.log"
        return launch(command, log, {**self.environment, **(more or {})})


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument("--workers", type=int, default=os.cpu_count(), metavar="N")
    arguments = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        suppress(KeyboardInterrupt),
        S3Server(arguments.folder / "s3") as s3,
        DaskCluster(arguments.folder / "dask", arguments.workers, s3.environment) as dask,
    ):
        settings = arguments.folder / "env.sh"
        settings.touch(0o600)
        settings.write_text("".join(f"export {k}={v}\n" for k, v in s3.environment.items()))
        print(f"Ready. In another shell:\n  . {shlex.quote(str(settings.resolve()))}")
        print(f"  eegstore demo --out s3://{BUCKET}/demo --scheduler {dask.address}", flush=True)
        dask.scheduler.wait()


if __name__ == "__main__":
    main()
