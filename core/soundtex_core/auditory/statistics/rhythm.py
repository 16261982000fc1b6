"""The autocorrelation of the envelopes, averaged into a few broad bands.

    env_autocorr[b, lag] = cov(m_b(t), m_b(t + lag)) / var(m_b)

m_b is the mean envelope of a quarter of the channels. Each lag is averaged over its overlap, and
does not wrap round. This statistic is soundtex's addition, for `studio`.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from soundtex_core.arrays import Array, Statistics, ratio
from soundtex_core.auditory.modulation import EnvelopeGradient, EnvelopeSegment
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
    def averaging(self) -> Array:
        """(bands, channels): the matrix that averages channels into broad bands."""
        member = np.arange(self.settings.channels) * BANDS // self.settings.channels
        inside = member == np.arange(BANDS)[:, None]
        return np.asarray(inside / inside.sum(1, keepdims=True))

    def declare(self) -> tuple[Statistic, ...]:
        centres = np.exp(self.averaging @ np.log(dimensions.channel(self.settings).labels))
        band = dimensions.in_hz("broad_band", centres, "Centre of a quarter of the channels")
        lag = Dimension("lag", tuple((LAGS[1:] / FRAME_RATE).tolist()), "Delay", "s")
        imposed = np.ones((BANDS, len(lag.labels)), bool)
        description = "Autocorrelation of a broad band's mean envelope"
        return (
            Statistic(
                "env_autocorr",
                description,
                (band, lag),
                "rhythm",
                imposed,
                typical=0.1,
                loss_weight=2.0,
            ),
        )

    def sums(self, segment: EnvelopeSegment) -> Statistics:
        weights, size = segment.weights(), fast_size(segment.frames + LAGS[-1], 2)
        bands = self.averaging @ segment.deviation
        if segment.whole:
            segment.saved["broad"] = spectrum = fft.rfft(bands - bands.mean(1, keepdims=True), size)
            products = fft.irfft(np.abs(spectrum) ** 2, size)[:, LAGS]
            lagged = products * per_overlap(segment.frames) * weights.sum()
            return {"lagged": lagged, "broad_mean": np.zeros(BANDS)}
        products = fft.irfft(fft.rfft(bands * weights, size).conj() * fft.rfft(bands, size), size)
        return {"lagged": products[:, LAGS], "broad_mean": bands @ weights}

    def values(self, means: Statistics) -> Statistics:
        covariance = means["lagged"] - means["broad_mean"][:, None] ** 2
        return {"env_autocorr": ratio(covariance[:, 1:], covariance[:, :1])}

    def adjoint(
        self, means: Statistics, grad_values: Statistics, gradient: EnvelopeGradient
    ) -> None:
        """Add its gradient with respect to the envelopes' deviations."""
        segment, grad_lagged = (
            gradient.segment,
            ratio(grad_values["env_autocorr"], means["lagged"][:, :1]),
        )
        grad_variance = -(grad_lagged * self.values(means)["env_autocorr"]).sum(1, keepdims=True)
        spectrum = segment.saved["broad"]
        kernel = np.zeros((BANDS, 2 * spectrum.shape[1] - 2))
        kernel[:, LAGS] = np.hstack([grad_variance, grad_lagged]) * per_overlap(segment.frames)
        grad_bands = fft.irfft(2 * fft.rfft(kernel).real * spectrum)[:, : segment.frames]
        grad_bands -= grad_bands.mean(1, keepdims=True)
        gradient.deviation += self.averaging.T @ grad_bands


def per_overlap(frames: int) -> Array:
    overlap = frames - LAGS
    return ratio(np.ones(len(LAGS)), overlap * (overlap >= MIN_OVERLAP * frames))
