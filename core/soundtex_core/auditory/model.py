"""The texture model of McDermott & Simoncelli (2011), Neuron 71, 926-940, and its relatives."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from soundtex_core import fields
from soundtex_core.arrays import Array, MapFunction, Statistics
from soundtex_core.auditory import agreement, descriptors, measuring, targets
from soundtex_core.auditory.envelope_method import EnvelopeMethod
from soundtex_core.auditory.objective import AuditoryObjective
from soundtex_core.auditory.settings import Settings
from soundtex_core.auditory.spectral import residual
from soundtex_core.auditory.spectral.classes import spectral_classes
from soundtex_core.auditory.statistics import band_power
from soundtex_core.auditory.statistics.ensemble import Ensemble
from soundtex_core.model import Objective, Statistic
from soundtex_core.signals.sound import Sound

BEYOND_ONE_ENVELOPE = frozenset({"rhythm", "fine_spectrum", "stereo"})


@dataclass(frozen=True)
class AuditoryModel:
    settings: Settings

    longest_seconds = 600.0
    storable = True
    checkpoint_iterations = None  # a synthesis takes seconds

    @classmethod
    def from_fields(cls, given: Mapping[str, Any]) -> "AuditoryModel":
        return cls(fields.from_mapping(Settings, given))

    def __reduce__(self) -> tuple[type, tuple[Settings]]:
        return type(self), (self.settings,)  # without the cached declarations

    def configuration(self) -> dict[str, Any]:
        return {"kind": "auditory", **fields.as_mapping(self.settings)}

    @property
    def rate(self) -> int:
        return self.settings.sample_rate

    @property
    def audio_channels(self) -> int:
        return 1 + ("stereo" in self.settings.classes)

    @property
    def mixes_channels(self) -> bool:
        return not self.settings.toolbox

    @property
    def max_seconds(self) -> float | None:
        return measuring.TOOLBOX_SECONDS if self.settings.toolbox else None

    @property
    def methods(self) -> tuple[str, ...]:
        return ("waveform",) + ("envelope",) * BEYOND_ONE_ENVELOPE.isdisjoint(self.settings.classes)

    @cached_property
    def statistics(self) -> tuple[Statistic, ...]:
        settings = self.settings
        spectral = [s for kind in spectral_classes(settings) for s in kind.declare()]
        optional = *Ensemble(settings).declare(), *spectral, residual.declare(settings)
        return band_power.declare(settings), *(s for s in optional if s.group in settings.classes)

    def measure(self, sound: Sound, *, loop: bool = False) -> Statistics:
        measured = measuring.measure(self.settings, sound, loop)
        return {statistic.name: measured[statistic.name] for statistic in self.statistics}

    def empty_channel_mask(self, sounds: Statistics) -> Statistics:
        empty = agreement.empty_channels(sounds)
        shaped = [s for s in self.statistics if s.group and s.name in sounds and empty.any()]
        return {s.name: agreement.involving(self.settings, s, empty) for s in shaped}

    def describe(self, sounds: Statistics) -> Statistics:
        return descriptors.describe(self.settings, sounds)

    def clip_to_valid(self, statistics: Statistics) -> Statistics:
        return targets.clip_to_valid(statistics)

    def interpolate(self, first: Statistics, second: Statistics, share: float) -> Statistics:
        return targets.interpolate(self.settings, first, second, share)

    def synthesis_target(self, measured: Statistics) -> Statistics:
        return targets.synthesis_target(self.settings, measured)

    def objective(
        self, target: Statistics, samples: int, impose: frozenset[str], spread: MapFunction = map
    ) -> Objective:
        return AuditoryObjective(self.settings, target, samples, impose, spread)

    def impose_by(
        self,
        method: str,
        target: Statistics,
        samples: int,
        impose: frozenset[str],
        noise: np.random.Generator,
    ) -> tuple[Array, int]:
        return EnvelopeMethod(self.settings, target, samples, impose).run(noise)

    def snr(self, target: Statistics, got: Statistics) -> dict[str, float]:
        """Over the imposed entries of the channels within 30 dB of the target's strongest."""
        strong, snr = agreement.strong_channels(target), {}
        empty = agreement.empty_channels(target)
        mono = agreement.is_mono(self.settings, target)
        for s in self.statistics:
            entries = agreement.scored(self.settings, s, strong)
            if (
                self.rate > Settings().sample_rate
            ):  # beyond many recordings' range, and the textbook's
                entries = entries & ~agreement.involving(self.settings, s, empty)
            snr[s.name] = s.snr_db(target[s.name][entries], got[s.name][entries])
            if mono and s.group == "stereo":  # matched by any mono sound, so no credit is due
                snr[s.name] = np.nan
        return snr
