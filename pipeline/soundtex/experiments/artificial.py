"""The sounds that the papers made for themselves. Where they give no rate or pitch, it is ours."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from numpy.random import Generator

from soundtex.locations.files import write_atomically
from soundtex.outputs import wav
from soundtex_core.arrays import Array

RATE, SECONDS, RMS = 20_000, 7, 0.03
TIME = np.arange(RATE * SECONDS) / RATE
BURSTS_HZ, PITCH_HZ, HARMONICS, EDGE_SECONDS = 4, 300.0, 12, 0.005
EVENTS_HZ, DECAY_SECONDS, IMPULSE_SECONDS = 2, 0.08, 0.01
FLOOR = 0.01  # under the events, which would otherwise leave the envelopes nothing to measure
RATIOS = (0.1, 0.13, 0.17, 0.22, 0.28, 0.36, 0.46, 0.6, 0.77, 1.0)


def _pattern(steps: str, per_second: float) -> Array:
    """1 during each x."""
    on = np.array([step == "x" for step in steps], float)
    return np.asarray(on[(TIME * per_second).astype(int) % len(on)])


def _noise(rng: Generator, envelope: Array) -> Array:
    return np.asarray(envelope * rng.standard_normal(len(TIME)))


def _tones(rng: Generator, semitones: int) -> Array:
    steps = rng.integers(-semitones, semitones + 1, SECONDS * BURSTS_HZ)
    hz = PITCH_HZ * 2 ** (steps[(TIME * BURSTS_HZ).astype(int)] / 12)
    since = TIME % (1 / BURSTS_HZ)
    gate = np.clip(np.minimum(since, 0.5 / BURSTS_HZ - since) / EDGE_SECONDS, 0, 1)
    tone = np.sum([np.sin(2 * np.pi * n * hz * since) / n for n in range(1, HARMONICS + 1)], 0)
    return np.asarray(gate * tone + _noise(rng, np.array(FLOOR)))


def _decays(backward: bool) -> Array:
    envelope = np.exp(-(TIME % (1 / EVENTS_HZ)) / DECAY_SECONDS) + FLOOR
    return np.asarray(envelope[::-1] if backward else envelope)


def _impulses() -> Array:
    apart = np.abs(TIME % (1 / EVENTS_HZ) - 0.5 / EVENTS_HZ)
    return np.asarray(np.exp(-apart / IMPULSE_SECONDS) + FLOOR)


SETS: dict[str, dict[str, Callable[[Generator], Array]]] = {
    "artificial": {
        "noise-bursts": lambda rng: _noise(rng, _pattern("x.", 2 * BURSTS_HZ)),
        "tone-bursts": lambda rng: _tones(rng, 0),
        "varied-pitch": lambda rng: _tones(rng, 7),
        "rhythm": lambda rng: _noise(rng, _pattern("xxx.x.x.x...x...", 16)),
    },
    "onsets": {
        "onsets": lambda rng: _noise(rng, _decays(backward=False)),
        "offsets": lambda rng: _noise(rng, _decays(backward=True)),
        "impulses": lambda rng: _noise(rng, _impulses()),
    },
    "bursts": {"bursts": lambda rng: _noise(rng, _pattern("xxx.x.x.", 16))},
}


def write_set(name: str, folder: Path) -> None:
    """A file that is right already is left alone, so that nothing takes it for changed."""
    folder.mkdir(parents=True, exist_ok=True)
    for sound, make in SETS[name].items():
        audio = make(np.random.default_rng(list(sound.encode())))
        data = wav.encode(wav.quantised(audio[None] * (RMS / audio.std()))[0], RATE)
        file = folder / f"{sound}.wav"
        if not file.exists() or file.read_bytes() != data:
            write_atomically(file, data)


def modulated_noise(
    rates_hz: Sequence[float], number: int, samples: int, rate: int, rng: Generator
) -> Array:
    """McWalter & Dau's Experiment 3. One rate takes the ratios in turn; several draw theirs."""
    time = 2 * np.pi * np.arange(samples) / rate
    ratios = rng.choice(RATIOS, len(rates_hz)) if rates_hz[1:] else [RATIOS[number % len(RATIOS)]]
    envelopes = [
        1 + (0.5 + np.sin(hz * time + rng.uniform(0, 2 * np.pi))) * np.sin(ratio * hz * time)
        for hz, ratio in zip(rates_hz, ratios, strict=True)
    ]
    return np.asarray(np.sum(envelopes, 0) * rng.standard_normal(samples))
