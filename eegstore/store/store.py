"""A store as its users see it."""

import logging
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from eegstore.cohort.channels import find_channel
from eegstore.errors import InputError, suggest
from eegstore.files.location import Location, Where
from eegstore.store import overview
from eegstore.store.catalog import Catalog

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from eegstore.store.features import PatientFeatures

ENVELOPE_SET = "envelopes"
log = logging.getLogger("eegstore")


class Store:
    """A cohort's signals and features, at a path or an fsspec URL.

    It shows the store as it was when opened, or when last passed to a function that writes.
    `storage_options` go to its file system.
    """

    def __init__(self, store: Where, *, storage_options: Mapping[str, Any] | None = None) -> None:
        self._catalog = Catalog.open(Location.of(store, storage_options))

    def __repr__(self) -> str:
        return overview.as_text(overview.overview(self._catalog))

    def _repr_html_(self) -> str:
        return overview.as_html(overview.overview(self._catalog))

    @property
    def patients(self) -> "pd.DataFrame":
        """A row per patient: attributes, counts, hours, and the sampling rate if there is one."""
        from eegstore.store.tables import patient_table

        return patient_table(self._catalog)

    @property
    def recordings(self) -> "pd.DataFrame":
        """A row per recording. `recorded_s` leaves out gaps, and time that an earlier one holds."""
        return self._table("recording_table")

    @property
    def channels(self) -> "pd.DataFrame":
        """A row per channel of each recording: name, original label, kind, unit and rate."""
        return self._table("channel_table")

    @property
    def seizures(self) -> "pd.DataFrame":
        """A row per seizure, by the clock (`onset`, `end`) and in its recording (`onset_s`)."""
        return self._table("seizure_table")

    @property
    def hypnogram(self) -> "pd.DataFrame":
        """A row per spell in one stage of `vigilance`, placed as in `seizures`.

        Where nobody has scored, those of `eegstore.stage` are `automatic`, with a `confidence`.
        """
        return self._table("stage_table")

    def signal(self, patient: str, recording: str, *, channel: str | None = None) -> "xr.DataArray":
        """Lazy (channel, time) samples in µV, or for other quantities in the coordinate `unit`.

        `time` is seconds from the recording's start and jumps at gaps; it can also be selected
        by the clock. The array holds the channels that share the EEG's rate, or given `channel`,
        that one alone at its own rate.
        """
        from eegstore.store.lazy import signal_array
        from eegstore.store.signals import SignalReader

        manifest = self._catalog.manifest(patient)
        found, group, name = manifest.patient.recording(recording), None, None
        if channel is not None:
            names = [c.name for c in found.channels]
            name = find_channel(channel, names)
            if name is None:
                raise InputError(
                    f"{recording} has no channel {channel!r}. {suggest(channel, names)}"
                )
            group = next(g for g in found.groups if name in [c.name for c in g.channels])
        reader = SignalReader.of(self._catalog.location, manifest, recording, group)
        return signal_array(reader, patient, found, name)

    def features(self, patient: str, *, feature_set: str | None = None) -> "xr.DataArray":
        """Lazy (time, channel, feature) values. `time` is each window's start, NaT if unknown.

        `recording` and `offset_s` place every window. A channel that a recording lacks is NaN.
        """
        from eegstore.store.lazy import feature_array

        return feature_array(self._computed([patient], feature_set)[0])

    def cube(
        self,
        patients: str | Iterable[str] | None = None,
        *,
        feature_set: str | None = None,
        preictal_min: float = 30,
        postictal_min: float = 10,
    ) -> "xr.DataArray":
        """The cohort's features, lazy, with patients one after another along `time`.

        Coordinates along `time` are `patient`, the patient's attributes, `recording`,
        `offset_s`, `vigilance`, `time_to_seizure_s` (from the window's end) and `state`
        ("ictal", "postictal", "preictal" or "interictal", in that precedence). Any of them
        selects windows: ``cube.sel(gender="female", age=slice(0, 18), state=["preictal"])``.
        `vigilance_automatic` and `vigilance_confidence` mark the stages of `eegstore.stage`.
        """
        from eegstore.store.cube import cohort_cube

        cohort = self._computed(self._catalog.select(patients), feature_set)
        attributes = self.patients.drop(columns=["n_recordings", "n_seizures", "recorded_hours"])
        rows = attributes.set_index("patient", drop=False).loc[[f.patient.name for f in cohort]]
        return cohort_cube(cohort, rows, 60 * preictal_min, 60 * postictal_min)

    def envelopes(self, patient: str, *, feature_set: str = ENVELOPE_SET) -> "xr.DataArray":
        """Lazy (time, channel, band, margin) amplitudes in µV, as stored by `eegstore.reduce`."""
        from eegstore.store.lazy import envelope_array

        check_envelopes(self._catalog, feature_set)
        return envelope_array(self.features(patient, feature_set=feature_set))

    def _table(self, builder: str) -> "pd.DataFrame":
        from eegstore.store import tables

        patients = [manifest.patient for manifest in self._catalog.manifests()]
        table: pd.DataFrame = getattr(tables, builder)(patients)
        return table

    def _computed(self, patients: list[str], feature_set: str | None) -> "list[PatientFeatures]":
        from eegstore.store.features import PatientFeatures

        catalog = self._catalog
        name = catalog.feature_set(feature_set).name
        cohort = catalog.location.each(lambda p: PatientFeatures(catalog, p, name), patients)
        missing = [f"{f.patient.name}/{recording}" for f in cohort for recording in f.missing]
        computed = [features for features in cohort if features.n_windows]
        if not computed:
            remedy = "Compute it first." if missing else "The recordings are shorter than a window."
            raise InputError(f"Set {name!r} has no windows of {', '.join(patients[:5])}. {remedy}")
        if missing:
            message = "Set %r is not computed for %d recording(s), such as %s. They are left out."
            log.warning(message, name, len(missing), missing[0])
        return computed


def open(store: Where, *, storage_options: Mapping[str, Any] | None = None) -> Store:
    """Open a store at a path or an fsspec URL. `storage_options` go to its file system.

    Examples
    --------
    >>> store = eegstore.open("eegstore-demo/store")
    >>> store.features("sim01").dims
    ('time', 'channel', 'feature')
    """
    return Store(store, storage_options=storage_options)


StoreLike = Store | Where


def catalog_of(store: StoreLike, *, missing_ok: bool = False) -> Catalog:
    """The latest catalog. That of a `Store` is shared, so the store sees what is committed."""
    if isinstance(store, Store):
        store._catalog.refresh()
        return store._catalog
    return Catalog.open(Location.of(store), missing_ok=missing_ok)


def has_envelopes(catalog: Catalog, feature_set: str) -> bool:
    stored = catalog.feature_sets.get(feature_set)
    return stored is not None and [family.name for family in stored.families] == ["envelopes"]


def check_envelopes(catalog: Catalog, feature_set: str) -> None:
    if not has_envelopes(catalog, feature_set):
        names = [name for name in catalog.feature_sets if has_envelopes(catalog, name)]
        other = "; that set holds other features" if feature_set in catalog.feature_sets else ""
        remedy = suggest(feature_set, names) if names else "Run 'eegstore reduce' on it."
        raise InputError(
            f"{catalog.location} has no envelopes called {feature_set!r}{other}. {remedy}"
        )
