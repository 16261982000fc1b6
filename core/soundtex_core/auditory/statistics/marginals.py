"""The first four moments of each envelope.

    env_mean[k] = mu_k = E[s_k]
    env_var[k]  = sigma_k^2 / mu_k^2
    env_skew[k] = E[(s_k - mu_k)^3] / sigma_k^3
    env_kurt[k] = E[(s_k - mu_k)^4] / sigma_k^4

They are M1 to M4 of McDermott & Simoncelli (2011), "Cochlear Marginal Statistics".
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from soundtex_core.arrays import Array, Statistics, ratio
from soundtex_core.auditory.modulation import EnvelopeGradient, EnvelopeSegment
from soundtex_core.auditory.settings import Settings
from soundtex_core.auditory.statistics.dimensions import per_channel
from soundtex_core.model import Statistic


def variance(means: Statistics) -> Array:
    """sigma_k^2, from the moments about the segments' origin."""
    first, second = means["moments"][:2]
    return np.asarray(np.maximum(second - first**2, 0))


@dataclass(frozen=True)
class Marginals:
    settings: Settings

    def declare(self) -> tuple[Statistic, ...]:
        squared = self.settings.rules.env_var_exponent == 1
        spread = "variance over squared mean" if squared else "deviation over mean"
        moment = partial(per_channel, self.settings, group="marginals")
        return (
            moment("env_mean", "Mean of the compressed envelope", minimum=0),
            moment("env_var", f"Spread of the envelope: {spread}", minimum=0, loss_weight=2.0),
            moment("env_skew", "Skewness of the envelope"),
            moment("env_kurt", "Kurtosis of the envelope (3 for a Gaussian)", minimum=0),
        )

    def sums(self, segment: EnvelopeSegment) -> Statistics:
        weights, deviation = segment.weights(), segment.deviation
        power, moments = deviation.copy(), [deviation @ weights]
        for _ in range(3):
            power *= deviation
            moments.append(power @ weights)
        return {"origin": segment.origin * segment.weights.total, "moments": np.stack(moments)}

    def values(self, means: Statistics) -> Statistics:
        m1, m2, m3, m4 = means["moments"]
        mean, env_variance = means["origin"] + m1, variance(means)
        third = m3 - 3 * m1 * m2 + 2 * m1**3
        fourth = np.maximum(m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4, 0)
        return {
            "env_mean": mean,
            "env_var": ratio(env_variance, mean**2) ** self.settings.rules.env_var_exponent,
            "env_skew": ratio(third, env_variance**1.5),
            "env_kurt": ratio(fourth, env_variance**2),
        }

    def adjoint(
        self, means: Statistics, grad_values: Statistics, gradient: EnvelopeGradient
    ) -> None:
        """Add the moments' gradient with respect to the envelopes' mean, variance and shape."""
        values, env_variance = self.values(means), variance(means)
        grad_log = {name: grad_values[name] * value for name, value in values.items()}
        grad_log_var = self.settings.rules.env_var_exponent * grad_log["env_var"]
        gradient.mean += grad_values["env_mean"] - 2 * ratio(grad_log_var, values["env_mean"])
        grad_shape = 1.5 * grad_log["env_skew"] + 2 * grad_log["env_kurt"]
        gradient.variance += ratio(grad_log_var - grad_shape, env_variance)

        deviation, frames = gradient.segment.deviation, gradient.segment.frames
        higher = deviation * gradient.column(
            ratio(4 * grad_values["env_kurt"], frames * env_variance**2)
        )
        higher += gradient.column(ratio(3 * grad_values["env_skew"], frames * env_variance**1.5))
        higher *= deviation
        higher *= deviation
        gradient.deviation += gradient.weighted(higher)
