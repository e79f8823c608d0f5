"""`eegstore.windows`."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eegstore.cohort.vigilance import UNKNOWN
from eegstore.errors import InputError, suggest
from eegstore.exports.windows.cohort import WindowedCohort
from eegstore.exports.windows.embeddings import Model, store_embeddings, training_record
from eegstore.exports.windows.labels import PARTS, WindowLabeller
from eegstore.exports.windows.order import EpochShare
from eegstore.exports.windows.stream import Batch, BatchSettings, BatchStream
from eegstore.features.settings import FeatureSet
from eegstore.jobs.result import JobResult
from eegstore.store.catalog import Catalog
from eegstore.store.store import StoreLike, catalog_of

if TYPE_CHECKING:
    from eegstore.exports.windows.pytorch import WindowDataset

log = logging.getLogger("eegstore")
_POOL_MB = 256


def windows(
    store: StoreLike,
    *,
    window_s: float = 5.0,
    step_s: float | None = None,
    patients: str | Iterable[str] | None = None,
    channels: Sequence[str] | None = None,
    montage: str | Sequence[str] = "recorded",
    mains: int | str = "none",
    highpass_hz: float | None = None,
    lowpass_hz: float | None = None,
    resample_hz: float | None = None,
    missing: Literal["error", "nan"] = "error",
    sop_min: float | None = None,
    protocol: Mapping[str, Any] | None = None,
    quality: bool = False,
) -> "Windows":
    """The raw windows of a cohort, with a table of their labels. No window spans a gap.

    Parameters
    ----------
    window_s, step_s, channels, montage, mains, highpass_hz, lowpass_hz, resample_hz
        As in `FeatureSet`, but by default nothing is filtered.
    patients
        By default, all.
    missing
        Whether a channel that a recording lacks is an "error" or "nan".
    sop_min
        The length of the preictal period: by default 30, or the protocol's longest if it lacks 30.
    protocol
        The settings under [protocol] in a study file, for the labels and parts. Without start
        times, give ``{"order": "name"}``.
    quality
        Add a column for each fault of the signal. The first call computes them into the store.

    Examples
    --------
    >>> windows = eegstore.windows("eegstore-demo/store", window_s=5, patients="sim01")
    >>> training = windows.part("training")
    >>> samples, rows = next(training.batches(64, shuffle=True, seed=0, balance="preictal"))
    >>> len(samples), len(rows), samples.dtype
    (64, 64, dtype('float32'))
    """
    if missing not in ("error", "nan"):
        raise InputError(f'missing is {missing!r}. Give "error" or "nan".')
    shaping: dict[str, Any] = {"channels": channels, "montage": montage, "mains": mains}
    settings = FeatureSet(
        window_s=window_s,
        step_s=step_s,
        highpass_hz=highpass_hz,
        lowpass_hz=lowpass_hz,
        resample_hz=resample_hz,
        **shaping,
    )
    labeller, catalog = WindowLabeller(protocol, sop_min), catalog_of(store)
    manifests = catalog.manifests(patients)
    cohort = WindowedCohort.of(catalog.location, manifests, settings, fill=missing == "nan")
    grids: dict[str, dict[str, Any]] = {}
    for (patient, recording), source in cohort.recordings.items():
        grids.setdefault(patient, {})[recording] = source.inputs.grid
    included = [manifest.patient for manifest in manifests if manifest.patient.name in grids]
    table = labeller.table([(patient, grids[patient.name]) for patient in included])
    if quality:
        from eegstore.exports.windows.quality import with_quality

        table = with_quality(catalog, settings, table)
    return Windows(catalog, cohort, table, labeller.without_parts)


class Windows:
    """Raw windows and their labels. Get them from `eegstore.windows`.

    ``windows[mask]`` and ``windows[rows of the table]`` are subsets.

    Attributes
    ----------
    table
        A row for each window. Columns that you add come along with each batch.

        - `patient`, `person`, `recording`, `offset_s`, `time` (NaT without a clock), `window_s`.
        - `state`: interictal, preictal, horizon, ictal, postictal, or unknown where nobody has
          looked for seizures.
        - `ictal` and `preictal`: the labels for detection and prediction, 1 or 0; NaN for a window
          that is left out.
        - `vigilance`, at the window's middle, and `vigilance_automatic`.
        - `part`: training, tuning, held_out, or none.
        - With `quality`, the share of the channels that have each fault.

    Examples
    --------
    >>> windows = eegstore.windows("eegstore-demo/store", patients=["sim01", "sim03"])
    >>> ictal = windows[windows.table["state"] == "ictal"]
    >>> ictal.table["ictal"].unique().tolist()
    [1.0]
    """

    def __init__(
        self,
        catalog: Catalog,
        cohort: WindowedCohort,
        table: pd.DataFrame,
        without_parts: Mapping[str, str],
    ) -> None:
        self.table = table
        self._catalog, self._cohort, self._without_parts = catalog, cohort, without_parts

    @property
    def channels(self) -> tuple[str, ...]:
        """The names along a batch's second axis."""
        return self._cohort.channels

    @property
    def sampling_rate(self) -> float:
        """In Hz."""
        return self._cohort.windowing.rate

    def __len__(self) -> int:
        return len(self.table)

    def __repr__(self) -> str:
        return (
            f"<{len(self):,} windows of {self.table['patient'].nunique()} patient(s): "
            f"{len(self.channels)} channel(s) × {self._cohort.windowing.length} samples at "
            f"{self.sampling_rate:g} Hz>"
        )

    def __getitem__(self, rows: pd.DataFrame | ArrayLike | slice) -> Self:
        if isinstance(rows, pd.DataFrame):
            self._cohort.locate(rows)
            return self._with(rows)
        if isinstance(rows, slice):
            return self._with(self.table.iloc[rows])
        mask = rows if isinstance(rows, pd.Series) else np.asarray(rows)
        if isinstance(mask, pd.Series):  # that of a larger table fits a subset, by its labels
            index = self.table.index
            fits = mask.index.equals(index) or (
                mask.index.is_unique and index.isin(mask.index).all()
            )
        else:
            fits = mask.shape == (len(self),)
        if not pd.api.types.is_bool_dtype(mask) or not fits:
            raise InputError(
                "Choose windows by a true or false for each, as in "
                'windows[windows.table["state"] == "ictal"], or by rows of windows.table.'
            )
        return self._with(self.table.loc[mask])

    def part(self, name: Literal["training", "tuning", "held_out"]) -> Self:
        """The windows of one part: by default of the protocol's, in each patient's order of time.

        A window that lies across the end of a part is in none.

        Examples
        --------
        >>> windows = eegstore.windows("eegstore-demo/store", patients=["sim01", "sim03"])
        >>> len(windows.part("held_out")) < len(windows)
        True
        """
        if name not in PARTS:
            raise InputError(f"There is no part {name!r}. {suggest(name, PARTS)}")
        chosen, own = self[self.table["part"] == name], set(self.table["patient"].unique())
        if lacking := [patient for patient in self._without_parts if patient in own]:
            message = (
                f"{len(lacking)} patient(s) have no parts, such as {lacking[0]}: "
                f"{self._without_parts[lacking[0]]} split_people needs no seizures of theirs."
            )
            if not len(chosen):
                raise InputError(message)
            log.warning("%s", message)
        return chosen

    def split_people(
        self, held_out: str | Iterable[str], *, tuning: str | Iterable[str] = ()
    ) -> Self:
        """The same windows with whole people as the parts. All who are not named are training.

        Name people or patients: a patient brings every other timeline of the same person. Time
        that nobody searched for seizures is never held out, since it would count as free of them.

        Examples
        --------
        >>> windows = eegstore.windows("eegstore-demo/store", patients=["sim01", "sim03"])
        >>> windows.split_people("sim03").part("training").table["patient"].unique().tolist()
        ['sim01']
        """
        pairs = self.table[["patient", "person"]].drop_duplicates()
        people = {name: {name} for name in pairs["person"]}
        for patient, person in pairs.itertuples(index=False):
            people.setdefault(patient, set()).add(person)
        part_of: dict[str, str] = {}
        for part, names in (("held_out", held_out), ("tuning", tuning)):
            for name in (
                [names] if isinstance(names, str) or not isinstance(names, Iterable) else names
            ):
                if name not in people:
                    raise InputError(f"No window is of {name!r}. {suggest(str(name), people)}")
                for person in people[name]:
                    if part_of.setdefault(person, part) != part:
                        raise InputError(
                            f"The person {person!r} would be both held out and used for tuning. "
                            "Name each person once."
                        )
        codes = np.zeros(len(self), np.int8)
        for person, part in part_of.items():
            codes[self.table["person"] == person] = PARTS.index(part)
        codes[(self.table["state"] == UNKNOWN).to_numpy() & (codes > 0)] = -1
        split = self._with(
            self.table.assign(part=pd.Categorical.from_codes(codes, pd.Index(PARTS)))
        )
        split._without_parts = {}
        return split

    def batches(
        self,
        size: int,
        *,
        shuffle: bool = False,
        seed: int | None = None,
        balance: str | None = None,
        pool_mb: float = _POOL_MB,
    ) -> Iterator[Batch]:
        """One epoch of float32 (window, channel, sample) in µV, each with its rows of the table.

        Parameters
        ----------
        size
            Windows in a batch. The last may have fewer.
        shuffle
            Without it, windows come in the order of the table.
        seed
            Fixes the order and what `balance` draws. Without one, each call draws anew.
        balance
            A column such as "preictal" or "ictal". The epoch then has as many windows of each
            class as the rarest has, and none without a class. Held-out windows are refused.
        pool_mb
            The memory in which windows are mixed. More mixes better.

        Examples
        --------
        >>> windows = eegstore.windows("eegstore-demo/store", patients=["sim01", "sim03"])
        >>> samples, rows = next(windows.batches(3))
        >>> rows["offset_s"].tolist()
        [0.0, 5.0, 10.0]
        """
        settings = BatchSettings(
            size=size, shuffle=shuffle, seed=seed, balance=balance, pool_mb=pool_mb
        )
        return BatchStream(self._cohort, self.table, settings).epoch(0, EpochShare())

    def dataset(
        self,
        size: int,
        *,
        shuffle: bool = False,
        seed: int = 0,
        balance: str | None = None,
        pool_mb: float = _POOL_MB,
        rank: int | None = None,
        n_ranks: int | None = None,
    ) -> "WindowDataset":
        """`batches` for PyTorch: ``DataLoader(dataset, batch_size=None, num_workers=4)``.

        Workers and ranks share each epoch, and every worker has a pool of its own. Call the
        dataset's `set_epoch` before each. `rank` and `n_ranks` default to those of
        `torch.distributed`; all ranks need the same `seed`, and get as many batches.

        Examples
        --------
        >>> windows = eegstore.windows("eegstore-demo/store", patients=["sim01", "sim03"])
        >>> dataset = windows.part("training").dataset(64, shuffle=True)  # doctest: +SKIP
        >>> loader = torch.utils.data.DataLoader(dataset, batch_size=None)  # doctest: +SKIP
        """
        try:
            from eegstore.exports.windows.pytorch import WindowDataset
        except ModuleNotFoundError as error:
            if error.name != "torch":
                raise
            raise InputError("dataset needs PyTorch. Install torch, or use batches.") from None
        if seed is None:
            raise InputError("Workers share an epoch only if they share a seed. Give a number.")
        settings = BatchSettings(
            size=size, shuffle=shuffle, seed=seed, balance=balance, pool_mb=pool_mb
        )
        return WindowDataset(BatchStream(self._cohort, self.table, settings), rank, n_ranks)

    def embed(
        self,
        model: Model,
        name: str,
        *,
        trained_on: "Windows | pd.DataFrame | Sequence[Windows | pd.DataFrame] | None" = None,
        batch_size: int = 64,
    ) -> JobResult:
        """Store a model's output for every window as a feature set, for `evaluate` and the rest.

        Parameters
        ----------
        model
            From a batch of samples to (window, feature) or (window, channel, feature). It must
            treat each window alone: a PyTorch module has to be in `eval` mode.
        name
            Of the set. Earlier embeddings of that name stay in the store, under another.
        trained_on
            All windows that shaped the model, in training or in tuning; ``[]`` if it has seen
            nothing of these people. If this is not given, or reaches into a patient's held-out
            time, the claim of an evaluation stops at "context".

        Examples
        --------
        >>> windows = eegstore.windows("eegstore-demo/store", window_s=60, patients="sim01")
        >>> windows.embed(lambda samples: samples.std(axis=2), "spread", trained_on=[]).n_done
        1
        """
        self._catalog.refresh()
        record = None
        if trained_on is not None:
            seen: Sequence[Any] = (
                trained_on if isinstance(trained_on, list | tuple) else [trained_on]
            )
            tables = [each.table if isinstance(each, Windows) else each for each in seen]
            if not all(isinstance(table, pd.DataFrame) for table in tables):
                raise InputError(
                    "trained_on takes windows, rows of their table, or a list of these."
                )
            record = training_record(self._catalog, tables)
        return store_embeddings(
            self._catalog, self._cohort, self.table, model, name, record, batch_size
        )

    def _with(self, table: pd.DataFrame) -> Self:
        subset = copy(self)
        subset.table = table
        return subset
