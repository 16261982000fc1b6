"""A last equalisation. The SNR is deaf to quiet bands, and so the descent stops without them."""

from collections.abc import Collection

import numpy as np
from scipy import fft

from soundtex_core.arrays import Array, Statistics
from soundtex_core.auditory.agreement import strong_channels
from soundtex_core.auditory.cochlear_banks import centres_hz
from soundtex_core.auditory.settings import Settings
from soundtex_core.auditory.spectral import welch
from soundtex_core.auditory.spectral.fine_spectrum import FineSpectrum
from soundtex_core.auditory.spectral.stereo import Stereo
from soundtex_core.auditory.whitening import WhitenedSpectrum

ROUNDS, BAND_ROUNDS = 3, 3
LOW_HZ = 45
MAX_DB = 6  # in one round


def equalise(
    settings: Settings,
    spectra: Array,
    samples: int,
    signal: WhitenedSpectrum,
    target: Statistics,
    impose: Collection[str],
) -> None:
    """In place: the fine spectrum, the level differences and the band powers."""
    hz = fft.rfftfreq(samples, 1 / settings.sample_rate)
    # A strong channel is matched already, and a sharp filter would smear it. The lowest one has too
    # few entries to have counted for much.
    quiet = np.interp(hz, centres_hz(settings), ~strong_channels(target))
    quiet[hz < LOW_HZ] = 1

    def gain(kind: FineSpectrum | Stereo, cross: Array) -> Array:
        name, (axis,) = kind.declare()[0].name, kind.declare()[0].dimensions
        db = np.clip(target[name] - kind.values(cross)[name], -MAX_DB, MAX_DB)
        return np.asarray(10 ** (np.interp(hz, np.array(axis.labels), db) * quiet / 20), np.float32)

    for _ in range(ROUNDS):
        cross = welch.of_loop(spectra, samples, settings.sample_rate)
        if "fine_spectrum" in impose:
            spectra *= gain(FineSpectrum(settings), cross)
        if "level_difference" in impose and len(spectra) == 2:
            half = np.sqrt(gain(Stereo(settings), cross))
            spectra[0] *= half
            spectra[1] /= half
        power = np.mean(np.abs(spectra) ** 2, 0)
        spectra *= np.sqrt(signal.equalising(power / power.sum(), BAND_ROUNDS))
