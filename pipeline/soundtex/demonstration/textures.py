"""Sound textures built from seeded noise. `strength`, from 0 to 1, makes each busier or harder."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import fft

from soundtex_core.arrays import Array

RATE, SECONDS = 20_000, 5
SAMPLES = RATE * SECONDS
TIME = np.arange(SAMPLES) / RATE
HZ = np.maximum(fft.rfftfreq(SAMPLES, 1 / RATE), 1e-3)


def _unit(signal: Array) -> Array:
    return np.asarray(signal / signal.std())


def _filtered(signal: Array, centre_hz: float, octaves: float) -> Array:
    gain = np.exp(-0.5 * (np.log2(HZ / centre_hz) / octaves) ** 2)
    return _unit(fft.irfft(fft.rfft(signal) * gain))


def _noise(rng: Generator, centre_hz: float, octaves: float) -> Array:
    return _filtered(rng.standard_normal(SAMPLES), centre_hz, octaves)


def _swell(rng: Generator, hz: float, depth: float) -> Array:
    return np.asarray(np.exp(depth * _noise(rng, hz, 0.7)))


def _events(
    rng: Generator, per_second: float, event: Callable[[], Array], spread: float = 0.6
) -> Array:
    return _placed(rng, rng.uniform(0, SECONDS, round(per_second * SECONDS)), event, spread)


def _placed(rng: Generator, times: Array, event: Callable[[], Array], spread: float) -> Array:
    signal = np.zeros(SAMPLES)
    for start in (times * RATE).astype(int):
        sound = event() * rng.lognormal(0, spread)
        signal[(start + np.arange(len(sound))) % SAMPLES] += sound
    return _unit(signal)


def _burst(rng: Generator, seconds: float) -> Array:
    time = TIME[: round(6 * seconds * RATE)]
    return np.asarray(rng.standard_normal(len(time)) * np.exp(-time / seconds))


def _ring(hz: float, seconds: float, rise: float = 0.0) -> Array:
    time = TIME[: round(6 * seconds * RATE)]
    return np.asarray(
        np.sin(2 * np.pi * hz * time * (1 + rise * time / seconds)) * np.exp(-time / seconds)
    )


def _pulses(rng: Generator, hz: float, sharpness: float, wander: float = 0.02) -> Array:
    phase = np.cumsum(hz * _swell(rng, 1, wander)) / RATE + rng.random()
    return np.asarray(np.sin(np.pi * phase) ** (2 * round(sharpness)))


def rain(rng: Generator, strength: float) -> Array:
    drops = _events(rng, 60 + 500 * strength, lambda: _ring(rng.uniform(1200, 8000), 0.0008))
    return drops + (0.3 + strength) * _noise(rng, 2500, 1.6)


def fire(rng: Generator, strength: float) -> Array:
    crackle = _events(rng, 12 + 40 * strength, lambda: _burst(rng, rng.uniform(3e-4, 2e-3)), 0.9)
    roar = _noise(rng, 110, 1.2) * _swell(rng, 2, 0.25)
    return np.asarray(
        0.6 * _filtered(crackle, 3000, 1.6) + (0.5 + strength) * roar + 0.12 * _noise(rng, 2000, 2)
    )


def crickets(rng: Generator, strength: float) -> Array:
    def one() -> Array:
        song = _pulses(rng, rng.uniform(25, 45), 2) * _pulses(rng, rng.uniform(1.5, 4), 2)
        return _unit(_noise(rng, rng.uniform(3200, 6500), 0.04) * song)

    return _unit(np.sum([one() for _ in range(3 + round(6 * strength))], 0)) + 0.2 * _noise(
        rng, 600, 2.5
    )


def cicadas(rng: Generator, strength: float) -> Array:
    rasp = _noise(rng, 4500 + 2000 * strength, 0.25) * (0.3 + _pulses(rng, 60 + 70 * strength, 2))
    return _unit(rasp * _swell(rng, 0.5, 0.3)) + 0.15 * _noise(rng, 500, 2.5)


def wind(rng: Generator, strength: float) -> Array:
    gust = _swell(rng, 0.5, 0.25 + 0.3 * strength)
    howls = [_noise(rng, hz, 0.15) * _swell(rng, 0.7, 0.5) for hz in rng.uniform(300, 1100, 3)]
    return np.asarray(gust * (_noise(rng, 250, 1.6) + 0.4 * strength * np.sum(howls, 0)))


def applause(rng: Generator, strength: float) -> Array:
    def person() -> Array:
        times = np.cumsum(rng.normal(1, 0.06, 30)) / rng.uniform(3, 5) - rng.random()
        claps = _placed(
            rng, times[(times > 0) & (times < SECONDS)], lambda: _burst(rng, 0.005), 0.2
        )
        return _filtered(claps, rng.uniform(900, 2600), 0.9) * rng.lognormal(0, 0.4)

    return _unit(np.sum([person() for _ in range(6 + round(30 * strength))], 0)) + 0.3 * _noise(
        rng, 1200, 1.5
    )


def stream(rng: Generator, strength: float) -> Array:
    def bubble() -> Array:
        hz = 400 * 10 ** rng.random()
        return _ring(hz, 9 / hz, 0.04)

    return _events(rng, 80 + 500 * strength, bubble) + (0.15 + 0.4 * strength) * _noise(
        rng, 1500, 1.8
    )


def surf(rng: Generator, strength: float) -> Array:
    waves = _pulses(rng, 0.4 + 0.2 * strength, 2, 0.1)
    return _noise(rng, 300, 1.5) * (0.6 + waves) + _noise(rng, 3000, 1.2) * (
        0.1 + np.roll(waves, RATE // 3)
    )


def bees(rng: Generator, strength: float) -> Array:
    def one() -> Array:
        wings = _pulses(rng, rng.uniform(190, 260), 12, 0.04)
        return _filtered(wings, 700, 1.5) * _swell(rng, 1, 0.5)

    return _unit(np.sum([one() for _ in range(5 + round(14 * strength))], 0)) + 0.15 * _noise(
        rng, 1500, 2
    )


def frogs(rng: Generator, strength: float) -> Array:
    def one() -> Array:
        croaks = _pulses(rng, rng.uniform(20, 70), 4) * _pulses(rng, rng.uniform(0.8, 2.5), 5, 0.15)
        return _unit(_noise(rng, rng.uniform(600, 2400), 0.2) * croaks)

    return _unit(np.sum([one() for _ in range(3 + round(7 * strength))], 0)) + 0.2 * _noise(
        rng, 1000, 2.5
    )


def helicopter(rng: Generator, strength: float) -> Array:
    blades = _noise(rng, 220, 1.5) * (0.2 + _pulses(rng, 9 + 10 * strength, 5, 0.005))
    return _unit(blades) + 0.1 * _noise(rng, 3500, 0.1) + 0.2 * _noise(rng, 1500, 2)


def gravel(rng: Generator, strength: float) -> Array:
    grit = _filtered(_events(rng, 900, lambda: _burst(rng, 0.0005), 0.8), 2500, 1.3)
    return _unit(grit * (0.08 + _pulses(rng, 1.4 + 1.4 * strength, 4, 0.08))) + 0.1 * _noise(
        rng, 300, 2
    )


KINDS = (
    rain,
    fire,
    crickets,
    cicadas,
    wind,
    applause,
    stream,
    surf,
    bees,
    frogs,
    helicopter,
    gravel,
)
