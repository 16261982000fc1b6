"""All of a model's envelope statistics at once."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from soundtex_core import plugins
from soundtex_core.arrays import Statistics
from soundtex_core.auditory.modulation import EnvelopeGradient, EnvelopeSegment
from soundtex_core.auditory.settings import Settings
from soundtex_core.auditory.statistics.correlations import C1, C2, EnvelopeCorrelation
from soundtex_core.auditory.statistics.histogram import Histogram
from soundtex_core.auditory.statistics.marginals import Marginals
from soundtex_core.auditory.statistics.modulation_power import ModulationPower
from soundtex_core.auditory.statistics.rhythm import Rhythm
from soundtex_core.auditory.statistics.second_order import SecondOrderPower
from soundtex_core.errors import SoundtexError
from soundtex_core.model import Statistic

CLASSES: dict[str, Callable[[Settings], "StatisticClass"]] = {
    "env_corr": EnvelopeCorrelation,
    "mod_power": ModulationPower,
    "mod_c1": C1,
    "mod_c2": C2,
    "histogram": Histogram,
    "mod2_power": SecondOrderPower,
    "rhythm": Rhythm,
}


class StatisticClass(Protocol):
    """A class of envelope statistics, such as the marginals or C1."""

    def declare(self) -> tuple[Statistic, ...]: ...

    def sums(self, segment: EnvelopeSegment) -> Statistics:
        """Weighted sums over time, under names that no other class uses."""

    def values(self, means: Statistics) -> Statistics:
        """The statistics, from the sums over the total weight. `means` has every class's."""

    def adjoint(
        self, means: Statistics, grad_values: Statistics, gradient: EnvelopeGradient
    ) -> None:
        """Add to `gradient` what follows from the gradient with respect to `values`."""


class AddedClass:
    """A plug-in's class of statistics. Its `adjoint` is optional, and its sums are kept apart."""

    def __init__(self, name: str, settings: Settings) -> None:
        self._name, self._prefix = name, f"{name}."
        self._added: Any = plugins.load(plugins.STATISTICS, name)(settings)
        has_gradient = hasattr(self._added, "adjoint")
        self._declared = tuple(
            replace(statistic, group=name, has_gradient=has_gradient)
            for statistic in self._added.declare()
        )

    def declare(self) -> tuple[Statistic, ...]:
        return self._declared

    def sums(self, segment: EnvelopeSegment) -> Statistics:
        return {self._prefix + name: total for name, total in self._added.sums(segment).items()}

    def values(self, means: Statistics) -> Statistics:
        values = self._added.values(self._own(means))
        for s in self._declared:
            if np.shape(values.get(s.name)) != s.shape:
                raise SoundtexError(
                    f"the class {self._name} gave no {s.name} of the shape {s.shape}"
                )
        return {s.name: values[s.name] for s in self._declared}

    def adjoint(
        self, means: Statistics, grad_values: Statistics, gradient: EnvelopeGradient
    ) -> None:
        self._added.adjoint(self._own(means), grad_values, gradient)

    def _own(self, means: Statistics) -> Statistics:
        own = (name for name in means if name.startswith(self._prefix))
        return {name.removeprefix(self._prefix): means[name] for name in own}


class EnvelopeStatistics:
    """The classes that hold the `wanted` statistics, and the marginals, which all others need."""

    def __init__(self, settings: Settings, wanted: Collection[str] | None = None) -> None:
        self.classes: list[StatisticClass] = [Marginals(settings)]
        chosen = [CLASSES[name](settings) for name in CLASSES if name in settings.classes]
        chosen += [AddedClass(name, settings) for name in settings.added_classes]
        for kind in chosen:
            if wanted is None or any(s.name in wanted for s in kind.declare()):
                self.classes.append(kind)

    def declare(self) -> tuple[Statistic, ...]:
        return tuple(statistic for kind in self.classes for statistic in kind.declare())

    def means(self, segments: Iterable[EnvelopeSegment]) -> Statistics:
        """Every class's sums, added over the segments in float64, over their total weight."""
        totals: Statistics = {}
        weight = np.float64(0)
        for segment in segments:
            weight += segment.weights.total
            for kind in self.classes:
                for name, value in kind.sums(segment).items():
                    totals[name] = totals.get(name, np.float64(0)) + value
        return {name: total / weight for name, total in totals.items()}

    def values(self, means: Statistics) -> Statistics:
        return {name: value for kind in self.classes for name, value in kind.values(means).items()}

    def gradient(
        self, segment: EnvelopeSegment, means: Statistics, grad_values: Statistics
    ) -> EnvelopeGradient:
        """The gradient with respect to the envelopes, from that with respect to `values`."""
        gradient = EnvelopeGradient(segment)
        for kind in self.classes:
            kind.adjoint(means, grad_values, gradient)
        return gradient
