"""What a worker does to compute features: stream a recording or a part, and write its units."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

from eegstore.cohort.recording import Recording, Run
from eegstore.errors import InputError
from eegstore.features import pipeline
from eegstore.features.custom import FeatureError
from eegstore.features.family import Block, Family
from eegstore.features.jobs.inputs import ContinuousRuns, RecordingInputs, rows_at_one_rate
from eegstore.features.mains import TOO_SLOW_HZ, dominant_mains
from eegstore.features.settings import FeatureSet
from eegstore.files.location import Location
from eegstore.jobs.parts import Part, cut
from eegstore.jobs.runner import Outcome, attempt
from eegstore.store.catalog import StoredFamily
from eegstore.store.features import FeatureWriter
from eegstore.store.manifest import FeatureUnit, SignalUnit
from eegstore.store.signals import SignalReader
from eegstore.store.unit import KeptPart
from eegstore.store.writers import delete_afterwards

PART_SAMPLES = 200_000_000  # at most, over all channels: about a second of the default features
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
class PartReceipt:
    kept: dict[str, KeptPart]  # by family key
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class FeatureRecipe:
    store: Location
    settings: FeatureSet
    families: tuple[tuple[Family, StoredFamily], ...]
    block_samples: int = pipeline.BLOCK_SAMPLES


def parts_of(recipe: FeatureRecipe, order: FeatureOrder) -> list[Part]:
    """In windows. The families play no role, so that none changes the values of another."""
    recording = order.recording
    all_channels = sum(float(group.rate) * len(group.channels) for group in recording.groups)
    if all_channels * float(recording.duration_s) < PART_SAMPLES / 2:
        return []
    try:
        inputs = RecordingInputs.of(recording, recipe.settings)
    except InputError:  # which its worker will report
        return []
    per_second = sum(float(group.rate) * len(rows) for group, rows in inputs.rows.items())
    most = max(1, int(PART_SAMPLES / (per_second * inputs.grid.step_s)))
    return cut(inputs.grid.n_windows, 1 << most.bit_length() - 1)


def compute_batch(
    recipe: FeatureRecipe, pieces: Sequence[tuple[FeatureOrder, Part | None]]
) -> list[Outcome[Receipt | PartReceipt]] | FeatureError:
    """While one recording is computed, the next is fetched and the last is uploaded."""
    jobs = (_RecordingJob(recipe, *piece) for piece in pieces)
    outcomes: list[Outcome[Receipt | PartReceipt]] = []
    uploads: list[Future[Outcome[Receipt | PartReceipt]]] = []
    with ThreadPoolExecutor(4) as background:
        job = next(jobs, None)
        while job is not None:
            following = next(jobs, None)
            computed = attempt(job.order.name, job.compute)
            if job.fault is not None:
                return job.fault
            finish = job.commit if computed.error is None else partial(_raise, computed.error)
            if recipe.store.is_local:  # with no network to wait for, threads only contend
                outcomes.append(attempt(job.order.name, finish))
            else:
                uploads.append(background.submit(attempt, job.order.name, finish))
            job = following
    return outcomes + [upload.result() for upload in uploads]


def join(
    recipe: FeatureRecipe, order: FeatureOrder, parts: Sequence[tuple[Part, PartReceipt]]
) -> Receipt:
    inputs = RecordingInputs.of(order.recording, recipe.settings)
    units = []
    for key, writer in writers_of(recipe, order, inputs, parts[0][0]).items():
        writer.unit.adopt(receipt.kept[key] for _, receipt in parts)
        units.append((key, order.recording.name, writer.commit()))
        delete_afterwards(writer.unit.part_file(part.first, part.stop) for part, _ in parts)
    return Receipt(tuple(units), parts[0][1].warnings)


def writers_of(
    recipe: FeatureRecipe, order: FeatureOrder, inputs: RecordingInputs, part: Part | None
) -> dict[str, FeatureWriter]:
    """For each family that the recording lacks, by its key."""
    where = recipe.store, order.patient, order.recording
    grid, channels, size = inputs.grid, inputs.montage.channels, part.size if part else None
    return {
        stored.key: FeatureWriter(*where, stored, grid, channels, family.names_for(channels), size)
        for family, stored in recipe.families
        if stored.key in order.family_keys
    }


def _raise(reason: str) -> Receipt:
    raise InputError(reason)


def source_of(
    reader: SignalReader, rows: list[int], start: int, stop: int, settings: FeatureSet
) -> pipeline.SignalSource:
    """These stored samples, scaled and filtered."""
    chunks, rate = reader.stream(start, stop, rows), reader.group.rate
    return pipeline.SignalSource(chunks, rate, reader.gain[rows], reader.offset[rows], settings)


class _RecordingJob:
    def __init__(self, recipe: FeatureRecipe, order: FeatureOrder, part: Part | None) -> None:
        self.recipe, self.order, self._part = recipe, order, part
        self._kept: dict[str, KeptPart] = {}
        self.fault: FeatureError | None = None
        self._warnings: list[str] = []
        self._writers: dict[str, FeatureWriter] = {}
        self._readers: list[tuple[SignalReader, list[int]]] = []
        for group, rows in rows_at_one_rate(order.recording, recipe.settings).items():
            reader = SignalReader(recipe.store, order.recording, order.signals, group)
            self._readers.append((reader, rows))
            if part is None:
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

    def commit(self) -> Receipt | PartReceipt:
        if part := self._part:
            for key, writer in self._writers.items():
                self._kept[key] = writer.unit.keep_part(part.first, part.stop)
            return PartReceipt(self._kept, tuple(self._warnings))
        name = self.order.recording.name
        units = tuple((key, name, writer.commit()) for key, writer in self._writers.items())
        return Receipt(units, tuple(self._warnings))

    def _compute(self) -> None:
        self._inputs = inputs = RecordingInputs.of(self.order.recording, self.recipe.settings)
        self._warnings += inputs.rate_warnings
        if inputs.lacking:
            self._warnings.append(f"{', '.join(inputs.lacking)} cannot be had, and so is left out")
        self._writers = writers_of(self.recipe, self.order, inputs, self._part)
        families = {stored.key: family for family, stored in self.recipe.families}
        filtered = not all(families[key].unfiltered for key in self._writers)
        if inputs.stretches and filtered and not (self._part and self._part.first):
            self._check_mains(inputs.stretches[0].runs[0])
        if self._part:
            self._resume(self._part)
        for unfiltered in {families[key].unfiltered for key in self._writers}:
            alike = {k: families[k] for k in self._writers if families[k].unfiltered == unfiltered}
            for stretch, windows in self._windows():
                for block in self._blocks(stretch, windows, list(alike.values())):
                    for key, family in alike.items():
                        self._writers[key].append(family.compute(block))

    def _resume(self, part: Part) -> None:
        for key, writer in list(self._writers.items()):
            writer.select(part.first, part.stop)
            if kept := writer.unit.kept_part(part.first, part.stop):
                self._kept[key] = kept
                del self._writers[key]

    def _windows(self) -> Iterator[tuple[ContinuousRuns, range]]:
        """Those to compute in each stretch, counted from its start."""
        passed = 0
        for stretch in self._inputs.stretches:
            windows = own = range(self._inputs.windowing.count(stretch.n_samples))
            if part := self._part:
                windows = own[max(0, part.first - passed) : max(0, part.stop - passed)]
            if windows:
                yield stretch, windows
            passed += len(own)

    def _blocks(
        self, stretch: ContinuousRuns, windows: range, families: list[Family]
    ) -> Iterator[Block]:
        inputs, sources = self._inputs, []
        settings = inputs.settings.without_filters() if families[0].unfiltered else inputs.settings
        first = pipeline.first_sample(windows.start, inputs.windowing, families)
        for (reader, rows), run in zip(self._readers, stretch.runs, strict=True):
            begin, lead = pipeline.warm_up(first, reader.group.rate, settings) if first else (0, 0)
            stop = run.first + run.length
            sources.append(source_of(reader, rows, run.first + begin, stop, settings))
            sources[-1].skip(lead)
        return pipeline.blocks(
            sources,
            stretch.n_samples,
            inputs.windowing,
            inputs.montage,
            families,
            self.recipe.block_samples,
            windows,
        )

    def _check_mains(self, run: Run) -> None:
        reader, rows = self._readers[0]
        if (mains := self._inputs.settings.mains) == "none" or reader.group.rate <= TOO_SLOW_HZ:
            return
        stop = run.first + min(run.length, round(_MAINS_CHECK_S * reader.group.rate))
        some = rows[:: -(-len(rows) // _MAINS_CHECK_CHANNELS)]
        shown = dominant_mains(reader.read(run.first, stop, some), float(reader.group.rate))
        if shown not in (None, mains):
            self._warnings.append(
                f"the spectrum shows mains at {shown} Hz, but the notch is at {mains} Hz; give "
                f"--mains {shown}, or mains = {shown} under [features] in a study file"
            )
