"""The frequency responses of the modulation filter banks."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from scipy import fft

from soundtex_core.arrays import Array
from soundtex_core.auditory.filters import (
    Filter,
    coverage,
    half_cosine,
    half_cosine_bank,
    minimum_phases,
    with_phases,
)
from soundtex_core.auditory.settings import FRAME_RATE, Settings

CONSTANT_Q_HZ = np.geomspace(0.5, 200, 20)
OCTAVE_HZ = np.geomspace(1.5625, 100, 7)
LINEAR_HZ, LINEAR_WIDTH_HZ = np.linspace(0.5, 200, 20), 17.04
LINEAR_C1_HZ, LINEAR_C1_WIDTH_HZ = np.linspace(3.1, 167.2, 6), 32.8

KAISER_HZ, SECOND_ORDER_HZ = 0.5 * 2 ** (np.arange(19) / 2), 0.25 * 2 ** (np.arange(17) / 2)
KAISER_BETA, MAX_TAPS = 5.653, 799
TAPS_TIMES_HZ = (60 - 7.95) * FRAME_RATE / (2.285 * 2 * np.pi)  # by Kaiser, for 60 dB
PHASE_FRAMES = 2**16


@dataclass(frozen=True, eq=False)
class Bank:
    """`filters(hz)` gives the bands at the bins of a real FFT of envelopes."""

    centres_hz: Array
    filters: Callable[[Array], list[Filter]]


@dataclass(frozen=True, eq=False)
class BankDesign:
    """The bank for modulation power, and the bank for C1 and C2.

    C1 leaves out the first `c1_from` bands of `correlated`.
    """

    power: Bank
    correlated: Bank
    c1_from: int = 0


@lru_cache(maxsize=8)
def bank_design(settings: Settings) -> BankDesign:
    """The banks that `settings.modulation_bank` names, for envelopes of any length."""
    match settings.modulation_bank:
        case "constant_q":
            power, correlated = Bank(CONSTANT_Q_HZ, _constant_q), Bank(OCTAVE_HZ, _octaves)
        case "linear":
            power = Bank(LINEAR_HZ, partial(_linear, LINEAR_HZ, LINEAR_WIDTH_HZ))
            correlated = Bank(LINEAR_C1_HZ, partial(_linear, LINEAR_C1_HZ, LINEAR_C1_WIDTH_HZ))
        case "kaiser":
            power, correlated = kaiser_bank(KAISER_HZ), _kaisers(KAISER_HZ[4:15:2], 0.75, 1.25)
        case "kaiser_octave":
            edges = 0.5**0.5, 2**0.5
            power, correlated = (
                kaiser_bank(KAISER_HZ[::2], *edges),
                _kaisers(KAISER_HZ[4:15:2], *edges),
            )
        case "low_pass":
            power = correlated = _kaisers(np.array([settings.low_pass_hz]), 0, 1)
    if settings.minimum_phase:  # a band's power does not depend on its phase
        correlated = _minimum_phase(correlated)
    return BankDesign(power, correlated, int(settings.modulation_bank == "constant_q"))


def _constant_q(hz: Array) -> list[Filter]:
    """With Q = 2, scaled to unit summed power in the middle of their range."""
    bank = half_cosine_bank(hz, CONSTANT_Q_HZ, CONSTANT_Q_HZ / 2)
    middle = (hz >= CONSTANT_Q_HZ[3]) & (hz <= CONSTANT_Q_HZ[-4])
    scale = coverage(bank, len(hz))[middle].mean() ** -0.5
    return [Filter(band.start, band.gain * scale) for band in bank]


def _octaves(hz: Array) -> list[Filter]:
    """An octave apart, each two octaves wide."""
    octaves = np.log2(np.maximum(hz, 1e-9))
    return half_cosine_bank(octaves, np.log2(OCTAVE_HZ), np.ones(len(OCTAVE_HZ)))


def _linear(centres_hz: Array, width_hz: float, hz: Array) -> list[Filter]:
    """A filter that would reach 0 Hz rises from there instead."""
    return [
        Filter.of(half_cosine((hz - peak) / np.where(hz < peak, min(peak, width_hz), width_hz)))
        for peak in centres_hz
    ]


def kaiser_bank(centres_hz: Array, low: float = 0.75, high: float = 1.25) -> Bank:
    """McWalter & Dau's: the first is a low-pass, and the last a high-pass."""
    lows, highs = np.full((2, len(centres_hz)), [[low], [high]])
    lows[0], highs[-1] = 0, np.inf
    return _kaisers(centres_hz, lows, highs)


def _kaisers(centres_hz: Array, low: Array | float, high: Array | float) -> Bank:
    """The cut-offs are multiples of each centre."""
    edges = list(zip(centres_hz, centres_hz * low, centres_hz * high, strict=True))
    return Bank(centres_hz, lambda hz: [_kaiser(*band, len(hz), hz[1]) for band in edges])


def _kaiser(centre: float, low: float, high: float, bins: int, step_hz: float) -> Filter:
    """A windowed sinc with no delay, cut off where its upper stop band begins."""
    high, half = (
        min(high, FRAME_RATE / 2),
        min(int(TAPS_TIMES_HZ / (centre / 2) + 2), MAX_TAPS) // 2,
    )
    time = np.arange(-half, half + 1)
    taps = high * np.sinc(2 * high * time / FRAME_RATE) - low * np.sinc(2 * low * time / FRAME_RATE)
    taps *= np.kaiser(len(time), KAISER_BETA)
    unity_hz = 0 if low == 0 else high if high == FRAME_RATE / 2 else (low + high) / 2
    taps /= taps @ np.cos(2 * np.pi * unity_hz * time / FRAME_RATE)
    frames = round(FRAME_RATE / step_hz)
    response = fft.rfft(np.bincount(time % frames, taps, frames)).real
    return Filter(
        0, response[: min(bins, int((high + TAPS_TIMES_HZ / (2 * half) / 2) / step_hz) + 2)]
    )


def _minimum_phase(bank: Bank) -> Bank:
    def magnitudes(hz: Array) -> list[Filter]:
        return [Filter(band.start, np.abs(band.gain)) for band in bank.filters(hz)]

    phases = minimum_phases(magnitudes(fft.rfftfreq(PHASE_FRAMES, 1 / FRAME_RATE)), PHASE_FRAMES)
    return Bank(
        bank.centres_hz, lambda hz: with_phases(magnitudes(hz), phases, round(FRAME_RATE / hz[1]))
    )
