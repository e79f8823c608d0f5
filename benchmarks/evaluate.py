"""One long patient against the bare scikit-learn work: python -m benchmarks.evaluate

165 h × 27 channels × 22 features, the default study. The values are the features of real clips,
mixed at random with slow drifts and noise; the seizure times are made up. Evaluation includes
scaling, 16 candidates, the clock baseline, 999 surrogates and writing the tables. The bare work is
four fits, four predictions of the tuning part and one of the held-out part, on arrays that are
already in memory and scaled. So the ratio is given both with and without the time that one plain
pass over the stored features takes. The report is the cohort's, and is timed apart.
"""

import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from datetime import timedelta
from itertools import cycle
from pathlib import Path
from pkgutil import resolve_name
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

import eegstore
from benchmarks.measure import QUICK, RATE, best_time, peak_mb, real_eeg, show
from eegstore.cohort.patient import Event
from eegstore.cohort.timeline import OTHER, PREICTAL
from eegstore.models.classifiers import Classifier
from eegstore.store.features import PatientFeatures
from eegstore.store.store import catalog_of
from tests.prediction.cases import seizures_at, table, timeline_of
from tests.stores import START, add_features, set_labels

HOURS, CHANNELS = (12, 4) if QUICK else (165, 27)
ONSETS_H = HOURS * (np.arange(10) + 0.7) / 10
PER_HOUR = 720
CLAIM = (
    *("eegstore.prediction.results.judged", "eegstore.prediction.results.stages_of"),
    *("eegstore.prediction.leaks.deployed_burden", "eegstore.stats.cohort.summarise"),
)


def make_store(store):
    samples, gain = real_eeg(300, CHANNELS)
    real = np.asarray(eegstore.compute_features(samples * gain, RATE, mains=60))
    rng, drift = np.random.default_rng(0), np.zeros(real.shape[1:])
    for first in range(0, HOURS, 3):
        drift = 0.8 * drift + rng.normal(0, 0.03, drift.shape)
        values = real[rng.integers(len(real), size=3 * PER_HOUR)]
        values *= 1 + drift + 0.1 * rng.standard_normal(values.shape, np.float32)
        add_features(store, "long", f"h{first:03}", values, start=START + timedelta(hours=first))
    set_labels(store, "long", seizures=seizures_at(ONSETS_H.tolist()), stages=hypnogram())


def hypnogram():
    states = ("N2", "awake", "awake")
    return tuple(
        Event(START + timedelta(hours=at), duration_s=8 * 3600, attributes={"vigilance": state})
        for at, state in zip(range(0, HOURS, 8), cycle(states))
    )


def evaluation(store, out):
    """CPU seconds and peak MB, in a process that has done nothing else."""

    def work():
        (out / "patients/long/result.json").unlink(missing_ok=True)
        assert eegstore.evaluate(store, out, workers=0).n_done == 1

    with mock.patch("eegstore.prediction.api.evaluate.with_report", lambda result, _: result):
        seconds = best_time(work)
    assert table(out)["status"].tolist() == ["evaluated"]
    return seconds, peak_mb()


def cost_of_the_claim(store, out):
    """What the tests of context and leaks add to the rest of `evaluate`, report included.

    An upper bound: these functions also hold the tests against chance.
    """
    spent = []

    def timed(function):
        def call(*arguments, **options):
            began = time.process_time()
            result = function(*arguments, **options)
            spent.append(time.process_time() - began)
            return result

        return call

    with ExitStack() as patches:
        for name in CLAIM:
            patches.enter_context(mock.patch(name, timed(resolve_name(name))))
        for run in ("warm", "timed"):
            spent.clear()
            timed(eegstore.evaluate)(store, out / run, workers=0)
    *claim, total = spent
    return sum(claim) / (total - sum(claim))


def bare_work(store):
    X = eegstore.open(store).features("long").to_numpy().reshape(HOURS * PER_HOUR, -1)
    timeline = timeline_of(5 * np.arange(len(X)), [(3600 * h, 3600 * h + 60) for h in ONSETS_H])
    training, tuning, held_out = (timeline.between(*span) for span in timeline.parts().values())
    X -= X[training.rows].mean(axis=0)
    X /= X[training.rows].std(axis=0)
    samples = []
    for labels in map(training.labels, timeline.protocol.sops):
        preictal, others = (np.flatnonzero(labels == label) for label in (PREICTAL, OTHER))
        rows = np.append(preictal, np.random.default_rng(0).permutation(others)[: len(preictal)])
        samples.append((X[rows], labels[rows]))

    def work():
        models = [Classifier().build().fit(*sample) for sample in samples]
        for model in models:
            model.predict_proba(X[tuning.rows])
        models[0].predict_proba(X[held_out.rows])

    with threadpool_limits(1):
        return best_time(work)


def reading(store):
    features = PatientFeatures(catalog_of(store), "long")
    firsts = range(0, features.n_windows, 9 * PER_HOUR)
    return best_time(lambda: sum(len(features.read(at, at + firsts.step)) for at in firsts))


def apart(work, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(work, *arguments).result()


def main():
    with tempfile.TemporaryDirectory() as folder:
        store, out = Path(folder, "store"), Path(folder, "out")
        make_store(store)
        # In turns, so that a slow minute of the machine does not fall on one side alone.
        turns = [
            (*apart(evaluation, store, out), bare_work(store), reading(store))
            for _ in range(1 if QUICK else 4)
        ]
        seconds, _, bare_s, read_s = np.min(turns, axis=0)
        peak = max(turn[1] for turn in turns)
        show(f"evaluate, {HOURS} h × {CHANNELS} channels × 22 features", seconds, "s")
        show("Bare scikit-learn fits and predictions", bare_s, "s")
        show("Reading the features from the store", read_s, "s")
        show("evaluate against the bare work, reading included", seconds / bare_s, "×", at_most=3)
        show(
            "evaluate against the bare work, reading aside",
            (seconds - read_s) / bare_s,
            "×",
            at_most=3,
        )
        cost = cost_of_the_claim(store, Path(folder))
        show("The tests of context and leaks, against the rest", cost, "×", at_most=0.25)
        show("Peak memory", peak / 1000, "GB", at_most=2)
        show(
            "The report, once for a cohort",
            best_time(lambda: eegstore.write_report(out, out), 1),
            "s",
        )


if __name__ == "__main__":
    main()
