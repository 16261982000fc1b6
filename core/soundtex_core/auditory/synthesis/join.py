"""A cost for a step in level where a loop's end meets its start.

The statistics of 2011 are circular, so to them the join is a place like any other. `env_autocorr`
is not. A recording that swells has a high autocorrelation at every lag, and the easiest way to
match it is to rise throughout the loop and drop back at the join, which it does not see.
"""

import numpy as np

from soundtex_core.arrays import Array
from soundtex_core.auditory.settings import FRAME_RATE
from soundtex_core.auditory.statistics.rhythm import BANDS

WINDOWS_SECONDS = 0.05, 0.2, 0.8  # a step is from the mean over one of these to that over the next
FREE_RATIO = 0.6  # the join's squared step costs nothing up to this many times the mean
WEIGHT = 0.1


def step_cost(envelopes: Array) -> tuple[float, Array]:
    """Return the cost for a loop's envelopes, (channels, frames), and its gradient.

    It is the squared logarithm of how far the join's step, in a few broad bands, exceeds the rest.
    """
    channels, frames = envelopes.shape
    band_of = np.arange(channels) * BANDS // channels
    bands = (band_of == np.arange(BANDS)[:, None]).astype(np.float32) @ envelopes
    spectra = np.fft.rfft(bands.astype(np.float64))
    cost, gradient = 0.0, np.zeros_like(spectra)
    for seconds in WINDOWS_SECONDS:
        width = max(min(round(seconds * FRAME_RATE), frames // 4), 1)
        kernel = np.zeros(frames)
        kernel[:width], kernel[-width:] = 1, -1
        response = np.fft.rfft(kernel)
        steps = np.fft.irfft(spectra * response.conj(), frames)
        at_join, usual = np.sum(steps[:, 0] ** 2), np.sum(steps**2) / frames
        if at_join > FREE_RATIO * usual:
            excess = float(np.log(at_join / (FREE_RATIO * usual)))
            grad_steps = -steps / (usual * frames)
            grad_steps[:, 0] += steps[:, 0] / at_join
            cost += WEIGHT * excess**2
            gradient += np.fft.rfft(4 * WEIGHT * excess * grad_steps) * response
    return cost, np.fft.irfft(gradient, frames).astype(envelopes.dtype)[band_of]
