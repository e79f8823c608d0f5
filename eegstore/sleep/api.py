"""Give a store automatic sleep stages."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

from eegstore.cohort.agreement import describe_agreement
from eegstore.cohort.hypnogram import EPOCH_S, current_stretches
from eegstore.cohort.patient import Patient
from eegstore.errors import listed
from eegstore.jobs.result import JobResult
from eegstore.jobs.runner import Runner
from eegstore.sleep.jobs.plan import stage_patients
from eegstore.store.store import StoreLike, catalog_of

log = logging.getLogger("eegstore")


def stage(
    store: StoreLike,
    *,
    channel: str | None = None,
    patients: str | Iterable[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> JobResult:
    """Stage scalp EEG with YASA, and keep the stages in the store.

    They count only where no person has scored, and are marked in `Store.hypnogram` and the cube.
    YASA (the extra ``sleep``) was not trained on people with epilepsy. A re-run stages only what
    is new or has changed.

    Parameters
    ----------
    channel
        The channel or pair to stage from, such as "C3-A2". By default the central derivation
        that is most like YASA's training data.

    Returns
    -------
    JobResult
        Counts stretches of about half a day. `summary` gives the agreement with any scoring.

    Examples
    --------
    >>> import numpy as np
    >>> noise = np.random.default_rng(0).normal(0, 20, (1, 600 * 100))
    >>> _ = eegstore.ingest_array(noise, 100, "staged", patient="p", recording="r", channels=["C4"])
    >>> eegstore.stage("staged", workers=0).n_done
    1
    >>> bool(eegstore.open("staged").hypnogram["automatic"].all())
    True
    """
    catalog = catalog_of(store)
    names = catalog.select(patients)
    with Runner(workers, scheduler) as runner:
        result = stage_patients(catalog, names, channel, runner)
    staged = [catalog.patient(name) for name in names]
    for flat, concerned in _mostly_flat(staged).items():
        log.warning(
            "In %s, %s is flat or missing for most of a stretch, which so lacks stages. Name "
            "another with --channel, and whom it is for with --patient.",
            listed(concerned),
            flat,
        )
    return replace(result, summary="\n".join(_summary(staged)))


def _mostly_flat(patients: list[Patient]) -> dict[str, list[str]]:
    """The patients concerned, by channel."""
    found: dict[str, list[str]] = defaultdict(list)
    for patient in patients:
        for stretch in current_stretches(patient):
            letters = "".join(run["stages"] for run in stretch["runs"])
            if 2 * letters.count("?") > len(letters):
                found[stretch["channel"]].append(patient.name)
    return {channel: list(dict.fromkeys(names)) for channel, names in found.items()}


def _summary(patients: list[Patient]) -> Iterator[str]:
    epochs: Counter[str] = Counter()
    percent = 0
    for stretch in (s for patient in patients for s in current_stretches(patient)):
        for run in stretch["runs"]:
            epochs[stretch["channel"]] += len(run["stages"].replace("?", ""))
            percent += sum(run["confidence"])
    if not epochs.total():
        yield "No time has an automatic stage. Where the channel is flat, name another."
        return
    recorded_s = sum(r.recorded_s for patient in patients for r in patient.recordings)
    yield (
        f"{epochs.total() * EPOCH_S / 3600:,.1f} of {recorded_s / 3600:,.1f} h have automatic "
        f"stages, from {', '.join(name for name, _ in epochs.most_common())}, with a mean "
        f"confidence of {percent / epochs.total():.0f}%. YASA was not trained on people with "
        "epilepsy." + " The data are synthetic." * any(patient.synthetic for patient in patients)
    )
    if lines := describe_agreement(patients):
        yield "Agreement with the scoring in the store, which takes precedence:"
        yield from lines
