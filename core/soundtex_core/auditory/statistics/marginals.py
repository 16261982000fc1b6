"""The first four moments of each envelope."""

from dataclasses import dataclass

import numpy as np

from soundtex_core.arrays import Array, Statistics, ratio
from soundtex_core.auditory.modulation import Gradient, Stretch
from soundtex_core.auditory.settings import Settings
from soundtex_core.auditory.statistics.dimensions import per_channel
from soundtex_core.model import Statistic


def variance(means: Statistics) -> Array:
    first, second = means["moments"][:2]
    return np.asarray(np.maximum(second - first**2, 0))


@dataclass(frozen=True)
class Marginals:
    settings: Settings

    @property
    def _spread_power(self) -> float:
        """`env_var` is variance over squared mean to this power."""
        return 0.5 if self.settings.toolbox else 1.0

    def declare(self) -> tuple[Statistic, ...]:
        spread = "deviation over mean" if self.settings.toolbox else "variance over squared mean"
        return tuple(
            per_channel(self.settings, name, description, "marginals", minimum)
            for name, description, minimum in [
                ("env_mean", "Mean of the compressed envelope", 0),
                ("env_var", f"Spread of the envelope: {spread}", 0),
                ("env_skew", "Skewness of the envelope", -np.inf),
                ("env_kurt", "Kurtosis of the envelope (3 for a Gaussian)", 0),
            ]
        )

    def sums(self, stretch: Stretch) -> Statistics:
        weights, deviation = stretch.weights(), stretch.deviation
        power, moments = deviation.copy(), [deviation @ weights]
        for _ in range(3):
            power *= deviation
            moments.append(power @ weights)
        return {"origin": stretch.origin * np.float64(weights.sum()), "moments": np.stack(moments)}

    def values(self, means: Statistics) -> Statistics:
        m1, m2, m3, m4 = means["moments"]
        mean, second = means["origin"] + m1, variance(means)
        third = m3 - 3 * m1 * m2 + 2 * m1**3
        fourth = np.maximum(m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4, 0)
        return {
            "env_mean": mean,
            "env_var": ratio(second, mean**2) ** self._spread_power,
            "env_skew": ratio(third, second**1.5),
            "env_kurt": ratio(fourth, second**2),
        }

    def adjoint(self, means: Statistics, on_values: Statistics, gradient: Gradient) -> None:
        values, second = self.values(means), variance(means)
        on_log = {name: on_values[name] * value for name, value in values.items()}
        on_spread = self._spread_power * on_log["env_var"]
        gradient.mean += on_values["env_mean"] - 2 * ratio(on_spread, values["env_mean"])
        on_shape = 1.5 * on_log["env_skew"] + 2 * on_log["env_kurt"]
        gradient.variance += ratio(on_spread - on_shape, second)

        deviation, frames = gradient.loop.deviation, gradient.loop.frames
        higher = deviation * gradient.column(ratio(4 * on_values["env_kurt"], frames * second**2))
        higher += gradient.column(ratio(3 * on_values["env_skew"], frames * second**1.5))
        higher *= deviation
        higher *= deviation
        gradient.deviation += higher
