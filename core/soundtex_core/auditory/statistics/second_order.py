"""How each modulation band's own envelope is modulated (McWalter & Dau, 2017)."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from soundtex_core.arrays import Array, Statistics, ratio, squared_magnitude
from soundtex_core.auditory.filters import Filter, sidedness
from soundtex_core.auditory.modulation import Gradient, ModulationBanks, Stretch, power_response
from soundtex_core.auditory.modulation_banks import KAISER_HZ, SECOND_ORDER_HZ, kaiser_bank
from soundtex_core.auditory.settings import Settings
from soundtex_core.auditory.statistics import dimensions
from soundtex_core.model import Statistic
from soundtex_core.signals.transforms import fast_size

SAMPLES_IN_A_CYCLE = 4  # of a band's top frequency
MIN_SIZE = 64
PAIRS = KAISER_HZ[:, None] > 1.999 * SECOND_ORDER_HZ


@dataclass(frozen=True)
class SecondOrderPower:
    settings: Settings

    def declare(self) -> tuple[Statistic, ...]:
        rate = dimensions.in_hz("mod2_rate", SECOND_ORDER_HZ, "Centre of the second-order band")
        axes = dimensions.channel(self.settings), dimensions.mod_rate(self.settings), rate
        imposed = np.repeat(PAIRS[None], self.settings.channels, 0)
        description = "Power in a second-order band, over the variance of what it filters"
        return (Statistic("mod2_power", description, axes, "mod2_power", imposed, 0),)

    def sums(self, stretch: Stretch) -> Statistics:
        total, parts, stretch.kept["second"] = stretch.weights().sum(), [], []
        for band, size, response, steady in _bands(stretch.filters, stretch.frames):
            signal = fft.ifft(stretch.filtered(band, size), norm="forward", overwrite_x=True)
            envelope, weights = np.abs(signal), np.maximum(stretch.weights(size), 0)
            mean = envelope @ weights / weights.sum()
            spectrum = fft.rfft(
                (envelope - mean[:, None]) * np.sqrt(weights * size), norm="forward"
            )
            powers = squared_magnitude(spectrum) @ response.T  # the last one is the variance
            stretch.kept["second"].append((signal, envelope, spectrum))
            # What lets the gaps between stretches' means count as modulation at 0 Hz.
            level = mean.astype(np.float64)[:, None]
            parts.append([powers, total * level * np.sqrt(steady), total * level**2 * steady])
        return {"second": np.stack(parts, 2)}

    def values(self, means: Statistics) -> Statistics:
        power = _powers(means)
        return {"mod2_power": ratio(power[..., :-1], power[..., -1:])}

    def adjoint(self, means: Statistics, on_values: Statistics, gradient: Gradient) -> None:
        loop, on_share = gradient.loop, ratio(on_values["mod2_power"], _powers(means)[..., -1:])
        on_variance = -(on_share * self.values(means)["mod2_power"]).sum(-1, keepdims=True)
        on_powers = np.concatenate([on_share, on_variance], -1).astype(loop.dtype)
        for index, (band, size, response, _) in enumerate(_bands(loop.filters, loop.frames)):
            signal, envelope, spectrum = loop.kept["second"][index]
            on_spectrum = spectrum * (on_powers[:, index] @ response * 2 / sidedness(size))
            on_signal = signal * (fft.irfft(on_spectrum, size) / (envelope + 1e-30))
            on_band = fft.fft(on_signal, overwrite_x=True)
            gradient.spectrum[:, band.bins] += on_band[:, band.bins] * band.gain


def _powers(means: Statistics) -> Array:
    within, level, squared_level = means["second"]
    between = squared_level - level**2
    return np.asarray(within + np.where(between > 1e-6 * squared_level, between, 0))


@lru_cache(maxsize=8)
def _bands(filters: ModulationBanks, frames: int) -> list[tuple[Filter, int, Array, Array]]:
    """Each analytic band with its size, the response of the bands above it, and that at 0 Hz."""
    second, bands = kaiser_bank(SECOND_ORDER_HZ).filters(filters.hz), []
    for (band, _), pairs in zip(filters.power, PAIRS, strict=True):
        size = min(frames, fast_size(max(SAMPLES_IN_A_CYCLE * band.stop, MIN_SIZE), 4))
        response = power_response(second, size // 2 + 1) * pairs[:, None]
        response = np.vstack([response, np.ones(size // 2 + 1)]) * sidedness(size)
        bands.append(
            (band.analytic(frames), size, response.astype(band.gain.dtype), response[:, 0])
        )
    return bands
