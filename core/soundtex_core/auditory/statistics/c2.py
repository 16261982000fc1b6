"""The phase relation between neighbouring octave bands of one envelope (C2)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from soundtex_core.arrays import Array, Statistics, ratio, squared_magnitude
from soundtex_core.auditory.modulation import Gradient, Stretch
from soundtex_core.auditory.modulation_banks import design
from soundtex_core.auditory.settings import Settings
from soundtex_core.auditory.statistics import dimensions
from soundtex_core.auditory.statistics.correlations import bounds
from soundtex_core.model import Statistic


@dataclass(frozen=True)
class C2:
    settings: Settings

    def declare(self) -> tuple[Statistic, ...]:
        hz = design(self.settings).correlated.centres_hz[:-1]
        rate = dimensions.in_hz("c2_rate", hz, "Centre of the lower octave band")
        axes = dimensions.channel(self.settings), rate, dimensions.PART
        imposed = np.ones((self.settings.channels, len(rate.labels), 2), bool)
        description = "Correlation of a modulation band, doubled in frequency, with the next (C2)"
        return (Statistic("mod_c2", description, axes, "mod_c2", imposed, *bounds(self.settings)),)

    def _pairs(self, stretch: Stretch) -> Iterator[tuple[Array, Array, Array]]:
        """Each lower band's unit phasor, that band doubled, and the upper band at its rate."""
        for lower, upper in zip(stretch.octaves, stretch.octaves[1:], strict=False):
            magnitude = np.abs(lower)
            magnitude += 1e-30
            phasor = lower * np.reciprocal(magnitude, out=magnitude)
            doubled = self._compared(lower * phasor)
            yield phasor, doubled, upper[:, :: upper.shape[1] // lower.shape[1]]

    def _compared(self, band: Array) -> Array:
        return band.real if self.settings.toolbox else band

    def sums(self, stretch: Stretch) -> Statistics:
        products, powers = [], []
        for _, doubled, upper in self._pairs(stretch):
            weights = stretch.weights(upper.shape[1])
            products.append(np.vecdot(doubled * weights, upper))
            powers.append(
                [squared_magnitude(b) @ weights for b in (doubled, self._compared(upper))]
            )
        return {"c2_products": np.stack(products, -1), "c2_powers": np.stack(powers, -1)}

    def values(self, means: Statistics) -> Statistics:
        c2 = ratio(means["c2_products"], _norm(means))
        return {"mod_c2": np.clip(np.stack([c2.real, c2.imag], -1), *bounds(self.settings))}

    def adjoint(self, means: Statistics, on_values: Statistics, gradient: Gradient) -> None:
        on_product = ratio(on_values["mod_c2"] @ np.array([1, 1j]), _norm(means))
        shrink = -ratio((on_product.conj() * means["c2_products"]).real, means["c2_powers"])
        for index, (phasor, doubled, upper) in enumerate(self._pairs(gradient.loop)):
            size = upper.shape[1]
            on_pair = gradient.column(on_product[:, index] / size)
            on_lower_power, on_upper_power = map(gradient.column, shrink[..., index] / size)
            on_upper = gradient.octaves[index + 1]
            on_upper[:, :: on_upper.shape[1] // size] += (
                on_pair * doubled + on_upper_power * self._compared(upper)
            )
            on_doubled = self._compared(on_pair.conj() * upper) + on_lower_power * doubled
            # Doubling keeps a change of magnitude and makes one of phase twice as large.
            polar = on_doubled * (phasor * phasor).conj()
            polar.imag *= 2
            polar *= phasor
            gradient.octaves[index] += polar


def _norm(means: Statistics) -> Array:
    return np.asarray(np.sqrt(np.maximum(means["c2_powers"], 0).prod(0)))
