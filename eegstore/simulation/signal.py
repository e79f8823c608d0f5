"""The samples of one synthetic recording: noise whose spectrum follows the patient's state."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from eegstore.simulation.plan import PatientPlan

MICROVOLTS_PER_COUNT = 0.5
FULL_SCALE = 2047  # counts, as in a 12-bit amplifier
PREICTAL_S = 30 * 60
_HOP_S = 2  # frames are twice as long, and overlap by half

# Centre and width in Hz of each rhythm, then its RMS amplitude in µV in each state.
_RHYTHMS = ((1.5, 1.0), (6.0, 1.2), (10.0, 0.8), (13.0, 0.6), (21.0, 4.0))
_AMPLITUDES = {
    "awake": (6, 4, 12, 0, 4),
    "N1": (9, 10, 4, 0, 3),
    "N2": (18, 9, 2, 7, 2),
    "N3": (45, 9, 2, 3, 2),
    "REM": (8, 9, 4, 0, 3),
}
_BACKGROUND_UV = 20
_PREICTAL_UV = 12  # of added beta activity at strength 1

Floats = NDArray[np.float64]


def channel_samples(plan: PatientPlan, file: int) -> Iterator[NDArray[np.int16]]:
    """Each channel of one file in turn, as counts."""
    from scipy import fft

    begin, end = plan.files[file]
    hop = _HOP_S * plan.rate
    times = begin + _HOP_S * np.arange(-(-(end - begin) // _HOP_S) + 1.0)  # the frames' centres
    spectra = _spectra(np.linspace(0, plan.rate / 2, hop + 1)).astype(np.float32)
    taper = np.sin(np.pi * (np.arange(2 * hop) + 0.5) / (2 * hop)).astype(np.float32)
    for row in range(len(plan.channels)):
        rng = np.random.default_rng([*plan.seed, file + 1, row + 1])
        power = (_levels(plan, row, times, rng) ** 2).astype(np.float32) @ spectra
        # Uniform noise is quicker to draw, and the transform makes it Gaussian.
        noise = rng.random((len(times), hop + 1, 2), dtype=np.float32) - 0.5
        noise *= np.sqrt(3 * power)[..., None]
        frames = fft.irfft(noise.view(np.complex64)[..., 0], norm="forward") * taper
        samples = (frames[:-1, hop:] + frames[1:, :hop]).ravel()[: (end - begin) * plan.rate]
        _add_artefacts(samples, plan.rate, rng)
        counts = np.rint(samples / MICROVOLTS_PER_COUNT)
        yield np.clip(counts, -FULL_SCALE, FULL_SCALE).astype(np.int16)


def _spectra(hz: Floats) -> Floats:
    """Unit-power spectra: the rhythms, then 1/f background, muscle, mains and seizure."""

    def peak(centre: float, width: float) -> Floats:
        return np.asarray(np.exp(-0.5 * ((hz - centre) / width) ** 2))

    shapes = np.array(
        [
            *(peak(*rhythm) for rhythm in _RHYTHMS),
            hz / (0.5 + hz) ** 2.5,
            peak(45, 12),
            peak(50, 0.1) * (hz[-1] > 52),
            peak(4, 0.3) + 0.4 * peak(8, 0.5) + 0.2 * peak(12, 0.7),
        ]
    )
    return np.asarray(shapes / np.maximum(shapes.sum(axis=1, keepdims=True), 1e-12))


def _levels(plan: PatientPlan, row: int, times: Floats, rng: np.random.Generator) -> Floats:
    """(frame, spectrum) RMS amplitudes in µV."""
    ends, states = zip(*((end, state) for _, end, state in plan.stages), strict=True)
    stage = np.minimum(np.searchsorted(ends, times, side="right"), len(ends) - 1)
    rhythms = np.array([_AMPLITUDES[state] for state in states], dtype=float)[stage]
    awake = (np.array(states) == "awake")[stage]
    muscle = 40.0 * (rng.random(len(times)) < np.where(awake, 0.02, 0.002))
    constant = np.ones(len(times))
    levels = np.column_stack(
        [rhythms, _BACKGROUND_UV * constant, muscle, 3 * constant, 0 * constant]
    )

    # Slow drifts make neighbouring windows alike, which is what fools a careless evaluation.
    knots = np.arange(0, plan.files[-1][1] + 1200, 600)
    drifts = np.random.default_rng([*plan.seed, 0, row + 1]).normal(0, 0.12, (6, len(knots)))
    for column, drift in enumerate(drifts):
        levels[:, column] *= np.exp(np.interp(times, knots, drift))

    reach = 1.0 if plan.channels[row] == plan.focal_channel else 0.4
    beta = len(_RHYTHMS) - 1
    for onset, end in plan.seizures:
        preictal = (times >= onset - PREICTAL_S) & (times < onset)
        levels[preictal, beta] += reach * plan.strength * _PREICTAL_UV
        levels[(times >= onset + _HOP_S) & (times <= end), -1] = 150 * reach
        levels[(times > end + _HOP_S) & (times < end + 300), 0] += 25
    return levels


def _add_artefacts(samples: NDArray[np.float32], rate: int, rng: np.random.Generator) -> None:
    """Blinks, electrode pops that clip, and the odd loose electrode."""
    hours, seconds = len(samples) / rate / 3600, np.arange(10 * rate) / rate
    blink = 120 * np.sin(np.pi * seconds[: rate // 3] * 3) ** 2
    pop = 2500 * np.exp(-seconds[: 4 * rate] * 2)
    for shape, per_hour in ((blink, 60), (pop, 1)):
        for at in rng.integers(len(samples), size=rng.poisson(per_hour * hours)):
            stretch = samples[at : at + len(shape)]
            stretch += shape[: len(stretch)]
    for at in rng.integers(len(samples), size=rng.poisson(0.1 * hours)):
        samples[at : at + 30 * rate] = 0
