"""Montages, as sums and differences of the recorded channels."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from eegstore.cohort.channels import electrode_key
from eegstore.errors import InputError

_CHAINS = (
    "Fp1 F7 T7 P7 O1",
    "Fp1 F3 C3 P3 O1",
    "Fp2 F4 C4 P4 O2",
    "Fp2 F8 T8 P8 O2",
    "Fz Cz Pz",
)
LONGITUDINAL_BIPOLAR = tuple(
    f"{first}-{second}" for chain in map(str.split, _CHAINS) for first, second in pairwise(chain)
)

Terms = tuple[tuple[int, int], ...]  # each a row and its sign


@dataclass(frozen=True)
class Montage:
    channels: tuple[str, ...]
    pairs: tuple[Terms, ...] | None = None
    average: bool = False

    @property
    def as_recorded(self) -> bool:
        return self.pairs is None and not self.average

    def apply(self, samples: NDArray[np.float64]) -> NDArray[np.float64]:
        """From recorded (channel, sample) to this montage's. A missing sample stays missing."""
        if self.average:
            present = ~np.isnan(samples)
            total = np.sum(samples, axis=0, where=present)
            return np.asarray(samples - total / np.maximum(present.sum(axis=0), 1))
        if self.pairs is None:
            return samples
        out = np.zeros((len(self.pairs), samples.shape[1]))
        for target, terms in zip(out, self.pairs, strict=True):
            for row, sign in terms:
                (np.add if sign > 0 else np.subtract)(target, samples[row], out=target)
        return out


def build_montage(montage: str | Sequence[str], recorded: Sequence[str]) -> Montage:
    """The montage, with those of its pairs that the recorded channels can give."""
    if montage == "recorded":
        return Montage(tuple(recorded))
    ends = [_ends(name) for name in recorded]
    if montage == "average":
        if len({reference for _, reference in ends}) > 1 or len(recorded) < 2:
            raise InputError(
                "the common average needs two or more channels that share one reference. "
                "Choose such channels, or use the montage 'recorded' or 'bipolar'."
            )
        return Montage(tuple(name.partition("-")[0] for name in recorded), average=True)
    wanted = LONGITUDINAL_BIPOLAR if montage == "bipolar" else tuple(dict.fromkeys(montage))
    electrodes = {electrode for pair in ends for electrode in pair}
    if not any(electrode_key(name) in electrodes - {name} for name in electrodes):
        # Old and new names are one electrode, except on a grid that has both T3 and T7.
        ends = [(electrode_key(plus), electrode_key(minus)) for plus, minus in ends]
        targets = {pair: tuple(map(electrode_key, _ends(pair))) for pair in wanted}
    else:
        targets = {pair: _ends(pair) for pair in wanted}
    paths = {pair: terms for pair, (a, b) in targets.items() if (terms := _path(a, b, ends))}
    if not paths:
        raise InputError(
            f"none of the pairs {', '.join(wanted[:3])}… can be made from the channels "
            f"{', '.join(recorded[:6])}… List pairs of these, or use the montage 'recorded'."
        )
    return Montage(tuple(paths), tuple(paths.values()))


def _ends(name: str) -> tuple[str, str]:
    electrode, _, reference = name.partition("-")
    return electrode.strip().upper(), reference.strip().upper() or "REF"


def _path(source: str, target: str, ends: Sequence[tuple[str, str]]) -> Terms:
    """The fewest recorded differences that add up to source − target; none if there is no way."""
    found: dict[str, Terms] = {source: ()}
    queue = deque([source])
    while queue and target not in found:
        here = queue.popleft()
        for row, (plus, minus) in enumerate(ends):
            for start, end, sign in ((plus, minus, 1), (minus, plus, -1)):
                if start == here and end not in found:
                    found[end] = (*found[here], (row, sign))
                    queue.append(end)
    return found.get(target, ())
