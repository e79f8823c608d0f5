"""Put arrays straight into a store, for tests that are not about reading files."""

from datetime import datetime
from fractions import Fraction

import numpy as np

from eegstore.cohort.recording import Channel, ChannelGroup, Recording, Segment
from eegstore.store import layout
from eegstore.store.catalog import StoredFamily, StoredSet
from eegstore.store.features import FeatureWriter
from eegstore.store.manifest import WindowGrid, WindowRun
from eegstore.store.signals import SignalWriter
from eegstore.store.store import catalog_of

START = datetime(2020, 1, 1)


def add_signal(
    store,
    patient,
    name,
    samples,
    rate=256,
    *,
    start=START,
    channels=None,
    segments=None,
    gain=1.0,
    **more,
):
    """Store (channel, sample). `segments` are (offset_s, duration_s) pairs."""
    rate = Fraction(str(rate))
    channels = channels or [f"C{row + 1}" for row in range(len(samples))]
    group = ChannelGroup(
        rate, samples.dtype.name, tuple(Channel(c, c, gain=gain) for c in channels)
    )
    segments = segments or [(0, samples.shape[1] / rate)]
    recording = Recording(
        name,
        start,
        tuple(Segment(Fraction(offset), Fraction(length)) for offset, length in segments),
        (group,),
        layout.digest(samples.shape, samples[:, ::97].tobytes().hex(), start, segments),
        **more,
    )
    catalog = catalog_of(store, missing_ok=True)
    catalog.create()
    writer = SignalWriter(catalog.location, patient, recording)
    writer.append([samples])
    unit = writer.commit(recording)
    catalog.commit({patient: lambda manifest: manifest.with_recordings([(recording, unit)])})


def add_features(
    store, patient, name, values, *, start=START, runs=None, channels=None, names=None, step_s=5.0
):
    """Store (window, channel, feature) in the set "imported". `runs` are (offset_s, n_windows)."""
    runs = [WindowRun(float(offset), int(n)) for offset, n in runs or [(0, len(values))]]
    segments = tuple(Segment(Fraction(r.offset_s), Fraction(r.n_windows * step_s)) for r in runs)
    recording = Recording(name, start, segments, (), layout.digest(float(np.nansum(values)), runs))
    family = StoredFamily("imported", "1", layout.family_key("imported"), {})
    catalog = catalog_of(store, missing_ok=True)
    catalog.commit({patient: lambda manifest: manifest.with_recordings([(recording, None)])})
    writer = FeatureWriter(
        catalog.location,
        patient,
        catalog.patient(patient).recording(name),
        family,
        WindowGrid(tuple(runs), step_s, step_s, None),
        channels or [f"C{row + 1}" for row in range(values.shape[1])],
        names or [f"f{column + 1}" for column in range(values.shape[2])],
    )
    writer.append(values)
    unit = writer.commit()
    catalog.commit(
        {patient: lambda manifest: manifest.with_features([(family.key, name, unit)])},
        feature_set=StoredSet("imported", step_s, step_s, True, (family,), {}),
    )


def set_labels(store, patient, **labels):
    """Set `attributes`, `seizures` or `stages` (tuples of `Event`)."""
    catalog_of(store).commit({patient: lambda manifest: manifest.with_labels(**labels)})
