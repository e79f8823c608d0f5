"""A synthetic day of scalp EEG: waking and sleep, what is mistaken for seizures, and seizures.

Amplitudes are in µV, and are those of textbooks or larger. None of it is a patient's signal.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

CHANNELS = ("Fp1", "Fp2", "T7", "T8", "C3", "C4", "O1", "O2")
N_CHANNELS = len(CHANNELS)
FRONTAL = np.array([1, 1, 0.2, 0.2, 0.25, 0.25, 0.05, 0.05])
TEMPORAL = np.array([0.5, 0.5, 1, 1, 0.4, 0.4, 0.3, 0.3])
CENTRAL = np.array([0.7, 0.7, 0.5, 0.5, 1, 1, 0.4, 0.4])
OCCIPITAL = np.array([0.15, 0.15, 0.4, 0.4, 0.4, 0.4, 1, 1])
LEFT_TEMPORAL = np.array([0.4, 0.05, 1, 0.05, 0.5, 0.1, 0.3, 0.05])
RIGHT_CENTRAL = np.array([0.05, 0.3, 0, 0.4, 0.2, 1, 0.05, 0.3])
# RMS of slow waves, of theta and of muscle tone
STAGES = {"W": (5, 4, 4), "N1": (9, 9, 2), "N2": (20, 9, 1.5), "N3": (60, 13, 1), "R": (8, 8, 0.5)}
CYCLE = (("N1", 5), ("N2", 25), ("N3", 25), ("N2", 12), ("R", 20), ("W", 3))  # minutes
BEDTIME_H, N_CYCLES = 15, 5


@dataclass
class Synthesiser:
    """Each method gives (channel, sample) of one kind of activity."""

    rate: float
    rng: np.random.Generator

    def clock(self, seconds):
        return np.arange(round(seconds * self.rate)) / self.rate

    def noise(self, seconds, gain, rows=N_CHANNELS):
        """Of unit RMS over all frequencies, of which those above Nyquist are then lost."""
        n = round(seconds * self.rate)
        size = fft.next_fast_len(n, real=True)
        hz = fft.rfftfreq(size, 1 / self.rate)
        total = np.sum(gain(np.arange(0.01, 250, 0.02)) ** 2) * 0.02
        weights = (gain(hz) * np.sqrt(self.rate * size / total) / 2).astype(np.float32)
        white = self.rng.standard_normal((rows, len(hz), 2), np.float32).view(np.complex64)
        return fft.irfft(white[..., 0] * weights, size)[:, :n]

    def band(self, seconds, centre, width, rows=N_CHANNELS):
        return self.noise(seconds, lambda hz: np.exp(-(((hz - centre) / width) ** 2) / 4), rows)

    def background(self, seconds):
        return 14 * self.noise(seconds, lambda hz: np.sqrt(hz / (0.5 + hz) ** 2.7))

    def muscle(self, seconds):
        return self.noise(seconds, lambda hz: hz**2 / (hz**2 + 20**2) / (1 + (hz / 90) ** 2))

    def fade(self, seconds, edge_s):
        time = self.clock(seconds)
        return np.clip(np.minimum(time, seconds - time) / edge_s, 0, 1)

    def spindle(self):
        time = self.clock(self.rng.uniform(0.6, 2.5))
        wave = np.sin(2 * np.pi * self.rng.uniform(11.5, 15) * time) * np.hanning(len(time))
        return np.outer(CENTRAL, self.rng.uniform(20, 50) * wave)

    def k_complex(self):
        time = self.clock(1.2)
        return np.outer(CENTRAL, -160 * np.sin(2 * np.pi * time / 1.2) * np.hanning(len(time)))

    def slow_waves(self):
        seconds = self.rng.uniform(10, 60)
        waves = 70 * self.band(seconds, self.rng.uniform(0.7, 1.6), 0.4, 1)
        return CENTRAL[:, None] * waves * self.fade(seconds, 2)

    def alpha(self, seconds=None):
        seconds = seconds or self.rng.uniform(10, 240)
        waves = self.band(seconds, self.rng.uniform(8.5, 11.5), 0.3, 1)
        waves += 0.08 * (waves**2 - 1)  # its crests are sharper than its troughs
        return OCCIPITAL[:, None] * self.rng.uniform(15, 40) * waves * self.fade(seconds, 0.5)

    def arousal(self):
        seconds = self.rng.uniform(3, 30)
        fast = 6 * self.band(seconds, 20, 4) + TEMPORAL[:, None] * 30 * self.muscle(seconds)
        return self.alpha(seconds) + fast * self.fade(seconds, 0.5)

    def chewing(self):
        seconds = self.rng.uniform(20, 300)
        jaw = np.sin(self.phase(seconds, *self.rng.uniform(1, 1.9, 2)))
        bursts = self.rng.uniform(60, 200) * self.muscle(seconds) * np.maximum(jaw, 0) ** 2
        return TEMPORAL[:, None] * (bursts + 50 * jaw) * self.fade(seconds, 1)

    def blink(self):
        shape = np.hanning(round(self.rng.uniform(0.25, 0.45) * self.rate))
        return np.outer(FRONTAL, self.rng.uniform(100, 250) * shape)

    def blinks(self):
        """A run of them, one or two a second."""
        pauses = self.rng.uniform(0.15, 0.7, self.rng.integers(10, 50))
        parts = [np.pad(self.blink(), ((0, 0), (0, round(s * self.rate)))) for s in pauses]
        return np.concatenate(parts, axis=1)

    def mains(self):
        hz, time = self.rng.choice([50, 60]), self.clock(self.rng.uniform(20, 600))
        hum = np.sin(2 * np.pi * hz * time) * (hz <= self.rate / 2)
        return np.outer(self.rng.uniform(30, 300, len(CHANNELS)), hum)

    def loose_electrode(self):
        """Pops, drift, noise and hum on one channel, which the amplifier clips."""
        seconds = self.rng.uniform(20, 400)
        time = self.clock(seconds)
        wave = self.rng.uniform(50, 400) * self.noise(seconds, lambda hz: 1 / (0.3 + hz), 1)[0]
        wave += self.rng.uniform(0, 60) * self.noise(seconds, lambda hz: 1 / (1 + hz) ** 0.5, 1)[0]
        wave += 150 * np.sin(2 * np.pi * 50 * time) * (self.rate >= 100)
        pop = np.exp(-self.clock(2) / 0.25)
        for at in self.rng.integers(len(time), size=round(seconds * self.rng.uniform(0.1, 1.5))):
            wave[at : at + len(pop)] += self.rng.normal(0, 500) * pop[: len(time) - at]
        return np.outer(np.eye(len(CHANNELS))[self.rng.integers(8)], np.clip(wave, -1500, 1500))

    def phase(self, seconds, first_hz, last_hz):
        """Of a rhythm that glides between two frequencies, and wavers by 5%."""
        hz = np.geomspace(first_hz, last_hz, round(seconds * self.rate))
        wavering = 1 + 0.05 * self.band(seconds, 0, 0.5, 1)[0]
        return 2 * np.pi * np.cumsum(hz * wavering) / self.rate

    def discharge(self, seconds, first_hz, last_hz, harmonics):
        phase = self.phase(seconds, first_hz, last_hz)
        hz = np.gradient(phase) * self.rate / (2 * np.pi)
        waves = (
            size * np.cos(k * phase) * (k * hz < self.rate / 2)
            for k, size in enumerate(harmonics, 1)
        )
        return sum(waves) * (1 + 0.2 * self.band(seconds, 0, 0.5, 1)[0])

    def temporal_theta(self):
        wave = self.discharge(50, 7, 4, (70, 20, 8))
        return np.outer(LEFT_TEMPORAL, wave * self.fade(50, 8))

    def absence(self):
        wave = self.discharge(12, 3.5, 2.7, (200, 70, 55, 45, 35, 25, 15))
        return np.outer(CENTRAL, wave * self.fade(12, 0.3))

    def fast_onset(self):
        wave = self.discharge(40, 22, 7, (1, 0.2))
        return np.outer(RIGHT_CENTRAL, wave * np.linspace(15, 90, len(wave)) * self.fade(40, 1))

    def tonic_clonic(self):
        wave = self.discharge(80, 11, 2, (130, 60, 40, 25, 15))
        return (np.outer(CENTRAL, wave) + 120 * TEMPORAL[:, None] * self.muscle(80)) * self.fade(
            80, 4
        )

    def sharp_delta(self):
        wave = self.discharge(60, 3, 1.6, (130, 55, 35, 20, 12, 8))
        return np.outer(LEFT_TEMPORAL, wave * self.fade(60, 6))


SEIZURES = ("temporal_theta", "absence", "fast_onset", "tonic_clonic", "sharp_delta")
# How often each happens in an hour of a stage.
PER_HOUR = {
    "spindle": {"N2": 300, "N3": 100},
    "k_complex": {"N2": 90},
    "slow_waves": {"N2": 4, "N3": 20},
    "arousal": {"N1": 20, "N2": 15, "N3": 5, "R": 12},
    "alpha": {"W": 5},
    "chewing": {"W": 1.5},
    "blink": {"W": 900},
    "blinks": {"W": 4},
    "mains": dict.fromkeys(STAGES, 0.7),
    "loose_electrode": dict.fromkeys(STAGES, 1),
}


def hypnogram():
    """The stage of each minute."""
    night = [stage for stage, minutes in CYCLE * N_CYCLES for _ in range(minutes)]
    return np.array((["W"] * 60 * BEDTIME_H + night + ["W"] * 1440)[:1440])


def hour(number, rate=128, seed=0):
    """float32 (channel, sample) of an hour from 0 to 23, and the (kind, onset, end) in it.

    Each hour but every sixth has a seizure, so each kind comes four times, awake and asleep.
    """
    make = Synthesiser(rate, np.random.default_rng([seed, number]))
    stages = hypnogram()[60 * number :][:60]
    samples, planted = make.background(3600), []
    parts = make.band(3600, 1, 0.6), make.band(3600, 5.5, 1.5), make.muscle(3600)
    for part, levels in zip(parts, np.array([STAGES[s] for s in stages]).T, strict=True):
        samples += part * np.interp(make.clock(3600), 60 * np.arange(60) + 30, levels).astype("f4")

    def plant(kind, onset_s):
        at = round(onset_s * rate)
        activity = getattr(make, kind)()[:, : samples.shape[1] - at]
        samples[:, at : at + activity.shape[1]] += activity
        planted.append((kind, onset_s, onset_s + activity.shape[1] / rate))

    for kind, rates in PER_HOUR.items():
        for minute, stage in enumerate(stages):
            for second in make.rng.integers(60, size=make.rng.poisson(rates.get(stage, 0) / 60)):
                plant(kind, 60 * minute + int(second))
    if number % 6:
        plant(SEIZURES[number % 6 - 1], int(make.rng.integers(300, 3300)))
    return samples, planted
