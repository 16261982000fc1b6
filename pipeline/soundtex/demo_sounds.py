"""The demo's sounds: textures built from seeded noise, so that it needs no download.

Each texture takes a `strength` from 0 to 1, which makes it busier or harder.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.random import Generator
from scipy import fft

from soundtex.errors import writing_to
from soundtex.locations.files import require_vacant, write_atomically
from soundtex.outputs import wav
from soundtex.outputs.tables import as_csv
from soundtex_core.arrays import Array

RATE, SECONDS = 20_000, 5
SAMPLES = RATE * SECONDS
TIME = np.arange(SAMPLES) / RATE
HZ = np.maximum(fft.rfftfreq(SAMPLES, 1 / RATE), 1e-3)
MANIFEST = "demo.csv"
MARKER = ".soundtex-demo"
STRENGTHS = (0.1, 0.5, 0.9)
RMS = 0.04


def _unit_rms(signal: Array) -> Array:
    return np.asarray(signal / signal.std())


def _bandpass(signal: Array, centre_hz: float, octaves: float) -> Array:
    """Filter by a Gaussian on a log-frequency axis, whose standard deviation is `octaves`."""
    gain = np.exp(-0.5 * (np.log2(HZ / centre_hz) / octaves) ** 2)
    return _unit_rms(fft.irfft(fft.rfft(signal) * gain))


def _band_noise(rng: Generator, centre_hz: float, octaves: float) -> Array:
    return _bandpass(rng.standard_normal(SAMPLES), centre_hz, octaves)


def _slow_gain(rng: Generator, hz: float, depth: float) -> Array:
    """Return a log-normal gain that fluctuates at about `hz`."""
    return np.asarray(np.exp(depth * _band_noise(rng, hz, 0.7)))


def _random_events(
    rng: Generator, per_second: float, event: Callable[[], Array], spread: float = 0.6
) -> Array:
    return _events_at(rng, rng.uniform(0, SECONDS, round(per_second * SECONDS)), event, spread)


def _chorus(voice: Callable[[], Array], count: int) -> Array:
    return _unit_rms(np.sum([voice() for _ in range(count)], 0))


def _events_at(rng: Generator, times: Array, event: Callable[[], Array], spread: float) -> Array:
    """Add an event at each time, wrapping at the end. `spread` is that of their log levels."""
    signal = np.zeros(SAMPLES)
    for start in (times * RATE).astype(int):
        sound = event() * rng.lognormal(0, spread)
        signal[(start + np.arange(len(sound))) % SAMPLES] += sound
    return _unit_rms(signal)


def _noise_burst(rng: Generator, seconds: float) -> Array:
    time = TIME[: round(6 * seconds * RATE)]
    return np.asarray(rng.standard_normal(len(time)) * np.exp(-time / seconds))


def _damped_sine(hz: float, seconds: float, rise: float = 0.0) -> Array:
    time = TIME[: round(6 * seconds * RATE)]
    return np.asarray(
        np.sin(2 * np.pi * hz * time * (1 + rise * time / seconds)) * np.exp(-time / seconds)
    )


def _pulses(rng: Generator, hz: float, sharpness: float, wander: float = 0.02) -> Array:
    """Return a train of pulses from 0 to 1, whose rate wanders about `hz`."""
    phase = np.cumsum(hz * _slow_gain(rng, 1, wander)) / RATE + rng.random()
    return np.asarray(np.sin(np.pi * phase) ** (2 * round(sharpness)))


def rain(rng: Generator, strength: float) -> Array:
    drops = _random_events(
        rng, 60 + 500 * strength, lambda: _damped_sine(rng.uniform(1200, 8000), 0.0008)
    )
    return drops + (0.3 + strength) * _band_noise(rng, 2500, 1.6)


def fire(rng: Generator, strength: float) -> Array:
    """Sparse crackles over a low roar."""
    crackle = _random_events(
        rng, 12 + 40 * strength, lambda: _noise_burst(rng, rng.uniform(3e-4, 2e-3)), 0.9
    )
    roar = _band_noise(rng, 110, 1.2) * _slow_gain(rng, 2, 0.25)
    return np.asarray(
        0.6 * _bandpass(crackle, 3000, 1.6)
        + (0.5 + strength) * roar
        + 0.12 * _band_noise(rng, 2000, 2)
    )


def crickets(rng: Generator, strength: float) -> Array:
    def cricket() -> Array:
        song = _pulses(rng, rng.uniform(25, 45), 2) * _pulses(rng, rng.uniform(1.5, 4), 2)
        return _unit_rms(_band_noise(rng, rng.uniform(3200, 6500), 0.04) * song)

    return _chorus(cricket, 3 + round(6 * strength)) + 0.2 * _band_noise(rng, 600, 2.5)


def cicadas(rng: Generator, strength: float) -> Array:
    carrier = _band_noise(rng, 4500 + 2000 * strength, 0.25)
    rasp = carrier * (0.3 + _pulses(rng, 60 + 70 * strength, 2))
    return _unit_rms(rasp * _slow_gain(rng, 0.5, 0.3)) + 0.15 * _band_noise(rng, 500, 2.5)


def wind(rng: Generator, strength: float) -> Array:
    gust = _slow_gain(rng, 0.5, 0.25 + 0.3 * strength)
    howls = [
        _band_noise(rng, hz, 0.15) * _slow_gain(rng, 0.7, 0.5) for hz in rng.uniform(300, 1100, 3)
    ]
    return np.asarray(gust * (_band_noise(rng, 250, 1.6) + 0.4 * strength * np.sum(howls, 0)))


def applause(rng: Generator, strength: float) -> Array:
    """Many people who each clap at their own pace."""

    def person() -> Array:
        times = np.cumsum(rng.normal(1, 0.06, 30)) / rng.uniform(3, 5) - rng.random()
        claps = _events_at(
            rng, times[(times > 0) & (times < SECONDS)], lambda: _noise_burst(rng, 0.005), 0.2
        )
        return _bandpass(claps, rng.uniform(900, 2600), 0.9) * rng.lognormal(0, 0.4)

    return _chorus(person, 6 + round(30 * strength)) + 0.3 * _band_noise(rng, 1200, 1.5)


def stream(rng: Generator, strength: float) -> Array:
    """Bubbles over the hiss of running water."""

    def bubble() -> Array:
        hz = 400 * 10 ** rng.random()
        return _damped_sine(hz, 9 / hz, 0.04)

    bubbles = _random_events(rng, 80 + 500 * strength, bubble)
    return bubbles + (0.15 + 0.4 * strength) * _band_noise(rng, 1500, 1.8)


def surf(rng: Generator, strength: float) -> Array:
    waves = _pulses(rng, 0.4 + 0.2 * strength, 2, 0.1)
    rumble = _band_noise(rng, 300, 1.5) * (0.6 + waves)
    return rumble + _band_noise(rng, 3000, 1.2) * (0.1 + np.roll(waves, RATE // 3))


def bees(rng: Generator, strength: float) -> Array:
    def bee() -> Array:
        wings = _pulses(rng, rng.uniform(190, 260), 12, 0.04)
        return _bandpass(wings, 700, 1.5) * _slow_gain(rng, 1, 0.5)

    return _chorus(bee, 5 + round(14 * strength)) + 0.15 * _band_noise(rng, 1500, 2)


def frogs(rng: Generator, strength: float) -> Array:
    def frog() -> Array:
        croaks = _pulses(rng, rng.uniform(20, 70), 4) * _pulses(rng, rng.uniform(0.8, 2.5), 5, 0.15)
        return _unit_rms(_band_noise(rng, rng.uniform(600, 2400), 0.2) * croaks)

    return _chorus(frog, 3 + round(7 * strength)) + 0.2 * _band_noise(rng, 1000, 2.5)


def helicopter(rng: Generator, strength: float) -> Array:
    blades = _band_noise(rng, 220, 1.5) * (0.2 + _pulses(rng, 9 + 10 * strength, 5, 0.005))
    return _unit_rms(blades) + 0.1 * _band_noise(rng, 3500, 0.1) + 0.2 * _band_noise(rng, 1500, 2)


def gravel(rng: Generator, strength: float) -> Array:
    grit = _bandpass(_random_events(rng, 900, lambda: _noise_burst(rng, 0.0005), 0.8), 2500, 1.3)
    steps = 0.08 + _pulses(rng, 1.4 + 1.4 * strength, 4, 0.08)
    return _unit_rms(grit * steps) + 0.1 * _band_noise(rng, 300, 2)


TEXTURES = (
    *(rain, fire, crickets, cicadas, wind, applause),
    *(stream, surf, bees, frogs, helicopter, gravel),
)


def write_library(folder: Path) -> None:
    """Write three takes of each texture, and their manifest. Existing files are left alone."""
    with writing_to(folder):
        if not (folder / MARKER).exists():
            require_vacant(folder, "the demo's folder", MARKER)
            folder.mkdir(parents=True, exist_ok=True)
            (folder / MARKER).touch()
        (folder / "sounds").mkdir(exist_ok=True)
        rows = []
        for texture in TEXTURES:
            for take, strength in enumerate(STRENGTHS, 1):
                sound = f"{texture.__name__}_{take}"
                path = f"sounds/{sound}.wav"
                rows.append((sound, path, texture.__name__, strength))
                if not (folder / path).exists():
                    audio = texture(np.random.default_rng(list(sound.encode())), strength)
                    values, _ = wav.quantised(audio[None] * (RMS / audio.std()))
                    write_atomically(folder / path, wav.encode(values, RATE))
        if not (folder / MANIFEST).exists():
            write_atomically(folder / MANIFEST, as_csv(("id", "path", "label", "strength"), rows))
