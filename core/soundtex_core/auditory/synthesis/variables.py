"""A synthesis's variables: the real and imaginary parts of its spectra, whitened by the target."""

from collections.abc import Collection

import numpy as np
from scipy import fft

from soundtex_core.arrays import Array, MapFunction, Statistics, ratio
from soundtex_core.auditory.cochlear_banks import centres_hz, cochlear_bank
from soundtex_core.auditory.filters import blend, coverage
from soundtex_core.auditory.masks import empty_channels, is_mono, strong_channels
from soundtex_core.auditory.settings import RMS, Settings
from soundtex_core.auditory.spectral import residual, welch
from soundtex_core.auditory.spectral.fine_spectrum import FineSpectrum
from soundtex_core.auditory.spectral.stereo import Stereo
from soundtex_core.auditory.statistics import band_power
from soundtex_core.auditory.synthesis.preconditioner import Preconditioner

SHAPING_ROUNDS = 12
QUIETEST_POWER = 1e-14  # of the whole
WIDTH_POWER = 0.35  # a wide band's envelope averages more bins, so each must move further
LOW_COVERAGE = 0.05  # of the bank's greatest coverage; the start has little where there is less
MIN_INDEPENDENT = 1e-4  # share of the right channel's power that does not follow the left
SPIKES_A_SECOND, SPIKE_HEIGHT = 4, 3  # times the noise's peak
START_NOISE = 1e-3  # added to a given start, for the bands and the moments that it leaves empty

EQUALISING_ROUNDS, BAND_ROUNDS = 3, 3
LOW_HZ = 45
MAX_DB = 6  # in one round


class WhitenedSpectrum:
    """The linear map from variables to spectra, and its adjoint.

    Spectra and their gradients are complex64, (audio_channels, bins), with 0 in the two end bins.
    Bins from `top_bin` on lie in empty channels alone: they are 0 too, and have no variables.
    """

    def __init__(
        self,
        settings: Settings,
        samples: int,
        target: Statistics,
        impose: Collection[str],
        map_function: MapFunction = map,
    ) -> None:
        self._settings, self._samples, self._map_function = settings, samples, map_function
        self._filters, bins = cochlear_bank(settings, samples), samples // 2 + 1
        self._target_power = np.maximum(target[band_power.NAME], RMS**2 * QUIETEST_POWER)
        self._filter_powers = [band.power.astype(np.float32) for band in self._filters]
        self._total_power = coverage(self._filters, bins).astype(np.float32)
        self.coverage = None if settings.is_tight_frame else self._total_power
        fine = _fine_structure(settings, samples, target, impose)
        if self.coverage is not None:
            fine *= (self.coverage / (self.coverage + LOW_COVERAGE * self.coverage.max())) ** 2
        power = fine * self.equalising_gains(fine, SHAPING_ROUNDS)
        power[[0, -1]] = 0
        self.widths = widths = np.array([band.width for band in self._filters])
        self.top_bin = top = max(
            self._filters[k].stop for k in np.flatnonzero(~empty_channels(target))
        )
        step_scale = self._blended((widths / widths.mean()) ** WIDTH_POWER)[:top]
        self._noise_scale = np.repeat(0.5**0.5 / step_scale, 2).astype(np.float32)
        self._scale = np.repeat(np.sqrt(power[:top]) * step_scale, 2).astype(np.float32)
        mixing = _stereo_mixing(settings, samples, target, impose)
        self._stereo_mixing = None if mixing is None else mixing[..., :top]
        self.audio_channels = 1 if mixing is None else 2
        self._preconditioner = Preconditioner(settings, samples, self._filters, top)
        self.subbands = self._preconditioner.subbands

    def _blended(self, factors: Array) -> Array:
        """A factor for each bin from one for each channel: their weighted geometric mean."""
        logs = np.zeros_like(self._total_power)
        for band, power, log in zip(
            self._filters, self._filter_powers, np.log(factors).tolist(), strict=True
        ):
            logs[band.bins] += power * log
        return np.asarray(np.exp(logs / np.maximum(self._total_power, 1e-30)))

    def equalising_gains(
        self, power: Array, rounds: int, skipped: Array | np.bool = np.False_
    ) -> Array:
        """A smooth factor for each bin's power, that gives all but `skipped` bands the target's."""
        power, factor = power.astype(np.float32), np.ones_like(self._total_power)
        pairs = list(zip(self._filters, self._filter_powers, strict=True))
        for _ in range(rounds):
            shaped = power * factor
            got = 2 * np.array([shaped[band.bins] @ weights for band, weights in pairs], float)
            factor *= self._blended(
                np.where((got > 0) & ~skipped, ratio(self._target_power, got), 1)
            )
        return factor

    def start(self, rng: np.random.Generator) -> Array:
        """Gaussian noise with the target's band powers."""
        if not self._settings.spiked_start:
            white = rng.standard_normal((self.audio_channels, len(self._scale)), np.float32)
            return np.ravel(white * self._noise_scale)
        noise = rng.standard_normal((self.audio_channels, self._samples), np.float32)
        count = max(1, SPIKES_A_SECOND * self._samples // self._settings.sample_rate)
        noise[:, rng.choice(self._samples, count, replace=False)] = SPIKE_HEIGHT * noise.max()
        white = fft.rfft(noise * 2**0.5, norm="ortho")[:, : self.top_bin].view(np.float32)
        return np.ravel(white * self._noise_scale)

    def start_from(self, sound: Array, rng: np.random.Generator) -> Array:
        """A loop, (audio_channels, samples), filtered to have the target's band powers."""
        spectra = fft.rfft(sound * (RMS / np.sqrt(np.mean(sound**2))), norm="forward")
        spectra += START_NOISE * self.spectrum(self.start(rng))
        spectra[:, [0, -1]] = 0
        spectra *= np.sqrt(self.equalising_gains(np.mean(np.abs(spectra) ** 2, 0), SHAPING_ROUNDS))
        sources = spectra[:, : self.top_bin]
        if (mixing := self._stereo_mixing) is not None:  # which is lower triangular
            sources[0] /= mixing[0, 0]
            sources[1] = (sources[1] - mixing[1, 0] * sources[0]) / mixing[1, 1]
        return self.variables(spectra.astype(np.complex64))

    def spectrum(self, variables: Array) -> Array:
        spectra = np.zeros((self.audio_channels, len(self._total_power)), np.complex64)
        sources = (variables.reshape(self.audio_channels, -1) * self._scale).view(np.complex64)
        mixing = self._stereo_mixing
        spectra[:, : self.top_bin] = sources if mixing is None else (mixing * sources).sum(1)
        return spectra

    def variables(self, spectra: Array) -> Array:
        """The inverse of `spectrum`, for mono."""
        return np.ravel(ratio(spectra[:, : self.top_bin].view(np.float32), self._scale))

    def adjoint(self, gradient: Array) -> Array:
        """The gradient with respect to the variables, from that with respect to `spectrum`."""
        gradient = gradient[:, : self.top_bin]
        if self._stereo_mixing is not None:
            gradient = (self._stereo_mixing.conj() * gradient[:, None]).sum(0)
        return np.ravel(gradient.view(np.float32) * self._scale)

    def update_preconditioner(self, envelopes: Array, gain: Array | float) -> None:
        """Follow the envelopes of a sound that is `spectrum` times `gain`, (frames,) or ()."""
        log_unit = np.log(2 * self._target_power[:, None], dtype=np.float32) / 2
        self._preconditioner.update(envelopes, log_unit + np.log(gain, dtype=np.float32))

    def precondition(self, vector: Array) -> Array:
        spectra = vector.view(np.complex64).reshape(self.audio_channels, -1)
        return np.ravel(self._preconditioner(spectra, self._map_function).view(np.float32))

    def normalise_level(self, spectra: Array, offset: float) -> float:
        """Take spectra with nothing at 0 Hz to the model's level, in place. Returns the gain."""
        power = 2 * float(np.vdot(spectra, self.weighted_by_coverage(spectra)).real) / len(spectra)
        gain = float(np.sqrt((RMS**2 - offset**2) / power))
        spectra *= gain
        spectra[:, 0] = offset
        return gain

    def weighted_by_coverage(self, spectra: Array) -> Array:
        """Weighted by how much each bin counts in the level."""
        return spectra if self.coverage is None else spectra * self.coverage


def _fine_structure(
    settings: Settings, samples: int, target: Statistics, impose: Collection[str]
) -> Array:
    """The power spectrum's shape within the bands."""
    fine = np.ones(samples // 2 + 1)
    if residual.NAME in impose:
        fine *= residual.power_spectrum(target[residual.NAME], samples)
    if "fine_spectrum" in impose:
        hz = fft.rfftfreq(samples, 1 / settings.sample_rate)
        fine *= 10 ** (np.interp(hz, FineSpectrum(settings).hz, target["fine_spectrum"]) / 10)
    return fine


def _stereo_mixing(
    settings: Settings, samples: int, target: Statistics, impose: Collection[str]
) -> Array | None:
    """(audio_channels, sources, bins): from two unrelated noises to stereo. None for mono."""
    wanted = "coherence" in impose or "level_difference" in impose
    if not wanted or is_mono(settings, target):
        return None
    filters, bins = cochlear_bank(Stereo(settings).bank, samples), samples // 2 + 1
    db = blend(filters, target["level_difference"] * ("level_difference" in impose), bins)
    left, right = (np.sqrt(2 / (1 + 10 ** (sign * db / 10))) for sign in (-1, 1))
    shared = blend(filters, target["coherence"] @ [1, -1j] * ("coherence" in impose), bins)
    independent = np.sqrt(np.maximum(1 - np.abs(shared) ** 2, MIN_INDEPENDENT))
    return np.array([[left, np.zeros(bins)], [right * shared, right * independent]], np.complex64)


def equalise(
    settings: Settings,
    spectra: Array,
    samples: int,
    whitened: WhitenedSpectrum,
    target: Statistics,
    impose: Collection[str],
) -> None:
    """Filter a finished synthesis in place, to match what the loss gave little weight.

    That is the fine spectrum, the level differences and the band powers of the quiet channels.
    """
    empty = empty_channels(target)
    hz = fft.rfftfreq(samples, 1 / settings.sample_rate)
    # A strong channel is matched already, and a sharp filter would smear it. The lowest one has too
    # few entries to have counted for much.
    quiet = np.interp(hz, centres_hz(settings), ~strong_channels(target) & ~empty)
    quiet[hz < LOW_HZ] = 1

    def gain(kind: FineSpectrum | Stereo, cross: Array) -> Array:
        name, (axis,) = kind.declare()[0].name, kind.declare()[0].dimensions
        db = np.clip(target[name] - kind.values(cross)[name], -MAX_DB, MAX_DB)
        return np.asarray(10 ** (np.interp(hz, np.array(axis.labels), db) * quiet / 20), np.float32)

    for _ in range(EQUALISING_ROUNDS):
        cross = welch.of_loop(spectra, samples, settings.sample_rate)
        if "fine_spectrum" in impose:
            spectra *= gain(FineSpectrum(settings), cross)
        if "level_difference" in impose and len(spectra) == 2:
            half = np.sqrt(gain(Stereo(settings), cross))
            spectra[0] *= half
            spectra[1] /= half
        power = np.mean(np.abs(spectra) ** 2, 0)
        power *= target[band_power.NAME].sum() / (2 * whitened.weighted_by_coverage(power).sum())
        spectra *= np.sqrt(whitened.equalising_gains(power, BAND_ROUNDS, empty))
