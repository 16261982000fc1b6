"""The texture model of McDermott & Simoncelli (2011), Neuron 71, 926-940, and its relatives."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from soundtex_core import fields
from soundtex_core.arrays import Array, MapFunction, Statistics
from soundtex_core.auditory import descriptors, masks, measuring
from soundtex_core.auditory.settings import Settings
from soundtex_core.auditory.spectral import residual, spectral_classes
from soundtex_core.auditory.statistics import band_power
from soundtex_core.auditory.statistics.envelope_statistics import EnvelopeStatistics
from soundtex_core.auditory.synthesis import targets
from soundtex_core.auditory.synthesis.envelope_method import MAX_ITERATIONS, EnvelopeMethod
from soundtex_core.auditory.synthesis.objective import AuditoryObjective
from soundtex_core.model import (
    Objective,
    Progress,
    Statistic,
    StatisticsModel,
    SynthesisResult,
    check_declarations,
    checked_statistics,
)
from soundtex_core.signals.sound import Sound

SYNTHESIS_COST = 0.16  # the default's mean on real sounds, in seconds for each second
COST_FACTORS = {"gammatone": 1.7, "mod2_power": 1.7, "residual": 1.5, "fine_spectrum": 1.4}
WAVEFORM_ONLY_CLASSES = frozenset({"rhythm", "fine_spectrum", "stereo"})


@dataclass(frozen=True)
class AuditoryModel(StatisticsModel):
    """The model for any auditory `settings`. `measuring.texture_statistics` shows its steps."""

    settings: Settings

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
        return self.settings.rules.mixes_channels

    @property
    def max_seconds(self) -> float | None:
        return self.settings.rules.max_seconds

    @property
    def synthesis_cost(self) -> float:
        settings, default = self.settings, Settings()
        size = max(self.rate / default.sample_rate, settings.channels / default.channels)
        parts = settings.cochlear_bank, *settings.classes
        return SYNTHESIS_COST * size * prod(COST_FACTORS.get(part, 1) for part in parts)

    @property
    def methods(self) -> tuple[str, ...]:
        settings = self.settings
        if WAVEFORM_ONLY_CLASSES.isdisjoint(settings.classes) and not settings.added_classes:
            return ("waveform", "envelope")
        return ("waveform",)

    @cached_property
    def statistics(self) -> tuple[Statistic, ...]:
        settings = self.settings
        spectral = [s for kind in spectral_classes(settings) for s in kind.declare()]
        optional = *EnvelopeStatistics(settings).declare(), *spectral, residual.declare(settings)
        chosen = (s for s in optional if s.group in settings.classes)
        declared = band_power.declare(settings), *chosen
        if settings.added_classes:
            check_declarations(declared)
        return declared

    def iteration_limit(self, method: str) -> int:
        if method == "waveform":
            return AuditoryObjective.stages[-1].until
        return 1 if "residual" in self.settings.classes else MAX_ITERATIONS

    def measure(self, sound: Sound, *, loop: bool = False) -> Statistics:
        measured = measuring.measure(self.settings, sound, loop)
        return {statistic.name: measured[statistic.name] for statistic in self.statistics}

    def empty_channel_mask(self, sounds: Statistics) -> Statistics:
        return masks.of_empty_channels(self.settings, self.statistics, sounds)

    def describe(self, sounds: Statistics) -> Statistics:
        return descriptors.describe(self.settings, sounds)

    def clip_to_valid(self, statistics: Statistics) -> Statistics:
        return targets.clip_to_valid(statistics)

    def interpolate(self, first: Statistics, second: Statistics, share: float) -> Statistics:
        return targets.interpolate(self.settings, first, second, share)

    def synthesis_target(self, measured: Mapping[str, Array]) -> Statistics:
        return targets.synthesis_target(self.settings, checked_statistics(self, measured))

    def objective(
        self,
        target: Statistics,
        samples: int,
        impose: frozenset[str],
        map_function: MapFunction = map,
    ) -> Objective:
        return AuditoryObjective(self.settings, target, samples, impose, map_function)

    @property
    def makes_only_loops(self) -> bool:
        """The toolbox's correlations and plug-ins' statistics have no adjoint with a taper."""
        return self.settings.convention != "paper" or bool(self.settings.added_classes)

    def objective_with_ends(
        self, target: Statistics, samples: int, impose: frozenset[str], map_function: MapFunction
    ) -> Objective:
        return AuditoryObjective(self.settings, target, samples, impose, map_function, loop=False)

    def impose_by(
        self,
        method: str,
        target: Statistics,
        samples: int,
        impose: frozenset[str],
        noise: np.random.Generator,
        progress: Progress,
    ) -> SynthesisResult:
        return EnvelopeMethod(self.settings, target, samples, impose).run(noise, progress)

    def snr(self, target: Statistics, got: Statistics) -> dict[str, float]:
        """Over the imposed entries of the channels within 30 dB of the target's strongest."""
        strong, snr = masks.strong_channels(target), {}
        empty = masks.empty_channels(target)
        mono = masks.is_mono(self.settings, target)
        for s in self.statistics:
            entries = masks.scored_entries(self.settings, s, strong)
            if self.settings.is_wideband:
                entries = entries & ~masks.entries_involving(self.settings, s, empty)
            snr[s.name] = s.snr_db(target[s.name][entries], got[s.name][entries])
            if mono and s.group == "stereo":  # matched by any mono sound, so no credit is due
                snr[s.name] = np.nan
        return snr
