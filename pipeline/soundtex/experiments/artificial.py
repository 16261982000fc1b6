"""The artificial sounds of the papers. Where a paper gives no rate or pitch, it is our choice."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from numpy.random import Generator

from soundtex.experiments.cache import write_if_changed
from soundtex.outputs import wav
from soundtex_core.arrays import Array

RATE, SECONDS, RMS = 20_000, 7, 0.03
TIME = np.arange(RATE * SECONDS) / RATE
BURSTS_HZ, PITCH_HZ, HARMONICS, EDGE_SECONDS = 4, 300.0, 12, 0.005
EVENTS_HZ, DECAY_SECONDS, IMPULSE_SECONDS = 2, 0.08, 0.01
FLOOR = 0.01  # under the events, which would otherwise leave the envelopes nothing to measure
RHYTHM = "xxx.x.x."  # in sixteenths of a second. McWalter & Dau took it from the 2011 paper
RATE_RATIOS = (0.1, 0.13, 0.17, 0.22, 0.28, 0.36, 0.46, 0.6, 0.77, 1.0)


def _pattern(steps: str, per_second: float) -> Array:
    """Return an envelope that repeats `steps`: 1 during each x, and 0 during each dot."""
    on = np.array([step == "x" for step in steps], float)
    return np.asarray(on[(TIME * per_second).astype(int) % len(on)])


def _noise(rng: Generator, envelope: Array) -> Array:
    return np.asarray(envelope * rng.standard_normal(len(TIME)))


def _tone_bursts(rng: Generator, semitones: int) -> Array:
    """Return harmonic bursts, each up to so many semitones from `PITCH_HZ`."""
    steps = rng.integers(-semitones, semitones + 1, SECONDS * BURSTS_HZ)
    hz = PITCH_HZ * 2 ** (steps[(TIME * BURSTS_HZ).astype(int)] / 12)
    since_onset = TIME % (1 / BURSTS_HZ)
    gate = np.clip(np.minimum(since_onset, 0.5 / BURSTS_HZ - since_onset) / EDGE_SECONDS, 0, 1)
    tone = np.sum(
        [np.sin(2 * np.pi * n * hz * since_onset) / n for n in range(1, HARMONICS + 1)], 0
    )
    return np.asarray(gate * tone + _noise(rng, np.array(FLOOR)))


def _decays(backward: bool) -> Array:
    envelope = np.exp(-(TIME % (1 / EVENTS_HZ)) / DECAY_SECONDS) + FLOOR
    return np.asarray(envelope[::-1] if backward else envelope)


def _impulses() -> Array:
    from_peak = np.abs(TIME % (1 / EVENTS_HZ) - 0.5 / EVENTS_HZ)
    return np.asarray(np.exp(-from_peak / IMPULSE_SECONDS) + FLOOR)


SETS: dict[str, dict[str, Callable[[Generator], Array]]] = {
    "artificial": {
        "noise-bursts": lambda rng: _noise(rng, _pattern("x.", 2 * BURSTS_HZ)),
        "tone-bursts": lambda rng: _tone_bursts(rng, 0),
        "varied-pitch": lambda rng: _tone_bursts(rng, 7),
        "rhythm": lambda rng: _noise(rng, _pattern(RHYTHM, 16)),
    },
    "onsets": {
        "onsets": lambda rng: _noise(rng, _decays(backward=False)),
        "offsets": lambda rng: _noise(rng, _decays(backward=True)),
        "impulses": lambda rng: _noise(rng, _impulses()),
    },
    "bursts": {"bursts": lambda rng: _noise(rng, _pattern(RHYTHM, 16))},
    "pulses": {"pulses": lambda rng: _noise(rng, _pattern("x.x.....", 16))},
}


def write_set(name: str, folder: Path) -> None:
    """Write one of `SETS` as WAV files."""
    for sound, make in SETS[name].items():
        audio = make(np.random.default_rng(list(sound.encode())))
        data = wav.encode(wav.quantised(audio[None] * (RMS / audio.std()))[0], RATE)
        write_if_changed(folder / f"{sound}.wav", data)


def modulated_noise(
    rates_hz: Sequence[float], number: int, samples: int, rate: int, rng: Generator
) -> Array:
    """Make noise with second-order modulation (McWalter & Dau 2017, Experiment 3).

    The depth of the modulation at each of `rates_hz` itself varies, at a fraction of that rate.
    With one rate, exemplar `number` takes the fractions in turn; several rates draw theirs.
    """
    time = 2 * np.pi * np.arange(samples) / rate
    ratios = (
        rng.choice(RATE_RATIOS, len(rates_hz))
        if rates_hz[1:]
        else [RATE_RATIOS[number % len(RATE_RATIOS)]]
    )
    envelopes = [
        1 + (0.5 + np.sin(hz * time + rng.uniform(0, 2 * np.pi))) * np.sin(ratio * hz * time)
        for hz, ratio in zip(rates_hz, ratios, strict=True)
    ]
    return np.asarray(np.sum(envelopes, 0) * rng.standard_normal(samples))
