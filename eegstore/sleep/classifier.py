"""YASA's classifier (Vallat and Walker 2021, eLife 10:e70092), on one EEG derivation."""

import warnings
from importlib import metadata

import numpy as np
from numpy.typing import NDArray

from eegstore.cohort.hypnogram import EPOCH_S
from eegstore.cohort.intervals import Flags
from eegstore.errors import missing_extra
from eegstore.sleep.stretches import FEWEST_EPOCHS

_LETTERS = {"WAKE": "W", "N1": "1", "N2": "2", "N3": "3", "REM": "R"}


def yasa_version() -> str:
    try:
        return metadata.version("yasa")
    except metadata.PackageNotFoundError:
        raise missing_extra("sleep", "Staging, here and on every worker,") from None


def epoch_edges(n_epochs: int, rate: float) -> NDArray[np.int64]:
    return np.asarray(np.rint(np.arange(n_epochs + 1) * EPOCH_S * rate), np.int64)


def classify(samples: NDArray[np.float64], rate: float, live: Flags) -> tuple[str, list[int]]:
    """A letter for each epoch of these µV, and its probability in percent.

    An epoch that is not `live`, is constant or lacks a sample is "?". YASA would give it a stage,
    and hours of a loose electrode would shift the scale of all others.
    """
    n_epochs = len(live)
    edges = epoch_edges(n_epochs, rate)
    whole, firsts = samples[: edges[-1]], edges[:-1]
    usable = live & (np.maximum.reduceat(whole, firsts) > np.minimum.reduceat(whole, firsts))
    letters, percent = np.full(n_epochs, "?"), np.zeros(n_epochs, int)
    if (count := int(usable.sum())) >= FEWEST_EPOCHS:
        if count < n_epochs or np.isnan(samples[edges[-1] :]).any():
            samples = whole[usable.repeat(np.diff(edges))[: len(whole)]]
        # At a rate that is no whole number, rounding can leave the last epoch a sample short.
        if (short := int(np.ceil(count * EPOCH_S * rate)) - len(samples)) > 0:
            samples = np.pad(samples, (0, short), "edge")
        names, probabilities = _probabilities(samples, rate)
        letters[usable] = np.array([_LETTERS[n] for n in names])[probabilities[:count].argmax(1)]
        percent[usable] = np.rint(100 * probabilities[:count].max(axis=1))
    return "".join(letters), percent.tolist()


def _probabilities(
    samples: NDArray[np.float64], rate: float
) -> tuple[list[str], NDArray[np.float64]]:
    yasa_version()
    import mne
    import yasa
    from sklearn.exceptions import InconsistentVersionWarning

    with mne.use_log_level("error"), warnings.catch_warnings():
        # YASA's model file holds a list of its class names that an older scikit-learn saved.
        warnings.simplefilter("ignore", InconsistentVersionWarning)
        raw = mne.io.RawArray(samples[None] * 1e-6, mne.create_info(["EEG"], rate, "eeg"))
        probabilities = yasa.SleepStaging(raw, "EEG").predict().proba
    return list(probabilities.columns), probabilities.to_numpy()
