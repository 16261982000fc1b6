"""The autocorrelation of the envelopes, averaged into a few broad bands."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from soundtex_core.arrays import Array, Statistics, ratio
from soundtex_core.auditory.modulation import Gradient, Stretch
from soundtex_core.auditory.settings import FRAME_RATE, Settings
from soundtex_core.auditory.statistics import dimensions
from soundtex_core.model import Dimension, Statistic
from soundtex_core.signals.transforms import fast_size

BANDS = 4
LAGS = np.arange(0, 2 * FRAME_RATE + 1, 2)
MIN_OVERLAP = 0.2  # of the sound; a lag with less is too long for it, and counts as 0


@dataclass(frozen=True)
class Rhythm:
    settings: Settings

    @property
    def _averaging(self) -> Array:
        """(bands, channels)"""
        member = np.arange(self.settings.channels) * BANDS // self.settings.channels
        inside = member == np.arange(BANDS)[:, None]
        return np.asarray(inside / inside.sum(1, keepdims=True))

    def declare(self) -> tuple[Statistic, ...]:
        centres = np.exp(self._averaging @ np.log(dimensions.channel(self.settings).labels))
        band = dimensions.in_hz("broad_band", centres, "Centre of a quarter of the channels")
        lag = Dimension("lag", tuple((LAGS[1:] / FRAME_RATE).tolist()), "Delay", "s")
        imposed = np.ones((BANDS, len(lag.labels)), bool)
        description = "Autocorrelation of a broad band's mean envelope"
        return (
            Statistic("env_autocorr", description, (band, lag), "rhythm", imposed, typical=0.1),
        )

    def sums(self, stretch: Stretch) -> Statistics:
        weights, size = stretch.weights(), fast_size(stretch.frames + LAGS[-1], 2)
        bands = self._averaging @ stretch.deviation
        if stretch.whole:
            stretch.kept["broad"] = spectrum = fft.rfft(bands - bands.mean(1, keepdims=True), size)
            products = fft.irfft(np.abs(spectrum) ** 2, size)[:, LAGS]
            lagged = products * _per_overlap(stretch.frames) * weights.sum()
            return {"lagged": lagged, "broad_mean": np.zeros(BANDS)}
        products = fft.irfft(fft.rfft(bands * weights, size).conj() * fft.rfft(bands, size), size)
        return {"lagged": products[:, LAGS], "broad_mean": bands @ weights}

    def values(self, means: Statistics) -> Statistics:
        covariance = means["lagged"] - means["broad_mean"][:, None] ** 2
        return {"env_autocorr": ratio(covariance[:, 1:], covariance[:, :1])}

    def adjoint(self, means: Statistics, on_values: Statistics, gradient: Gradient) -> None:
        loop, on_lagged = gradient.loop, ratio(on_values["env_autocorr"], means["lagged"][:, :1])
        on_variance = -(on_lagged * self.values(means)["env_autocorr"]).sum(1, keepdims=True)
        spectrum = loop.kept["broad"]
        kernel = np.zeros((BANDS, 2 * spectrum.shape[1] - 2))
        kernel[:, LAGS] = np.hstack([on_variance, on_lagged]) * _per_overlap(loop.frames)
        on_bands = fft.irfft(2 * fft.rfft(kernel).real * spectrum)[:, : loop.frames]
        gradient.deviation += self._averaging.T @ on_bands


def _per_overlap(frames: int) -> Array:
    overlap = frames - LAGS
    return ratio(np.ones(len(LAGS)), overlap * (overlap >= MIN_OVERLAP * frames))
