"""The texture model of McDermott & Simoncelli (2011), Neuron 71, 926-940."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from functools import cached_property
from typing import Any

from soundtex_core.arrays import Spread, Statistics
from soundtex_core.auditory import agreement, descriptors, measuring, targets
from soundtex_core.auditory.objective import AuditoryObjective
from soundtex_core.auditory.settings import RATE, Settings
from soundtex_core.auditory.statistics import band_power
from soundtex_core.auditory.statistics.ensemble import Ensemble
from soundtex_core.errors import SoundtexError
from soundtex_core.model import Objective, Statistic
from soundtex_core.signals.sound import Sound


@dataclass(frozen=True)
class AuditoryModel:
    settings: Settings

    rate = RATE
    audio_channels = 1
    storable = True
    checkpoint_iterations = None  # a synthesis takes seconds

    @classmethod
    def from_fields(cls, given: Mapping[str, Any]) -> "AuditoryModel":
        known = [field.name for field in fields(Settings)]
        for name in given:
            if name not in known:
                raise SoundtexError(f"the model has no field {name!r}; it has {', '.join(known)}")
        return cls(Settings(**given))

    def __reduce__(self) -> tuple[type, tuple[Settings]]:
        return type(self), (self.settings,)  # without the cached declarations

    def configuration(self) -> dict[str, Any]:
        return {"kind": "auditory", **asdict(self.settings)}

    @property
    def mixes_channels(self) -> bool:
        return not self.settings.toolbox

    @property
    def max_seconds(self) -> float | None:
        return measuring.TOOLBOX_SECONDS if self.settings.toolbox else None

    @cached_property
    def statistics(self) -> tuple[Statistic, ...]:
        return band_power.declare(self.settings), *Ensemble(self.settings).declare()

    def measure(self, sound: Sound, *, loop: bool = False) -> Statistics:
        return measuring.measure(self.settings, sound, loop)

    def meaningless(self, sounds: Statistics) -> Statistics:
        empty = agreement.empty_channels(sounds)
        shaped = [s for s in self.statistics if s.group and s.name in sounds and empty.any()]
        return {s.name: agreement.involving(s, empty) for s in shaped}

    def describe(self, sounds: Statistics) -> Statistics:
        return descriptors.describe(self.settings, sounds)

    def aim(self, measured: Statistics) -> Statistics:
        if not measured[band_power.NAME].any():
            raise SoundtexError(f"{band_power.NAME} is 0 in every channel, which is silence")
        if self.settings.toolbox:
            return targets.as_the_toolbox_aims(self.settings, measured)
        return measured

    def objective(
        self, target: Statistics, samples: int, impose: frozenset[str], spread: Spread = map
    ) -> Objective:
        return AuditoryObjective(self.settings, target, samples, impose, spread)

    def snr(self, target: Statistics, got: Statistics) -> dict[str, float]:
        """Over the imposed entries of the channels within 30 dB of the target's strongest."""
        strong = agreement.strong_channels(target)
        entries = {s.name: agreement.scored(s, strong) for s in self.statistics}
        return {
            name: agreement.snr_db(target[name][e], got[name][e]) for name, e in entries.items()
        }
