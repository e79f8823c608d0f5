"""Whether a worker can do this command's work: the same code, and the same storage."""

import sys
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Any

from distributed import Client

from eegstore._version import code_version
from eegstore.errors import InputError
from eegstore.files.location import Location
from eegstore.jobs.cluster import scheduler_lost
from eegstore.store import layout


def versions() -> dict[str, str]:
    return {"Python": f"{sys.version_info[0]}.{sys.version_info[1]}", "eegstore": code_version()}


def mismatch(ours: Mapping[str, str], theirs: Mapping[str, str]) -> str | None:
    for name, version in theirs.items():
        if version != ours[name]:
            found = f"no {name}" if version == "none" else f"{version} as its {name} version"
            return (
                f"has {found}, and this command has {ours[name]}. "
                "Install the same version on the scheduler and on every worker."
            )
    return None


def blindness(needs: Sequence[Location]) -> str | None:
    for need in needs:
        try:
            problem = None if need.stat() else "no such file there"
        except InputError as error:
            problem = str(error)
        if problem:
            store, notice, _ = str(need).rpartition(f"/{layout.WRITERS}/")
            what = f"{store} (it sees another folder of that name, or none)"
            return (
                f"cannot reach {what if notice and need.is_local else f'{need} ({problem})'}. Use "
                "storage that every worker sees, and give workers the same credentials as this "
                "command."
            )
    return None


def unfit(client: Client, workers: Collection[str], needs: Sequence[Location]) -> dict[str, str]:
    """Why each of these workers cannot do the work. One that has left is not named."""

    def installed() -> str:  # nested, so that it travels by value to a worker without eegstore
        try:
            from eegstore import _version
        except ImportError:
            return "none"
        return str(getattr(_version, "code_version", lambda: _version.__version__)())

    def ask(question: Any) -> dict[str, str]:
        asked = [worker for worker in workers if worker in present and not reasons.get(worker)]
        answers = client.run(question, workers=asked, on_error="return") if asked else {}
        return {worker: answer for worker, answer in answers.items() if isinstance(answer, str)}

    if not workers:
        return {}
    with scheduler_lost(client):
        # Dask's own report comes first: code that travels by value can crash another Python.
        report: Any = client.get_versions()
        present, ours = report["workers"], versions()
        if reason := mismatch(ours, _python_in(report["scheduler"])):
            raise InputError(f"The Dask scheduler {reason}")
        reasons = {w: mismatch(ours, _python_in(present[w])) for w in workers if w in present}
        reasons |= {w: mismatch(ours, {"eegstore": found}) for w, found in ask(installed).items()}
        reasons |= ask(partial(blindness, needs)) if needs else {}
    return {worker: reason for worker, reason in sorted(reasons.items()) if reason}


def refusal(reasons: Mapping[str, str]) -> InputError:
    (worker, reason), *others = sorted(reasons.items())
    also = f" Also unfit: {', '.join(other for other, _ in others)}." if others else ""
    return InputError(f"Worker {worker} {reason}{also}")


def _python_in(report: Mapping[str, Any]) -> dict[str, str]:
    return {"Python": ".".join(report["host"]["python"].split(".")[:2])}
