"""Stochastic descent with momentum, which takes the gradient of one network at each step.

The networks mostly agree on the way down, so one of them shows it for a fraction of the cost. The
long, noisy steps also shake the sound out of the shallow minima in which L-BFGS would crawl.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from soundtex_core.arrays import Array, ratio

SHARE = 0.92  # of the iterations; L-BFGS has the rest
MIN_NETWORKS, MIN_ITERATIONS = 4, 50  # with fewer, L-BFGS has them all
NETWORKS_IN_AN_ITERATION = 1 / 4  # as a share of them all
MOMENTUM = 0.95
STEP = 0.4  # of the sound's norm, if every gradient pointed the same way
DECAY = 0.5  # the share of the steps over which their length falls to 0
SPECTRUM_EXPONENT, POWER_FLOOR = 0.75, 1e-4  # a step's spectrum is the original's to this power


@dataclass(frozen=True, eq=False)
class Momentum:
    """The first iterations of a descent.

    `gradient` takes the samples and the index of one of the `networks`. `power` is the original's
    in each bin of the STFT, with a mean of 1. `norm` is that of a typical synthesis.
    """

    gradient: Callable[[Array, int], Array]
    networks: int
    max_iterations: int
    power: Array
    norm: float

    @property
    def iterations(self) -> int:
        """How many of the iterations are taken this way."""
        if self.networks < MIN_NETWORKS or self.max_iterations < MIN_ITERATIONS:
            return 0
        return round(SHARE * self.max_iterations)

    def iterate(self, iteration: int, variables: Array, velocity: Array) -> tuple[Array, Array]:
        """Take the steps of one iteration, and return the new variables and velocity."""
        count = round(NETWORKS_IN_AN_ITERATION * self.networks)
        length = STEP * self.norm * min(1, (1 - iteration / self.iterations) / DECAY)
        for step in range(iteration * count, (iteration + 1) * count):
            direction = self._normalised(self.gradient(variables, step % self.networks))
            velocity = MOMENTUM * velocity - (1 - MOMENTUM) * direction
            variables = variables + length * velocity
        return variables, velocity

    def _normalised(self, gradient: Array) -> Array:
        """With a norm of 1 and a fixed spectrum, so that no frequency limits the others' steps."""
        spectrum = fft.rfft(gradient)
        bins = np.rint(fft.rfftfreq(len(gradient)) * 2 * (len(self.power) - 1)).astype(int)
        got = np.bincount(bins, np.abs(spectrum) ** 2)[bins] / np.bincount(bins)[bins]
        wanted = (self.power[bins] + POWER_FLOOR) ** SPECTRUM_EXPONENT
        direction = fft.irfft(spectrum * np.sqrt(ratio(wanted, got)), len(gradient))
        return np.asarray(direction / (np.linalg.norm(direction) or 1), gradient.dtype)
