"""What a worker does to compute features: stream each recording once, and write its units."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

from eegstore.cohort.recording import Recording, Run
from eegstore.errors import InputError
from eegstore.features import pipeline
from eegstore.features.custom import FeatureError
from eegstore.features.family import Block, Family
from eegstore.features.jobs.inputs import RecordingInputs, rows_at_one_rate
from eegstore.features.mains import dominant_mains
from eegstore.features.settings import FeatureSet
from eegstore.files.location import Location
from eegstore.jobs.runner import Outcome, attempt
from eegstore.store.catalog import StoredFamily
from eegstore.store.features import FeatureWriter
from eegstore.store.manifest import FeatureUnit, SignalUnit
from eegstore.store.signals import SignalReader

_MAINS_CHECK_S = 8
_MAINS_CHECK_CHANNELS = 8


@dataclass(frozen=True)
class FeatureOrder:
    """The families that one recording lacks."""

    patient: str
    recording: Recording
    signals: SignalUnit
    family_keys: tuple[str, ...]

    @property
    def name(self) -> str:
        return f"{self.patient}/{self.recording.name}"


@dataclass(frozen=True)
class Receipt:
    units: tuple[tuple[str, str, FeatureUnit], ...]  # family key, recording, unit
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class FeatureRecipe:
    store: Location
    settings: FeatureSet
    families: tuple[tuple[Family, StoredFamily], ...]
    block_samples: int = pipeline.BLOCK_SAMPLES


def compute_batch(
    recipe: FeatureRecipe, orders: Sequence[FeatureOrder]
) -> list[Outcome[Receipt]] | FeatureError:
    """While one recording is computed, the next is fetched and the last is uploaded."""
    jobs = (_RecordingJob(recipe, order) for order in orders)
    outcomes: list[Future[Outcome[Receipt]]] = []
    with ThreadPoolExecutor(4) as background:
        job = next(jobs, None)
        while job is not None:
            following = next(jobs, None)
            computed = attempt(job.order.name, job.compute)
            if job.fault is not None:
                return job.fault
            finish = job.commit if computed.error is None else partial(_raise, computed.error)
            outcomes.append(background.submit(attempt, job.order.name, finish))
            job = following
    return [outcome.result() for outcome in outcomes]


def _raise(reason: str) -> Receipt:
    raise InputError(reason)


def source_of(
    reader: SignalReader, rows: list[int], start: int, stop: int, settings: FeatureSet
) -> pipeline.SignalSource:
    """These stored samples, scaled and filtered."""
    chunks, rate = reader.stream(start, stop, rows), reader.group.rate
    return pipeline.SignalSource(chunks, rate, reader.gain[rows], reader.offset[rows], settings)


class _RecordingJob:
    def __init__(self, recipe: FeatureRecipe, order: FeatureOrder) -> None:
        self.recipe, self.order = recipe, order
        self.fault: FeatureError | None = None
        self._warnings: list[str] = []
        self._writers: dict[str, FeatureWriter] = {}
        self._readers: list[tuple[SignalReader, list[int]]] = []
        for group, rows in rows_at_one_rate(order.recording, recipe.settings).items():
            reader = SignalReader(recipe.store, order.recording, order.signals, group)
            self._readers.append((reader, rows))
            reader.prefetch()

    def compute(self) -> None:
        try:
            self._compute()
        except FeatureError as fault:
            self.fault = FeatureError(f"{fault} (On {self.order.name}.)", fault.family)
        except InputError as error:
            if type(error) is not InputError:  # the store's errors name their object already
                raise
            raise InputError(f"{self.order.name}: {error}") from error
        finally:
            self._readers = []  # frees the fetched shards

    def commit(self) -> Receipt:
        name = self.order.recording.name
        units = tuple((key, name, writer.commit()) for key, writer in self._writers.items())
        return Receipt(units, tuple(self._warnings))

    def _compute(self) -> None:
        self._inputs = inputs = RecordingInputs.of(self.order.recording, self.recipe.settings)
        self._warnings += inputs.rate_warnings
        if inputs.lacking:
            self._warnings.append(f"{', '.join(inputs.lacking)} cannot be had, and so is left out")
        stretches, channels = inputs.stretches, inputs.montage.channels
        families = [pair for pair in self.recipe.families if pair[1].key in self.order.family_keys]
        for family, stored in families:
            self._writers[stored.key] = FeatureWriter(
                self.recipe.store,
                self.order.patient,
                self.order.recording,
                stored,
                inputs.grid,
                channels,
                family.names_for(channels),
            )
        if stretches and not all(family.unfiltered for family, _ in families):
            self._check_mains(stretches[0].runs[0])
        for unfiltered in {family.unfiltered for family, _ in families}:
            alike = {stored.key: f for f, stored in families if f.unfiltered == unfiltered}
            for runs, n_samples in stretches:
                for block in self._blocks(runs, n_samples, list(alike.values())):
                    for key, family in alike.items():
                        self._writers[key].append(family.compute(block))

    def _blocks(self, runs: list[Run], n_samples: int, families: list[Family]) -> Iterator[Block]:
        inputs = self._inputs
        settings = inputs.settings.without_filters() if families[0].unfiltered else inputs.settings
        sources = [
            source_of(reader, rows, run.first, run.first + run.length, settings)
            for (reader, rows), run in zip(self._readers, runs, strict=True)
        ]
        return pipeline.blocks(
            sources,
            n_samples,
            inputs.windowing,
            inputs.montage,
            families,
            self.recipe.block_samples,
        )

    def _check_mains(self, run: Run) -> None:
        if (mains := self._inputs.settings.mains) == "none":
            return
        reader, rows = self._readers[0]
        stop = run.first + min(run.length, round(_MAINS_CHECK_S * reader.group.rate))
        some = rows[:: -(-len(rows) // _MAINS_CHECK_CHANNELS)]
        shown = dominant_mains(reader.read(run.first, stop, some), float(reader.group.rate))
        if shown not in (None, mains):
            self._warnings.append(
                f"the spectrum shows mains at {shown} Hz, but the notch is at {mains} Hz; give "
                f"--mains {shown}, or mains = {shown} under [features] in a study file"
            )
