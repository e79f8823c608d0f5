"""Which channels a patient's predictor may use."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from eegstore.cohort.channels import canonical_names, find_channel
from eegstore.cohort.electrodes import focal_names
from eegstore.cohort.patient import Patient
from eegstore.cohort.positions import position
from eegstore.cohort.timeline import NotEvaluableError
from eegstore.errors import suggest
from eegstore.prediction.settings import Inputs
from eegstore.stats.factors import focus_regions, parse_focus

_OVER_REGION = {  # on the left; the right is its mirror image
    "frontal": "F3",
    "temporal": "T7",
    "insular": "T7",
    "central": "C3",
    "parietal": "P3",
    "occipital": "O1",
}
_LIST_THEM = "List its channels under [inputs.channels]."


def allowed_channels(inputs: Inputs, patient: Patient, available: Sequence[str]) -> list[str]:
    """Those of the available channels that the study asks for. Ranking comes later."""
    chosen = chosen_channels(inputs, patient, available)
    return [name for name in available if name in chosen]


def chosen_channels(inputs: Inputs, patient: Patient, available: Sequence[str]) -> list[str]:
    """`allowed_channels` as they are listed, or from the nearest to the focus to the farthest."""
    wanted = inputs.channels
    if isinstance(wanted, dict):
        if patient.name not in wanted:
            raise NotEvaluableError(f"The study lists no channels for it. {_LIST_THEM}")
        wanted = wanted[patient.name]
    if wanted == "focus":
        return _near_and_far(patient, available, inputs.n_channels)
    if isinstance(wanted, tuple):
        return [_listed(typed, available) for typed in wanted]
    return list(available)


def _listed(typed: str, available: Sequence[str]) -> str:
    found = find_typed(typed, available)
    if found is None:
        raise NotEvaluableError(
            f"The study asks for the channel {typed!r}, which is absent from most of its training "
            f"data. {suggest(typed, available)}"
        )
    return found


def find_typed(typed: str, available: Sequence[str]) -> str | None:
    return find_channel(typed, available) or find_channel(canonical_names((typed,))[0], available)


def _near_and_far(patient: Patient, available: Sequence[str], count: int) -> list[str]:
    """Half of `count` nearest the focus, the clinicians' focal channels first; half farthest."""
    places = {name: place for name in available if (place := position(name)) is not None}
    # A few depth contacts may be named like scalp electrodes by chance.
    if len(places) < max(count, 0.75 * len(available)):
        raise NotEvaluableError(
            f"{len(places)} of its {len(available)} channels have a known place on the scalp, too "
            f"few to choose {count} by the focus. {_LIST_THEM}"
        )
    typed = focal_names(patient)
    focus = [place for name in typed if (place := position(name)) is not None]
    focus = focus or _focus_places(str(patient.attributes.get("focus") or ""))
    if not focus:
        raise NotEvaluableError(
            "Its focus is not known well enough to choose channels by. Give focal_channels, or a "
            "focus with region and side such as 'left temporal', in the patient table."
        )
    distance = {
        name: round(min(float(np.linalg.norm(place - centre)) for centre in focus), 9)
        for name, place in places.items()
    }
    focal = [name for name in (find_typed(word, list(places)) for word in typed) if name]
    ranked = list(dict.fromkeys([*focal, *sorted(places, key=lambda n: (distance[n], n))]))
    return ranked[: count - count // 2] + ranked[len(ranked) - count // 2 :]


def _focus_places(written: str) -> list[NDArray[np.float64]]:
    mirrors = {"left": [1], "right": [-1], "bilateral": [1, -1]}.get(parse_focus(written)[2], [])
    left = [position(_OVER_REGION[region]) for region in focus_regions(written)]
    return [place * [sign, 1, 1] for place in left if place is not None for sign in mirrors]
