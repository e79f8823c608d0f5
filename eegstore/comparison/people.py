"""The medians of all people, on channels and features that mean the same in each."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from eegstore.comparison.medians import Singles, median
from eegstore.comparison.reduction import OVERALL, Key
from eegstore.comparison.settings import FOCAL_CHANNELS

FOCAL, OTHER, ALL_CONTACTS, ALL_CHANNELS = "focal", "other", "all contacts", "all"


@dataclass(frozen=True)
class PatientSummary:
    """What a worker returns."""

    patient: str
    person: str
    channels: tuple[str, ...]
    features: tuple[str, ...]
    medians: Mapping[Key, Singles]  # each (channel, feature)
    counts: Mapping[str, float]  # of windows
    step_s: float
    rates: tuple[float, ...]
    on_scalp: bool | None
    focal: tuple[str, ...]  # of its channels
    unmatched_focal: tuple[str, ...] = ()  # names in `focal_channels` that no channel has


@dataclass(frozen=True)
class CohortMedians:
    people: list[str]
    channels: list[str]
    features: list[str]
    # Each (person, channel, feature). Those of focal and other channels have one channel.
    values: dict[Key, Singles]
    pooled: list[str]  # the patients whose contacts are pooled

    @classmethod
    def of(cls, summaries: Sequence[PatientSummary]) -> Self:
        """A person with several timelines gets the median of them."""
        people = sorted({summary.person for summary in summaries})
        # Names that tell nothing, as in a table of features, are trusted if most people share them.
        montages = Counter(m for _, m in {(s.person, frozenset(s.channels)) for s in summaries})
        pooled = [
            s.patient
            for s in summaries
            if s.on_scalp is False
            or (s.on_scalp is None and 2 * montages[frozenset(s.channels)] <= len(people))
        ]
        summaries = [_without_pairs(s) if s.patient in pooled else s for s in summaries]
        features = list(dict.fromkeys(name for s in summaries for name in s.features))
        rows = {s.patient: _channel_rows(s, pool=s.patient in pooled) for s in summaries}
        names = dict.fromkeys(name for own in rows.values() for name in own)
        channels = sorted(names, key=lambda name: name in (FOCAL, OTHER, ALL_CONTACTS))
        timelines: dict[Key, dict[str, list[Singles]]] = defaultdict(lambda: defaultdict(list))
        for summary in summaries:
            own = rows[summary.patient]
            places = np.ix_(
                [channels.index(name) for name in own], _places(summary.features, features)
            )
            for key, values in summary.medians.items():
                aligned = np.full((len(channels), len(features)), np.nan, np.float32)
                aligned[places] = _pooled(values, own) if summary.patient in pooled else values
                timelines[key][summary.person].append(aligned)
            sides = _channel_rows(summary, pool=True)
            if list(sides) == [FOCAL, OTHER] and (OVERALL,) in summary.medians:
                for side, values in enumerate(_pooled(summary.medians[OVERALL,], sides)):
                    aligned = np.full((1, len(features)), np.nan, np.float32)
                    aligned[0, places[1]] = values
                    timelines[FOCAL_CHANNELS, FOCAL, side][summary.person].append(aligned)
        stacked = {key: _stacked(by_person, people) for key, by_person in timelines.items()}
        return cls(people, channels, features, stacked, pooled)


def partner_of(feature: str, channels: Sequence[str]) -> str | None:
    """The other channel of a feature between two, such as "correlation:T7"."""
    other = feature.partition(":")[2]
    return other if other in channels else None


def _without_pairs(summary: PatientSummary) -> PatientSummary:
    """A contact's name means another place in each person, also as part of a feature's."""
    kept = [n for n, name in enumerate(summary.features) if not partner_of(name, summary.channels)]
    medians = {key: values[:, kept] for key, values in summary.medians.items()}
    return replace(summary, features=tuple(summary.features[n] for n in kept), medians=medians)


def _channel_rows(summary: PatientSummary, *, pool: bool) -> dict[str, list[int]]:
    rows = defaultdict(list)
    for row, name in enumerate(summary.channels):
        kind = ALL_CONTACTS if not summary.focal else FOCAL if name in summary.focal else OTHER
        rows[kind if pool else name].append(row)
    return dict(sorted(rows.items())) if pool else dict(rows)


def _pooled(values: Singles, rows: Mapping[str, list[int]]) -> Singles:
    return np.stack([median(values[members]) for members in rows.values()])


def _places(names: Sequence[str], among: Sequence[str]) -> list[int]:
    place = {name: number for number, name in enumerate(among)}
    return [place[name] for name in names]


def _stacked(by_person: Mapping[str, list[Singles]], people: Sequence[str]) -> Singles:
    missing = [np.full_like(next(iter(by_person.values()))[0], np.nan)]
    owns = (by_person.get(person, missing) for person in people)
    return np.stack([own[0] if len(own) == 1 else median(np.stack(own)) for own in owns])
