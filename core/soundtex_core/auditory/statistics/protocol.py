"""What each class of envelope statistics does."""

from typing import Protocol

from soundtex_core.arrays import Statistics
from soundtex_core.auditory.modulation import Gradient, Stretch
from soundtex_core.model import Statistic


class EnvelopeClass(Protocol):
    def declare(self) -> tuple[Statistic, ...]: ...

    def sums(self, stretch: Stretch) -> Statistics:
        """Weighted sums over time, under names that no other class uses."""

    def values(self, means: Statistics) -> Statistics:
        """The statistics, from the sums over the total weight. `Marginals`' are always there."""

    def adjoint(self, means: Statistics, on_values: Statistics, gradient: Gradient) -> None:
        """Add to a loop's gradient what follows from a gradient on `values`."""
