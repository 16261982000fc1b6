"""Joining two sounds without a click, while one of them stays exactly as it is.

A crossfade would need samples that lie beyond the join. So a linear predictor is fitted to both
sounds instead, and the second gets the ringing that takes it on from where the first left off.
The prediction error across the join is then no larger than it is within either sound.
"""

import numpy as np
import scipy  # which loads `signal` only when it is used, as that takes half a second

from soundtex_core.arrays import Array

ORDER_SECONDS = 0.0016  # 32 samples at 20 kHz
FITTED_SECONDS, RINGING_SECONDS = 0.05, 0.02
WHITE_FLOOR = 1e-9  # of the power, which keeps the predictor stable


def following(first: Array, second: Array, its_past: Array, rate: int) -> Array:
    """Return `second`, with its first 20 ms changed so that it follows on from `first`.

    All are (audio_channels, samples). `its_past` ends with what came before `second` where that was
    made; for a loop, it is the loop itself.
    """
    fitted = round(FITTED_SECONDS * rate)
    order = min(round(ORDER_SECONDS * rate), first.shape[1], its_past.shape[1])
    length = min(round(RINGING_SECONDS * rate), second.shape[1])
    fade = np.cos(np.pi / 2 * np.arange(length) / length) ** 2
    joined = np.array(second, np.float64)
    for channel, before, past in zip(joined, first, its_past, strict=True):
        predictor = _predictor([before[-fitted:], channel[:fitted]], order)
        state = scipy.signal.lfiltic([1], predictor, (before[-order:] - past[-order:])[::-1])
        ringing, _ = scipy.signal.lfilter([1], predictor, np.zeros(length), zi=state)
        channel[:length] += fade * ringing
    return joined


def leading_into(first: Array, second: Array, its_future: Array, rate: int) -> Array:
    """Return `first`, with its last 20 ms changed so that it leads into `second`."""
    return following(second[:, ::-1], first[:, ::-1], its_future[:, ::-1], rate)[:, ::-1]


def _predictor(pieces: list[Array], order: int) -> Array:
    """The polynomial of the all-pole filter that has the sum of the pieces' spectra."""
    lags = np.zeros(order + 1)
    for piece in pieces:
        windowed = np.pad(piece * np.hanning(len(piece) + 2)[1:-1], (0, order))
        lags += np.correlate(windowed, windowed[: len(piece)], "valid")
    if not lags[0] > 0:
        return np.pad([1.0], (0, order))
    lags[0] *= 1 + WHITE_FLOOR
    return np.concatenate([[1], -scipy.linalg.solve_toeplitz(lags[:-1], lags[1:])])
