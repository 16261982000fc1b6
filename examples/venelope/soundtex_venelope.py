"""The power of each cochlear channel's venelope, in octave bands: a plug-in for soundtex.

The venelope is the envelope of the envelope's fluctuations (Ewert, Verhey & Dau, 2002). It is large
while a channel is strongly modulated, at whatever rate. McWalter & Dau (2017) name it as a smaller
alternative to their second-order modulation bank. They give no statistic for it, so the bands and
the normalisation here are this package's own:

    v_k(t) = | analytic signal of (s_k(t) - mean of s_k) |
    venelope_power[k, n] = E[(band n of v_k)^2] / variance of s_k

s_k(t) is the compressed envelope of channel k, and E is the average over time.
"""

import numpy as np
from scipy import fft, signal

from soundtex_core.extension import (
    CLASSES_OF_2011,
    FRAME_RATE,
    Dimension,
    Preset,
    Statistic,
    channel_dimension,
)

RATES_HZ = (0.5, 1.0, 2.0, 4.0, 8.0, 16.0)
TINY = 1e-20  # keeps a silent channel from dividing by zero

PRESET = Preset(
    "McDermott & Simoncelli (2011), with the power of the venelope in six octave bands.",
    {"kind": "auditory", "classes": (*CLASSES_OF_2011, "venelope")},
)


def band_gains(frames):
    """Return (bands, 1, bins): half-cosines that reach an octave to each side of their centres."""
    hz = np.maximum(fft.rfftfreq(frames, 1 / FRAME_RATE), TINY)
    octaves = np.log2(hz / np.array(RATES_HZ)[:, None, None])
    return np.where(np.abs(octaves) < 1, np.cos(np.pi / 2 * octaves), 0)


def filtered(signals):
    """Filter (channels, frames) by every band, or (bands, channels, frames) by each one's own."""
    frames = signals.shape[-1]
    return fft.irfft(fft.rfft(signals) * band_gains(frames), frames)


class VenelopePower:
    """A class of statistics. soundtex makes one for each model's `settings`."""

    def __init__(self, settings):
        self.channel = channel_dimension(settings)

    def declare(self):
        """Name the statistic and its axes."""
        rate = Dimension("venelope_rate", RATES_HZ, "Centre of the venelope's band", "Hz")
        statistic = Statistic(
            "venelope_power",
            "Power in a band of the venelope, over the envelope's variance",
            dimensions=(self.channel, rate),
            group="venelope",
            imposed=np.ones((len(self.channel.labels), len(RATES_HZ)), bool),
            minimum=0,
            loss_weight=3.0,
        )
        return (statistic,)

    def sums(self, segment):
        """Take weighted sums over time, which soundtex adds up over a long recording's segments."""
        deviation, weights = segment.deviation, segment.weights()
        bands = filtered(np.abs(signal.hilbert(deviation)))
        return {
            "power": (bands**2 @ weights).T,
            "first": deviation @ weights,
            "second": deviation**2 @ weights,
        }

    def values(self, means):
        """Turn those sums, each divided by the total weight, into the statistic."""
        return {"venelope_power": means["power"] / self._variance(means)}

    def adjoint(self, means, grad_values, gradient):
        """Pass a loss's gradient back from the statistic to the envelopes, for synthesis."""
        segment = gradient.segment
        grad_power = grad_values["venelope_power"] / self._variance(means)
        gradient.variance -= np.sum(grad_power * self.values(means)["venelope_power"], axis=1)

        analytic = signal.hilbert(segment.deviation)
        venelope = np.abs(analytic)
        grad_bands = 2 * grad_power.T[:, :, None] * filtered(venelope) * segment.weights()
        # The bands' filters and the Hilbert filter have real gains, so each is its own adjoint.
        grad_analytic = filtered(grad_bands).sum(axis=0) * analytic / (venelope + TINY)
        gradient.deviation += grad_analytic.real - signal.hilbert(grad_analytic.imag).imag

    def _variance(self, means):
        return np.maximum(means["second"] - means["first"] ** 2, TINY)[:, None]
