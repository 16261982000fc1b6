"""What is left of a sound once each band is divided by its envelope (Kim & Smith, 2016)."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import fft

from soundtex_core.arrays import Array
from soundtex_core.auditory.cochlea import MEASURING, cochlea_for
from soundtex_core.auditory.envelopes import overlap_add
from soundtex_core.auditory.settings import FRAME_RATE, Settings
from soundtex_core.model import Dimension, Statistic
from soundtex_core.signals.transforms import fast_size
from soundtex_core.signals.windows import circular_windows, faded

NAME = "residual_ar"
WINDOW, MARGIN = 16 * FRAME_RATE, FRAME_RATE // 8  # frames
WHITE_NOISE_FLOOR = 1e-6  # of the residual's power, added to keep the fit well posed
SPECTRUM_SIZE = 2**15


def declare(settings: Settings) -> Statistic:
    """Declare the statistic: one coefficient for each lag."""
    lags = tuple(np.arange(1.0, settings.residual_order + 1).tolist())
    description = "Coefficient a[k] of the residual's all-pole model, 1 / (1 + sum of a[k] z^-k)"
    axis = Dimension("ar_lag", lags, "Delay k, in samples")
    return Statistic(NAME, description, (axis,), "residual", np.ones(len(lags), bool))


def coefficients(settings: Settings, blocks: Iterable[Array]) -> Array:
    """The all-pole model of the residual, from the blocks of a sound at the model's level."""
    return fit(pieces(settings, blocks), settings.residual_order)


def fit(residual: Iterable[Array], order: int) -> Array:
    """Fit an all-pole model to pieces of a signal, by the Yule-Walker equations."""
    correlation = np.zeros(order + 1)
    for piece in residual:
        size = fast_size(len(piece) + order, 2)
        correlation += fft.irfft(np.abs(fft.rfft(piece.astype(np.float64), size)) ** 2)[: order + 1]
    return _yule_walker(correlation)


def pieces(settings: Settings, blocks: Iterable[Array]) -> Iterator[Array]:
    """Yield the residual itself, piece by piece."""
    margin = MARGIN * settings.frame
    for window in circular_windows(blocks, WINDOW * settings.frame - 2 * margin, margin):
        size = fast_size(window.shape[1], 4 * settings.frame)
        spectra = fft.rfft(faded(window, margin // 2, size).astype(np.float32), norm="forward")
        yield _flattened(settings, spectra, size)[margin : window.shape[1] - margin]


def _flattened(settings: Settings, spectra: Array, size: int) -> Array:
    """Divide each subband by its envelope, and sum the subbands into a waveform."""
    cochlea = cochlea_for(settings, size, MEASURING)
    gains = cochlea.forward(spectra).envelopes ** (-1 / settings.compression)
    flat = cochlea.rescaled(
        spectra[0], lambda group, _: overlap_add(gains[group.channels], group.phases)
    )
    return np.asarray(fft.irfft(flat, size, norm="forward"))


def _yule_walker(correlation: Array) -> Array:
    """Solve the Yule-Walker equations for an autocorrelation, which starts at lag 0."""
    from scipy.linalg import solve_toeplitz

    correlation[0] *= 1 + WHITE_NOISE_FLOOR
    return np.asarray(solve_toeplitz(correlation[:-1], -correlation[1:]))


def power_spectrum(coefficients: Array, samples: int) -> Array:
    """The all-pole model's power at the bins of a real FFT of `samples` samples."""
    polynomial = np.abs(fft.rfft(np.r_[1, coefficients], samples)) ** 2
    return np.asarray(1 / np.maximum(polynomial, 1e-12 * polynomial.max()))


def interpolate(first: Array, second: Array, share: float) -> Array:
    """Blend two models' spectra: a mean of stable filters' coefficients can be unstable."""
    one, other = (power_spectrum(coefficients, SPECTRUM_SIZE) for coefficients in (first, second))
    return _yule_walker(fft.irfft(one ** (1 - share) * other**share)[: len(first) + 1])
