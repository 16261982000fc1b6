"""The statistics of a recording of any length, in memory that does not grow with it.

The model's filters are circular, so a recording's end joins its start. A short one of a convenient
length is transformed whole, by `texture_statistics`. Any other goes through in windows.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from soundtex_core.arrays import Array, Statistics
from soundtex_core.auditory import windowed
from soundtex_core.auditory.cochlea import MEASURING, cochlea_for, exact
from soundtex_core.auditory.modulation import EnvelopeSegment, modulation_banks
from soundtex_core.auditory.settings import FRAME_RATE, RMS, Settings
from soundtex_core.auditory.spectral import residual, spectral_classes, welch
from soundtex_core.auditory.statistics import band_power
from soundtex_core.auditory.statistics.envelope_statistics import EnvelopeStatistics
from soundtex_core.errors import SoundtexError
from soundtex_core.signals.sound import Sound, energy
from soundtex_core.signals.transforms import band_limited, is_fast

SHORTEST_SECONDS = 0.25
SILENT_SECONDS, SILENT_POWER = 0.05, 1e-6  # 60 dB under the sound's level
ALWAYS_WHOLE, LONGEST_WHOLE = 2 * FRAME_RATE, 40 * FRAME_RATE  # frames


def texture_statistics(
    settings: Settings, samples: Array, top_hz: float = np.inf, loop: bool = False
) -> Statistics:
    """The model of McDermott & Simoncelli (2011, Figure 1), from waveform to statistics.

    Parameters
    ----------
    settings : Settings
        The model. The shapes in the comments below are those of the default.
    samples : ndarray
        (audio_channels, samples), at the model's rate and with an RMS of `RMS`.
    top_hz : float
        What lies above it is dropped.
    loop : bool
        A loop has no ends, so its averages over time have no taper.

    Returns
    -------
    dict of ndarray
        The band powers and the statistics of the envelopes, by name.

    Examples
    --------
    >>> import numpy as np
    >>> from soundtex_core.auditory.measuring import RMS, Settings, texture_statistics
    >>> noise = RMS * np.random.default_rng(0).standard_normal((1, 40_000))
    >>> statistics = texture_statistics(Settings(), noise)
    >>> statistics["env_var"].shape, statistics["mod_power"].shape, statistics["mod_c1"].shape
    ((32,), (32, 20), (32, 32, 6))
    """
    length, rules = samples.shape[1], settings.rules
    cochlea = cochlea_for(settings, length, exact(settings) if rules.exact else MEASURING)

    # All filtering is circular, in the frequency domain: (audio_channels, samples / 2 + 1).
    spectra = band_limited(samples.astype(cochlea.dtype, copy=False), top_hz / settings.sample_rate)

    # Cochlear bands, their envelopes, compression, and down to 400 Hz: (32, frames).
    response = cochlea.forward(spectra, wrap=loop or rules.circular_downsampling)

    # Modulation bands of each envelope: 20 of constant Q for power, and 7 octaves for C1 and C2.
    banks = modulation_banks(settings, length, cochlea.dtype)

    # The window w(t) of every average over time: (frames,).
    weights = banks.tapered if settings.taper and not loop else None
    segment = EnvelopeSegment(response.envelopes, banks, weights)

    # Averages over time: four marginal moments (32,), envelope correlations C (32, 32),
    # modulation power (32, 20), C1 (32, 32, 6) and C2 (32, 6, 2).
    envelope_stats = EnvelopeStatistics(settings)
    statistics = envelope_stats.values(envelope_stats.means([segment]))

    # The variance of each cochlear band: (32,).
    dc, nyquist = np.mean(spectra[:, [0, -1]].real.astype(np.float64) ** 2, 0)
    power = band_power.variance(settings, response.power, length, dc, nyquist * (1 - length % 2))
    return {band_power.NAME: power} | statistics


def measure(settings: Settings, sound: Sound, loop: bool) -> Statistics:
    """Trim a sound and fix its level; return its statistics, with the marginals in any case."""
    length, rate, rules = sound.length, settings.sample_rate, settings.rules
    if not loop:  # a loop has no ends to trim
        length = min(length, rules.max_seconds * rate) if rules.max_seconds else length
        length -= length % (2 * settings.frame)
    if length < SHORTEST_SECONDS * rate:
        raise SoundtexError(f"too short to measure: the least is {SHORTEST_SECONDS} s")
    if length <= windowed.MODULATION_WINDOW * settings.frame:  # the RMS of just what is measured
        held = _joined(sound.first(length))
        rms = sound.rms if length == sound.length else (energy(held) / held.size) ** 0.5
        sound = replace(sound, blocks=lambda: [held], length=length, rms=rms)
    if not sound.rms > 0:
        raise SoundtexError("holds only silence")
    gain = (np.float64 if rules.exact else float)(RMS / sound.rms)  # `float` keeps float32 samples

    def blocks() -> Iterator[Array]:
        return (block * gain for block in sound.first(length))

    if loop or rules.exact or _suits_one_transform(settings, sound, length):
        samples = _joined(blocks())
        statistics = texture_statistics(settings, samples, sound.top_hz, loop)
    else:
        cochlea = windowed.WindowedCochlea(settings, length, sound.top_hz)
        envelope_stats = EnvelopeStatistics(settings)
        means = envelope_stats.means(cochlea.segments(blocks(), sound.drift * gain))
        statistics = {band_power.NAME: cochlea.band_variance()} | envelope_stats.values(means)

    if kinds := spectral_classes(settings):
        if loop:
            spectra = band_limited(samples.astype(np.float32, copy=False), sound.top_hz / rate)
            welch_spectra = welch.of_loop(spectra, length, rate)
        else:
            welch_spectra = welch.of_recording(blocks(), length, rate)
            welch_spectra[:, int(min(sound.top_hz, rate) / welch.STEP_HZ) + 1 :] = 0
        for kind in kinds:
            statistics |= kind.values(welch_spectra)
    if "residual" in settings.classes:
        statistics[residual.NAME] = residual.coefficients(settings, blocks())
    if settings.is_tight_frame:
        return statistics
    # What these filters do not pass must not set the level, or no synthesis could match it.
    total = statistics[band_power.NAME].sum()
    return band_power.amplified(settings, statistics, RMS / np.sqrt(total))


def _joined(blocks: Iterator[Array]) -> Array:
    first, *others = blocks
    return np.concatenate([first, *others], 1) if others else first


def _suits_one_transform(settings: Settings, sound: Sound, length: int) -> bool:
    """An awkward length takes twice as long whole, so it goes that way only where it matters.

    In digital silence an envelope is the filters' far tails, which windows would cut off.
    """
    frames, piece = length // settings.frame, round(SILENT_SECONDS * settings.sample_rate)
    if frames > LONGEST_WHOLE:
        return False
    (samples,) = sound.blocks()
    if (
        frames <= ALWAYS_WHOLE
        or is_fast(frames)
        or not windowed.tracks_drift(settings, len(samples))
    ):
        return True
    pieces = samples[0, : sound.length // piece * piece].reshape(-1, piece)
    return bool(np.vecdot(pieces, pieces).min() < SILENT_POWER * piece * sound.rms**2)
