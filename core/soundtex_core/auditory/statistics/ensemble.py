"""All of a model's envelope statistics at once."""

from collections.abc import Callable, Collection, Iterable

import numpy as np

from soundtex_core.arrays import Statistics
from soundtex_core.auditory.modulation import Gradient, Stretch
from soundtex_core.auditory.settings import Settings
from soundtex_core.auditory.statistics.c2 import C2
from soundtex_core.auditory.statistics.correlations import C1, EnvelopeCorrelation
from soundtex_core.auditory.statistics.histogram import Histogram
from soundtex_core.auditory.statistics.marginals import Marginals
from soundtex_core.auditory.statistics.modulation_power import ModulationPower
from soundtex_core.auditory.statistics.protocol import EnvelopeClass
from soundtex_core.auditory.statistics.rhythm import Rhythm
from soundtex_core.auditory.statistics.second_order import SecondOrderPower
from soundtex_core.model import Statistic

KINDS: dict[str, Callable[[Settings], EnvelopeClass]] = {
    "env_corr": EnvelopeCorrelation,
    "mod_power": ModulationPower,
    "mod_c1": C1,
    "mod_c2": C2,
    "histogram": Histogram,
    "mod2_power": SecondOrderPower,
    "rhythm": Rhythm,
}


class Ensemble:
    """The classes that hold the `wanted` statistics, and the marginals, which all others need."""

    def __init__(self, settings: Settings, wanted: Collection[str] | None = None) -> None:
        self.classes: list[EnvelopeClass] = [Marginals(settings)]
        for kind in (KINDS[name](settings) for name in KINDS if name in settings.classes):
            if wanted is None or any(s.name in wanted for s in kind.declare()):
                self.classes.append(kind)

    def declare(self) -> tuple[Statistic, ...]:
        return tuple(statistic for kind in self.classes for statistic in kind.declare())

    def means(self, stretches: Iterable[Stretch]) -> Statistics:
        """Every class's sums, added over the stretches in float64, over their total weight."""
        totals: Statistics = {}
        weight = np.float64(0)
        for stretch in stretches:
            weight += stretch.weights().sum()
            for kind in self.classes:
                for name, value in kind.sums(stretch).items():
                    totals[name] = totals.get(name, np.float64(0)) + value
        return {name: total / weight for name, total in totals.items()}

    def values(self, means: Statistics) -> Statistics:
        return {name: value for kind in self.classes for name, value in kind.values(means).items()}

    def gradient(self, loop: Stretch, means: Statistics, on_values: Statistics) -> Gradient:
        """The adjoint of `values` and `means`."""
        gradient = Gradient(loop)
        for kind in self.classes:
            kind.adjoint(means, on_values, gradient)
        return gradient
