"""What a worker does to compute features: stream each recording once, and write its units."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from fractions import Fraction
from functools import partial

from eegstore.cohort.channels import find_channel
from eegstore.cohort.recording import EEG, Channel, ChannelGroup, Recording, Run
from eegstore.errors import InputError
from eegstore.features import pipeline
from eegstore.features.custom import FeatureError
from eegstore.features.family import Block, Family
from eegstore.features.mains import dominant_mains
from eegstore.features.montage import Montage, build_montage
from eegstore.features.settings import FeatureSet
from eegstore.files.location import Location
from eegstore.jobs.runner import Outcome, attempt
from eegstore.store.catalog import StoredFamily
from eegstore.store.features import FeatureWriter
from eegstore.store.manifest import FeatureUnit, SignalUnit, WindowGrid, WindowRun
from eegstore.store.signals import SignalReader

DEFAULT_MAINS = 50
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


def chosen_rows(recording: Recording, settings: FeatureSet) -> dict[ChannelGroup, list[int]]:
    """The channels that the settings ask for, by group, the largest group first."""
    if settings.channels is None:
        wanted = {channel.name for channel in recording.channels if channel.kind == EEG}
    else:
        wanted = {
            name for typed in settings.channels if (name := _name_of(typed, recording.channels))
        }
    rows = [
        (group, [row for row, channel in enumerate(group.channels) if channel.name in wanted])
        for group in recording.groups
    ]
    rows.sort(key=lambda item: (len(item[1]), item[0].rate), reverse=True)
    return {group: chosen for group, chosen in rows if chosen}


def source_of(
    reader: SignalReader, rows: list[int], start: int, stop: int, settings: FeatureSet
) -> pipeline.SignalSource:
    """These stored samples, scaled and filtered."""
    chunks, rate = reader.stream(start, stop, rows), reader.group.rate
    return pipeline.SignalSource(chunks, rate, reader.gain[rows], reader.offset[rows], settings)


def not_recorded(recording: Recording, settings: FeatureSet, montage: Montage) -> list[str]:
    """The listed channels and pairs that this recording cannot give, as when they are mistyped."""
    pairs = () if isinstance(settings.montage, str) else settings.montage
    channels = [name for name in settings.channels or () if not _name_of(name, recording.channels)]
    return channels + [pair for pair in pairs if pair not in montage.channels]


def _name_of(typed: str, channels: Sequence[Channel]) -> str | None:
    by_label = next((channel.name for channel in channels if channel.label == typed), None)
    return find_channel(typed, [channel.name for channel in channels]) or by_label


class _RecordingJob:
    def __init__(self, recipe: FeatureRecipe, order: FeatureOrder) -> None:
        self.recipe, self.order = recipe, order
        self.fault: FeatureError | None = None
        self._settings = recipe.settings
        if self._settings.mains == "auto":
            mains = int(order.recording.mains or DEFAULT_MAINS)
            self._settings = self._settings.model_copy(update={"mains": mains})
        self._warnings: list[str] = []
        self._writers: dict[str, FeatureWriter] = {}
        self._inputs: list[tuple[SignalReader, list[int]]] = []
        chosen = chosen_rows(order.recording, self._settings)
        self._rate = next((group.rate for group in chosen), Fraction(0))
        for group, rows in chosen.items():
            if not self._settings.resample_hz and group.rate != self._rate:
                self._warnings.append(
                    f"channels at {float(group.rate):g} Hz were left out, because most are at "
                    f"{float(self._rate):g} Hz; resample to a common rate to use them all"
                )
                continue
            reader = SignalReader(recipe.store, order.recording, order.signals, group)
            self._inputs.append((reader, rows))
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
            self._inputs = []  # frees the fetched shards

    def commit(self) -> Receipt:
        name = self.order.recording.name
        units = tuple((key, name, writer.commit()) for key, writer in self._writers.items())
        return Receipt(units, tuple(self._warnings))

    def _compute(self) -> None:
        if not self._inputs:
            raise InputError(
                "it has no EEG channel, or none of those asked for. See its channels in "
                "store.channels, and name the ones to use with the setting 'channels'."
            )
        recorded = [reader.group.channels[r].name for reader, rows in self._inputs for r in rows]
        self._montage = build_montage(self._settings.montage, recorded)
        if lacking := not_recorded(self.order.recording, self._settings, self._montage):
            self._warnings.append(f"{', '.join(lacking)} cannot be had, and so is left out")
        self._windowing = windowing = pipeline.Windowing.of(self._settings, self._rate)
        stretches = [stretch for stretch in self._stretches() if windowing.count(stretch[1])]
        grid = WindowGrid(
            tuple(WindowRun(float(runs[0].offset_s), windowing.count(n)) for runs, n in stretches),
            windowing.length / windowing.rate,
            windowing.step / windowing.rate,
            windowing.rate,
        )
        families = [pair for pair in self.recipe.families if pair[1].key in self.order.family_keys]
        for family, stored in families:
            self._writers[stored.key] = FeatureWriter(
                self.recipe.store,
                self.order.patient,
                self.order.recording,
                stored,
                grid,
                self._montage.channels,
                family.names_for(self._montage.channels),
            )
        if stretches and not all(family.unfiltered for family, _ in families):
            self._check_mains(stretches[0][0][0])
        for unfiltered in {family.unfiltered for family, _ in families}:
            alike = {stored.key: f for f, stored in families if f.unfiltered == unfiltered}
            for runs, n_samples in stretches:
                for block in self._blocks(runs, n_samples, list(alike.values())):
                    for key, family in alike.items():
                        self._writers[key].append(family.compute(block))

    def _stretches(self) -> Iterator[tuple[list[Run], int]]:
        """For each continuous stretch, its run in every group, and its length once resampled."""
        rates = [reader.group.rate for reader, _ in self._inputs]
        main, *others = [self.order.recording.runs(rate) for rate in rates]
        for run in main:
            runs = [run, *(min(o, key=lambda r: abs(r.offset_s - run.offset_s)) for o in others)]
            pairs = zip(runs, rates, strict=True)
            yield (
                runs,
                min(pipeline.resampled_length(r.length, hz, self._settings) for r, hz in pairs),
            )

    def _blocks(self, runs: list[Run], n_samples: int, families: list[Family]) -> Iterator[Block]:
        settings = self._settings.without_filters() if families[0].unfiltered else self._settings
        sources = [
            source_of(reader, rows, run.first, run.first + run.length, settings)
            for (reader, rows), run in zip(self._inputs, runs, strict=True)
        ]
        return pipeline.blocks(
            sources, n_samples, self._windowing, self._montage, families, self.recipe.block_samples
        )

    def _check_mains(self, run: Run) -> None:
        if self._settings.mains == "none":
            return
        reader, rows = self._inputs[0]
        stop = run.first + min(run.length, round(_MAINS_CHECK_S * self._rate))
        some = rows[:: -(-len(rows) // _MAINS_CHECK_CHANNELS)]
        shown = dominant_mains(reader.read(run.first, stop, some), float(self._rate))
        if shown not in (None, self._settings.mains):
            self._warnings.append(
                f"the spectrum shows mains at {shown} Hz, but the notch is at "
                f"{self._settings.mains} Hz; give --mains {shown}, or mains = {shown} under "
                "[features] in a study file"
            )
