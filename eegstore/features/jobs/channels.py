"""Refuse channels and pairs that a user names and no recording has."""

from collections.abc import Iterable, Sequence
from contextlib import suppress

from eegstore.errors import InputError, suggest
from eegstore.features.jobs.inputs import chosen_rows
from eegstore.features.montage import build_montage
from eegstore.features.settings import FeatureSet
from eegstore.store.catalog import Catalog


def check_pairs(catalog: Catalog, patients: Sequence[str], settings: FeatureSet) -> None:
    """Refuse a listed pair that no recording can give, as the others would be used without it."""
    lacking = () if isinstance(settings.montage, str) else settings.montage
    for recording in (r for name in patients if lacking for r in catalog.patient(name).recordings):
        for group, rows in chosen_rows(recording, settings).items():
            with suppress(InputError):  # it gives none of them
                made = build_montage(settings.montage, [group.channels[r].name for r in rows])
                lacking = tuple(pair for pair in lacking if pair not in made.channels)
    if lacking:
        raise InputError(
            f"No recording can give the pair {lacking[0]!r}. Check its spelling against "
            "store.channels, or leave it out."
        )


def check_channels(catalog: Catalog, patients: Sequence[str], channels: Iterable[str]) -> None:
    """Refuse a channel that no recording has, as the others would be searched without it."""
    for typed in channels:
        wanted, known = FeatureSet(channels=(typed,)), set[str]()
        for recording in (r for name in patients for r in catalog.patient(name).recordings):
            if chosen_rows(recording, wanted):
                break
            known.update(channel.name for channel in recording.channels)
        else:
            raise InputError(f"No recording has the channel {typed!r}. {suggest(typed, known)}")
