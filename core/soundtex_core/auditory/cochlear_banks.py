"""The frequency responses of the cochlear filter banks."""

from functools import lru_cache

import numpy as np

from soundtex_core.arrays import Array
from soundtex_core.auditory.filters import (
    Filter,
    coverage,
    half_cosine_bank,
    minimum_phases,
    with_phases,
)
from soundtex_core.auditory.settings import Settings

LOWEST_HZ, HIGHEST_HZ = 20, 20_000
LOWEST_GAMMATONE_HZ = 50
GAMMATONE_REACH = 18  # bandwidths from its centre, where it is 100 dB down
GAMMATONE_WIDTH = 3.5
PHASE_SECONDS = 4


def erb_number(hz: Array | float) -> Array:
    """The number of equivalent rectangular bandwidths (ERBs) below a frequency."""
    return np.asarray(9.265 * np.log1p(np.divide(hz, 24.7 * 9.265)))


def _top_hz(settings: Settings) -> float:
    return min(settings.sample_rate / 2, HIGHEST_HZ)


def _centre_positions(settings: Settings) -> Array:
    """The half cosines' centres, in steps of half a filter from the low-pass's."""
    inner = 1 + np.arange(settings.channels - 2) / settings.overcomplete
    return np.concatenate([[0], inner, [settings.cochlear_filters + 1]])


def centres_hz(settings: Settings) -> Array:
    """(channels,): the centre frequencies."""
    if settings.cochlear_bank == "gammatone":  # the lowest of a bank with two more
        low, high = np.log1p(0.00437 * np.array([LOWEST_GAMMATONE_HZ, _top_hz(settings)]))
        return np.asarray(np.expm1(np.linspace(low, high, settings.channels + 2)[:-2]) / 0.00437)
    fraction = _centre_positions(settings) / (settings.cochlear_filters + 1)
    if settings.cochlear_bank == "linear":
        return LOWEST_HZ + fraction * (_top_hz(settings) - LOWEST_HZ)
    low, high = erb_number(LOWEST_HZ), erb_number(_top_hz(settings))
    return np.asarray(24.7 * 9.265 * np.expm1((low + fraction * (high - low)) / 9.265))


def cochlear_bank(settings: Settings, samples: int, dtype: type = np.float64) -> list[Filter]:
    """The filters, from low to high, at the bins of a real FFT of `samples` samples.

    A `dtype` of float32 makes the half cosines several times more quickly.
    """
    if settings.cochlear_bank == "gammatone":
        return _gammatones(settings, samples)
    filters = _half_cosines(settings, samples, dtype)
    return with_phases(filters, _phases(settings), samples) if settings.minimum_phase else filters


@lru_cache(maxsize=2)
def _phases(settings: Settings) -> list[Array]:
    size = PHASE_SECONDS * settings.sample_rate
    return minimum_phases(_half_cosines(settings, size, np.float64), size)


def _half_cosines(settings: Settings, samples: int, dtype: type) -> list[Filter]:
    """Evenly spaced in ERBs or in Hz, with flat ends. Their squares sum to one."""
    scale = np.asarray if settings.cochlear_bank == "linear" else erb_number
    low, high, last = scale(LOWEST_HZ), scale(_top_hz(settings)), settings.cochlear_filters + 1
    hz = np.arange(samples // 2 + 1) * (settings.sample_rate / samples)
    position = np.clip((scale(hz) - low) / (high - low), 0, 1) * last

    # Each end takes over all the filters of an overcomplete bank that would reach past it.
    overcomplete = settings.overcomplete
    beyond = np.arange(1 - overcomplete, overcomplete) / overcomplete
    centres = np.concatenate([beyond, _centre_positions(settings)[1:-1], last + beyond])
    filters = half_cosine_bank(position, centres, np.ones(len(centres)), dtype)
    if overcomplete == 1:
        return filters
    ends = filters[: len(beyond)], filters[-len(beyond) :]
    lowest, highest = (Filter.of(np.sqrt(coverage(end, len(hz))).astype(dtype)) for end in ends)
    merged = lowest, *filters[len(beyond) : -len(beyond)], highest
    return [Filter(band.start, band.gain / overcomplete**0.5) for band in merged]


def _gammatones(settings: Settings, samples: int) -> list[Filter]:
    """Of order 4, with a gain of 1 at their centres. They pass nothing at 0 Hz."""
    step, filters = settings.sample_rate / samples, []
    for centre in centres_hz(settings):
        width = 1.0183 * (24.7 + centre / 9.265)
        start = max(1, int((centre - GAMMATONE_REACH * width) / step))
        hz = step * np.arange(
            start, min((samples + 1) // 2, (centre + GAMMATONE_REACH * width) / step)
        )
        positive, negative = (1 / (1 + 1j * (hz + sign * centre) / width) ** 2 for sign in (-1, 1))
        skirt_bins = max(0, len(hz) - int(GAMMATONE_WIDTH * width / step))
        filters.append(
            Filter(
                start, (positive * positive + negative * negative).astype(np.complex64), skirt_bins
            )
        )
    return filters
