"""The stand-in for a model whose plug-in is not installed.

Statistics that need a plug-in are saved with a *record* of what their model declares. From that, a
store can be opened and queried anywhere. Whatever needs the model's code says what to install.
"""

import base64
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NoReturn, get_args

import numpy as np

from soundtex_core import fields, plugins, presets
from soundtex_core.arrays import Array, Statistics
from soundtex_core.auditory import masks
from soundtex_core.auditory.settings import Class, Settings
from soundtex_core.errors import SoundtexError
from soundtex_core.model import Dimension, Model, Statistic, StatisticsModel
from soundtex_core.signals.sound import Sound


def record_of(model: Model) -> str | None:
    """Describe a model as JSON text, or return None if soundtex has all of its code."""
    if isinstance(model, StandIn):
        return model.record
    if not isinstance(model, StatisticsModel) or presets.is_built_in(model.configuration()):
        return None
    no_sounds = {s.name: np.empty((0, *s.shape)) for s in model.statistics}
    points = presets.plugins_of(model.configuration())
    return json.dumps(
        {
            "packages": sorted({plugins.package_of(point) for point in points}),
            "rate": model.rate,
            "descriptors": list(model.describe(no_sounds)),
            "statistics": [_as_data(statistic) for statistic in model.statistics],
        }
    )


@dataclass(frozen=True)
class StandIn(StatisticsModel):
    """Declares what a missing model did. Its configuration and its `record` are JSON text."""

    name: str = field(compare=False)
    configuration_text: str
    record: str = field(compare=False, repr=False)

    def configuration(self) -> dict[str, Any]:
        return dict(json.loads(self.configuration_text))

    @property
    def rate(self) -> int:
        return int(json.loads(self.record)["rate"])

    @cached_property
    def statistics(self) -> tuple[Statistic, ...]:
        return tuple(map(_from_data, json.loads(self.record)["statistics"]))

    def measure(self, sound: Sound, *, loop: bool = False) -> Statistics:
        self.refuse()

    def synthesis_target(self, measured: Mapping[str, Array]) -> Statistics:
        self.refuse()

    def clip_to_valid(self, statistics: Statistics) -> Statistics:
        self.refuse()

    def interpolate(self, first: Statistics, second: Statistics, share: float) -> Statistics:
        self.refuse()

    def describe(self, sounds: Statistics) -> Statistics:
        """Name the descriptors, which is possible only for no sounds."""
        if any(len(values) for values in sounds.values()):
            self.refuse()
        return {name: np.empty(0) for name in json.loads(self.record)["descriptors"]}

    def empty_channel_mask(self, sounds: Statistics) -> Statistics:
        """Mark what an auditory model would. Another kind's mask is not known."""
        given = self.configuration()
        if given.pop("kind") != "auditory":
            return {}
        given["classes"] = [name for name in given["classes"] if name in get_args(Class)]
        given["classes"] = given["classes"] or ["marginals"]
        settings = fields.from_mapping(Settings, given)
        return masks.of_empty_channels(settings, self.statistics, sounds)

    def refuse(self) -> NoReturn:
        """Raise the error that says how to get the real model."""
        packages = json.loads(self.record)["packages"]
        way = f"install {' and '.join(packages)}" if packages else "give its object as model="
        raise SoundtexError(f"this needs the code of the model {self.name}: {way}")


def _as_data(statistic: Statistic) -> dict[str, Any]:
    """Return a declaration as data that JSON can hold, with its mask as bits in Base64."""
    data = dict(vars(statistic))
    data["dimensions"] = [vars(dimension) for dimension in statistic.dimensions]
    data["imposed"] = base64.b64encode(np.packbits(statistic.imposed).tobytes()).decode()
    return data


def _from_data(data: Mapping[str, Any]) -> Statistic:
    dimensions = [Dimension(**d | {"labels": tuple(d["labels"])}) for d in data["dimensions"]]
    statistic = Statistic(**{**data, "dimensions": tuple(dimensions)})
    bits = np.frombuffer(base64.b64decode(data["imposed"]), np.uint8)
    imposed = np.unpackbits(bits, count=int(np.prod(statistic.shape))).astype(bool)
    return replace(statistic, imposed=imposed.reshape(statistic.shape))
