"""The share of each envelope's variance that falls in each modulation band."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from soundtex_core.arrays import Array, Statistics, ratio, squared_magnitude
from soundtex_core.auditory.filters import sidedness
from soundtex_core.auditory.modulation import Gradient, Stretch
from soundtex_core.auditory.settings import Settings
from soundtex_core.auditory.statistics import dimensions
from soundtex_core.auditory.statistics.marginals import variance
from soundtex_core.model import Statistic
from soundtex_core.signals.transforms import row_spectra

KAISER_CARRIER = 4  # McWalter & Dau impose a rate only in channels over this many times as high


@dataclass(frozen=True)
class ModulationPower:
    settings: Settings

    def declare(self) -> tuple[Statistic, ...]:
        axes = channel, rate = dimensions.channel(self.settings), dimensions.mod_rate(self.settings)
        least = KAISER_CARRIER if self.settings.modulation_bank.startswith("kaiser") else 0
        imposed = np.array(channel.labels)[:, None] > least * np.array(rate.labels)
        description = "Power in a modulation band, over the envelope's variance"
        return (Statistic("mod_power", description, axes, "mod_power", imposed, 0),)

    def sums(self, stretch: Stretch) -> Statistics:
        if stretch.is_loop:  # no taper, so Parseval's theorem spares the inverse FFTs
            return {"modulation": squared_magnitude(stretch.spectrum) @ _response(stretch).T}
        weighted = row_spectra(stretch.deviation * np.sqrt(stretch.weights() * stretch.frames))
        powers = squared_magnitude(weighted) @ _response(stretch).T
        for index, (band, size) in enumerate(stretch.filters.power):
            if size:  # too narrow for that: it is filtered first, and then weighted
                signal = fft.irfft(stretch.filtered(band, size // 2 + 1), size, norm="forward")
                signal *= signal
                powers[:, index] = signal @ stretch.weights(size)
        steady = stretch.filters.power_response[:, 0] * stretch.weights().sum()
        return {"modulation": powers, "steady_gain": steady}

    def values(self, means: Statistics) -> Statistics:
        # A band that reaches 0 Hz has also passed the gap between the origin and the mean.
        power = (
            means["modulation"] - means.get("steady_gain", 0) * means["moments"][0, :, None] ** 2
        )
        # Resampled weights ripple a little below zero, and so can the power of a silent band.
        return {"mod_power": ratio(np.maximum(power, 0), variance(means)[:, None])}

    def adjoint(self, means: Statistics, on_values: Statistics, gradient: Gradient) -> None:
        loop = gradient.loop
        on_power = ratio(on_values["mod_power"], variance(means)[:, None])
        gradient.variance -= (on_power * self.values(means)["mod_power"]).sum(1)
        gradient.spectrum += loop.spectrum * ((2 * on_power).astype(loop.dtype) @ _response(loop))


def _response(stretch: Stretch) -> Array:
    return np.asarray(stretch.filters.power_response * sidedness(stretch.frames))
