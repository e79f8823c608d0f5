"""Search the recordings of a store for spikes, a few hours at a time."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from eegstore._version import code_version
from eegstore.cohort.recording import ChannelGroup, Recording, Run
from eegstore.errors import InputError
from eegstore.features import pipeline
from eegstore.features.jobs.inputs import chosen_rows
from eegstore.features.jobs.task import source_of
from eegstore.features.montage import Montage, build_montage
from eegstore.features.settings import FeatureSet
from eegstore.files.location import Location
from eegstore.spikes.jobs.work import SpikeOrder
from eegstore.spikes.model import SpikeModel
from eegstore.spikes.preprocess import LOWEST_RATE, Grid
from eegstore.spikes.rate import spike_rate
from eegstore.spikes.search import CUTOFF, MARGIN_S, search
from eegstore.spikes.tally import Arrays, Tally
from eegstore.store import layout
from eegstore.store.catalog import Catalog
from eegstore.store.manifest import SignalUnit, input_key
from eegstore.store.signals import SignalReader

log = logging.getLogger("eegstore")


class Derivation(NamedTuple):
    """Some channels of one group, and what is made of them."""

    group: ChannelGroup
    rows: list[int]
    montage: Montage


@dataclass(frozen=True)
class SpikeRecipe:
    store: Location
    signal: FeatureSet  # its `montage` and `channels` count
    model: SpikeModel | None = None
    cutoff: float = CUTOFF
    piece_s: int = 4 * 3600
    block_samples: int = pipeline.BLOCK_SAMPLES

    def key(self, recording: Recording) -> str:
        """Changes with the signal that is searched."""
        choice = self.signal.montage, self.signal.channels
        return layout.digest(
            code_version(), recording.name, input_key(recording), recording.start, choice
        )

    def derivations(self, recording: Recording) -> list[Derivation]:
        """Each rate is searched by itself; a montage is made of the largest group."""
        chosen = list(chosen_rows(recording, self.signal).items())
        if not chosen:
            raise InputError(
                "it has no EEG channel, or none of those asked for. See its channels in "
                "store.channels, and name the ones to use with --channel."
            )
        usable = [(group, rows) for group, rows in chosen if group.rate >= LOWEST_RATE] or chosen
        montage = self.signal.montage
        return [
            Derivation(group, rows, build_montage(montage, [group.channels[r].name for r in rows]))
            for group, rows in usable[: None if montage == "recorded" else 1]
        ]


def search_orders(
    catalog: Catalog, recipe: SpikeRecipe, patients: Sequence[str]
) -> Iterator[SpikeOrder]:
    """In order of patient, recording and time."""
    verdict = layout.digest(recipe.model and recipe.model.to_document(), recipe.cutoff)
    with_slow = []
    for patient in patients:
        manifest = catalog.manifest(patient)
        for recording in manifest.patient.recordings:
            if (unit := manifest.signals.get(recording.name)) is None:
                continue
            chosen = chosen_rows(recording, recipe.signal)
            if len({group.rate < LOWEST_RATE for group in chosen}) == 2:
                with_slow.append(f"{patient}/{recording.name}")
            per_second = float(sum(group.rate * len(rows) for group, rows in chosen.items()))
            n_samples = per_second * min(recording.recorded_s, recipe.piece_s)
            pieces = {
                piece
                for s in recording.counted
                for piece in range(s.offset_s // recipe.piece_s, -(-s.end_s // recipe.piece_s))
            }
            for piece in sorted(pieces):
                key = layout.digest(recipe.key(recording), verdict, recipe.piece_s, piece)
                work = partial(_search_piece, recipe, recording, unit, piece * recipe.piece_s)
                yield SpikeOrder(patient, recording, key, work, n_samples)
    if with_slow:
        message = "Channels below %d Hz are left out of %d recording(s), such as %s."
        log.warning(message, LOWEST_RATE, len(with_slow), with_slow[0])


def _search_piece(
    recipe: SpikeRecipe, recording: Recording, unit: SignalUnit, from_s: int
) -> Arrays:
    derivations = recipe.derivations(recording)
    tally = Tally([name for d in derivations for name in d.montage.channels], recording.start)
    for derivation in derivations:
        reader = SignalReader(recipe.store, recording, unit, derivation.group)
        rate = derivation.group.rate
        for run in recording.runs(rate):
            start, stop = (
                min(max(0, math.ceil((edge_s - run.offset_s) * rate)), run.length)
                for edge_s in (from_s, from_s + recipe.piece_s)
            )
            if start < stop:
                _search_run(recipe, reader, derivation, run, range(start, stop), tally)
    return tally.arrays()


def _search_run(
    recipe: SpikeRecipe,
    reader: SignalReader,
    derivation: Derivation,
    run: Run,
    own: range,
    tally: Tally,
) -> None:
    group, rows, montage = derivation
    grid = Grid.of(group.rate)
    margin = math.ceil(MARGIN_S * grid.rate)
    start, stop = max(0, own.start - margin), min(run.length, own.stop + margin)
    unfiltered = recipe.signal.without_filters()
    source = source_of(reader, rows, run.first + start, run.first + stop, unfiltered)
    # Blocks as the feature gets them, but with a window for every sample and both margins.
    every_sample = pipeline.Windowing(grid.rate, 1, 1)
    family = replace(spike_rate(recipe.signal), before_s=MARGIN_S, after_s=MARGIN_S)
    for block in pipeline.blocks(
        [source], stop - start, every_sample, montage, [family], recipe.block_samples
    ):
        origin = start + block.origin
        first = grid.count(max(own.start, origin + block.first))
        end = grid.count(min(own.stop, origin + block.first + block.count))
        if first < end:
            found = search(block.samples, origin, grid, first, end, recipe.model, recipe.cutoff)
            tally.add(found, montage.channels, first, float(run.offset_s), grid.step_s)
