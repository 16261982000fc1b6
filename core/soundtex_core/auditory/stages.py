"""The auditory model's filters, and its signals stage by stage, for the papers' figures."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft, signal

from soundtex_core.arrays import Array
from soundtex_core.auditory.cochlear_banks import centres_hz, cochlear_bank
from soundtex_core.auditory.filters import Filter
from soundtex_core.auditory.modulation_banks import SECOND_ORDER_HZ, Bank, bank_design, kaiser_bank
from soundtex_core.auditory.settings import FRAME_RATE, RMS, Settings
from soundtex_core.model import Model

CHANNEL_HZ, FIRST_RATE_HZ, SECOND_RATE_HZ = 1000, 8, 2  # the bands that are followed
EVENT_SECONDS, DECAY_SECONDS, IMPULSE_SECONDS = 8, 0.5, 0.01


class Responses(NamedTuple):
    """A bank's gains, (filters, bins), at the frequencies `hz`."""

    centres_hz: Array
    hz: Array
    gains: Array

    def quality_factors(self) -> Array:
        """Each centre over its 3 dB bandwidth; NaN for a low-pass or a high-pass."""
        passed = self.gains**2 >= 0.5 * self.gains.max(1, keepdims=True) ** 2
        quality = self.centres_hz / (passed.sum(1) * self.hz[1])
        return np.where(passed[:, 0] | passed[:, -1], np.nan, quality)


class Stage(NamedTuple):
    """One band's complex signal, whose real part is the band and whose magnitude its envelope."""

    title: str
    rate: int
    signal: Array


def auditory_settings(model: Model) -> Settings | None:
    """The settings of a model that has a cochlea, and None for any other."""
    settings = getattr(model, "settings", None)
    return settings if isinstance(settings, Settings) else None


def filter_banks(settings: Settings) -> Iterator[tuple[str, Responses]]:
    """Yield the name and the responses of the cochlear bank, and of each bank for a power."""

    def responses(centres: Array, hz: Array, filters: list[Filter]) -> Responses:
        gains = np.zeros((len(filters), len(hz)))
        for row, band in zip(gains, filters, strict=True):
            row[band.bins] = np.abs(band.gain)
        return Responses(centres, hz, gains)

    size = settings.sample_rate // 4
    hz = fft.rfftfreq(size, 1 / settings.sample_rate)
    yield "cochlear", responses(centres_hz(settings), hz, cochlear_bank(settings, size))
    banks = {"modulation": bank_design(settings).power}
    if "mod2_power" in settings.classes:
        banks["second-order"] = kaiser_bank(SECOND_ORDER_HZ)
    hz = fft.rfftfreq(100 * FRAME_RATE, 1 / FRAME_RATE)
    for name, bank in banks.items():
        yield name, responses(bank.centres_hz, hz, bank.filters(hz))


def _analytic_band(samples: Array, band: Filter) -> Array:
    band, spectrum = band.analytic(len(samples)), np.zeros(len(samples), complex)
    spectrum[band.bins] = fft.rfft(samples)[band.bins] * band.gain
    return np.asarray(fft.ifft(spectrum))


def _modulation_band(envelope: Array, bank: Bank, near_hz: float, name: str) -> Stage:
    nearest = np.abs(bank.centres_hz - near_hz).argmin()
    band = bank.filters(fft.rfftfreq(len(envelope), 1 / FRAME_RATE))[nearest]
    title = f"{name} at {bank.centres_hz[nearest]:.3g} Hz"
    return Stage(title, FRAME_RATE, _analytic_band(envelope - envelope.mean(), band))


def cascade(settings: Settings, samples: Array) -> list[Stage]:
    """Follow mono samples through one band of each bank, as in Figure 1 of both papers.

    The stages are the waveform, a subband, its compressed envelope, a modulation band and, if the
    model has them, a second-order band. The waveform and the envelope are real.
    """
    samples = samples[: len(samples) // settings.frame * settings.frame]
    samples, centres = samples * (RMS / np.sqrt(np.mean(samples**2))), centres_hz(settings)
    channel = np.abs(centres - CHANNEL_HZ).argmin()
    subband = _analytic_band(samples, cochlear_bank(settings, len(samples))[channel])
    envelope = signal.resample(
        np.abs(subband) ** settings.compression, len(samples) // settings.frame
    )
    stages = [
        Stage("Waveform", settings.sample_rate, samples),
        Stage(f"Subband at {centres[channel]:.0f} Hz", settings.sample_rate, subband),
        Stage("Compressed envelope", FRAME_RATE, envelope),
        _modulation_band(envelope, bank_design(settings).power, FIRST_RATE_HZ, "Modulation band"),
    ]
    if "mod2_power" in settings.classes:
        bank, name = kaiser_bank(SECOND_ORDER_HZ), "Second-order band"
        stages.append(_modulation_band(np.abs(stages[-1].signal), bank, SECOND_RATE_HZ, name))
    return stages


class Event(NamedTuple):
    """An envelope with one event at a `time` of 0, and two of its analytic octave bands."""

    time: Array
    envelope: Array
    lower: Array
    upper: Array

    @property
    def doubled(self) -> Array:
        """The lower band with its frequency doubled and its magnitude kept."""
        return np.asarray(np.abs(self.lower) * np.exp(2j * np.angle(self.lower)))

    def products(self, doubled: bool) -> Array:
        """The normalised product of the bands. With the lower one `doubled`, its mean is C2."""
        scale = np.sqrt(np.mean(np.abs(self.lower) ** 2) * np.mean(np.abs(self.upper) ** 2))
        return np.asarray((self.doubled if doubled else self.lower).conj() * self.upper / scale)


def events() -> dict[str, Event]:
    """The three events of McDermott & Simoncelli's Figure S6, in octave bands 2 and 3."""
    time = np.arange(EVENT_SECONDS * FRAME_RATE) / FRAME_RATE - EVENT_SECONDS / 2
    decay = np.exp(-np.abs(time) / DECAY_SECONDS)
    envelopes = {
        "onset": decay * np.heaviside(time, 0.5),
        "offset": decay * np.heaviside(-time, 0.5),
        "transient": np.exp(-np.abs(time) / IMPULSE_SECONDS),
    }
    bands = bank_design(Settings()).correlated.filters(fft.rfftfreq(len(time), 1 / FRAME_RATE))
    return {
        name: Event(time, envelope, *(_analytic_band(envelope, band) for band in bands[1:3]))
        for name, envelope in envelopes.items()
    }
